"""The product `A'B` as the sum of the outer products of the rows of A and B, some rows at a time."""

from __future__ import annotations

import itertools

import numpy as np
import scipy.sparse as sp

from .._runtime.clock import Clock
from .arrays import Floats, Sparse

_SPARSE_STEP = 5e7  # multiplications between looks at the clock, which take a fraction of a second
_DENSE_SPEED = 50  # BLAS multiplies about this many times as fast as a sparse product
_FEWEST_DENSE = 1e6  # multiplications; fewer do not repay a change of format


def cross_product(left: Sparse, right: Sparse, clock: Clock) -> Sparse:
    """Returns `left.T @ right`."""
    work = np.cumsum(np.diff(left.indptr).astype(float) * np.diff(right.indptr))
    if not len(work) or work[-1] < _FEWEST_DENSE:
        return sp.csr_array(left.T @ right)
    clock.check()
    rows, columns = (np.flatnonzero(np.bincount(side.indices)) for side in (left, right))
    is_dense = len(work) * len(rows) * len(columns) < _DENSE_SPEED * work[-1]
    if is_dense and len(work) * (len(rows) + len(columns)) < _DENSE_SPEED * (left.nnz + right.nnz):
        block = sp.coo_array(dense_cross_product(left[:, rows].toarray(), right[:, columns].toarray(), clock))
        return sp.csr_array((block.data, (rows[block.row], columns[block.col])), shape=(left.shape[1], right.shape[1]))
    total = sp.csr_array((left.shape[1], right.shape[1]))
    ends = [0, *(np.flatnonzero(np.diff(work // _SPARSE_STEP)) + 1).tolist(), len(work)]
    for first, last in itertools.pairwise(ends):
        clock.check()
        total = total + left[first:last].T @ right[first:last]
    return sp.csr_array(total)


def dense_cross_product(left: Floats, right: Floats, clock: Clock) -> Floats:
    """Returns `left.T @ right`."""
    total = np.empty((left.shape[1], right.shape[1]))
    count = max(int(_DENSE_SPEED * _SPARSE_STEP / max(right.size, 1)), 1)
    for first in range(0, len(total), count):
        clock.check()
        total[first : first + count] = left[:, first : first + count].T @ right
    return total
