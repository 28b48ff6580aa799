"""The kinds of model in the cross-check, each with its judge and with the routes that it is sent down."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Iterator

import numpy as np

from .block_models import check_parts, tied_case
from .conditional_models import CONDITIONAL_KINDS, check_conditional
from .conflict_models import check_conflict
from .curve_models import CURVE_KINDS, curve_model
from .exact import best_exact, fixed_at_answer, judge_exactly
from .families import Size
from .front_models import check_front
from .grid_judge import NOISE, SECONDS, best_known, judge
from .idle_models import idle_plants
from .instance import Instance
from .many_ratio_models import few_variables, over_binaries, weighed_sites
from .messy_models import MESSY_KINDS, messy_case
from .planning import periodic_plan
from .product_models import with_products
from .random_models import KINDS, Case, Sum, random_case
from .routes import (
    BLOCKS,
    COUNTS,
    PARTS,
    PIECEWISE_MIP,
    QUADRATIC_BOUND,
    RECIPROCALS,
    VARIABLE_SPACE,
    Route,
    as_large_lp,
    detour,
)
from .solvers import Solver, bound_and_value, plain_solve
from .wider_models import WIDER_KINDS, best_on_grid, judge_as_typed, wider_model

Verdicts = Iterator[tuple[str, str, str | None]]
"""For each solve of a model: its form, the status, and any fault."""


def _tame(kind: str, seed: int, solver: Solver) -> Verdicts:
    case, rng = random_case(kind, seed), np.random.default_rng(seed)
    known, (rescaled, unit) = best_known(case, with_scip=True), case.rescaled(rng, decades=6)
    yield "as made", *judge(case, known, model=case.model(rng), solver=solver, **detour(seed))
    yield "rescaled", *judge(rescaled, known, unit, solver=solver, **detour(seed))


def _messy(kind: str, seed: int, solver: Solver) -> Verdicts:
    case, rng = messy_case(kind, seed), np.random.default_rng(seed)
    model = case.model(rng if seed % 2 else None)
    status, fault = judge_exactly(case, best_exact(case), model, time_limit=SECONDS, solver=solver, **detour(seed))
    if status == "optimal" and seed % 3 == 0:
        fault = fault or fixed_at_answer(model, rng, solver, time_limit=SECONDS)
    yield "as made", status, fault


def _wider(kind: str, seed: int, solver: Solver) -> Verdicts:
    model, grids = wider_model(kind, seed)
    yield (
        "as made",
        *judge_as_typed(model, best_on_grid(model, grids), time_limit=SECONDS, solver=solver, **detour(seed)),
    )


def _with_curves(kind: str, seed: int, solver: Solver) -> Verdicts:
    yield "as made", *curve_model(kind, seed).judge((-1) ** seed, time_limit=SECONDS, solver=solver, **detour(seed))


def _as_large_lp(kind: str, seed: int, solver: Solver) -> Verdicts:
    """Sends small continuous models of every other kind down the route of large LPs."""
    case = random_case(KINDS[seed % len(KINDS)], seed)
    case.integer = np.zeros(len(case.lower), dtype=bool)
    known = best_known(case, with_scip=False)
    if known is None:  # the grid can miss a narrow region
        known = best_known(case, with_scip=True)
    yield "as made", *judge(case, known, threads=1 + (seed % 5 == 0), solver=solver, **as_large_lp())


def _conditional(kind: str, seed: int, solver: Solver) -> Verdicts:
    return check_conditional(kind, seed, time_limit=SECONDS, solver=solver, **detour(seed))


def _by_piecewise_mip(kind: str, seed: int, solver: Solver) -> Verdicts:
    """Models with messy numbers, with their integers left to the MIP solver. The judge enumerates those integers."""
    for attempt in itertools.count(seed * 50):
        case = messy_case(list(MESSY_KINDS)[attempt * 7 // 3 % len(MESSY_KINDS)], attempt)
        if case.integer.any():
            break
    yield (
        "as made",
        *judge_exactly(case, best_exact(case), case.model(), time_limit=SECONDS, solver=solver, **PIECEWISE_MIP),
    )


def _with_many_ratios(kind: str, seed: int, solver: Solver) -> Verdicts:
    make, route = _MANY_RATIOS[kind]
    yield "as made", *make(seed).judge(time_limit=SECONDS, solver=solver, **route)


def _on_open_regions(kind: str, seed: int, solver: Solver) -> Verdicts:
    """Two to four ratios over variables of which most have no upper bound, by every route that can take them."""
    rng = np.random.default_rng(seed)
    (n, p), is_mixed = rng.integers(2, 5, 2).tolist(), seed % 4 == 3
    tops = np.round(rng.uniform(-1 * (seed % 3 == 0), 5, (p, n + 1)), 1)
    bottoms = np.round(rng.uniform(0.1, 3, (p, n + 1)), 1) * np.column_stack([rng.random((p, n)) < 0.7, np.ones(p)])
    no_ratio, upper = np.zeros((0, n + 1)), np.where(rng.random(n) < 0.7, np.inf, 4.0)
    rows = [(-math.inf, Sum(np.append(a, 0), no_ratio, no_ratio), 2.0) for a in rng.choice([-2, -1, 1.0], (n - 1, n))]
    integer, upper[0] = (np.arange(n) == 0) & is_mixed, 4.0 if is_mixed else upper[0]
    objective = Sum(np.append(rng.choice([0, 0, 0, 0.1], n), 0), tops, bottoms)
    case = Case(np.zeros(n), upper, integer, objective, False, rows)
    route = [{}, as_large_lp(), as_large_lp(), PIECEWISE_MIP][seed % 4]
    yield (
        "as made",
        *judge(case, best_known(case, with_scip=False), threads=1 + (seed % 7 == 0), solver=solver, **route),
    )


def _in_periods(kind: str, seed: int, solver: Solver) -> Verdicts:
    """Small plans over several periods, by the route of large LPs. The plain search gives the point to beat."""
    route = as_large_lp(has_early_workers=True)
    yield from _against_plain_search(periodic_plan(np.random.default_rng(seed)), route, seed, solver)


def _by_quadratic_bound(kind: str, seed: int, solver: Solver) -> Verdicts:
    """Sends continuous models to the quadratic bound at once: tame, rescaled and messy ones, and larger sums."""
    rng, route = np.random.default_rng(seed), QUADRATIC_BOUND
    if seed % 3 == 0:
        family = ("huang", "wide", "transport", "ding", "sparse")[seed % 5]
        p, m, n = rng.integers([4, 3, 4], [10, 10, 12]).tolist()
        size = Size(family, p, max(m, p * (family == "transport")), n)
        yield from _against_plain_search(size.instance(seed), route, seed // 5, solver)
    elif seed % 3 == 1:
        case = random_case(("continuous", "wide", "mixed", "convex", "zero")[seed % 5], seed)
        case.integer = np.zeros(len(case.lower), dtype=bool)
        known, (rescaled, unit) = best_known(case, with_scip=True), case.rescaled(rng, decades=6)
        yield "as made", *judge(case, known, solver=solver, **route)
        yield "rescaled", *judge(rescaled, known, unit, solver=solver, **route)
    else:
        case = messy_case(list(MESSY_KINDS)[seed // 3 % len(MESSY_KINDS)], seed)
        yield (
            "as made",
            *judge_exactly(case, best_exact(case), case.model(), time_limit=SECONDS, solver=solver, **route),
        )


def _in_tied_blocks(kind: str, seed: int, solver: Solver) -> Verdicts:
    case, rng = tied_case(seed), np.random.default_rng(seed)
    yield "as made", *judge(case, best_known(case, with_scip=True), model=case.model(rng), solver=solver, **BLOCKS)


def _priced(kind: str, seed: int, solver: Solver) -> Verdicts:
    """Sends tame and messy models to branch and price, though their ratios share most of their variables."""
    if seed % 2:
        case = random_case(KINDS[seed // 2 % len(KINDS)], seed)
        yield "as made", *judge(case, best_known(case, with_scip=True), solver=solver, **BLOCKS)
    else:
        case = messy_case(list(MESSY_KINDS)[seed // 2 % len(MESSY_KINDS)], seed)
        yield (
            "as made",
            *judge_exactly(case, best_exact(case), case.model(), time_limit=SECONDS, solver=solver, **BLOCKS),
        )


def _in_parts(kind: str, seed: int, solver: Solver) -> Verdicts:
    yield "as made", *check_parts(seed, solver, time_limit=SECONDS, **PARTS)


def _sketched(kind: str, seed: int, solver: Solver) -> Verdicts:
    yield "as made", *_SKETCHES[kind](seed).judge(seed, solver, time_limit=SECONDS, **detour(seed))


def _against_plain_search(instance: Instance, route: Route, seed: int, solver: Solver) -> Verdicts:
    _, plain = bound_and_value(plain_solve(instance.model(), time_limit=SECONDS))
    results = solver(model := instance.model(), time_limit=SECONDS, threads=1 + (seed % 5 == 0), **route)
    status, (bound, value) = str(results.solver.termination_condition), bound_and_value(results)
    fault = f"the bound {bound} cuts off a point of value {plain}" if bound > plain + 0.1 * NOISE * abs(plain) else None
    if value < math.inf and (off := instance.violation(np.array([x.value for x in model.x.values()]))) > NOISE:
        fault = f"the point is infeasible by {off}"
    yield "as made", status, fault


CHECKS: dict[str, Callable[[str, int, Solver], Verdicts]] = dict.fromkeys(KINDS, _tame) | dict.fromkeys(
    MESSY_KINDS, _messy
)
CHECKS |= dict.fromkeys(WIDER_KINDS, _wider)
CHECKS |= {"large_lp": _as_large_lp, "periods": _in_periods, "pieces": _by_quadratic_bound}
CHECKS |= dict.fromkeys(CONDITIONAL_KINDS, _conditional) | {"piecewise": _by_piecewise_mip}
_MANY_RATIOS = {
    "few_variables": (few_variables, VARIABLE_SPACE),
    "reciprocals": (over_binaries, RECIPROCALS),
    "counts": (over_binaries, COUNTS),
    "openers": (weighed_sites, {}),
}
CHECKS |= dict.fromkeys(_MANY_RATIOS, _with_many_ratios) | {"open_regions": _on_open_regions}
CHECKS |= dict.fromkeys(CURVE_KINDS, _with_curves)
_BLOCK_KINDS = {"tied": _in_tied_blocks, "priced": _priced, "parts": _in_parts}
CHECKS |= _BLOCK_KINDS
_SKETCHES = {"idle": idle_plants, "pools": with_products}
CHECKS |= dict.fromkeys(_SKETCHES, _sketched)
# These two kinds disguise their own models, and make many solves of each.
CHECKS["conflicts"] = lambda kind, seed, solver: check_conflict(seed)
CHECKS["fronts"] = lambda kind, seed, solver: check_front(seed)
GROUPS = {
    "answers": ["conflicts", "fronts"],
    "blocks": list(_BLOCK_KINDS),
    "curved": list(CURVE_KINDS),
    "many": list(_MANY_RATIOS),
    "conditional": list(CONDITIONAL_KINDS),
    "tame": list(KINDS),
    "messy": list(MESSY_KINDS),
    "wider": list(WIDER_KINDS),
}
