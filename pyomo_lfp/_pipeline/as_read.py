"""Judges the point of a rewritten problem on the problem as read, with each helper at its function's own value."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from .._algebra import tolerances as tol
from .._algebra.arrays import Floats, Mask, entry_rows, row_reduce
from .._problem.problem import Problem
from .._reductions.rewrites.extras import Extras
from .._runtime.status import Status
from .._search.outcome import Outcome
from .._search.settings import Settings

# A denominator is as near zero as another if, beside its coefficients, it is at most this many times larger.
_SAME_ORDER = 10.0


class AsRead:
    def __init__(self, problem: Problem, extras: Extras, lapsed: dict[int, int]) -> None:
        """`lapsed` holds the rows that hold at 0/0, each with its ratio."""
        self._problem, self._lapsed = problem, lapsed
        self._conditional_rows = list(extras.conditions)
        self._indicators = [indicator for indicator, _ in extras.conditions.values()]

    def holds(self, x: Floats) -> bool:
        """Says whether x meets every row that counts there."""
        problem, is_on = self._problem, self._problem.region.has_side
        is_on[self._conditional_rows] &= x[self._indicators] > 0.5
        with np.errstate(all="ignore"):
            excess = problem.excesses(x) - 4 * tol.ROW_ROUNDING * problem.row_magnitudes(x)
            is_missed = is_on & ~(excess <= tol.ROW_PROMISE)
        if not is_missed.any():
            return True
        excused = [self._lapsed[row] for row in np.flatnonzero(is_missed).tolist() if row in self._lapsed]
        if len(excused) < np.count_nonzero(is_missed):
            return False
        if problem.skips:
            return bool(problem.skipped(x)[excused].all())
        if not problem.vanishing_denominators(x)[excused].all():
            return False
        is_on[list(self._lapsed)] = False
        return not self._divides_by_zeros(excused, is_on, x)

    def _divides_by_zeros(self, excused: list[int], is_on: Mask, x: Floats) -> bool:
        """Says whether the objective or one of these rows divides by a crumb that the excused ratios take for zero."""
        problem, pattern = self._problem, abs(self._problem.denominators.matrix)
        is_needed = (problem.weights != 0) | (1.0 * is_on @ abs(problem.row_weights) > 0)
        sizes = np.abs(problem.denominators(x)) / np.maximum(pattern.sum(axis=1), np.finfo(float).tiny)
        crumbs = np.zeros(problem.variable_count)
        own = pattern[excused]
        np.maximum.at(crumbs, own.indices, sizes[excused][entry_rows(own)])
        nearby = row_reduce(np.maximum, pattern, crumbs[pattern.indices])
        return bool(np.any(is_needed & (nearby > 0) & (sizes <= _SAME_ORDER * nearby)))

    def judged(self, outcome: Outcome, x: Floats, settings: Settings) -> Outcome:
        """Returns the outcome with the value at x. An optimum whose helpers were off their definitions is none."""
        problem, sense, bounds = self._problem, self._problem.objective_unit, outcome.bounds
        with np.errstate(all="ignore"):
            ratios, own = problem.ratios(x), np.flatnonzero(problem.cost)
            value = float(problem.cost[own] @ x[own] + problem.weights @ np.where(problem.weights, ratios, 0))
        if not (math.isfinite(value) and self.holds(x)):
            status = Status.STALLED if outcome.status is Status.OPTIMAL else outcome.status
            return Outcome(status, replace(bounds, incumbent=None))
        value += problem.offset
        bound, own_gap = min(sense * bounds.bound, value), abs((bounds.incumbent or 0) - bounds.bound)
        if outcome.status is Status.OPTIMAL and value - bound > max(settings.gap_at(value), own_gap):
            outcome.status = Status.STALLED
        outcome.point, outcome.bounds = x, replace(bounds, incumbent=sense * value, bound=sense * bound)
        return outcome
