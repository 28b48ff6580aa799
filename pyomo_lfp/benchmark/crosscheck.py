"""Compares lfp_bb with independent answers on random models: `python -m pyomo_lfp.benchmark.crosscheck`.

An answer is wrong if its point is infeasible, if it misreports that point's value, or if any feasible point is
better than its bound. Such points are sought by enumeration, on a grid, and by SCIP. Each of SCIP's is checked here
first, since SCIP's tolerances let it step outside the region. Models with messy numbers are judged in exact fractions,
and those that need rewrites on their own Pyomo expressions.
"""

from __future__ import annotations

import argparse
import itertools
import logging
import math
import sys
from collections import Counter
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.common.tee import redirect_fd

from .._problem import Floats
from .._reading.errors import UnsupportedModelError
from .conditional_models import CONDITIONAL_KINDS, check_conditional
from .curve_models import CURVE_KINDS, curve_model
from .exact import best_exact, fixed_at_answer, judge_exactly
from .families import Size
from .instance import Instance
from .many_ratio_models import few_variables, over_binaries, weighed_sites
from .messy_models import MESSY_KINDS, messy_case
from .planning import periodic_plan
from .random_models import KINDS, Case, Sum, random_case
from .routes import BARYCENTRIC, COUNTS, PIECEWISE_MIP, RECIPROCALS, VARIABLE_SPACE, Route, as_large_lp, detour
from .wider_models import WIDER_KINDS, best_on_grid, judge_as_typed, wider_model

_GRID_POINTS = 20_000
_FAR = 1e4  # the box in which open regions are searched
_NEAR_ZERO = 1e-4  # SCIP's denominators are kept this far from zero
_OUTSIDE = 3e-8  # SCIP's optima miss a row by about 1e-8, and without them the check would be weak
_NOISE = 1e-6
_SECONDS = 10


def grid_points(case: Case, far: float = _FAR) -> Floats:
    """Every integer point where all variables are integers in a small box; otherwise a grid with its corners."""
    steps = max(int(_GRID_POINTS ** (1 / len(case.lower))), 2)
    axes = []
    for low, high, whole in zip(np.maximum(case.lower, -far), case.upper, case.integer):
        axis = (
            low + np.append(0, np.geomspace(0.1, far, steps - 1)) if math.isinf(high) else np.linspace(low, high, steps)
        )
        axes.append(
            np.arange(low, high + 1) if whole and high - low < 10 else np.unique(np.round(axis)) if whole else axis
        )
    return np.array(list(itertools.product(*axes)))


def scip_points(case: Case) -> Floats:
    from pyscipopt import Model

    model = Model()
    model.hideOutput()
    model.setParams({"limits/time": 3, "limits/absgap": 1e-7, "numerics/feastol": 1e-9})
    bounds = zip(np.maximum(case.lower, -_FAR), np.minimum(case.upper, _FAR), case.integer)
    x = [model.addVar(lb=low, ub=high, vtype="I" if whole else "C") for low, high, whole in bounds]
    middle = np.append((np.maximum(case.lower, -1) + np.minimum(case.upper, case.lower.clip(-1) + 5)) / 2, 1)

    def lifted(total: Sum) -> Any:
        def affine(row: Floats) -> Any:
            return sum(c * v for c, v in zip(row.tolist(), x)) + float(row[-1])

        result = affine(total.linear)
        for top, bottom in zip(total.tops, total.bottoms):
            sign, r, z = np.sign(bottom @ middle), model.addVar(lb=None), model.addVar(lb=_NEAR_ZERO)
            model.addCons(z == affine(sign * bottom))
            model.addCons(r * z == affine(sign * top))
            result += r
        return result

    for low, body, high in case.rows:
        level = model.addVar(lb=max(low, -1e20), ub=min(high, 1e20))
        model.addCons(level == lifted(body))
    model.setObjective(lifted(case.objective), "maximize" if case.maximize else "minimize")
    try:
        # Its LP solver writes to the console regardless, and would fill a pipe while it holds the GIL.
        with redirect_fd(1, synchronize=False), redirect_fd(2, synchronize=False):
            model.optimize()
    except Exception:  # SCIP's own LP failures: the grid still stands
        return np.zeros((0, len(x)))
    points = np.array([[solution[v] for v in x] for solution in model.getSols()]).reshape(-1, len(x))
    return np.clip(np.where(case.integer, np.round(points), points), case.lower, case.upper)


