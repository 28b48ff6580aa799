"""The fixed rows of an LP, stored for the few products and slices that a re-solve needs."""

from __future__ import annotations

from functools import cached_property

import numpy as np
import scipy.sparse as sp

from .._algebra.arrays import Floats, Ints, Sparse, with_entries

Compressed = tuple[Ints, Ints, Floats]
"""Starts, indices and entries, as HiGHS takes them."""

_ALWAYS_DENSE = 30_000
_DENSE_SHARE = 0.2


def _compress(block: Floats) -> Compressed:
    major, minor = block.nonzero()
    return np.searchsorted(major, np.arange(len(block))), minor, block[major, minor]


def _gather(matrix: Sparse, major: Ints, minor: Ints, minor_count: int) -> Compressed:
    """A submatrix, without the overhead of scipy's indexing."""
    counts = matrix.indptr[major + 1] - matrix.indptr[major]
    starts = np.cumsum(counts) - counts
    entries = np.arange(counts.sum()) + np.repeat(matrix.indptr[major] - starts, counts)
    position = np.full(minor_count, -1)
    position[minor] = np.arange(len(minor))
    indices = position[matrix.indices[entries]]
    kept = np.flatnonzero(indices >= 0)
    return np.searchsorted(kept, starts), indices[kept], matrix.data[entries[kept]]


class SparseMatrix:
    def __init__(self, matrix: Sparse) -> None:
        self._by_row = matrix
        self._by_column = sp.csr_array(matrix.T)
        self._absolute = with_entries(self._by_column, np.abs(self._by_column.data))
        self._longest_column = int(np.diff(self._by_column.indptr).max(initial=0))

    def activities(self, x: Floats) -> Floats:
        return self._by_row @ x

    def combine(self, y: Floats) -> tuple[Floats, Floats, int]:
        """`y @ matrix`, a bound on the size of each sum's terms, and the most terms in any sum."""
        return self._by_column @ y, self._absolute @ np.abs(y), self._longest_column

    def rows(self, rows: Ints, columns: Ints) -> Compressed:
        return _gather(self._by_row, rows, columns, self._by_row.shape[1])

    def columns(self, columns: Ints, rows: Ints) -> Compressed:
        return _gather(self._by_column, columns, rows, self._by_row.shape[0])


class DenseMatrix:
    def __init__(self, matrix: Sparse) -> None:
        self._by_row = matrix.toarray()
        self._is_small = self._by_row.size <= _ALWAYS_DENSE
        # Few rows have a dual at any time, and the same few from one LP to the next.
        self._recent = np.arange(len(self._by_row) if self._is_small else 0)
        self._recent_rows = self._by_row[self._recent]
        self._largest = np.maximum(self._by_row.max(axis=0, initial=0.0), -self._by_row.min(axis=0, initial=0.0))

    @cached_property
    def _absolute(self) -> Floats:
        return np.abs(self._by_row)

    def activities(self, x: Floats) -> Floats:
        if self._is_small:
            return self._by_row @ x
        used = x.nonzero()[0]
        return self._by_row[:, used] @ x[used] if 10 * len(used) < len(x) else self._by_row @ x

    def combine(self, y: Floats) -> tuple[Floats, Floats, int]:
        """`y @ matrix`, a bound on the size of each sum's terms, and the most terms in any sum."""
        count = int(np.count_nonzero(y))
        if self._is_small:
            return y @ self._by_row, np.abs(y) @ self._absolute, count
        weights = y[self._recent]
        if np.count_nonzero(weights) < count:
            used = y != 0
            if len(self._recent) < 2 * count + 8:
                used[self._recent] = True
            self._recent = used.nonzero()[0]
            self._recent_rows, weights = self._by_row[self._recent], y[self._recent]
        return weights @ self._recent_rows, np.abs(weights).sum() * self._largest, count

    def rows(self, rows: Ints, columns: Ints) -> Compressed:
        return _compress(self._by_row[rows[:, None], columns])

    def columns(self, columns: Ints, rows: Ints) -> Compressed:
        return _compress(self._by_row[rows, columns[:, None]])


def is_dense(matrix: Sparse) -> bool:
    return matrix.nnz >= _DENSE_SHARE * matrix.shape[0] * matrix.shape[1]


def store(matrix: Sparse) -> DenseMatrix | SparseMatrix:
    small = matrix.shape[0] * matrix.shape[1] <= _ALWAYS_DENSE
    return DenseMatrix(matrix) if small or is_dense(matrix) else SparseMatrix(matrix)
