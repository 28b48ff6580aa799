"""The deletion filter on warm LPs (Chinneck and Dravnieks, 1991), for what a certificate's basis leaves open.

Each member is taken out in turn. It is needed if an LP then has a point that meets the others as typed, and it stays
out if no LP has one. There is an LP for each choice of the denominators' signs, as those may rest on what is taken out.
"""

from __future__ import annotations

import itertools
from collections.abc import Collection, Iterator
from typing import NamedTuple

import numpy as np

from .._algebra import tolerances as tol
from .._algebra.arrays import Floats, Mask
from .._lp.engine import LP_OPTIONS, Verdict, load, new_highs, read_claim, run_simplex
from .._reading.reader import Reading
from .._runtime.clock import Clock
from .certificate import LinearSystem, single_ratios
from .subsets import SIDES, Key, Member, bounds_of

# With more limits on ratios than this, only the model's own signs are tried, and so nothing can be taken out for good.
_MOST_SIGNS = 2


class Filtered(NamedTuple):
    needed: set[Key]
    spare: set[Key]
    """It is only advice that the others conflict without these. If they do not, `needed` is void too."""


def filter_by_lps(reading: Reading, settled: Collection[Key], signs: dict[int, float], clock: Clock) -> Filtered:
    """Tries each member of the reading that is not `settled`. `signs` are those in the whole model."""
    found, problem = Filtered(set(), set()), reading.problem
    if reading.extras or len(reading.constraints) < len(problem.row_units):
        return found
    limits = [id(reading.constraints[row]) for row in single_ratios(reading)]
    has_all_signs = len(limits) <= _MOST_SIGNS
    choices = itertools.product((1.0, -1.0), repeat=len(limits))
    cases = [dict(zip(limits, choice)) for choice in choices] if has_all_signs else [signs]
    lps = [_Case(LinearSystem(reading, clock, (), case), clock) for case in cases]
    places, is_kept = {id(v): j for j, v in reading.own_variables.items()}, np.ones(len(problem.row_units), dtype=bool)

    def switch(row: int, member: Member, is_on: bool) -> None:
        is_kept[row : row + 1] = is_on
        for lp in lps:
            if member.side is None:
                lp.switch_row(row, is_on)
            else:
                lp.switch_bound(places[id(member.component)], SIDES.index(member.side), is_on)

    # Bounds come last, so that a conflict is told in bounds and few constraints.
    for row, member in clock.each(enumerate([*map(Member, reading.constraints), *bounds_of(reading)])):
        if member.key in settled or (member.side and member.component.is_binary()):
            continue
        switch(row, member, False)
        if (feasible := next((lp for lp in lps if not lp.is_empty()), None)) is None and has_all_signs:
            found.spare.add(member.key)
            continue
        if feasible is not None:
            # The next member is likely to be needed for the same signs.
            lps.insert(0, lps.pop(lps.index(feasible)))
            if any(_holds(reading, point, is_kept) for point in feasible.points(is_kept)):
                found.needed.add(member.key)
        switch(row, member, True)
    return found


class _Case:
    def __init__(self, system: LinearSystem, clock: Clock) -> None:
        self._system, self._region, self._clock = system, system.region, clock
        self._ends = np.array([self._region.lower, self._region.upper])
        self._highs = new_highs(LP_OPTIONS)
        load(self._highs, self._region, np.zeros(len(self._region.lower)))
        self._point: Floats | None = None

    def switch_row(self, owner: int, is_on: bool) -> None:
        region = self._region
        for k in np.flatnonzero(self._system.owners == owner).tolist():
            self._highs.changeRowBounds(k, *(region.row_lower[k], region.row_upper[k]) if is_on else (-np.inf, np.inf))

    def switch_bound(self, column: int, side: int, is_on: bool) -> None:
        own = (self._region.lower, self._region.upper)[side][column]
        self._ends[side, column] = own if is_on else (side - 0.5) * np.inf
        self._highs.changeColBounds(column, *self._ends[:, column])

    def is_empty(self) -> bool:
        self._clock.count_lp()
        run_simplex(self._highs, self._clock, cold=True)
        verdict, point, _ = read_claim(self._highs)
        self._point = None if point is None else np.clip(point, *self._ends) * self._system.units
        return verdict is Verdict.INFEASIBLE

    def points(self, is_kept: Mask) -> Iterator[Floats]:
        """Yields the last LP's point, and then one with larger denominators, which magnify its rounding less."""
        if self._point is None:
            return
        yield self._point
        rows, lows = [k for k in self._system.clearing_rows if is_kept[self._system.owners[k]]], self._region.row_lower
        for k in rows:
            self._highs.changeRowBounds(k, lows[k] + np.abs(self._region.matrix[[k]].data).max(initial=1.0), np.inf)
        has_point = bool(rows) and not self.is_empty()
        for k in rows:
            self._highs.changeRowBounds(k, lows[k], np.inf)
        if has_point and self._point is not None:
            yield self._point


def _holds(reading: Reading, x: Floats, rows: Mask) -> bool:
    problem = reading.problem
    # A row of tiny terms must hold in its own size, as it must in a solve.
    excesses = problem.excesses(x) - np.minimum(tol.ROW * problem.row_magnitudes(x), tol.ROW_PROMISE / 4)
    is_whole = np.all(np.abs(x - np.round(x))[problem.integer] <= tol.LP_FEASIBILITY)
    return bool(is_whole and np.all(excesses[rows] <= 0) and not problem.vanishing_denominators(x).any())
