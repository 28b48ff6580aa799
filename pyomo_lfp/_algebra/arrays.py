"""The types of arrays, and the operations on sparse matrices that SciPy lacks or does slowly."""

from __future__ import annotations

import copy
from typing import Any, TypeAlias

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.floating[Any]]
Ints: TypeAlias = NDArray[np.integer[Any]]
Mask: TypeAlias = NDArray[np.bool_]
Sparse: TypeAlias = sp.csr_array

# Beyond this many entries, SciPy's compiled loops make up for the checks around them.
_FEW_ENTRIES = 10_000


def with_entries(matrix: Sparse, entries: Floats) -> Sparse:
    """The sparsity pattern of `matrix`, holding other entries.

    SciPy sorts a matrix in place when it sees fit, so only a sorted one may share its arrays with another.
    """
    if not matrix.has_canonical_format:
        return sp.csr_array((entries, matrix.indices, matrix.indptr), shape=matrix.shape, copy=True)
    # The constructor's checks take far longer than this, and on a small matrix longer than any use of it.
    result = copy.copy(matrix)
    result.data = np.ascontiguousarray(entries)
    return result


def take_rows(matrix: Sparse, which: Ints) -> Sparse:
    """Returns `matrix[which]`, for which SciPy has a fixed cost that is several times higher."""
    firsts = matrix.indptr[:-1][which]
    counts = matrix.indptr[1:][which] - firsts
    starts = np.zeros(len(counts) + 1, dtype=np.int64)
    np.cumsum(counts, out=starts[1:])
    if starts[-1] > _FEW_ENTRIES:
        return matrix[which]
    places = np.repeat(firsts - starts[:-1], counts) + np.arange(starts[-1])
    parts = matrix.data[places], matrix.indices[places], starts.astype(matrix.indptr.dtype)
    return sp.csr_array(parts, shape=(len(counts), matrix.shape[1]))


def stacked_rows(*parts: Sparse) -> Sparse:
    """Returns the matrices one below another, without the high fixed cost of SciPy's `vstack`."""
    parts = tuple(part.tocsr() for part in parts)
    offsets = np.cumsum([0, *(part.nnz for part in parts)])
    kind = np.int32 if offsets[-1] < 2**31 else np.int64
    starts = np.concatenate([*(part.indptr[:-1] + at for part, at in zip(parts, offsets)), offsets[-1:]], dtype=kind)
    entries = np.concatenate([part.data[: part.nnz] for part in parts])
    columns = np.concatenate([part.indices[: part.nnz] for part in parts], dtype=kind)
    (width,) = {part.shape[1] for part in parts}
    return sp.csr_array((entries, columns, starts), shape=(len(starts) - 1, width))


def row_lengths(matrix: Sparse) -> Ints:
    return matrix.indptr[1:] - matrix.indptr[:-1]


def scaled(matrix: Sparse, rows: Floats | None = None, columns: Floats | None = None) -> Sparse:
    entries = matrix.data
    if rows is not None:
        entries = entries * np.repeat(rows, row_lengths(matrix))
    if columns is not None:
        entries = entries * columns[matrix.indices]
    return with_entries(matrix, entries)


def entry_rows(matrix: Sparse) -> Ints:
    """The row of each stored entry."""
    return np.repeat(np.arange(matrix.shape[0]), row_lengths(matrix))


def without_columns(matrix: Sparse, dropped: Mask) -> Sparse:
    """The same shape, with those columns empty."""
    matrix = scaled(matrix, columns=np.where(dropped, 0.0, 1.0)).copy()
    matrix.eliminate_zeros()
    return matrix


def without_rows(matrix: Sparse, kept: Floats) -> Sparse:
    """The same shape, with the rows empty where `kept` is 0."""
    matrix = scaled(matrix, kept).copy()
    matrix.eliminate_zeros()
    return matrix


def row_reduce(operation: np.ufunc, matrix: Sparse, entries: Floats, empty: float = 0.0) -> Floats:
    """Reduces `entries`, laid out like the matrix's own, along each row."""
    firsts = matrix.indptr[:-1]
    filled = firsts < matrix.indptr[1:]
    if len(entries) and filled.all():
        return operation.reduceat(entries, firsts).astype(type(empty), copy=False)
    result = np.full(matrix.shape[0], empty)
    if len(entries):
        result[filled] = operation.reduceat(entries, firsts[filled])
    return result


def widened(matrix: Sparse, width: int, first: int = 0) -> Sparse:
    """`matrix` among empty columns, starting at column `first`."""
    indices = matrix.indices + first if first else matrix.indices
    parts = matrix.data, indices, matrix.indptr
    return sp.csr_array(parts, shape=(matrix.shape[0], width), copy=not matrix.has_canonical_format)


def with_column(matrix: Sparse, column: Floats) -> Sparse:
    """`matrix` and one more column."""
    rows, (height, width) = np.flatnonzero(column), matrix.shape
    ends, starts = matrix.indptr[rows + 1], matrix.indptr + np.append(0, np.cumsum(column != 0))
    entries, indices = np.insert(matrix.data, ends, column[rows]), np.insert(matrix.indices, ends, width)
    return sp.csr_array((entries, indices, starts.astype(indices.dtype)), shape=(height, width + 1))


def on_common_pattern(first: Sparse, second: Sparse) -> tuple[Sparse, Floats, Floats]:
    """Returns a matrix with an entry wherever either has one, and each one's values in those places."""
    # As the real and the imaginary part of one sum, the two are lined up by SciPy and cannot cancel.
    both = first + 1j * second
    return both, both.data.real, both.data.imag
