"""Leaves a ratio out where it is 0/0, as the cost per unit of a plant that is idle.

With a binary `idle` that can be 1 only where y and z are both zero, `y / z` becomes `y / (z + c idle)`. That is the
ratio itself where the plant runs, and 0 where it is idle. Any other y over a zero z stays excluded. The binary is the
model's own switch if probing shows that this is off exactly at 0/0, and else a new one.
"""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Container, Hashable
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..._algebra.echelon import CONSTANT, LostDigits, Vector, combined, row_of
from ..._bounds.probing import Pinned, Probing
from ..._bounds.range_lp import ratio_range
from ..._runtime.clock import Clock
from ..._runtime.status import Stop
from .conditions import Conditions
from .draft import DENOMINATOR, NUMERATOR, Draft, Sum, atom, sum_of, total
from .extras import Definition, Kind
from .ranges import Ranges

# So many of the binaries that are pinned at 0/0 are tried as the switch, the nearest first.
_MOST_CANDIDATES = 4
# An end that an LP has found moves outwards by this share.
_MARGIN = 1e-9


class Idle(NamedTuple):
    """It says how one ratio is left out."""

    flag: Vector
    """It is 1 at 0/0, and else 0."""
    rest: float
    """It is the new denominator at 0/0, with the sign of the old one."""
    floor: float
    """It is the least size of the new denominator, as far as that is known."""


