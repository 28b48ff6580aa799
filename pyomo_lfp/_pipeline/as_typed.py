"""Judges the point of a rewritten problem on the model as typed, with each helper at its function's own value."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from .. import _tolerances as tol
from .._outcome import Status
from .._problem import Floats, Problem
from .._reductions.rewrites.extras import Extras
from .outcome import Outcome, Settings


class AsTyped:
    def __init__(self, problem: Problem, extras: Extras, lapsed: dict[int, int]) -> None:
        """`lapsed` holds the rows that hold at 0/0, each with its ratio."""
        self._problem, self._lapsed = problem, lapsed
        self._conditional_rows = list(extras.conditions)
        self._indicators = [indicator for indicator, _ in extras.conditions.values()]

    def holds(self, x: Floats) -> bool:
        """Whether x meets every row that counts there."""
        problem, is_on = self._problem, self._problem.region.has_side
        is_on[self._conditional_rows] &= x[self._indicators] > 0.5
        with np.errstate(all="ignore"):
            excess = problem.excesses(x) - 4 * tol.ROW_ROUNDING * problem.row_magnitudes(x)
            is_on[list(self._lapsed)] &= ~problem.vanishing_denominators(x)[list(self._lapsed.values())]
        return bool(np.all((excess <= tol.ROW_PROMISE) | ~is_on))

    def judged(self, outcome: Outcome, x: Floats, settings: Settings) -> Outcome:
        """With the model's own value at x. An optimum whose helpers were off their definitions is none."""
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
