"""The ranges that rewrites need, derived from the model's bounds and unconditional linear rows. None is invented."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cached_property

import numpy as np

from .. import _tolerances as tol
from .._clock import Clock
from .._lp.homogeneous import cone_over
from .._outcome import Status, Stop
from .._presolve.enclosure import Enclosure
from .._presolve.propagation import propagated
from .._presolve.ranges import Ranger
from .._problem import Affine, Floats, Polyhedron, Sparse, row_reduce, widened
from .._rounding import all_settled
from .draft import Draft, Sum
from .extras import CannotRewrite, Source

_NEEDS_BOUND = "its rewrite needs a finite range, which the bounds and linear constraints do not give"
_LOOSE = 1e6  # times the largest coefficient; a range beyond it is worth an LP


class Ranges:
    def __init__(self, draft: Draft, clock: Clock) -> None:
        self._draft, self._clock, problem = draft, clock, draft.problem
        region = problem.region
        is_plain = (np.diff(problem.row_weights.indptr) == 0) & region.has_side
        is_plain[list(draft.extras.conditions)] = False
        self._region = region.take_rows(np.flatnonzero(is_plain))
        self.lower, self.upper = propagated(self._region, problem.integer, clock, is_roomy=True)
        if np.any(self.lower > self.upper):  # a miss within the tolerance is for the solve to judge
            sides = self._region.row_lower - tol.ROW_PROMISE, self._region.row_upper + tol.ROW_PROMISE
            self._region = replace(self._region, row_lower=sides[0], row_upper=sides[1])
            self.lower, self.upper = propagated(self._region, problem.integer, clock, is_roomy=True)
        if np.any(self.lower > self.upper):
            raise Stop(Status.INFEASIBLE)
        if draft.extras.conditions and np.isinf(self.upper - self.lower).any():
            self._bound_by_disjunctions()

    def _bound_by_disjunctions(self) -> None:
        """A variable that every disjunct of a disjunction bounds is bounded."""
        problem, plain, rows_of = self._draft.problem, self._region, defaultdict(list)
        for row, (indicator, _) in self._draft.extras.conditions.items():
            if problem.row_weights.indptr[row] == problem.row_weights.indptr[row + 1]:
                rows_of[indicator].append(row)
        is_choice = row_reduce(
            np.minimum, plain.matrix, (plain.matrix.data == 1) & np.isin(plain.matrix.indices, list(rows_of))
        )
        for row in np.flatnonzero(is_choice * (plain.row_lower > 0.5)).tolist():
            indicators = plain.matrix.indices[plain.matrix.indptr[row] : plain.matrix.indptr[row + 1]].tolist()
            cases = [problem.region.take_rows(np.array(rows_of[indicator])) for indicator in indicators]
            if all(np.isinf(self.upper - self.lower)[case.matrix.indices].any() for case in cases):
                cases = [replace(case, lower=self.lower, upper=self.upper) for case in cases]
                lows, highs = zip(*(propagated(case, problem.integer, self._clock, is_roomy=True) for case in cases))
                self.lower, self.upper = np.min(lows, axis=0), np.max(highs, axis=0)
                self.upper = np.maximum(self.lower, self.upper)

    def bound(self, columns: Sequence[int], lows: Floats, highs: Floats) -> None:
        """Of columns that stand for functions. They become the problem's bounds too."""
        region = self._draft.problem.region
        lower, upper = region.lower.copy(), region.upper.copy()
        lower[columns], upper[columns] = lows, highs
        self._draft.problem = self._draft.problem.with_region(lower=lower, upper=upper)
        self.lower[columns], self.upper[columns] = lows, highs
        vars(self).pop("_ranger", None)

    def of(self, sums: Sequence[Sum]) -> tuple[Floats, Floats]:
        """Cheap, and may be infinite. The sums hold no column that a rewrite added."""
        linear, weights = self._parts(sums)
        low, high = self._intervals(linear)
        if weights.nnz:
            terms = weights.data * self._of_ratios(weights, is_exact=False)[:, weights.indices]
            low, high = (
                low + row_reduce(np.add, weights, terms.min(axis=0)),
                high + row_reduce(np.add, weights, terms.max(axis=0)),
            )
        return low, high

    def highs(self, sums: Sequence[Sum], sources: Sequence[Source], must_be_finite: bool = True) -> Floats:
        """By LP where the cheap range is infinite or huge."""
        highs, (linear, weights) = self.of(sums)[1], self._parts(sums)
        sizes = row_reduce(np.maximum, linear.matrix, np.abs(linear.matrix.data), 1.0)
        for k in np.flatnonzero(~(highs < _LOOSE * sizes)).tolist():
            own, function = weights[[k]], linear.take(np.array([k]))
            terms = own.data * self._of_ratios(own, is_exact=True)[:, own.indices]
            highs[k] = np.fmin(highs[k], terms.max(axis=0).sum() - self.least(function.times(-np.ones(1))))
            if must_be_finite and not highs[k] < math.inf:
                used = [function.matrix, self._draft.problem.numerators.matrix[own.indices]]
                columns = np.concatenate([matrix.indices for matrix in used])
                is_open = np.isinf(self.upper - self.lower)[columns]
                raise CannotRewrite(_NEEDS_BOUND, sources[k], int(columns[is_open].min()) if is_open.any() else None)
        return highs

    def signed(self, sums: Sequence[Sum]) -> tuple[Floats, Floats]:
        """Of linear sums, by LP where the cheap range leaves the sign open."""
        return self._signed(self.linear(sums))

    def least(self, function: Affine, rows: tuple[Affine, Floats, Floats] | None = None) -> float:
        """By LP, with some more rows if given. A value within the LP's allowance of zero is zero."""
        least = float(self._intervals(function)[0][0])
        try:
            ranger = self._ranger
            if rows is not None:
                more = rows[0].matrix, rows[1] - rows[0].constant, rows[2] - rows[0].constant
                ranger = Ranger(self._polyhedron().with_rows(*more), self._clock)
            least = max(least, ranger.least(function.vector(0), function.constant[0]))
            size = 0.0 if ranger.last_point is None else function.magnitudes(np.abs(ranger.last_point) + 1)[0]
            return 0.0 if abs(least) < 1e-2 * tol.LP_FEASIBILITY * size else least
        except Stop as stop:
            self._clock.check()
            return math.inf if rows is not None and stop.status is Status.INFEASIBLE else least

    def linear(self, sums: Sequence[Sum]) -> Affine:
        return self._parts(sums)[0]

    def _parts(self, sums: Sequence[Sum]) -> tuple[Affine, Sparse]:
        linear, weights = self._draft.parts(sums)
        return Affine(widened(linear.matrix, len(self.lower)), linear.constant), weights

    def _intervals(self, functions: Affine) -> tuple[Floats, Floats]:
        matrix = functions.matrix
        terms = matrix.data * np.array([self.lower, self.upper])[:, matrix.indices]
        low, high = (
            all_settled(row_reduce(np.add, matrix, ends) + functions.constant, row_reduce(np.add, matrix, np.abs(ends)))
            for ends in (terms.min(axis=0), terms.max(axis=0))
        )
        return low, high

    def _signed(self, functions: Affine) -> tuple[Floats, Floats]:
        low, high = self._intervals(functions)
        for k in np.flatnonzero((low < 0) & (high > 0)) if len(self._region.row_lower) else ():
            low[k] = self.least(function := functions.take(np.array([k])))
            high[k] = high[k] if low[k] >= 0 else -self.least(function.times(-np.ones(1)))
        return low, high

    def _of_ratios(self, weights: Sparse, is_exact: bool) -> Floats:
        problem, which = self._draft.problem, np.unique(weights.indices)
        tops, bottoms = (
            Affine(widened(f.matrix[which], len(self.lower)), f.constant[which])
            for f in (problem.numerators, problem.denominators)
        )
        low, high = self._signed(bottoms)
        signs = np.where(high <= 0, -1.0, 1.0)
        tops, bottoms, (low, high) = (
            tops.times(signs),
            bottoms.times(signs),
            np.sort([low * signs, high * signs], axis=0),
        )
        ranges = np.full((2, weights.shape[1]), [[-np.inf], [np.inf]])
        if len(known := np.flatnonzero((low >= 0) & (high > 0))):
            box = Enclosure(self._polyhedron().take_rows(known[:0]), np.zeros(len(self.lower), dtype=bool), self._clock)
            ranges[:, which[known]] = box.ratio_ranges(tops.take(known), bottoms.take(known), low[known], high[known])
        for k in known[np.isinf(ranges[:, which[known]]).any(axis=0)].tolist() if is_exact else ():
            top, bottom = (np.append(f.vector(k), f.constant[k]) for f in (tops, bottoms))
            cone = cone_over(self._polyhedron()).with_rows(Affine.of_vector(bottom).matrix, np.ones(1), np.ones(1))
            with suppress(Stop):
                ranger = Ranger(cone, self._clock)
                ranges[:, which[k]] = np.clip([ranger.least(top), -ranger.least(-top)], *ranges[:, which[k]])
        return ranges

    def _polyhedron(self) -> Polyhedron:
        return replace(self._region, lower=self.lower, upper=self.upper)

    @cached_property
    def _ranger(self) -> Ranger:
        return Ranger(self._polyhedron(), self._clock)
