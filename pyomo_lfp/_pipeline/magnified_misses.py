"""Tells the points whose tiny miss of a row is no rounding, because a denominator magnifies it.

A row may be missed by the rounding of its data. Two kinds of point turn such a miss into a whole decision. Where the
rows hold a denominator at zero, the miss leaves a crumb in it, and the ratio then takes any value. And where a ratio
only tends to its limit as a variable grows without bound, a point far enough out misses that limit by almost nothing.
"""

from __future__ import annotations

from functools import cached_property

import numpy as np

from .._algebra.arrays import Floats, Mask
from .._bounds.propagation import propagated
from .._problem.problem import Problem
from .._problem.shapes import Shape
from .._reductions.presolve.scaling import Scaling
from .._runtime.clock import Clock

# A missed row can move a variable by this many times the miss, as where two grades of a blend nearly agree.
_MAGNIFICATION = 1e5
# A scaled variable above this is no crumb, however large the miss.
_LARGEST_CRUMB = 1e-4
# A scaled variable with no bound is far beyond the model's own numbers from here on.
_FAR = 1e4


class MagnifiedMisses:
    """Sizes are compared after scaling, so that the model's units do not matter."""

    def __init__(self, problem: Problem, allowances: Floats, clock: Clock) -> None:
        self._problem, self._allowances, self._clock = problem, allowances, clock

    def explain(self, x: Floats) -> bool:
        """Says whether x, which meets every row to within its allowance, may owe that to such a miss."""
        misses = np.where(self._can_move, self._problem.excesses(x), 0.0)
        if not (self._problem.ratio_count and np.any(misses > 0)):
            return False
        return self._has_crumbs(x, float(np.max(misses * self._scaling.rows))) or self._is_far(x)

    def _has_crumbs(self, x: Floats, scaled_miss: float) -> bool:
        problem = self._problem
        largest = min(_MAGNIFICATION * scaled_miss, _LARGEST_CRUMB) * self._scaling.columns
        doubts = np.where(self._is_free & ~problem.integer, np.minimum(np.abs(x), largest), 0.0)
        # Crumbs that make up half of a denominator have drowned any guard in it.
        is_owed = np.abs(problem.denominators(x)) <= 2 * (abs(problem.denominators.matrix) @ doubts)
        return bool(np.any(is_owed & self._has_pole))

    def _is_far(self, x: Floats) -> bool:
        problem = self._problem
        is_far = np.abs(x) > _FAR * self._scaling.columns
        is_far &= np.isin(np.arange(len(x)), problem.denominators.matrix.indices)
        if not is_far.any():
            return False
        lower, upper = self._implied_bounds
        return bool(np.isinf(np.where(x > 0, upper, lower))[is_far].any())

    @cached_property
    def _scaling(self) -> Scaling:
        """A side within its allowance of zero may be what rounding has left of zero, and must not set the scale."""
        sides = np.array([self._problem.region.row_lower, self._problem.region.row_upper])
        lower, upper = np.where(np.abs(sides) <= self._allowances, 0.0, sides)
        return Scaling(self._problem.with_region(row_lower=lower, row_upper=upper), self._clock)

    @cached_property
    def _implied_bounds(self) -> tuple[Floats, Floats]:
        return propagated(self._problem.linear_region(), self._problem.integer, self._clock)

    @cached_property
    def _is_free(self) -> Mask:
        return self._problem.region.lower < self._problem.region.upper

    @cached_property
    def _can_move(self) -> Mask:
        """Marks the rows that hold a free variable. The miss of any other row is the same at every point."""
        problem, is_free = self._problem, 1.0 * self._is_free
        in_ratios = (abs(problem.numerators.matrix) + abs(problem.denominators.matrix)) @ is_free
        return abs(problem.region.matrix) @ is_free + abs(problem.row_weights) @ in_ratios > 0

    @cached_property
    def _has_pole(self) -> Mask:
        """Marks the ratios, and those curves that have no value at zero."""
        problem = self._problem
        if problem.shapes is None:
            return np.ones(problem.ratio_count, dtype=bool)
        return ~problem.is_shaped | np.array([Shape(*row).is_open for row in problem.shapes.tolist()])