def best_known(case: Case, with_scip: bool) -> float | None:
    """The best value, in the sense of minimising, among the independent points that are feasible."""
    points = np.vstack([grid_points(case), scip_points(case)]) if with_scip else grid_points(case)
    # Beside a small denominator, a small step outside the region gains a lot.
    nearest = np.abs(points @ case.objective.bottoms[:, :-1].T + case.objective.bottoms[:, -1]).min(axis=1, initial=1.0)
    values = case.objective.values(points[case.violations(points) <= _OUTSIDE * nearest])
    return float((-values if case.maximize else values).min()) if len(values) else None


def judge(
    case: Case, known: float | None, unit: float = 1.0, model: Any = None, **options: Any
) -> tuple[str, str | None]:
    """Solves the case, whose objective is `unit` times that of `known`. Returns the status, and any fault."""
    model, sense = case.model() if model is None else model, -1 if case.maximize else 1
    results = pyo.SolverFactory("lfp_bb").solve(model, **{"abs_gap": 1e-6 * unit, "time_limit": _SECONDS} | options)
    status = str(results.solver.termination_condition)
    bound, reported = [sense * end / unit for end in (results.problem.lower_bound, results.problem.upper_bound)][
        ::sense
    ]
    if known is not None and bound > known + _NOISE * max(1, abs(known)):
        return status, f"the bound {bound} cuts off a feasible point of value {known}"
    if status == "unbounded":
        # Far out, the independent points must be much better than anything in the middle of the region.
        points = grid_points(case, _FAR**3)
        farthest = (sense * case.objective.values(points[case.violations(points) <= 0]) / unit).min(
            initial=known or 0.0
        )
        return status, None if farthest < -100 else f"called unbounded, but the best found is {farthest}"
    if reported == math.inf:
        return status, None
    x = np.array(
        [
            [
                np.clip(0.0, low, high) if v.value is None else v.value
                for v, low, high in zip(model.x.values(), case.lower, case.upper)
            ]
        ]
    )
    sides = [abs(side) for low, _, high in case.rows for side in (low, high) if math.isfinite(side)]
    if case.violations(x)[0] > max(1e-6, 1e-12 * max(sides, default=0)) or np.any((x % 1)[0, case.integer]):
        return status, f"the point is infeasible by {case.violations(x)[0]}"
    value = sense * float(case.objective.values(x)[0]) / unit
    if abs(value - reported) > 0.1 * _NOISE * max(1, abs(value)):
        return status, f"the value is {value}, but {reported} was reported"
    if status == "optimal" and value - bound > options.get("abs_gap", 1e-6 * unit) / unit + 1e-6 * abs(value):
        return status, f"called optimal with value {value} and bound {bound}"
    return status, None


Verdicts = Iterator[tuple[str, str, str | None]]
"""For each solve of a model: its form, the status, and any fault."""


def _tame(kind: str, seed: int) -> Verdicts:
    case, rng = random_case(kind, seed), np.random.default_rng(seed)
    known, (rescaled, unit) = best_known(case, with_scip=True), case.rescaled(rng, decades=6)
    yield "as made", *judge(case, known, model=case.model(rng), **detour(seed))
    yield "rescaled", *judge(rescaled, known, unit, **detour(seed))


def _messy(kind: str, seed: int) -> Verdicts:
    case, rng = messy_case(kind, seed), np.random.default_rng(seed)
    model = case.model(rng if seed % 2 else None)
    status, fault = judge_exactly(case, best_exact(case), model, time_limit=_SECONDS, **detour(seed))
    if status == "optimal" and seed % 3 == 0:
        fault = fault or fixed_at_answer(model, rng, time_limit=_SECONDS)
    yield "as made", status, fault


def _wider(kind: str, seed: int) -> Verdicts:
    model, grids = wider_model(kind, seed)
    yield "as made", *judge_as_typed(model, best_on_grid(model, grids), time_limit=_SECONDS, **detour(seed))


def _with_curves(kind: str, seed: int) -> Verdicts:
    yield "as made", *curve_model(kind, seed).judge((-1) ** seed, time_limit=_SECONDS, **detour(seed))


