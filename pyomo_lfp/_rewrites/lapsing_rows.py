"""Cross-multiplies rows on a single ratio so that they hold at 0/0, as for the grade of a blend that is not made."""

from __future__ import annotations

import math

import numpy as np

from .._problem import Problem
from .draft import DENOMINATOR, NUMERATOR, Draft, atom
from .extras import Extras
from .ranges import Ranges


def lapsable_rows(problem: Problem, extras: Extras) -> dict[int, int]:
    """Each row that holds one ratio and nothing else, with that ratio, unless it is typed elsewhere too."""
    uses = problem.row_weights
    alone = np.flatnonzero((np.diff(uses.indptr) == 1) & (np.diff(problem.region.matrix.indptr) == 0)).tolist()
    rows = {row: int(uses.indices[uses.indptr[row]]) for row in alone if row not in extras.constants}
    elsewhere = {ratio for row, ratio in extras.ratio_places if rows.get(row) != ratio} if rows else set()
    return {row: ratio for row, ratio in rows.items() if ratio not in elsewhere}


def rewrite_lapsing_rows(draft: Draft, ranges: Ranges) -> int:
    """Returns how many rows it rewrote. In a disjunct, the new rows keep the condition."""
    problem, extras = draft.problem, draft.extras
    rows, region, lapsed = lapsable_rows(problem, extras), problem.region, {}
    lows, highs = ranges.signed([atom(DENOMINATOR, ratio) for ratio in rows.values()])
    number = len(problem.row_units)
    for (row, ratio), low, high in zip(rows.items(), lows, highs):
        if low == 0 or high == 0:
            top = atom(NUMERATOR, ratio) * problem.row_weights.data[problem.row_weights.indptr[row]]
            for sign, side in (1.0, region.row_upper[row]), (-1.0, region.row_lower[row]):
                if math.isfinite(side):
                    draft.require((top - atom(DENOMINATOR, ratio) * side) * (sign if low == 0 else -sign), high=0.0)
                    if row in extras.conditions:
                        extras.conditions[number] = extras.conditions[row]
                    number += 1
            draft.free(row)
            lapsed[row] = ratio
    draft.retire_ratios(list(lapsed.values()))
    extras.ratio_places = [place for place in extras.ratio_places if place[0] not in lapsed]
    return len(lapsed)
