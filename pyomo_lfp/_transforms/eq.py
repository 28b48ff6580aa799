"""Problem EQ of Jiao, Cai, Hou and Bai (2017)."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from .._reading.ratios import tidy
from .._runtime.status import Unsupported
from .reformulation import Piece, Reformulation, add_reciprocals


class Eq(Reformulation):
    """Replaces each linear ratio by a shifted numerator times z, with z * |denominator| <= 1."""

    label = "eq"

    def lift(self, block: Any, pieces: list[Piece]) -> list[Any]:
        # Only the objective pushes z up to its cap, so a ratio in a constraint needs an equation.
        capped = [i for i, piece in enumerate(pieces) if piece.occurrence.component is piece.reading.objective]
        shifts = [_normalise(piece, i in capped) for i, piece in enumerate(pieces)]
        z = add_reciprocals(block, "z", pieces, capped)
        return [piece.numerator * z[i] - shift for i, (piece, shift) in enumerate(zip(pieces, shifts))]


def _normalise(piece: Piece, is_capped: bool) -> float:
    """Makes the denominator positive, and adds the multiple of it that makes a larger z never worse."""
    low, high = piece.range_of(piece.bottom)
    if high <= 0:
        piece.top, piece.bottom, low = piece.top.times(np.array([-1.0])), piece.bottom.times(np.array([-1.0])), -high
    if not is_capped:
        return 0
    sense = piece.reading.problem.objective_unit
    worst = piece.range_of(piece.top.times(np.array([sense])))[1]
    if low <= 0 or math.isinf(worst):
        reason = "lfp.eq needs a bounded numerator and a denominator that stays away from zero. Use lfp.eop"
        raise Unsupported(reason, piece.occurrence.ratio)
    shift = -sense * max(worst, 0.0) / low
    piece.top += piece.bottom.times(np.array([shift]))
    return tidy(shift)
