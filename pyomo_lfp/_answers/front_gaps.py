"""How finely one objective of a front is solved, and so which of its values count as the same.

The gap is taken at each point, since one dear option can make some values a million times the others. A relative gap
can still hide whole decisions, behind a large constant or that dear option, so the default one narrows there.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from .._algebra import tolerances as tol
from .._algebra.arrays import Floats, Mask
from .._problem.problem import Problem
from .._reductions.rewrites.extras import Extras
from .._search.settings import Settings

_GAPS_PER_STEP = 10.0  # so that two values one step apart are clearly further apart than the front's resolution
_FINEST_LATTICE = 1000  # steps to the least cost; prices in cents beside one of ten dollars still lie on it
_STEPS_OFF_LATTICE = 10.0  # to the least effect of one integer, as a move of several can change less than any one
_ROUNDING = 10 * tol.ROW_ROUNDING  # of an objective's terms; a limit on it could not tell nearer values apart
_LARGEST_CONSTANT = 100.0  # times the rest of the objective; a larger constant does not widen the default gap


@dataclass(frozen=True)
class ObjectiveGap:
    """It belongs to the objective of `problem`, and can be pickled."""

    problem: Problem
    abs_gap: float
    rel_gap: float
    may_narrow: bool
    """False if the user has chosen the gaps."""
    over_integers: Problem | None
    """The problem with its objective written in integers alone, if it can be."""

    @classmethod
    def of(cls, problem: Problem, extras: Extras, settings: Settings) -> ObjectiveGap:
        may_narrow = settings.scales_abs_gap and settings.rel_gap <= Settings.rel_gap
        return cls(problem, settings.abs_gap, settings.rel_gap, may_narrow, _over_integers(problem, extras))

    def scaled_to(self, ends: Floats) -> ObjectiveGap:
        """Returns a copy whose absolute gap has shrunk if the values at both ends of the front are below 1."""
        size = min(np.abs(ends).max(), _LARGEST_CONSTANT * np.abs(ends - self.problem.offset).max(), 1.0)
        return replace(self, abs_gap=self.abs_gap * float(size or 1.0))

    def value(self, x: Floats) -> float:
        return float(self._terms(x).sum())

    def magnitude(self, x: Floats) -> float:
        """Returns the size of the objective's terms before they cancel."""
        return float(np.abs(self._terms(x)).sum())

    def at(self, x: Floats) -> float:
        """Returns the gap at this point, which is never below what rounding allows."""
        value = self.value(x)
        gap = max(self.abs_gap, self.rel_gap * abs(value))
        if self.may_narrow:
            without_constant = self.rel_gap * _LARGEST_CONSTANT * abs(value - self.problem.offset)
            gap = min(gap, max(self.abs_gap, without_constant), self.least_step(x) / _GAPS_PER_STEP)
        # No value lies between two steps of a lattice, so a finer gap would only meet the rows' tolerances.
        return max(gap, (self._lattice_step or 0.0) / _GAPS_PER_STEP, self._rounding(x)) or tol.GAP_RESOLUTION

    def hides_steps(self, x: Floats) -> bool:
        """Says whether rounding may make distinct values of a discrete objective look the same near x."""
        return self.may_narrow and self._rounding(x) > self.least_step(x) / _GAPS_PER_STEP

    def least_step(self, x: Floats) -> float:
        """Returns about the least difference between two values near x, or infinity if the values are not apart."""
        if (problem := self.over_integers) is None:
            return math.inf
        if self._lattice_step is not None:
            return self._lattice_step
        held = np.flatnonzero(problem.weights)
        numerators, denominators = problem.numerators.take(held), problem.denominators.take(held)
        weights, y, z = problem.weights[held], numerators(x), denominators(x)
        effects = np.abs(problem.cost) + np.abs(weights / z) @ abs(numerators.matrix)
        effects += np.abs(weights * y / z**2) @ abs(denominators.matrix)
        return float(effects[effects > 0].min(initial=math.inf)) / _STEPS_OFF_LATTICE

    def _rounding(self, x: Floats) -> float:
        return max(tol.GAP_RESOLUTION * abs(self.value(x)), _ROUNDING * self.magnitude(x))

    def _terms(self, x: Floats) -> Floats:
        """A function that the objective does not hold may have no value at x."""
        problem = self.problem
        own, held = np.flatnonzero(problem.cost), np.flatnonzero(problem.weights)
        ratio_terms = problem.weights[held] * problem.ratios(x)[held]
        return np.concatenate([problem.cost[own] * x[own], ratio_terms, [problem.offset]])

    @cached_property
    def _lattice_step(self) -> float | None:
        """The greatest common divisor of the costs, if the objective is linear and they have a plain one."""
        problem = self.over_integers
        if problem is None or problem.weights.any() or not problem.cost.any():
            return None
        costs = np.unique(np.abs(problem.cost[problem.cost != 0]))
        for count in range(1, _FINEST_LATTICE + 1):
            multiples = costs / costs[0] * count
            if np.all(np.abs(multiples - np.round(multiples)) <= tol.PROPORTIONAL * multiples):
                return float(costs[0]) / count
        return None


def _over_integers(problem: Problem, extras: Extras) -> Problem | None:
    """Replaces each helper in the objective by the equation that gives its value. None if anything continuous stays."""
    if not problem.has_integers:
        return None
    region, row_weights = problem.region, problem.row_weights
    is_continuous = ~problem.integer & (region.lower < region.upper)
    is_smooth: Mask = (abs(problem.numerators.matrix) + abs(problem.denominators.matrix)) @ (1.0 * is_continuous) > 0
    is_definition = (region.row_lower == region.row_upper) & ((region.matrix != 0) @ (1.0 * is_continuous) == 1)
    is_definition[extras.optional_rows] = False
    rows = np.flatnonzero(is_definition)
    entries = region.matrix[rows].tocoo()
    factors, cost = np.zeros(len(is_definition)), problem.cost.copy()
    for k in np.flatnonzero(is_continuous[entries.col] & (entries.data != 0)):
        factors[rows[entries.row[k]]] = -cost[entries.col[k]] / entries.data[k]
        cost[entries.col[k]] = 0.0
    weights = problem.weights + factors @ row_weights
    if cost[is_continuous].any() or weights[is_smooth].any():
        return None
    return replace(problem, cost=(cost + factors @ region.matrix) * ~is_continuous, weights=weights)
