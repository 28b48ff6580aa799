"""Solves a node's relaxation, separating in turn, and measures what its point gets wrong."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from ... import _tolerances as tol
from ..._lp.solver import Answer, Lp
from ..._problem import Floats
from ..._search.context import Context
from ..node import Region
from ..protocols import Separator
from .envelope import Envelope

_MOST_ROUNDS = 80
_BIG_M = 30.0
_NEGLIGIBLE = 0.02  # cuts stop when the curves' error is this share of whatever else keeps the node open


class Errors(NamedTuple):
    """The harm done by each ratio's miss, roughly in units of the objective, by what can cure it."""

    by_cuts: Floats
    by_branching: Floats


class LpRelaxation:
    def __init__(self, envelope: Envelope, context: Context) -> None:
        self.envelope, self._incumbent = envelope, context.incumbent
        self.lp = Lp(envelope.program, context.clock, context.engine)
        self.separators: Sequence[Separator] = ()
        core = envelope.presolved.core
        self.objective = envelope.program.unit_cost(envelope.total)
        self._weights, self._row_weights = np.abs(core.weights), abs(core.row_weights).T.tocsr()
        self.integers = np.flatnonzero(core.integer)
        # Beside a big M, even a tiny fraction does real work, and rounding it away breaks the row.
        rows, largest = envelope.program.fixed_rows, np.ones(envelope.program.width)
        if len(self.integers):
            np.maximum.at(largest, rows.indices, np.abs(rows.data))
        self._integrality = np.where(largest > _BIG_M, tol.LP_FEASIBILITY / largest, tol.INTEGRALITY)[self.integers]
        first = envelope.program.fixed_count - 1 - len(core.row_units)
        self._curved_rows = slice(first, first + len(core.row_units))

    def load(self, region: Region) -> bool:
        """Says whether every box holds a point."""
        self.bound_integers(region.lower, region.upper)
        for column in self.envelope.count:
            self.envelope.program.set_bounds(column, *(region.band or (-math.inf, math.inf)))
        return self.envelope.load(region.boxes)

    def bound_integers(self, lower: Floats, upper: Floats) -> None:
        self.envelope.program.set_many_bounds(self.integers, lower, upper)

    def solve(
        self, cost: Floats | None = None, before_mip: bool = False, on_bound: Callable[[float], None] | None = None
    ) -> Answer:
        """The best bound of the rounds, with the last point. `cost` replaces the objective.

        Before a MIP, a fractional point is no reason to spare cuts: a MIP on a poor approximation is wasted.
        """
        envelope, incumbent, bound = self.envelope, self._incumbent, -math.inf
        for _ in range(_MOST_ROUNDS):
            answer = self.lp.minimize(self.objective, basis_key="bound") if cost is None else self.lp.minimize(cost)
            bound, point = max(bound, answer.bound), answer.point
            if on_bound:
                on_bound(bound)
            if point is None or (cost is None and bound >= incumbent.cutoff):
                break
            is_integral = not self.fractionality(point).any()
            if is_integral:
                incumbent.offer(point)
            if envelope.has_lazy_rows:
                if self.separate(point, answer.duals):
                    continue
                break
            if not envelope.curves or (cost is None and bound >= incumbent.cutoff):
                break
            errors = self.errors(point, answer.duals)
            elsewhere = errors.by_branching.sum()
            if not is_integral and not before_mip:
                elsewhere += min(incumbent.cutoff - bound, 0.1 * (abs(bound) + 1))
            if errors.by_cuts.sum() < _NEGLIGIBLE * elsewhere or not self.separate(point, answer.duals):
                break
        return answer if answer.bound >= bound else answer._replace(bound=bound, reduced_costs=None)

    def separate(self, point: Floats, duals: Floats | None = None) -> bool:
        added = 0
        for separator in self.separators:
            with self.lp.clock.charged_to(separator.name) as cost:
                added += (count := separator.separate(point, duals))
                cost.gain += count
        return added > 0

    def errors(self, point: Floats, duals: Floats | None = None) -> Errors:
        envelope, core = self.envelope, self.envelope.presolved.core
        misses, importance = envelope.misses(point), self._weights
        if envelope.presolved.has_curved_rows:
            levels = core.region.matrix @ point[: core.variable_count] + core.row_weights @ envelope.ratios(point)
            broken = np.maximum(core.region.row_lower - levels, levels - core.region.row_upper) > 0.1 * tol.ROW
            broken |= point[envelope.z].min() <= tol.ZERO_DENOMINATOR
            prices = 1.0 if duals is None else np.maximum(np.abs(duals[self._curved_rows]), 0.1)
            importance = importance + self._row_weights @ (broken * prices)
        errors = misses * importance
        if not envelope.curves:
            return Errors(0 * errors, errors)
        on_tangent_side = envelope.on_tangent_side(point)
        return Errors(errors * on_tangent_side, errors * ~on_tangent_side)

    def fractionality(self, point: Floats) -> Floats:
        """Each integer variable's distance from a whole number, or zero if that is negligible."""
        distances = np.abs(point[self.integers] - np.round(point[self.integers]))
        return distances * (distances > self._integrality)
