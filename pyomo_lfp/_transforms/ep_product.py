"""Problem EP of Ding, Mei, Wen, Yi, Qin and Luo (2025)."""

from __future__ import annotations

from typing import Any

from .reformulation import Piece, Reformulation, add_outputs, add_reciprocals


class EpProduct(Reformulation):
    """Replaces each linear ratio by y * z, with y its numerator and z * denominator == 1."""

    label = "ep_product"

    def lift(self, block: Any, pieces: list[Piece]) -> list[Any]:
        y = add_outputs(block, "y", "numerator", pieces, [piece.top for piece in pieces])
        z = add_reciprocals(block, "z", pieces)
        return [y[i] * z[i] for i in block.ratios]
