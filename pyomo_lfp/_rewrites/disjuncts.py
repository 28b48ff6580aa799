"""Rows that count only where an indicator is 1. Where it is 0, their denominators may be zero or of either sign."""

from __future__ import annotations

import math
from collections.abc import Container
from dataclasses import replace

import numpy as np

from .draft import COLUMN, DENOMINATOR, NUMERATOR, RATIO, ROW, Draft, Sum, atom, total, unless
from .extras import Source
from .ranges import Ranges


class Disjuncts:
    def __init__(self, draft: Draft, ranges: Ranges) -> None:
        self._draft, self._ranges, self._conditions = draft, ranges, draft.extras.conditions
        self._guarded: dict[int, tuple[int, float, float]] = {}
        """For each guarded ratio: the one that it replaces, its denominator's sign, and its least size when off."""
        self._replaced: set[tuple[int, int]] = set()

    def guard_denominators(self, rows: Container[int]) -> None:
        """Adds to each denominator that can reach zero an amount that is there only while its row is off."""
        draft = self._draft
        places = [(row, i) for row, i in draft.extras.ratio_places if row in rows and row in self._conditions]
        if not places:
            return
        lows, highs = self._ranges.signed([atom(DENOMINATOR, i) for _, i in places])
        uses = draft.problem.row_weights.todok()
        moves = []
        for (row, i), low, high in zip(places, lows.tolist(), highs.tolist()):
            if low <= 0 <= high:
                (indicator, source), bottom = self._conditions[row], atom(DENOMINATOR, i)
                sign = 1.0 if low == 0 else -1.0 if high == 0 else self._sign_when_on(indicator, bottom)
                depth = max(float(self._ranges.highs([bottom * -sign], [source])[0]), 0.0)
                size = high - low if 0 < high - low < math.inf else 1.0
                bottom += unless(atom(COLUMN, indicator), sign * (depth + size))
                self._guarded[new := draft.add_ratio(atom(NUMERATOR, i), bottom, i)] = i, sign, size
                moves.append((row, i, new))
        draft.commit()
        uses.resize(draft.problem.row_weights.shape)
        for row, i, new in moves:
            uses[row, new], uses[row, i] = uses[row, i], 0.0
            self._replaced.add((row, i))
        draft.problem = replace(draft.problem, row_weights=uses.tocsr())

    def rewrite_rows(self) -> None:
        draft, region = self._draft, self._draft.problem.region
        excesses = []
        for row, (indicator, source) in self._conditions.items():
            for sign, side in (1.0, region.row_upper[row]), (-1.0, region.row_lower[row]):
                if sign * side < math.inf:
                    excesses.append((*self._excess(row, sign, float(side), source), atom(COLUMN, indicator), source))
            draft.free(row)
        rooms = self._ranges.highs([when_off for _, when_off, _, _ in excesses], [source for *_, source in excesses])
        for (excess, _, is_on, _), room in zip(excesses, rooms.tolist()):
            draft.require(excess - unless(is_on, max(room, 0.0)), high=0.0)
        still_used = {i for row, i in draft.extras.ratio_places if (row, i) not in self._replaced}
        draft.retire_ratios([i for _, i in self._replaced if i not in still_used])

    def _excess(self, row: int, sign: float, side: float, source: Source) -> tuple[Sum, Sum]:
        """By how much the row is missed, and something no smaller than that while it is off."""
        problem, uses = self._draft.problem, self._draft.problem.row_weights
        span, excess = slice(uses.indptr[row], uses.indptr[row + 1]), (atom(ROW, row) - side) * sign
        pairs = list(zip(uses.indices[span].tolist(), uses.data[span].tolist()))
        if len(pairs) == 1 and problem.region.matrix.indptr[row] == problem.region.matrix.indptr[row + 1]:
            i, weight = pairs[0]
            i, way = self._guarded[i][:2] if i in self._guarded else (i, self._sign(i))
            crossed = (atom(NUMERATOR, i) * weight - atom(DENOMINATOR, i) * side) * (sign * way)
            return crossed, crossed
        when_off = [excess]
        for i, weight in pairs:
            if i in self._guarded:
                top = atom(NUMERATOR, i) * (sign * weight * self._guarded[i][1] / self._guarded[i][2])
                when_off.append(atom(RATIO, i) * (-sign * weight) + max(self._ranges.highs([top], [source])[0], 0.0))
        return excess, total(when_off)

    def _sign(self, i: int) -> float:
        return 1.0 if self._ranges.signed([atom(DENOMINATOR, i)])[0][0] > 0 else -1.0

    def _sign_when_on(self, indicator: int, bottom: Sum) -> float:
        """By the disjunct's own linear rows. If it takes both signs there too, presolve refuses the guarded ratio."""
        region, has_ratio = self._draft.problem.region, np.diff(self._draft.problem.row_weights.indptr) > 0
        own = [row for row, (other, _) in self._conditions.items() if other == indicator and not has_ratio[row]]
        rows = self._ranges.linear([atom(ROW, row) for row in own]), region.row_lower[own], region.row_upper[own]
        return -1.0 if self._ranges.least(self._ranges.linear([bottom * -1.0]), rows) >= 0 else 1.0
