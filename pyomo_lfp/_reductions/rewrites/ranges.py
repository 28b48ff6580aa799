"""The ranges that rewrites need, derived from the model's bounds and unconditional linear rows. None is invented."""

from __future__ import annotations

import copy
import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cached_property

import numpy as np

from ..._algebra import tolerances as tol
from ..._algebra.affine import Affine, Polyhedron
from ..._algebra.arrays import Floats, Ints, Mask, Sparse, entry_rows, row_reduce, widened
from ..._bounds.enclosure import Enclosure
from ..._bounds.near_zero import least_over
from ..._bounds.propagation import propagated
from ..._bounds.range_lp import RangeLp, ratio_range
from ..._runtime.clock import Clock
from ..._runtime.status import Status, Stop
from .draft import RATIO, Draft, Sum, atom
from .extras import NeedsBound, Source

# A range beyond this many times the largest coefficient is worth an LP.
_LOOSE = 1e6


class Ranges:
    def __init__(self, draft: Draft, clock: Clock) -> None:
        self._draft, self._clock, problem = draft, clock, draft.problem
        region = problem.region
        is_plain = (np.diff(problem.row_weights.indptr) == 0) & region.has_side
        is_plain[draft.extras.optional_rows] = False
        self._region = region.take_rows(np.flatnonzero(is_plain))
        self._box = region.lower, region.upper
        self._propagate()
        self._off_ranges: dict[int, tuple[float, float]] = {}
        self._floors: dict[int, float] = {}
        self._off_floors: dict[int, float] = {}

    def _propagate(self) -> None:
        # A miss within the tolerance is for the solve to judge.
        for slack in 0.0, tol.ROW_PROMISE:
            region = replace(self._region.loosened(slack), lower=self._box[0], upper=self._box[1])
            self.lower, self.upper = propagated(region, self._draft.problem.integer, self._clock, is_padded=True)
            if np.all(self.lower <= self.upper):
                self._region = region
                return
        raise Stop(Status.INFEASIBLE)

    def narrow(self, columns: Sequence[int], lows: Floats, highs: Floats) -> None:
        """Narrows the columns by ranges that the rows alone do not show, and propagates those."""
        self.bound(columns, lows, highs)
        self._box = self.lower, self.upper
        self._propagate()

    def bound(self, columns: Sequence[int], lows: Floats, highs: Floats) -> None:
        """Gives the columns these bounds, in the problem too."""
        region = self._draft.problem.region
        lower, upper = region.lower.copy(), region.upper.copy()
        lower[columns], upper[columns] = lows, highs
        self._draft.problem = self._draft.problem.with_region(lower=lower, upper=upper)
        self.lower[columns], self.upper[columns] = lows, highs
        vars(self).pop("_range_lp", None)

    def adopt(self, excesses: Sequence[Sum]) -> None:
        """Takes in the columns that have been committed since, and linear sums that are never above zero."""
        own, width = self._draft.problem.region, len(self.lower)
        self.lower, self.upper = np.append(self.lower, own.lower[width:]), np.append(self.upper, own.upper[width:])
        self._box, rows = (self.lower, self.upper), self.linear(excesses)
        region = self._region.with_columns(len(self.lower) - width)
        self._region = region.with_rows(rows.matrix, np.full(len(rows), -np.inf), -rows.constant)
        vars(self).pop("_range_lp", None)

    def rest_within(self, column: int, low: float, high: float) -> None:
        """Notes a range in which a function in a Disjunct can always stay while that Disjunct is off."""
        self._off_ranges[column] = low, high

    def note_guard(self, ratio: int, sign: float, floor: float, floor_when_off: float) -> None:
        """Notes the least sizes of a guarded denominator, which no bound of a variable shows."""
        self._floors[ratio], self._off_floors[ratio] = sign * min(floor, floor_when_off), sign * floor_when_off

    def when_off(self) -> Ranges:
        """Returns the ranges that hold for the terms of each Disjunct while that Disjunct is off."""
        view, columns = copy.copy(self), list(self._off_ranges)
        view._floors = self._off_floors
        if columns:
            view.lower, view.upper = self.lower.copy(), self.upper.copy()
            view.lower[columns], view.upper[columns] = np.array(list(self._off_ranges.values())).T
            vars(view).pop("_range_lp", None)
        return view

    def of(self, sums: Sequence[Sum]) -> tuple[Floats, Floats]:
        """Returns cheap ranges, which may be infinite. The sums hold no column that a rewrite added."""
        linear, weights = self._parts(sums)
        low, high = self._intervals(linear)
        if weights.nnz:
            terms = weights.data * self._of_ratios(weights, is_exact=False)[:, weights.indices]
            low, high = (
                low + row_reduce(np.add, weights, terms.min(axis=0)),
                high + row_reduce(np.add, weights, terms.max(axis=0)),
            )
        return low, high

    def highs(
        self, sums: Sequence[Sum], sources: Sequence[Source], must_be_finite: bool = True, enough: float = math.inf
    ) -> Floats:
        """Returns upper bounds, by LP where the cheap one is infinite, huge, or more than `enough`."""
        highs, (linear, weights) = self.of(sums)[1], self._parts(sums)
        sizes = row_reduce(np.maximum, linear.matrix, np.abs(linear.matrix.data), 1.0)
        can_gain = self._is_constrained(linear) | ~np.isfinite(highs)
        for k in np.flatnonzero(can_gain & ~(highs <= np.minimum(_LOOSE * sizes, enough))).tolist():
            self._clock.check()
            own, function = weights[[k]], linear.take(np.array([k]))
            terms = own.data * self._of_ratios(own, is_exact=True)[:, own.indices] if own.nnz else np.zeros((2, 0))
            highs[k] = np.fmin(highs[k], terms.max(axis=0).sum() - self.least(function.times(-np.ones(1))))
            if must_be_finite and not highs[k] < math.inf:
                raise self._lack_of_bound(sources[k], function.matrix, own.indices)
        return highs

    def _lack_of_bound(self, source: Source, linear: Sparse, ratios: Ints) -> NeedsBound:
        """Looks through the functions in a sum for an open variable, or else for a ratio that has no limit."""
        problem, is_open = self._draft.problem, np.isinf(self.upper - self.lower)
        definitions = {definition.column: definition for definition in self._draft.extras.definitions}
        columns, ratios = linear.indices.tolist(), ratios[np.isinf(self._ratio_ends(ratios)).any(axis=0)]
        columns = [j for j in columns + problem.numerators.matrix[ratios].indices.tolist() if is_open[j]]
        if own := [j for j in columns if j not in definitions]:
            return NeedsBound(source, min(own))
        for definition in (definitions[j] for j in columns[:1]):
            if definition.quadratic:
                return NeedsBound(
                    source, min((j for j in definition.quadratic.columns.tolist() if is_open[j]), default=None)
                )
            rows = list(definition.arguments)
            return self._lack_of_bound(source, problem.region.matrix[rows], problem.row_weights[rows].indices)
        return NeedsBound(source, None, has_pole=len(ratios) > 0)

    def _ratio_ends(self, ratios: Ints) -> Floats:
        return np.array(self.of([atom(RATIO, i) for i in ratios.tolist()])).reshape(2, -1)

    def signed(self, sums: Sequence[Sum]) -> tuple[Floats, Floats]:
        """Returns the ranges of linear sums, by LP where the cheap range leaves the sign open."""
        return self._signed(self.linear(sums))

    def least(self, function: Affine, rows: tuple[Affine, Floats, Floats] | None = None) -> float:
        """Returns a bound from below by LP, with some more rows if given."""
        cheap = float(self._intervals(function)[0][0])
        if rows is None:
            least = least_over(self._range_lp, function, self._clock)
            return max(cheap, least) if least < math.inf else cheap
        more = rows[0].matrix, rows[1] - rows[0].constant, rows[2] - rows[0].constant
        return max(cheap, least_over(RangeLp(self.polyhedron().with_rows(*more), self._clock), function, self._clock))

    def linear(self, sums: Sequence[Sum]) -> Affine:
        return self._parts(sums)[0]

    def _parts(self, sums: Sequence[Sum]) -> tuple[Affine, Sparse]:
        self._clock.check()
        linear, weights = self._draft.parts(sums)
        return Affine(widened(linear.matrix, len(self.lower)), linear.constant), weights

    def _intervals(self, functions: Affine) -> tuple[Floats, Floats]:
        return functions.corner_values(self.lower, self.upper)

    def _is_constrained(self, functions: Affine) -> Mask:
        """Says whether a row ties any of a function's variables to others. If none does, the box's range is exact."""
        matrix = self._region.matrix
        is_tied = np.zeros(len(self.lower))
        is_tied[matrix.indices[np.diff(matrix.indptr)[entry_rows(matrix)] > 1]] = 1.0
        return abs(functions.matrix) @ is_tied > 0

    def _signed(self, functions: Affine) -> tuple[Floats, Floats]:
        low, high = self._intervals(functions)
        for k in np.flatnonzero((low < 0) & (high > 0)) if len(self._region.row_lower) else ():
            low[k] = self.least(function := functions.take(np.array([k])))
            high[k] = high[k] if low[k] >= 0 else -self.least(function.times(-np.ones(1)))
        return low, high

    def _of_ratios(self, weights: Sparse, is_exact: bool) -> Floats:
        problem, which = self._draft.problem, np.unique(weights.indices)
        numerators, denominators = (
            Affine(widened(f.matrix[which], len(self.lower)), f.constant[which])
            for f in (problem.numerators, problem.denominators)
        )
        low, high = self._signed(denominators)
        floors = np.array([self._floors.get(i, 0.0) for i in which.tolist()])
        low, high = (
            np.where(floors > 0, np.maximum(low, floors), low),
            np.where(floors < 0, np.minimum(high, floors), high),
        )
        signs = np.where(high <= 0, -1.0, 1.0)
        numerators, denominators, (low, high) = (
            numerators.times(signs),
            denominators.times(signs),
            np.sort([low * signs, high * signs], axis=0),
        )
        ranges = np.full((2, weights.shape[1]), [[-np.inf], [np.inf]])
        if len(known := np.flatnonzero((low >= 0) & (high > 0))):
            box = Enclosure(self.polyhedron().take_rows(known[:0]), np.zeros(len(self.lower), dtype=bool), self._clock)
            ranges[:, which[known]] = box.ratio_ranges(
                numerators.take(known), denominators.take(known), low[known], high[known]
            )
        for k in known[np.isinf(ranges[:, which[known]]).any(axis=0)].tolist() if is_exact else ():
            with suppress(Stop):
                one = np.array([k])
                exact = ratio_range(numerators.take(one), denominators.take(one), self.polyhedron(), self._clock)
                ranges[:, which[k]] = np.clip(exact, *ranges[:, which[k]])
        return ranges

    def polyhedron(self) -> Polyhedron:
        return replace(self._region, lower=self.lower, upper=self.upper)

    @cached_property
    def _range_lp(self) -> RangeLp:
        return RangeLp(self.polyhedron(), self._clock)
