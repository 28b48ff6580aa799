"""What is known of a row that counts only where a binary, its indicator, is 1.

There the linear rows of its own Disjunct and of that Disjunct's ancestors hold too. So every sign and range that a
rewrite of such a row rests on is asked for here. The cheapest proof comes first: the Disjunct's rows over the box,
then those rows with the whole model, and last a MIP, which also knows what the logic implies.
"""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from ..._algebra import tolerances as tol
from ..._algebra.affine import Affine, Polyhedron
from ..._algebra.arrays import Floats, Ints, Sparse, widened
from ..._bounds.near_zero import integer_least, least_over
from ..._bounds.propagation import propagated
from ..._bounds.range_lp import RangeLp
from ..._runtime.clock import Clock
from .draft import COLUMN, ROW, Draft, Sum, atom, unless
from .ranges import Ranges

_WIDE = 1e3  # a range from which a Disjunction is asked for a better one
_LARGEST_M = 1e6  # of the rows in a MIP whose bound is believed

Box = dict[int, tuple[float, float]]


class Conditions:
    def __init__(self, draft: Draft, ranges: Ranges, clock: Clock) -> None:
        self._draft, self._ranges, self._clock, extras = draft, ranges, clock, draft.extras
        has_ratio, has_side = np.diff(draft.problem.row_weights.indptr) > 0, draft.problem.region.has_side
        self._linear_rows: dict[int, list[int]] = defaultdict(list)
        for row, (indicator, _) in extras.conditions.items():
            if has_side[row] and not (has_ratio[row] or row in extras.lone_ratios):
                self._linear_rows[indicator].append(row)
        self._branches = {j for d in extras.definitions if d.jump for j in (d.column, d.jump.otherwise)}
        self._narrow_by_disjunctions()

    def indicator(self, row: int) -> int | None:
        condition = self._draft.extras.conditions.get(row)
        return None if condition is None else condition[0]

    def ranges(self, sums: Sequence[Sum], rows: Sequence[int]) -> tuple[Floats, Floats]:
        """Of linear sums, each where its row counts. They cross if the row never does."""
        functions, (low, high) = self._ranges.linear(sums), self._ranges.of(sums)
        for k, row in enumerate(rows):
            if (indicator := self.indicator(row)) is not None:
                low[k], high[k] = self._narrowed(functions, k, indicator, low[k], high[k])
        return low, high

    def signed(self, sums: Sequence[Sum], rows: Sequence[int]) -> tuple[Floats, Floats]:
        """Likewise, but no effort is spared where the sign is open, and none is spent where it is strict."""
        functions, (low, high) = self._ranges.linear(sums), self._ranges.of(sums)
        for k in np.flatnonzero((low <= 0) & (high >= 0)).tolist():
            if (indicator := self.indicator(rows[k])) is not None:
                low[k], high[k] = self._narrowed(functions, k, indicator, low[k], high[k])
            for least in self._least_by_lp, self._least_by_mip:
                if low[k] < 0 < high[k]:
                    low[k] = max(low[k], least(functions.take(np.array([k])), indicator))
                if low[k] < 0 < high[k]:
                    high[k] = min(high[k], -least(functions.take(np.array([k])).times(-np.ones(1)), indicator))
        return low, high

    def _ancestry(self, indicator: int | None) -> Iterator[int]:
        while indicator is not None:
            yield indicator
            indicator = self._draft.extras.parents.get(indicator)

    def _rows_when_on(self, indicator: int | None) -> list[int]:
        return [row for above in self._ancestry(indicator) for row in self._linear_rows.get(above, ())]

    def _own_region(self, rows: list[int], indicator: int, more: Ints) -> tuple[Polyhedron, Ints]:
        """Some rows over just the columns that they use, and `more`. Its size does not grow with the model's."""
        self._clock.check()
        region = self._draft.problem.region
        matrix = region.matrix[rows]
        columns, places = np.unique(np.append(matrix.indices, more), return_inverse=True)
        matrix = sp.csr_array(
            (matrix.data, places[: matrix.nnz], matrix.indptr), shape=(len(rows), len(columns)), copy=True
        )
        lower, upper = self._ranges.lower[columns], self._ranges.upper[columns]
        is_on = np.isin(columns, list(self._ancestry(indicator)))
        lower[is_on] = upper[is_on] = 1.0
        return Polyhedron(matrix, region.row_lower[rows], region.row_upper[rows], lower, upper), columns

    def _narrowed(self, functions: Affine, k: int, indicator: int, low: float, high: float) -> tuple[float, float]:
        low, high = self._by_own_rows(functions, k, indicator, low, high)
        # A branch is a factor, whose range needs a floor under each denominator and each logarithm in it.
        if indicator in self._branches and low == 0:
            low = max(self._least_by_lp(functions.take(np.array([k])), indicator), 0.0)
        return low, high

    def _by_own_rows(self, functions: Affine, k: int, indicator: int, low: float, high: float) -> tuple[float, float]:
        span, rows = slice(*functions.matrix.indptr[k : k + 2]), self._rows_when_on(indicator)
        used, entries = functions.matrix.indices[span], functions.matrix.data[span]
        if not (rows and len(used)):
            return low, high
        region, columns = self._own_region(rows, indicator, used)
        if not np.isin(np.searchsorted(columns, used), region.matrix.indices).any():
            return low, high
        coefficients = np.zeros(len(columns))
        coefficients[np.searchsorted(columns, used)] = entries
        function = Affine.of_vector(coefficients, functions.constant[k])
        least, below = self._leasts(region, [function, function.times(-np.ones(1))])
        return max(low, least), min(high, -below)

    def _leasts(self, region: Polyhedron, functions: list[Affine]) -> list[float]:
        """Infinite only if the region is empty beyond the tolerance, which a fixed value may need."""
        for slack in 0.0, tol.ROW_PROMISE:
            range_lp = RangeLp(region.loosened(slack), self._clock)
            leasts = [least_over(range_lp, function, self._clock) for function in functions]
            if math.inf not in leasts:
                sizes = [2 * slack * float(np.abs(function.matrix.data).sum()) for function in functions]
                return [0.0 if -size < least < 0 else least for least, size in zip(leasts, sizes)]
        return [math.inf] * len(functions)

    def _whole_region(self, indicator: int | None) -> Polyhedron:
        plain, own = self._ranges.polyhedron(), self._draft.problem.region
        rows, lower = self._rows_when_on(indicator), plain.lower.copy()
        lower[list(self._ancestry(indicator))] = 1.0
        region = replace(plain, lower=lower, upper=np.maximum(lower, plain.upper))
        return region.with_rows(own.matrix[rows][:, : len(lower)], own.row_lower[rows], own.row_upper[rows])

    def _least_by_lp(self, function: Affine, indicator: int | None) -> float:
        if indicator is None:
            return self._ranges.least(function)
        return self._leasts(self._whole_region(indicator), [function])[0]

    def _least_by_mip(self, function: Affine, indicator: int | None) -> float:
        integer = self._draft.problem.integer[: len(self._ranges.lower)]
        if not integer.any():
            return -math.inf
        matrix, sides = self._big_m_rows
        region = self._whole_region(indicator).with_rows(
            widened(matrix, len(integer)), np.full(len(sides), -np.inf), sides
        )
        return integer_least(function, region, integer, self._clock)

    @cached_property
    def _big_m_rows(self) -> tuple[Sparse, Floats]:
        """Of every Disjunct, as far as their M is modest."""
        region = self._draft.problem.region
        excesses = [
            ((atom(ROW, row) - side) * sign, indicator)
            for indicator, rows in self._linear_rows.items()
            for row in rows
            for sign, side in ((1.0, region.row_upper[row]), (-1.0, region.row_lower[row]))
            if math.isfinite(side)
        ]
        rooms = self._ranges.of([excess for excess, _ in excesses])[1].tolist()
        bodies = [e - unless(atom(COLUMN, j), room) for (e, j), room in zip(excesses, rooms) if 0 < room < _LARGEST_M]
        linear = self._ranges.linear(bodies)
        return linear.matrix, -linear.constant

    def _narrow_by_disjunctions(self) -> None:
        """A variable lies in the hull of the ranges that the Disjuncts of one Disjunction leave to it."""
        ranges, inner = self._ranges, defaultdict[int | None, Box](dict)
        is_wide = ranges.upper - ranges.lower > _WIDE
        if not is_wide.any():
            return
        has_wide = abs(self._draft.problem.region.matrix[:, : len(is_wide)]) @ is_wide > 0
        for parent, members in reversed(self._draft.extras.disjunctions):
            if not all(has_wide[self._linear_rows.get(j, [])].any() or inner[j] for j in members):
                continue
            boxes = [box for j in members if (box := self._box(j, inner[j])) is not None]
            for column in set.intersection(*map(set, boxes)) if boxes else ():
                if is_wide[column]:
                    hull = min(box[column][0] for box in boxes), max(box[column][1] for box in boxes)
                    low, high = inner[parent].get(column, hull)
                    inner[parent][column] = max(low, hull[0]), min(high, hull[1])
        if box := {column: ends for column, ends in inner[None].items() if ends[0] <= ends[1]}:
            ranges.narrow(list(box), *np.array(list(box.values())).T)

    def _box(self, indicator: int, known: Box) -> Box | None:
        """The ranges of the variables in a Disjunct, given those that its own Disjunctions leave. None if empty."""
        more = np.array(list(known), dtype=int)
        region, columns = self._own_region(self._rows_when_on(indicator), indicator, more)
        for place, (low, high) in zip(np.searchsorted(columns, more), known.values()):
            region.lower[place], region.upper[place] = max(region.lower[place], low), min(region.upper[place], high)
        for slack in 0.0, tol.ROW_PROMISE:
            lower, upper = propagated(region.loosened(slack), self._draft.problem.integer[columns], self._clock, True)
            if np.all(lower <= upper):
                return dict(zip(columns.tolist(), zip(lower.tolist(), upper.tolist())))
        return None
