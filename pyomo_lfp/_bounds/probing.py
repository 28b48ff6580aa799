"""Probing: the variables that are pinned once some functions are zero, as an idle plant's output pins its switch.

It follows only the rows that the pinned variables are in, so one probe costs the same in a model of any size.
"""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Iterator, Sequence

from .._algebra import tolerances as tol
from .._algebra.affine import Polyhedron
from .._algebra.arrays import Mask
from .._algebra.echelon import CONSTANT, Vector, row_of
from .._algebra.rounding import settled
from .._runtime.clock import Clock

# A longer row is most likely a demand over many plants, which pins none of them.
_LONGEST_ROW = 400
# A row is broken if it is missed by this share of its terms. A variable that moves it by less is not pinned by it.
_VISIBLE = 1e-9

Pinned = dict[int, float]


class _Contradiction(Exception):
    pass


class Probing:
    def __init__(self, region: Polyhedron, integer: Mask, clock: Clock) -> None:
        self._region, self._by_column, self._clock = region, region.matrix.tocsc(), clock
        self._lower, self._upper, self._integer = region.lower.tolist(), region.upper.tolist(), integer.tolist()

    def pinned_by(self, zeros: Sequence[Vector]) -> Pinned | None:
        """Returns values that hold wherever these functions are zero, or None if they are seen never to be."""
        self._clock.check()
        region, pinned, starts = self._region, Pinned(), self._region.matrix.indptr
        # The functions count as rows with negative numbers.
        waiting = deque(range(-len(zeros), 0))
        is_waiting = set(waiting)
        try:
            while waiting:
                is_waiting.remove(row := waiting.popleft())
                sides = (0.0, 0.0) if row < 0 else (float(region.row_lower[row]), float(region.row_upper[row]))
                for column, value in self._pins(zeros[row] if row < 0 else row_of(region.matrix, row), *sides, pinned):
                    pinned[column] = value
                    rows = [k for k in row_of(self._by_column, column) if starts[k + 1] - starts[k] <= _LONGEST_ROW]
                    waiting += (fresh := [k for k in [*range(-len(zeros), 0), *rows] if k not in is_waiting])
                    is_waiting.update(fresh)
        except _Contradiction:
            return None
        return pinned

    def value(self, function: Vector, pinned: Pinned) -> float | None:
        """Returns None unless all of the function's variables are pinned."""
        terms, free = self._split(function, pinned)
        return None if free else settled(sum(terms), sum(map(abs, terms)))

    def is_binary(self, column: int) -> bool:
        return bool(self._integer[column]) and (self._lower[column], self._upper[column]) == (0, 1)

    def _split(self, function: Vector, pinned: Pinned) -> tuple[list[float], Vector]:
        """Returns the values of the terms that are known, and the other terms."""
        terms, free = [], {}
        for column, entry in function.items():
            if column == CONSTANT:
                terms.append(entry)
            elif column in pinned or self._lower[column] == self._upper[column]:
                terms.append(entry * pinned.get(column, self._lower[column]))
            else:
                free[column] = entry
        return terms, free

    def _pins(self, function: Vector, low: float, high: float, pinned: Pinned) -> Iterator[tuple[int, float]]:
        known, free = self._split(function, pinned)
        for sign, side in (1.0, high), (-1.0, low):
            if math.isfinite(side) and (pins := self._pins_by_side(free, [*known, -side], sign)):
                yield from pins
                return
        if low == high and len(free) == 1:
            ((column, entry),) = free.items()
            yield column, settled(low - sum(known), abs(low) + sum(map(abs, known))) / entry

    def _pins_by_side(self, free: Vector, known: list[float], sign: float) -> list[tuple[int, float]]:
        """The side says that `sign` times the sum of all terms is at most zero."""
        ends = {column: (self._lower if sign * entry > 0 else self._upper)[column] for column, entry in free.items()}
        terms = [*known, *(entry * ends[column] for column, entry in free.items())]
        if not math.isfinite(size := sum(map(abs, terms))):
            return []
        room = settled(-sign * sum(terms), size)
        if room < -_VISIBLE * size:
            raise _Contradiction
        pins = []
        for column, entry in free.items():
            if self._integer[column]:
                is_pinned = abs(entry) * (1 - tol.INTEGRALITY) > room + _VISIBLE * size and ends[column] % 1 == 0
            else:
                is_pinned = room == 0 and abs(entry) * (self._upper[column] - self._lower[column]) > _VISIBLE * size
            if is_pinned:
                pins.append((column, ends[column]))
        return pins
