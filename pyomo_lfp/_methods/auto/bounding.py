"""Solves a node's relaxation, adding tangents to convex terms, and measures what its point gets wrong."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ... import _tolerances as tol
from ..._lp.solver import Answer, Lp
from ..._problem import Floats
from ..._search.record import Record
from .envelope import Envelope

_MOST_ROUNDS = 80
_NEGLIGIBLE = 0.02  # cuts stop when the curves' error is this share of whatever else keeps the node open


class Errors(NamedTuple):
    """The harm done by each ratio's miss, roughly in units of the objective, by what can cure it."""

    by_cuts: Floats
    by_branching: Floats


class Bounder:
    def __init__(self, envelope: Envelope, lp: Lp, record: Record) -> None:
        self._envelope, self._lp, self._record = envelope, lp, record
        core = envelope.domain.core
        self.objective = envelope.program.unit_cost(envelope.total)
        self._weights, self._row_weights = np.abs(core.weights), abs(core.row_weights).T.tocsr()
        self._in_rows = np.diff(self._row_weights.indptr) > 0
        self._integers = np.flatnonzero(core.integer)
        first = envelope.program.fixed_count - 1 - len(core.row_units)
        self._curved_rows = slice(first, first + len(core.row_units))

    def solve(self, cost: Floats | None = None, before_mip: bool = False) -> Answer:
        """The best bound of the rounds, with the last point. `cost` replaces the objective.

        Before a MIP, a fractional point is no reason to spare cuts: a MIP on a poor approximation is wasted.
        """
        envelope, record, bound = self._envelope, self._record, -math.inf
        for _ in range(_MOST_ROUNDS):
            answer = self._lp.minimize(self.objective, topic="bound") if cost is None else self._lp.minimize(cost)
            bound, point = max(bound, answer.bound), answer.point
            if point is None or (cost is None and bound >= record.cutoff):
                break
            is_integral = not self.fractionality(point).any()
            if is_integral:
                record.offer(point)
            if not envelope.curves or (cost is None and bound >= record.cutoff):
                break
            errors = self.errors(point, answer.duals)
            elsewhere = errors.by_branching.sum()
            if not is_integral and not before_mip:
                elsewhere += min(record.cutoff - bound, 0.1 * (abs(bound) + 1))
            if errors.by_cuts.sum() < _NEGLIGIBLE * elsewhere or not self.separate(point, answer.duals):
                break
        return answer if answer.bound >= bound else answer._replace(bound=bound, reduced_costs=None)

    def separate(self, point: Floats, duals: Floats | None = None) -> bool:
        allowed = 0.05 * self._record.gap / (len(self._weights) * np.maximum(self._weights, 1e-30))
        allowed[self._in_rows] = np.minimum(allowed[self._in_rows], 0.1 * tol.ROW)
        return self._envelope.separate(point, duals, allowed)

    def errors(self, point: Floats, duals: Floats | None = None) -> Errors:
        envelope, core = self._envelope, self._envelope.domain.core
        misses, importance = envelope.misses(point), self._weights
        if envelope.domain.has_curved_rows:
            ratios = point[envelope.y] / np.maximum(point[envelope.z], tol.ZERO_DENOMINATOR)
            levels = core.region.matrix @ point[: core.variable_count] + core.row_weights @ ratios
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
        distances = np.abs(point[self._integers] - np.round(point[self._integers]))
        return distances * (distances > tol.INTEGRALITY)
