"""Multiplies out rows on a single ratio so that they hold at 0/0, as for the grade of a blend that is not made."""

from __future__ import annotations

import math

import numpy as np

from ..._algebra import tolerances as tol
from ..._runtime.clock import Clock
from ..._runtime.status import Unsupported
from .conditions import Conditions
from .draft import DENOMINATOR, NUMERATOR, Draft, atom
from .extras import BOTH_SIGNS
from .ranges import Ranges


def rewrite_lapsing_rows(draft: Draft, skips: bool, clock: Clock) -> dict[int, int]:
    """Returns the rows that it rewrote, each with its ratio. In a Disjunct, the new rows keep the condition.

    Where 0/0 is skipped the ratios stay, since an amount over zero is no solution there. So do the rows whose
    denominators hold functions, which have no ranges yet.
    """
    lapsed: dict[int, int] = {}
    waiting = draft.single_ratio_rows()
    if skips:
        is_function = np.isin(np.arange(draft.problem.variable_count), [d.column for d in draft.extras.definitions])
        holds_function = abs(draft.problem.denominators.matrix) @ (1.0 * is_function) > 0
        waiting = {row: found for row, found in waiting.items() if not holds_function[found[0]]}
    while waiting:
        ranges = Ranges(draft, clock)
        signs = denominator_signs(draft, ranges, clock, waiting)
        if not signs:
            raise Unsupported(BOTH_SIGNS, next(iter(waiting.values()))[0])
        # Where a sign is open, the other rows may settle it once they are linear.
        crossed = {row: sign for row, (sign, can_vanish) in signs.items() if can_vanish or len(signs) < len(waiting)}
        _multiply_out(draft, ranges, waiting, crossed)
        lapsed |= {row: waiting[row][0] for row in crossed}
        waiting = {row: found for row, found in waiting.items() if row not in signs}
    if skips:
        return lapsed
    extras = draft.extras
    extras.ratio_places = [(row, i) for row, i in extras.ratio_places if lapsed.get(row) != i]
    draft.retire_ratios(list(set(lapsed.values()) - {i for _, i in extras.ratio_places}))
    return lapsed


def denominator_signs(
    draft: Draft, ranges: Ranges, clock: Clock, rows: dict[int, tuple[int, float]]
) -> dict[int, tuple[float, bool]]:
    """For each row whose denominator keeps to one side: that side, or 0 if it has none, and whether it can vanish."""
    problem, denominators = draft.problem, [atom(DENOMINATOR, i) for i, _ in rows.values()]
    lows, highs = Conditions(draft, ranges, clock).signed(denominators, list(rows))
    by_bounds = ranges.linear(denominators).corner_values(problem.region.lower, problem.region.upper)
    signs, allowance = {}, max(draft.allowances, default=0.0)
    for row, low, high, least, most in zip(rows, lows, highs, *by_bounds):
        # A fixed value that misses a row within its allowance must not keep a plant from being idle.
        zero = max(tol.ZERO_DENOMINATOR, min(allowance, tol.ROW_PROMISE * (most - least)))
        if low == high and abs(low) <= tol.ZERO_DENOMINATOR:
            signs[row] = (float(least >= 0) - float(most <= 0)) * (least < most), True
        elif low >= 0 or high <= 0:
            signs[row] = 1.0 if low >= 0 else -1.0, low <= zero and high >= -zero
    return signs


def _multiply_out(draft: Draft, ranges: Ranges, rows: dict[int, tuple[int, float]], signs: dict[int, float]) -> None:
    region, extras, excesses = draft.problem.region, draft.extras, []
    numerators = {row: atom(NUMERATOR, rows[row][0]) * rows[row][1] for row in signs}
    sizes = np.abs(ranges.of(list(numerators.values()))).max(axis=0)
    for (row, way), size in zip(signs.items(), sizes):
        draft.free(row)
        if not way and size > draft.allowances[row]:
            way = extras.sign_when_free(row)
        for sign, side in (1.0, region.row_upper[row]), (-1.0, region.row_lower[row]):
            if not way:  # with no side to come from, only 0/0 holds
                excesses.append((row, numerators[row] * sign))
            elif math.isfinite(side):
                excesses.append((row, (numerators[row] - atom(DENOMINATOR, rows[row][0]) * side) * (sign * way)))
    lows, highs = ranges.of([excess for _, excess in excesses])
    for (row, excess), low, high in zip(excesses, lows, highs):
        if high > (draft.allowances[row] if low == high else 0.0):
            new = draft.require(excess, high=0.0, like=row)
            if row in extras.conditions:
                extras.conditions[new] = extras.conditions[row]
    draft.commit()
