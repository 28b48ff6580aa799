"""Problem EOP of Liu, Gao, Zhang and Tian (2019)."""

from __future__ import annotations

from typing import Any

from .reformulation import Piece, Reformulation, add_reciprocals


class Eop(Reformulation):
    """Replaces each linear ratio by numerator * t, with t * denominator == 1."""

    label = "eop"

    def lift(self, block: Any, pieces: list[Piece]) -> list[Any]:
        t = add_reciprocals(block, "t", pieces)
        return [piece.numerator * t[i] for i, piece in enumerate(pieces)]
