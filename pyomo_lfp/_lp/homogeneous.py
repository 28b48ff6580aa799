"""The Charnes-Cooper substitution, which treats points, poles and points at infinity alike.

A pair (v, t) with t > 0 stands for the point v / t, and with t = 0 for the direction v.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from .._algebra.affine import Affine, Polyhedron
from .._algebra.arrays import Floats, with_column


class Homogeneous(NamedTuple):
    vector: Floats
    scale: float

    def pull(self, start: Floats, strength: float) -> Floats:
        """A point on the way from `start` to this one, which it approaches as `strength` grows."""
        return (start + strength * self.vector[: len(start)]) / (1 + strength * self.scale)


def cone_over(region: Polyhedron) -> Polyhedron:
    """The pairs (v, t), with t the last variable."""
    is_row = [np.isfinite(bound) & (bound != 0) for bound in (region.lower, region.upper)]
    identity = sp.eye_array(len(region.lower), format="csr")
    equal = region.row_lower == region.row_upper
    blocks, lower, upper = [], [], []
    for matrix, side, chosen, low, high in (
        (region.matrix, region.row_lower, equal, 0.0, 0.0),
        (region.matrix, region.row_lower, np.isfinite(region.row_lower) & ~equal, 0.0, np.inf),
        (region.matrix, region.row_upper, np.isfinite(region.row_upper) & ~equal, -np.inf, 0.0),
        (identity, region.lower, is_row[0], 0.0, np.inf),
        (identity, region.upper, is_row[1], -np.inf, 0.0),
    ):
        rows = np.flatnonzero(chosen)
        blocks.append(with_column(matrix if chosen.all() else matrix[rows], -side[rows]))
        lower.append(np.full(len(rows), low))
        upper.append(np.full(len(rows), high))
    return Polyhedron(
        sp.vstack(blocks, format="csr"),
        np.concatenate(lower),
        np.concatenate(upper),
        np.append(np.where(region.lower >= 0, 0.0, -np.inf), 0.0),
        np.append(np.where(region.upper <= 0, 0.0, np.inf), np.inf),
    )


def unit_section(region: Polyhedron, denominator: Affine) -> Polyhedron:
    """Returns the pairs (v, t) at which the denominator is 1, so that a ratio over it is linear in them."""
    row = Affine.of_vector(np.append(denominator.vector(0), denominator.constant))
    return cone_over(region).with_rows(row.matrix, np.ones(1), np.ones(1))