class IdleRatios:
    def __init__(
        self, draft: Draft, ranges: Ranges, conditions: Conditions, multiplied_out: Container[int], clock: Clock
    ) -> None:
        """The rows that are `multiplied_out` hold at 0/0 as they stand."""
        self._draft, self._ranges, self._conditions, self._clock = draft, ranges, conditions, clock
        self._products = {d.column: d for d in draft.extras.definitions if d.kind is Kind.PRODUCT}
        self._places: dict[int, list[int]] = defaultdict(list)
        for row, i in draft.extras.ratio_places:
            self._places[i].append(row)
        self._is_valued = self._valued_ratios(multiplied_out)
        self._new_flags: dict[Hashable, Vector] = {}
        self._rows: list[Sum] = []
        """They hold at every point, each as a sum that is at most zero, and the ranges have yet to learn of them."""
        self.idle: dict[int, Idle] = {}

    def rewrite(self, rows: Container[int] | None = None) -> None:
        """Rewrites the ratios in these rows, or all that are left. The columns in them must have their ranges."""
        ratios = [i for i, own in self._places.items() if rows is None or any(row in rows for row in own)]
        signs = self._signs(ratios)
        parts = {i: self._parts(i) for i in signs}
        for i in set(ratios) - signs.keys():
            del self._places[i]
        if not signs:
            return
        if any(column in self._products for y, z in parts.values() for column in (*y, *z)):
            probing = self._probing()
            parts = {i: (self._simplified(y, probing), self._simplified(z, probing)) for i, (y, z) in parts.items()}
            for y, z in parts.values():
                self._keep_range_under_switch(y, z)
            self._pass_rows_on()
        probing, changed, needless = self._probing(), {}, []
        for i, (y, z) in parts.items():
            if (at_zero := probing.pinned_by([z])) is None:
                continue
            has_pole = probing.value(y, at_zero) != 0
            if not (has_pole or self._is_valued[i]):
                needless.append(i)
            elif idle := self._idle(i, y, z, signs[i], has_pole, probing):
                self.idle[i], changed[i] = idle, (sum_of(y), sum_of(z) + sum_of(idle.flag) * idle.rest)
                self._ranges.note_guard(i, signs[i], idle.floor, idle.floor)
        for i in signs:
            del self._places[i]
        self._pass_rows_on()
        self._draft.replace_ratios(changed)
        self.retire(needless)

    def retire(self, ratios: list[int]) -> None:
        if gone := set(ratios):
            extras = self._draft.extras
            extras.ratio_places = [(row, i) for row, i in extras.ratio_places if i not in gone]
            self._draft.retire_ratios(ratios)

    def release(self, ratios: list[int]) -> None:
        """Retires ratios whose values nothing needs any more, and whose poles other rows exclude."""
        draft = self._draft
        if not (gone := [i for i in ratios if i in self.idle and not self.idle[i].floor]):
            return
        self.retire(gone)
        flags = [self.idle.pop(i).flag for i in gone]
        in_use = [idle.flag for idle in self.idle.values()]
        spare = [max(flag) for flag in flags if flag in self._new_flags.values() and flag not in in_use]
        self._ranges.bound(spare, np.ones(len(spare)), np.ones(len(spare)))
        is_spare = np.isin(np.arange(draft.problem.variable_count), spare)
        draft.problem = replace(draft.problem, integer=draft.problem.integer & ~is_spare)

    def resting_at(self, i: int, value: float) -> int:
        """Returns a new ratio that equals this one, except that it has this value where it is left out."""
        flag, rest, floor = self.idle[i]
        new = self._draft.add_ratio(atom(NUMERATOR, i) + sum_of(flag) * (value * rest), atom(DENOMINATOR, i), i)
        self._ranges.note_guard(new, math.copysign(1.0, rest), floor, floor)
        return new

    def can_all_be_idle(self, ratios: list[int]) -> bool:
        """Probing has the second word, as it minds no units."""
        running = [combined([(-1.0, self.idle[i].flag), (1.0, {CONSTANT: 1.0})]) for i in ratios]
        if self._ranges.least(self._ranges.linear([total([*map(sum_of, running)])])) > 0:
            return False
        return self._probing().pinned_by(running) is not None

    def _valued_ratios(self, multiplied_out: Container[int]) -> list[bool]:
        """Says of each ratio whether anything needs its value, and not only that it has one."""
        problem, extras = self._draft.problem, self._draft.extras
        unused = extras.constants.keys() - extras.argument_rows()
        counts = [row not in multiplied_out and row not in unused for row in range(len(problem.row_units))]
        return list((problem.weights != 0) | (np.array(counts, dtype=float) @ abs(problem.row_weights) > 0))

    def _signs(self, ratios: list[int]) -> dict[int, float]:
        """Returns the sign of each denominator that may be zero where it counts. The search refuses one with both."""
        places = [(row, i) for i in ratios for row in self._places[i]]
        if not places:
            return {}
        lows, highs = self._conditions.signed([atom(DENOMINATOR, i) for _, i in places], [row for row, _ in places])
        ends = zip(places, lows.tolist(), highs.tolist())
        return {i: -1.0 if low < 0 == high else 1.0 for (_, i), low, high in ends if low <= 0 <= high}

    def _parts(self, i: int) -> tuple[Vector, Vector]:
        y, z = self._draft.problem.numerators, self._draft.problem.denominators
        return row_of(y.matrix, i, y.constant[i]), row_of(z.matrix, i, z.constant[i])

    def _probing(self) -> Probing:
        return Probing(self._ranges.polyhedron(), self._draft.problem.integer, self._clock)

    def _pass_rows_on(self) -> None:
        self._draft.commit()
        self._ranges.adopt(self._rows)
        self._rows = []

    def _simplified(self, function: Vector, probing: Probing) -> Vector:
        """Writes a product with a switch as a linear term, where the other factor is pinned while the switch is off."""
        for column in [column for column in function if column in self._products]:
            with suppress(LostDigits):
                if (linear := self._as_linear(self._products[column], probing)) is not None:
                    function = combined(
                        [(1.0, function), (-function[column], {column: 1.0}), (function[column], linear)]
                    )
        return function

    def _as_linear(self, product: Definition, probing: Probing) -> Vector | None:
        problem, constants = self._draft.problem, self._draft.extras.constants
        if any(row_of(problem.row_weights, row) for row in product.arguments):
            return None
        factors = [row_of(problem.region.matrix, row, constants[row]) for row in product.arguments]
        for on, other in factors, factors[::-1]:
            column = max(on, default=CONSTANT)
            if on not in ({column: 1.0}, {column: -1.0, CONSTANT: 1.0}) or not problem.integer[column]:
                continue
            if self._ranges.lower[column] < 0 or self._ranges.upper[column] > 1:
                continue
            pinned = probing.pinned_by([on])
            if (when_off := 0.0 if pinned is None else probing.value(other, pinned)) is not None:
                return combined([(1.0, other), (when_off, on), (-when_off, {CONSTANT: 1.0})])
            # These rows show probing that the product vanishes with its switch.
            (low,), (high,) = self._ranges.of([sum_of(other)])
            for sign, end in (1.0, high), (-1.0, low):
                if math.isfinite(end):
                    self._rows.append((sum_of({product.column: 1.0}) - sum_of(on) * end) * sign)
        return None

    def _keep_range_under_switch(self, top: Vector, bottom: Vector) -> None:
        """`(b y) / (b z)` lies in the range of y / z, which the rows of the two products alone would not show."""
        if not (len(top) == len(bottom) == 1 and {*top, *bottom} <= self._products.keys()):
            return
        draft, ranges = self._draft, self._ranges
        above, below = (set(self._products[max(part)].arguments) for part in (top, bottom))
        if len(above & below) != 1 or len(above ^ below) != 2:
            return
        (switch,), (y,), (z,) = (map(draft.argument, rows) for rows in (above & below, above - below, below - above))
        lows, highs = ranges.signed([switch, z])
        if lows[0] < 0 or lows[1] < 0 < highs[1] or draft.parts([switch, y, z])[1].nnz:
            return
        sign, products = 1.0 if lows[1] >= 0 else -1.0, [sum_of({max(part): 1.0}) for part in (top, bottom)]
        try:
            ends = ratio_range(ranges.linear([y * sign]), ranges.linear([z * sign]), ranges.polyhedron(), self._clock)
        except Stop:
            self._clock.check()
            return
        for way, end in zip((-1.0, 1.0), ends):
            if math.isfinite(end):
                excess = (products[0] - products[1] * (end + way * _MARGIN * abs(end))) * (way * sign)
                draft.require(excess, high=0.0)
                self._rows.append(excess)

    def _idle(self, i: int, y: Vector, z: Vector, sign: float, has_pole: bool, probing: Probing) -> Idle | None:
        """Returns None if the ratio is never 0/0."""
        if (pinned := probing.pinned_by([z, y])) is None:
            return None
        size, ranges = sum_of(z) * sign, self._ranges
        if flag := _own_switch(y, z, pinned, probing):
            most = float(ranges.of([size])[1][0])
            floor = max(ranges.least(ranges.linear([size + sum_of(flag) * most])), 0.0) if most < math.inf else 0.0
            return Idle(flag, sign * (floor or (most if 0 < most < math.inf else 1.0)), floor)
        if ranges.least(ranges.linear([size])) > 0:
            return None
        source = self._draft.extras.ratio_sources[i]
        below, most = ranges.highs([size * -1.0, size], [source] * 2).tolist()
        flag, step = self._new_flag(i, z), self._least_step(z, sign)
        runs = sum_of(flag) * -1.0 + 1.0
        rows = [size - runs * most, *([runs * (step or -below) - size] if step or below > 0 else [])]
        for way in (1.0, -1.0) if has_pole else ():
            if (end := float(ranges.highs([sum_of(y) * way], [source])[0])) > 0:
                rows.append(sum_of(y) * way - runs * end)
        for row in rows:
            self._draft.require(row, high=0.0)
        self._rows += rows
        return Idle(flag, sign * (step or (most if most > 0 else 1.0)), step)

    def _new_flag(self, i: int, z: Vector) -> Vector:
        """Ratios that always count share the binary of their denominator."""
        conditions, lead = self._draft.extras.conditions, z[max(z)]
        always_counts = any(row not in conditions for row in self._places[i])
        key = tuple(sorted((j, entry / lead) for j, entry in z.items())) if always_counts else i
        if key not in self._new_flags:
            self._new_flags[key] = {self._draft.add_binary().terms[0][1]: -1.0, CONSTANT: 1.0}
        return self._new_flags[key]

    def _least_step(self, z: Vector, sign: float) -> float:
        """Returns the least size of a denominator that is not zero, if it counts things, and else 0."""
        integer, lower = self._draft.problem.integer, self._ranges.lower
        counts = all(j != CONSTANT and integer[j] and lower[j] >= 0 and sign * entry > 0 for j, entry in z.items())
        return min(map(abs, z.values())) if counts else 0.0


def _own_switch(y: Vector, z: Vector, pinned: Pinned, probing: Probing) -> Vector | None:
    """Returns a function of one of the model's binaries that is 1 exactly at 0/0, or the constant 1 if that is so."""
    if probing.value(z, {}) == 0 == probing.value(y, {}):
        return {CONSTANT: 1.0}
    for column in [column for column in pinned if probing.is_binary(column)][:_MOST_CANDIDATES]:
        value = pinned[column]
        when_off = probing.pinned_by([{column: 1.0, CONSTANT: -value}]) if value in (0, 1) else None
        if when_off is not None and probing.value(z, when_off) == 0 == probing.value(y, when_off):
            return {column: 1.0} if value else {column: -1.0, CONSTANT: 1.0}
    return None
