"""Problem EP of Huang, Gao, Zhang and Liu (2020)."""

from __future__ import annotations

from typing import Any

from .reformulation import Piece, Reformulation, add_outputs


class Ep(Reformulation):
    """Replaces each linear ratio by y / z, with y its numerator and z its denominator."""

    label = "ep"

    def lift(self, block: Any, pieces: list[Piece]) -> list[Any]:
        y = add_outputs(block, "y", "numerator", pieces, [piece.top for piece in pieces])
        z = add_outputs(block, "z", "denominator", pieces, [piece.bottom for piece in pieces])
        return [y[i] / z[i] for i in block.ratios]