def _as_large_lp(kind: str, seed: int) -> Verdicts:
    """Sends small continuous models of every other kind down the route of large LPs."""
    case = random_case(KINDS[seed % len(KINDS)], seed)
    case.integer = np.zeros(len(case.lower), dtype=bool)
    known = best_known(case, with_scip=False)
    if known is None:  # the grid can miss a narrow region
        known = best_known(case, with_scip=True)
    route = as_large_lp(is_dear=seed // len(KINDS) % 2 == 1)
    yield "as made", *judge(case, known, threads=1 + (seed % 5 == 0), **route)


def _conditional(kind: str, seed: int) -> Verdicts:
    return check_conditional(kind, seed, time_limit=_SECONDS, **detour(seed))


def _by_piecewise_mip(kind: str, seed: int) -> Verdicts:
    """Models with messy numbers, with their integers left to the MIP solver. The judge enumerates those integers."""
    for attempt in itertools.count(seed * 50):
        case = messy_case(list(MESSY_KINDS)[attempt * 7 // 3 % len(MESSY_KINDS)], attempt)
        if case.integer.any():
            break
    yield "as made", *judge_exactly(case, best_exact(case), case.model(), time_limit=_SECONDS, **PIECEWISE_MIP)


def _with_many_ratios(kind: str, seed: int) -> Verdicts:
    make, route = _MANY_RATIOS[kind]
    yield "as made", *make(seed).judge(time_limit=_SECONDS, **route)


def _on_open_regions(kind: str, seed: int) -> Verdicts:
    """Two to four ratios over variables of which most have no upper bound, by every route that can take them."""
    rng = np.random.default_rng(seed)
    (n, p), is_mixed = rng.integers(2, 5, 2).tolist(), seed % 4 == 3
    tops = np.round(rng.uniform(-1 * (seed % 3 == 0), 5, (p, n + 1)), 1)
    bottoms = np.round(rng.uniform(0.1, 3, (p, n + 1)), 1) * np.column_stack([rng.random((p, n)) < 0.7, np.ones(p)])
    no_ratio, upper = np.zeros((0, n + 1)), np.where(rng.random(n) < 0.7, np.inf, 4.0)
    rows = [(-math.inf, Sum(np.append(a, 0), no_ratio, no_ratio), 2.0) for a in rng.choice([-2, -1, 1.0], (n - 1, n))]
    integer, upper[0] = (np.arange(n) == 0) & is_mixed, 4.0 if is_mixed else upper[0]
    objective = Sum(np.append(rng.choice([0, 0, 0, 0.1], n), 0), tops, bottoms)
    case, routes = Case(np.zeros(n), upper, integer, objective, False, rows), [{}, as_large_lp(), as_large_lp(True)]
    route = [*routes, PIECEWISE_MIP][seed % 4]
    yield "as made", *judge(case, best_known(case, with_scip=False), threads=1 + (seed % 7 == 0), **route)


def _in_periods(kind: str, seed: int) -> Verdicts:
    """Small plans over several periods, by the route of large LPs. The plain search gives the point to beat."""
    route = as_large_lp(is_dear=seed % 2 == 1, lifts_at_once=seed % 3 > 0, has_early_workers=True)
    yield from _against_plain_search(periodic_plan(np.random.default_rng(seed)), route, seed)


def _in_pieces(kind: str, seed: int) -> Verdicts:
    """Continuous models by the barycentric search: tame, rescaled and messy ones, and some with up to nine ratios."""
    rng, route = np.random.default_rng(seed), BARYCENTRIC
    if seed % 3 == 0:
        family = ("huang", "wide", "transport", "ding", "sparse")[seed % 5]
        p, m, n = rng.integers([4, 3, 4], [10, 10, 12]).tolist()
        size = Size(family, p, max(m, p * (family == "transport")), n)
        yield from _against_plain_search(size.instance(seed), route, seed // 5)
    elif seed % 3 == 1:
        case = random_case(("continuous", "wide", "mixed", "convex", "zero")[seed % 5], seed)
        case.integer = np.zeros(len(case.lower), dtype=bool)
        known, (rescaled, unit) = best_known(case, with_scip=True), case.rescaled(rng, decades=6)
        yield "as made", *judge(case, known, **route)
        yield "rescaled", *judge(rescaled, known, unit, **route)
    else:
        case = messy_case(list(MESSY_KINDS)[seed // 3 % len(MESSY_KINDS)], seed)
        yield "as made", *judge_exactly(case, best_exact(case), case.model(), time_limit=_SECONDS, **route)


def _against_plain_search(instance: Instance, route: Route, seed: int) -> Verdicts:
    solver, sense = pyo.SolverFactory("lfp_bb"), -1 if instance.maximize else 1

    def bound_and_value(results: Any) -> list[float]:
        return [sense * end for end in (results.problem.lower_bound, results.problem.upper_bound)][::sense]

    _, plain = bound_and_value(solver.solve(instance.model(), time_limit=_SECONDS))
    results = solver.solve(model := instance.model(), time_limit=_SECONDS, threads=1 + (seed % 5 == 0), **route)
    status, (bound, value) = str(results.solver.termination_condition), bound_and_value(results)
    fault = (
        f"the bound {bound} cuts off a point of value {plain}" if bound > plain + 0.1 * _NOISE * abs(plain) else None
    )
    if value < math.inf and (off := instance.violation(np.array([x.value for x in model.x.values()]))) > _NOISE:
        fault = f"the point is infeasible by {off}"
    yield "as made", status, fault


CHECKS: dict[str, Callable[[str, int], Verdicts]] = dict.fromkeys(KINDS, _tame) | dict.fromkeys(MESSY_KINDS, _messy)
CHECKS |= dict.fromkeys(WIDER_KINDS, _wider) | {"large_lp": _as_large_lp, "periods": _in_periods, "pieces": _in_pieces}
CHECKS |= dict.fromkeys(CONDITIONAL_KINDS, _conditional) | {"piecewise": _by_piecewise_mip}
_MANY_RATIOS = {
    "few_variables": (few_variables, VARIABLE_SPACE),
    "reciprocals": (over_binaries, RECIPROCALS),
    "counts": (over_binaries, COUNTS),
    "openers": (weighed_sites, {}),
}
CHECKS |= dict.fromkeys(_MANY_RATIOS, _with_many_ratios) | {"open_regions": _on_open_regions}
CHECKS |= dict.fromkeys(CURVE_KINDS, _with_curves)
_GROUPS = {
    "curved": list(CURVE_KINDS),
    "many": list(_MANY_RATIOS),
    "conditional": list(CONDITIONAL_KINDS),
    "tame": list(KINDS),
    "messy": list(MESSY_KINDS),
    "wider": list(WIDER_KINDS),
}


def check(kind: str, seed: int) -> list[tuple[str, str, str | None]]:
    try:
        return list(CHECKS[kind](kind, seed))
    except UnsupportedModelError as error:
        return [("as made", "refused", str(error))]
    except Exception as error:
        return [("as made", "raised", repr(error))]


def main(arguments: list[str] | None = None) -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--count", type=int, default=2400, help="models in all")
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument("--kinds", nargs="+", choices=[*CHECKS, *_GROUPS], default=list(CHECKS))
    parser.add_argument("--processes", type=int, default=1)
    options = parser.parse_args(arguments)
    kinds = [kind for name in options.kinds for kind in _GROUPS.get(name, [name])]
    plan = [(kinds[k % len(kinds)], options.first_seed + k // len(kinds)) for k in range(options.count)]
    tally: Counter[str] = Counter()
    with ProcessPoolExecutor(options.processes) as pool:
        results = (pool.map if options.processes > 1 else map)(check, *zip(*plan))
        for number, ((kind, seed), verdicts) in enumerate(zip(plan, results), 1):
            for form, status, fault in verdicts:
                tally["WRONG" if fault else status] += 1
                if fault or status not in ("optimal", "infeasible", "unbounded"):
                    print(f"{kind} {seed} {form}: {status}, {fault or 'valid but not proved'}", flush=True)
            if number % 1000 == 0 or number == options.count:
                print(f"{number} of {options.count} models; their solves: {dict(tally)}", flush=True)
    return int(tally["WRONG"] > 0)


if __name__ == "__main__":
    logging.getLogger("pyomo_lfp").setLevel(logging.ERROR)
    sys.exit(main())
