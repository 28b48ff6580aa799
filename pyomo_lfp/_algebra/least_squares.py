"""Finds a point at which some affine functions have the least sum of squares, whatever the variables' units.

Columns are scaled to unit length. A small system is solved by its singular values. A large one has its normal equations
solved as `[S'S + d I, L'; L, -I]`, where S has the short rows and L the long. Refinement undoes the small damping d.
"""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp

from .._runtime.clock import Clock
from .affine import Affine
from .arrays import Floats, Sparse, scaled
from .products import cross_product
from .symmetric_systems import Solver, SymmetricSystems

_MOST_DENSE_WORK = 1e7  # multiplications; a decomposition of that size takes milliseconds
_RANK = 1e-12  # of the largest singular value; a smaller one is rounding, and would throw the point far out
_DAMPING = 1e-12  # it keeps a singular system solvable, and stays above the rounding of its unit diagonal
_SHORT = 10  # entries; the normal equations of rows no longer than this are about as sparse as the rows
_STEPS = 4  # each gains several digits, unless the system is all but singular


def least_squares(functions: Affine, clock: Clock) -> Floats:
    """The point is only a candidate: its caller must check whatever it relies on."""
    lengths = np.sqrt(np.bincount(functions.matrix.indices, functions.matrix.data**2, functions.matrix.shape[1]))
    units = 1 / np.where(lengths > 0, lengths, 1.0)
    x = np.zeros(len(units))
    if functions.constant.any() and (solve := _solver(scaled(functions.matrix, columns=units), clock)):
        for _ in range(_STEPS):
            clock.check()
            x -= units * solve(functions(x))
    return x


def _solver(matrix: Sparse, clock: Clock) -> Solver | None:
    height, width = matrix.shape
    if height * width * min(height, width) <= _MOST_DENSE_WORK:
        inverse = np.linalg.pinv(matrix.toarray(), _RANK)
        return lambda sides: inverse @ sides
    # Short rows, of which there may be very many, are eliminated beforehand.
    is_long = np.diff(matrix.indptr) > _SHORT
    short, long = matrix[~is_long], matrix[is_long]
    normal = cross_product(short, short, clock) + _DAMPING * sp.eye_array(width)
    system = sp.block_array([[normal, long.T], [long, -sp.eye_array(long.shape[0])]], format="csr")
    if (solve := SymmetricSystems(clock).factored(system)) is None:
        return None
    return lambda sides: solve(np.append(sides[~is_long] @ short, sides[is_long]))[:width]
