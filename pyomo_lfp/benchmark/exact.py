"""Judges a solve in exact fractions of the decimals as they were typed."""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence
from fractions import Fraction
from typing import Any

import numpy as np
import pyomo.environ as pyo

from .._algebra.arrays import Floats
from .disguises import components
from .random_models import Case, Sum
from .solvers import Solver, plain_solve

_CANDIDATES = 3000
_MOST_CHECKED = 60
_NOISE = 2e-6
_ROUNDING = 1e-12  # a row that is missed by more has used the tolerance


def _typed(number: float) -> Fraction:
    return Fraction(repr(float(number)))


def exact_value(total: Sum, x: Sequence[Fraction]) -> Fraction | None:
    """None where a denominator is zero."""

    def affine(row: Floats) -> Fraction:
        return sum((_typed(c) * v for c, v in zip(row, x) if c), _typed(row[-1]))

    bottoms = [affine(row) for row in total.bottoms]
    return None if 0 in bottoms else sum((affine(y) / z for y, z in zip(total.tops, bottoms)), affine(total.linear))


def exact_violation(case: Case, x: Sequence[Fraction]) -> float:
    worst = Fraction(0)
    levels = [*zip(case.lower, x, case.upper), *((low, exact_value(body, x), high) for low, body, high in case.rows)]
    for low, level, high in levels:
        if level is None:
            return math.inf
        worst = max([worst, *(sign * (level - _typed(end)) for sign, end in ((-1, low), (1, high)) if abs(end) < 1e20)])
    return math.inf if exact_value(case.objective, x) is None else float(worst)


def best_exact(case: Case) -> float | None:
    """The best value, in the sense of minimising, over every integer point, a coarse grid and the planted points."""
    steps, axes = max(int(_CANDIDATES ** (1 / len(case.lower))), 2), []
    for low, high, whole in zip(np.maximum(case.lower, -1e12), np.minimum(case.upper, 1e12), case.integer):
        is_short = whole and high - low < 10
        axes.append(np.arange(low, high + 1) if is_short else np.linspace(low, high, min(steps, 5) | 1))
    points = np.array([*itertools.product(*axes), *case.planted])
    points = np.where(case.integer, np.round(points), points)
    points[:, list(case.fixed)] = list(case.fixed.values())
    sense = -1 if case.maximize else 1
    with np.errstate(all="ignore"):
        points = np.unique(points[case.violations(points) <= 1e-6], axis=0)
        points = points[np.argsort(sense * case.objective.values(points))]
    for point in points[:_MOST_CHECKED]:
        x = [*map(_typed, point)]
        if exact_violation(case, x) == 0:
            return sense * float(exact_value(case.objective, x) or 0)
    return None


def judge_exactly(
    case: Case, known: float | None, model: Any, solver: Solver = plain_solve, **options: Any
) -> tuple[str, str | None]:
    """The status and any fault, for a case that is bounded."""
    results, sense = solver(model, **options), -1 if case.maximize else 1
    status = str(results.solver.termination_condition)
    bound, reported = [sense * end for end in (results.problem.lower_bound, results.problem.upper_bound)][::sense]
    if status == "unbounded":
        return status, "called unbounded"
    if known is not None and bound > known + _NOISE * max(1, abs(known)):
        return status, f"the bound {bound} cuts off a feasible point of value {known}"
    if reported == math.inf:
        return status, None
    values = zip(model.x.values(), case.lower, case.upper)
    x = [_typed(np.clip(0.0, low, high) if v.value is None else v.value) for v, low, high in values]
    largest = max((np.abs(body.linear[:-1] * np.array(x, dtype=float)).sum() for _, body, _ in case.rows), default=0)
    if exact_violation(case, x) > max(1e-6, 4e-14 * largest) or any(x[j] % 1 for j in np.flatnonzero(case.integer)):
        return status, f"the point is infeasible by {exact_violation(case, x)}"
    value = sense * float(exact_value(case.objective, x) or 0)
    if max(abs(value - reported), (value - bound) * (status == "optimal")) > _NOISE * max(1, abs(value)):
        return status, f"the value is {value}, but {reported} was reported, with the bound {bound}"
    return status, None


def fixed_at_answer(model: Any, rng: np.random.Generator, solver: Solver = plain_solve, **options: Any) -> str | None:
    """Fixes some or all variables of a solved model where they are. It must stay feasible."""
    share = rng.choice([0.5, 1.0])
    # An answer that uses the tolerance may, once fixed, be far better than any exact one, so it refutes no bound.
    if any(min(row.lslack(), row.uslack()) < -_ROUNDING for row in components(model, pyo.Constraint)):
        solver = plain_solve
    for variable in model.x.values():
        if variable.value is not None and rng.random() < share:
            variable.fix()
    results = solver(model, warmstart=rng.random() < 0.5, **options)
    is_lost = str(results.solver.termination_condition) in ("infeasible", "unbounded")
    return f"fixed at its own answer, it is {results.solver.termination_condition}" if is_lost else None
