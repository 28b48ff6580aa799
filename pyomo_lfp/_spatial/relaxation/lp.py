"""Solves a node's relaxation, separating in turn, and measures what its point gets wrong."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from ..._algebra import tolerances as tol
from ..._algebra.arrays import Floats
from ..._lp.solver import Answer, Lp
from ..._search.context import Context
from ..node import Region
from ..protocols import NodeSolver, Separator, Stabiliser
from .envelope import Envelope

# Rounds of cuts end after this many, since a split then gains more.
_MOST_ROUNDS = 80
# An integer with a larger entry than this counts as the switch of a big M.
_BIG_M = 30.0
# Cuts stop when the curves' error is this share of whatever else keeps the node open.
_NEGLIGIBLE = 0.02
# A broken row on ratios weighs at least this much, since its dual is often zero in the relaxation.
_LEAST_ROW_WEIGHT = 0.1
# While the cutoff is far or infinite, a fractional point's gap counts as this share of its bound.
_USUAL_GAP = 0.1


def usual_gap(bound: float, cutoff: float) -> float:
    """Returns how much branching on the integers can be expected to raise this bound."""
    return min(cutoff - bound, _USUAL_GAP * (1 + abs(bound)))


class Errors(NamedTuple):
    """They give the harm done by each ratio's miss, roughly in units of the objective, by what can cure it."""

    by_cuts: Floats
    by_branching: Floats


class LpRelaxation:
    def __init__(self, envelope: Envelope, context: Context) -> None:
        self.envelope, self._incumbent = envelope, context.incumbent
        self.lp = Lp(envelope.program, context.clock, context.engine)
        self.solvers: Sequence[NodeSolver] = ()
        self.stabilisers: Sequence[Stabiliser] = ()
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
        self,
        cost: Floats | None = None,
        before_mip: bool = False,
        on_bound: Callable[[float], None] = lambda bound: None,
    ) -> Answer:
        """Returns the best bound of the rounds, with the last point. `cost` replaces the objective.

        Before a MIP, a fractional point is no reason to spare cuts: a MIP on a poor approximation is wasted.
        """
        envelope, incumbent, bound = self.envelope, self._incumbent, -math.inf
        for solver in self.solvers if cost is None else ():
            with self.lp.clock.charged_to(solver.name):
                if found := solver.solve(on_bound):
                    return found
        inner: Floats | None = None
        for _ in range(_MOST_ROUNDS):
            answer = self.lp.minimize(self.objective, basis_key="bound") if cost is None else self.lp.minimize(cost)
            bound, point = max(bound, answer.bound), answer.point
            on_bound(bound)
            lacks_tangents = answer.unbounded and envelope.presolved.core.has_curves
            if lacks_tangents and self.refine(self.objective if cost is None else cost, answer)[0]:
                continue
            if point is None or (cost is None and bound >= incumbent.cutoff):
                break
            if envelope.quadratics.all and cost is None:
                if inner is not None and self._is_settled(inner, bound):
                    answer = answer._replace(point=inner)
                    break
                has_cut, inner = self.refine(self.objective, answer)
                if has_cut and bound < incumbent.cutoff:
                    continue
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
                elsewhere += usual_gap(bound, incumbent.cutoff)
            if errors.by_cuts.sum() < _NEGLIGIBLE * elsewhere or not self.separate(point, answer.duals):
                break
        return answer if answer.bound >= bound else answer._replace(bound=bound, reduced_costs=None)

    def refine(self, cost: Floats, answer: Answer) -> tuple[bool, Floats | None]:
        """Adds tangents after an LP. Says whether they cut its answer off, and gives any stabiliser's point."""
        point, quadratics, inner = answer.point, self.envelope.quadratics, None
        if point is not None and not self.fractionality(point).any():
            self._incumbent.offer(point)
        for stabiliser in self.stabilisers:
            if inner is None and (answer.unbounded if point is None else quadratics.misses(point).max() > 0):
                with self.lp.clock.charged_to(stabiliser.name):
                    inner = stabiliser.step(cost, answer)
                    if inner is not None and not self.fractionality(inner).any():
                        self._incumbent.offer(inner)
        if point is None:
            return answer.unbounded and (self.envelope.reach_further() or inner is not None), inner
        if inner is not None and any(quadratics.cuts_off(point, k) for k in range(len(quadratics.all))):
            if self.envelope.curves:
                self.separate(inner)
            return True, inner
        return self.separate(point, answer.duals), inner

    def sharpen(self, answer: Answer, cost: Floats, slack: float) -> bool:
        """Adds tangents after a tightening LP, unless a solver is closing the nodes. Says whether it added any."""
        is_needed = all(solver.failures for solver in self.solvers)
        return is_needed and answer.point is not None and self.refine(cost, answer)[0]

    def _is_settled(self, inner: Floats, bound: float) -> bool:
        """Says whether a stabiliser's point all but solves the relaxation, beside what else keeps the node open."""
        errors = self.errors(inner)
        elsewhere = errors.by_branching.sum()
        if self.fractionality(inner).any():
            elsewhere += usual_gap(bound, self._incumbent.cutoff)
        misses = np.maximum(self.envelope.quadratics.misses(inner), 0.0).sum() + errors.by_cuts.sum()
        return bool(abs(self.objective @ inner - bound) + misses < _NEGLIGIBLE * elsewhere)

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
            weights = 1.0 if duals is None else np.maximum(np.abs(duals[self._curved_rows]), _LEAST_ROW_WEIGHT)
            importance = importance + self._row_weights @ (broken * weights)
        errors = misses * importance
        if not envelope.curves:
            return Errors(0 * errors, errors)
        on_tangent_side = envelope.on_tangent_side(point)
        return Errors(errors * on_tangent_side, errors * ~on_tangent_side)

    def fractionality(self, point: Floats) -> Floats:
        """Returns each integer variable's distance from a whole number, or zero if that is negligible."""
        distances = np.abs(point[self.integers] - np.round(point[self.integers]))
        return distances * (distances > self._integrality)
