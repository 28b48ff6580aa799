"""Big-M rows for those that count only where an indicator is 1.

Where it is 0, a row's denominators may be zero or of either sign. So each one that can reach zero gets a guard: an
amount that is there only while the row is off. A row on a single ratio is multiplied out, and then needs the guarded
ratio only to exclude a zero denominator while it is on.
"""

from __future__ import annotations

import math
from collections.abc import Container
from typing import NamedTuple

import numpy as np

from ..._algebra.arrays import row_reduce
from .conditions import Conditions
from .draft import COLUMN, DENOMINATOR, NUMERATOR, RATIO, ROW, Draft, Sum, atom, total, unless
from .extras import BOTH_SIGNS, CannotRewrite
from .ranges import Ranges


class _Denominator(NamedTuple):
    """Of a ratio in a conditional row."""

    sign: float
    floor: float
    """Its least size while the row is on."""
    floor_when_off: float = 0.0
    """Likewise while the row is off, if it has a guard."""


class Disjuncts:
    def __init__(self, draft: Draft, ranges: Ranges, conditions: Conditions) -> None:
        self._draft, self._ranges, self._conditions = draft, ranges, conditions
        self._denominators: dict[tuple[int, int], _Denominator] = {}
        self._replaced: set[tuple[int, int]] = set()
        self._single = {
            row: found
            for row, found in draft.single_ratio_rows().items()
            if row in draft.extras.conditions and found[1]
        }

    def guard_denominators(self, rows: Container[int]) -> None:
        draft, ranges, conditions = self._draft, self._ranges, self._draft.extras.conditions
        places = [(row, i) for row, i in draft.extras.ratio_places if row in rows and row in conditions]
        if not places:
            return
        denominators = [atom(DENOMINATOR, i) for _, i in places]
        (lows, highs), on = ranges.of(denominators), self._conditions.signed(denominators, [row for row, _ in places])
        guarded = []
        for k, (row, i) in enumerate(places):
            if on[0][k] < 0 < on[1][k]:
                raise CannotRewrite(BOTH_SIGNS, conditions[row][1])
            sign = 1.0 if lows[k] >= 0 or (highs[k] > 0 and on[0][k] >= 0) else -1.0
            floor = float(min(max(on[0][k] if sign > 0 else -on[1][k], 0.0), 1e30))
            self._denominators[row, i] = _Denominator(sign, floor)
            if self._is_single(row, i) and floor > 0:
                self._replaced.add((row, i))
            elif lows[k] <= 0 <= highs[k]:
                guarded.append(k)
        self._add_guards([places[k] for k in guarded], (highs - lows)[guarded].tolist())

    def _is_single(self, row: int, i: int) -> bool:
        return row in self._single and self._single[row][0] == i

    def _add_guards(self, places: list[tuple[int, int]], widths: list[float]) -> None:
        draft, conditions, moves = self._draft, self._draft.extras.conditions, {}
        below = [atom(DENOMINATOR, i) * -self._denominators[row, i].sign for row, i in places]
        depths = self._ranges.highs(below, [conditions[row][1] for row, _ in places], enough=0.0).clip(min=0.0)
        matrix = draft.problem.denominators.matrix
        typical = row_reduce(np.maximum, matrix, np.abs(matrix.data), 1.0)
        for (row, i), width, depth in zip(places, widths, depths.tolist()):
            sign, floor, _ = self._denominators[row, i]
            # A large guard keeps the ratio small while it is off, which matters only if a row still holds it.
            size = width if 0 < width < math.inf else 1.0
            size = min(size, float(typical[i])) if self._is_single(row, i) else size
            denominator = atom(DENOMINATOR, i) + unless(atom(COLUMN, conditions[row][0]), sign * (depth + size))
            if depth or floor:  # what the condition proves must hold for a fractional indicator too
                draft.require(denominator * sign, low=min(floor, size))
            new = draft.add_ratio(atom(NUMERATOR, i), denominator, i)
            self._denominators[row, new] = _Denominator(sign, floor, size)
            self._ranges.note_guard(new, sign, floor, size)
            self._replaced.add((row, i))
            moves[row, i] = new
        draft.swap_ratios(moves)

    def rewrite_rows(self) -> None:
        draft, region, conditions = self._draft, self._draft.problem.region, self._draft.extras.conditions
        sides = [
            (row, sign, float(side))
            for row in conditions
            for sign, side in ((1.0, region.row_upper[row]), (-1.0, region.row_lower[row]))
            if sign * side < math.inf
        ]
        excesses, sources = [self._excess(*side) for side in sides], [conditions[row][1] for row, _, _ in sides]
        parts = [parts for _, parts in excesses]
        owners, ranges = np.repeat(np.arange(len(sides)), list(map(len, parts))), self._ranges.when_off()
        highs = ranges.highs([part for some in parts for part in some], [sources[k] for k in owners.tolist()])
        is_first = np.diff(owners, prepend=-1) > 0
        rooms = np.bincount(owners, np.where(is_first, highs, highs.clip(min=0.0)), len(sides))
        most = self._ranges.of([excess for excess, _ in excesses])[1]
        for (row, _, _), (excess, _), room, worst in zip(sides, excesses, rooms.tolist(), most.tolist()):
            allowance = draft.allowances[row]
            if row in self._single:
                allowance *= min(self._denominators[row, self._single[row][0]].floor, 1.0)
            if not worst <= allowance:
                draft.require(excess - unless(atom(COLUMN, conditions[row][0]), max(room, 0.0)), high=0.0, like=row)
        for row in conditions:
            draft.free(row)
        still_used = {i for row, i in draft.extras.ratio_places if (row, i) not in self._replaced}
        draft.retire_ratios([i for _, i in self._replaced if i not in still_used])

    def _excess(self, row: int, sign: float, side: float) -> tuple[Sum, list[Sum]]:
        """By how much the row is missed. While it is off, that is at most the first part plus any positive others."""
        if row in self._single:
            i, weight = self._single[row]
            way = sign * self._denominators[row, i].sign
            crossed = (atom(NUMERATOR, i) * weight - atom(DENOMINATOR, i) * side) * way
            return crossed, [crossed]
        uses, excess = self._draft.problem.row_weights, (atom(ROW, row) - side) * sign
        span, rest, guarded = slice(uses.indptr[row], uses.indptr[row + 1]), [excess], []
        for i, weight in zip(uses.indices[span].tolist(), uses.data[span].tolist()):
            way, _, floor = self._denominators[row, i]
            if floor:
                rest.append(atom(RATIO, i) * (-sign * weight))
                guarded.append(atom(NUMERATOR, i) * (sign * weight * way / floor))
        return excess, [total(rest), *guarded]
