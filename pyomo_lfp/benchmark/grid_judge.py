"""Judges a solve of a `Case` by the points of a grid and by SCIP's.

Each of SCIP's points is checked here first, since SCIP's tolerances let it step outside the region.
"""

from __future__ import annotations

import itertools
import math
from typing import Any

import numpy as np
from pyomo.common.tee import redirect_fd
from scipy.optimize import Bounds, LinearConstraint, milp

from .._algebra.arrays import Floats
from .random_models import Case, Sum
from .solvers import Solver, plain_solve

_GRID_POINTS = 20_000
_FAR_VERTICES = 200
_FAR = 1e4  # the box in which open regions are searched
_NEAR_ZERO = 1e-4  # SCIP's denominators are kept this far from zero
_OUTSIDE = 3e-8  # SCIP's optima miss a row by about 1e-8, and without them the check would be weak
NOISE = 1e-6
SECONDS = 10


def grid_points(case: Case, far: float = _FAR) -> Floats:
    """Every integer point where all variables are integers in a small box; otherwise a grid with its corners.

    With too many variables for that, it is a sample of the corners.
    """
    steps = max(int(_GRID_POINTS ** (1 / len(case.lower))), 2)
    axes = []
    for low, high, whole in zip(np.maximum(case.lower, -far), case.upper, case.integer):
        axis = (
            low + np.append(0, np.geomspace(0.1, far, steps - 1)) if math.isinf(high) else np.linspace(low, high, steps)
        )
        axes.append(
            np.arange(low, high + 1) if whole and high - low < 10 else np.unique(np.round(axis)) if whole else axis
        )
    if 2 ** len(axes) > _GRID_POINTS:
        rng = np.random.default_rng(0)
        return np.column_stack([rng.choice(axis, _GRID_POINTS) for axis in axes])
    return np.array(list(itertools.product(*axes)))


def _far_vertices(case: Case) -> Floats:
    """Returns vertices of the linear rows within a large box. They lie along the extreme rays, which a grid misses."""
    rows = [(low, body.linear, high) for low, body, high in case.rows if not len(body.tops)]
    limits = [LinearConstraint(row[:-1], low - row[-1], high - row[-1]) for low, row, high in rows]
    box = Bounds(np.maximum(case.lower, -(_FAR**2)), np.minimum(case.upper, _FAR**2))
    costs = np.random.default_rng(0).normal(size=(_FAR_VERTICES, len(case.lower)))
    found = (milp(cost, integrality=case.integer, bounds=box, constraints=limits).x for cost in costs)
    return np.reshape([x for x in found if x is not None], (-1, len(case.lower)))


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
    case: Case, known: float | None, unit: float = 1.0, model: Any = None, solver: Solver = plain_solve, **options: Any
) -> tuple[str, str | None]:
    """Solves the case, whose objective is `unit` times that of `known`. Returns the status, and any fault."""
    model, sense = case.model() if model is None else model, -1 if case.maximize else 1
    results = solver(model, **{"abs_gap": 1e-6 * unit, "time_limit": SECONDS} | options)
    status = str(results.solver.termination_condition)
    bound, reported = [sense * end / unit for end in (results.problem.lower_bound, results.problem.upper_bound)][
        ::sense
    ]
    if known is not None and bound > known + NOISE * max(1, abs(known)):
        return status, f"the bound {bound} cuts off a feasible point of value {known}"
    if status == "unbounded":
        # Far out, the independent points must be much better than anything in the middle of the region.
        points, vertices = grid_points(case, _FAR**3), _far_vertices(case)
        points = np.vstack([points[case.violations(points) <= 0], vertices[case.violations(vertices) <= NOISE]])
        farthest = (sense * case.objective.values(points) / unit).min(initial=known or 0.0)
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
    # Far along a ray the terms of a row cancel, and the guarantee is a share of those terms.
    terms = max((np.abs(body.linear[:-1]) @ np.abs(x[0]) for _, body, _ in case.rows), default=0)
    allowed = max(1e-6, 1e-12 * max(sides, default=0), 4e-14 * terms)
    if case.violations(x)[0] > allowed or np.any((x % 1)[0, case.integer]):
        return status, f"the point is infeasible by {case.violations(x)[0]}"
    value = sense * float(case.objective.values(x)[0]) / unit
    if abs(value - reported) > 0.1 * NOISE * max(1, abs(value)):
        return status, f"the value is {value}, but {reported} was reported"
    if status == "optimal" and value - bound > options.get("abs_gap", 1e-6 * unit) / unit + 1e-6 * abs(value):
        return status, f"called optimal with value {value} and bound {bound}"
    return status, None
