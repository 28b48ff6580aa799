"""Turns a ratio whose denominator has lost its variables into the linear term that it is."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..._algebra.affine import Affine
from ..._algebra.arrays import without_columns
from ..._algebra.rounding import all_settled, settled_affine_sum, settled_sum
from ..._problem.problem import Problem
from ..._runtime.clock import Clock
from ..._runtime.status import Status, Stop
from ..reduction import SamePoints


def linearise_ratios(problem: Problem, clock: Clock) -> SamePoints | None:
    """Each stays behind as 0 / 1, so that the others keep their numbers."""
    numerators, denominators = problem.numerators, problem.denominators
    is_linear = np.diff(denominators.matrix.indptr) == 0
    if not is_linear.any():
        return None
    if np.any(denominators.constant[is_linear] == 0):
        raise Stop(Status.INFEASIBLE)
    with np.errstate(all="ignore"):
        values = numerators.times(np.where(is_linear, problem.quotients(1.0 * is_linear, denominators.constant), 0.0))
    kept = numerators.times(1.0 * ~is_linear)
    reduced = replace(
        with_linear_terms(problem, values),
        weights=problem.weights * ~is_linear,
        numerators=Affine(without_columns(kept.matrix, np.zeros(problem.variable_count, dtype=bool)), kept.constant),
        denominators=Affine(denominators.matrix, np.where(is_linear, 1.0, denominators.constant)),
        denominator_units=problem.denominator_units * np.where(is_linear, denominators.constant, 1.0),
        row_weights=without_columns(problem.row_weights, is_linear),
        shapes=None if problem.shapes is None else problem.shapes * ~is_linear[:, None],
    )
    return SamePoints(reduced)


def with_linear_terms(problem: Problem, terms: Affine) -> Problem:
    """Adds each ratio's term wherever that ratio stands, with its weight there."""
    region, uses, weights = problem.region, problem.row_weights, problem.weights
    added = Affine.of_vector(weights @ terms.matrix, float(weights @ terms.constant))
    objective = settled_affine_sum(Affine.of_vector(problem.cost, problem.offset), added)
    sides = np.array([region.row_lower, region.row_upper]) - uses @ terms.constant
    lows, highs = all_settled(sides, 2 * (abs(uses) @ np.abs(terms.constant)))
    problem = replace(problem, cost=objective.vector(0), offset=float(objective.constant[0]))
    return problem.with_region(matrix=settled_sum(region.matrix, uses @ terms.matrix), row_lower=lows, row_upper=highs)
