"""Exact rows for a ratio whose denominator is over binaries.

With `z = z0 + sum of b x`, the equation `y = r z` is linear in the products `w = (r - low) x`, and four rows make each
such product exact (Glover, 1975). No piece is needed, and no refinement.
"""

from __future__ import annotations

import numpy as np

from ..._algebra.arrays import Mask
from ..._algebra.echelon import row_of
from ..._reductions.presolve.presolved import Presolved
from .piecewise import PiecewiseRows

BINARY_PRODUCTS = "binary products"


def over_binaries(presolved: Presolved) -> Mask:
    """Marks the quotients whose denominators hold binaries alone, and keep away from zero."""
    core = presolved.core
    has_others = abs(core.denominators.matrix) @ (1.0 * ~presolved.is_binary) > 0
    return ~has_others & ~core.is_shaped & (presolved.z_low > 0) & np.isfinite(presolved.r_high - presolved.r_low)


def has_binary_ratios_in_rows(presolved: Presolved) -> bool:
    return presolved.core.has_integers and bool(over_binaries(presolved)[presolved.core.row_weights.indices].any())


def add_products(rows: PiecewiseRows, i: int) -> None:
    envelope = rows.envelope
    box, denominators = envelope.boxes[i], envelope.presolved.core.denominators
    y, z, r, low, width = envelope.y[i], envelope.z[i], envelope.r[i], box.r_low, box.r_high - box.r_low
    # The terms add up to `y - r z`.
    terms = [(y, 1.0), (z, -low), (r, -float(denominators.constant[i]))]
    for x, entry in row_of(denominators.matrix, i).items():
        product = rows.column(0.0, width)
        rows.at_most([(product, 1.0), (x, -width)], 0.0)
        rows.at_most([(product, 1.0), (r, -1.0)], -low)
        rows.at_most([(r, 1.0), (product, -1.0), (x, width)], low + width)
        terms.append((product, -entry))
    for side in (1.0, -1.0) if envelope.presolved.two_sided[i] else (1.0,):
        rows.at_most([(column, side * entry) for column, entry in terms], -side * low * denominators.constant[i])
