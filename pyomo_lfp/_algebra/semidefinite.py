"""Factors a symmetric matrix Q with a unit diagonal as `F'F = Q + shift I`, with about the least shift that will do.

A small matrix is factored by its eigenvectors. A large one is eliminated while it is sparse, and the rest has Cholesky
factors with diagonal pivoting, which stop at its rank (Higham, 1990). If what is then left is more than rounding, Q is
indefinite, and the shift is found by bisection of its exponent.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import scipy.linalg
import scipy.sparse as sp
from scipy.sparse.linalg import spsolve_triangular

from .._runtime.clock import Clock
from . import tolerances as tol
from .arrays import Floats, Ints, Mask, Sparse, row_reduce, scaled
from .elimination import MOST_DENSE, TooDense, eliminate

_NOISE = 1e-13  # of the largest eigenvalue; rounding alone leaves a negative one of this size
_NOISE_PER_ROW = 4 * tol.EPSILON  # the last pivot of a singular matrix gathers the rounding of all the rows
_KEPT = 0.1  # of the noise; a positive eigenvalue or pivot above this may be data
_MOST_SPARSE_EIGENVALUES = 100  # rows of a sparse matrix; dense factors of so few cost nothing
_MOST_EIGENVALUES = 1000  # rows of a dense matrix; LAPACK then returns within a fraction of a second
_DENSE_SHARE = 0.2  # of the entries; the factors of such a matrix are dense in any order
_LEAST_PIVOT = 0.1  # of its row; a smaller one would magnify the rounding in the rows that are left
_PANEL = 128  # pivots between updates of the rest
_POWER_STEPS = 20  # the largest eigenvalue only sets tolerances, so a rough one will do
_SHIFT_PRECISION = 1.01  # each tangent pays for the whole shift, so a needless part of it can cost a proof


class Indefinite(Exception):
    """The least eigenvalue is `least`, or is below it unless that `is_exact`. The largest is about `most`."""

    def __init__(self, least: float, most: float, is_exact: bool) -> None:
        super().__init__(least, most, is_exact)
        self.least, self.most, self.is_exact = least, most, is_exact


class Factors(NamedTuple):
    matrix: Any
    """This is F, which has full row rank. It is sparse if Q is large and sparse."""
    shift: float
    solve: Callable[[Floats], Floats]
    """Returns an x with `F x = v`."""
    solve_transposed: Callable[[Floats], Floats]
    """Returns the v with `F'v = h`, if there is one."""


def factor_semidefinite(matrix: Sparse, most_shift: float, clock: Clock) -> Factors:
    """Raises `Indefinite` if the shift would exceed `most_shift` times the largest eigenvalue, or `TooDense`."""
    size = matrix.shape[0]
    if size <= (_MOST_EIGENVALUES if matrix.nnz >= _DENSE_SHARE * size**2 else _MOST_SPARSE_EIGENVALUES):
        return _by_eigenvectors(matrix.toarray(), most_shift)
    most = _largest_eigenvalue(matrix, clock)
    noise = max(_NOISE * most, _NOISE_PER_ROW * size)
    if factors := _by_pivots(matrix, 0.0, noise, clock):
        return factors
    too_small, enough = noise, most_shift * most
    if not (factors := _by_pivots(matrix, enough, noise, clock)):
        raise Indefinite(-enough, most, is_exact=False)
    while factors.shift > _SHIFT_PRECISION * too_small:
        shift = math.sqrt(too_small * factors.shift)
        if closer := _by_pivots(matrix, shift, noise, clock):
            factors = closer
        else:
            too_small = shift
    return factors


def is_definite(matrix: Sparse | Floats, clock: Clock) -> bool:
    """Says whether the matrix could be shown to be positive definite. Its diagonal need not be 1."""
    size = matrix.shape[0]
    if isinstance(matrix, np.ndarray) and size <= _MOST_EIGENVALUES:
        return bool(scipy.linalg.lapack.dpotrf(matrix)[1] == 0)
    if np.any((diagonal := matrix.diagonal()) <= 0):
        return False
    try:
        factors = _by_pivots(scaled(sp.csr_array(matrix), diagonal**-0.5, diagonal**-0.5), 0.0, _NOISE, clock)
    except TooDense:
        return False
    return factors is not None and factors.matrix.shape[0] == size


def _by_eigenvectors(matrix: Floats, most_shift: float) -> Factors:
    values, vectors = scipy.linalg.eigh(matrix, check_finite=False)
    least, most = float(values[0]), float(values[-1])
    if least < -most_shift * most:
        raise Indefinite(least, most, is_exact=True)
    shift = -least if least < -_NOISE * most else 0.0
    is_kept = values + shift > _KEPT * _NOISE * most
    vectors, roots = vectors[:, is_kept], np.sqrt(values[is_kept] + shift)
    return Factors((vectors * roots).T, shift, lambda v: vectors @ (v / roots), lambda h: h @ vectors / roots)


def _largest_eigenvalue(matrix: Sparse, clock: Clock) -> float:
    vector, size = np.random.default_rng(0).normal(size=matrix.shape[0]), 1.0
    for _ in range(_POWER_STEPS):
        clock.check()
        vector = matrix @ vector
        size = float(np.linalg.norm(vector))
        vector /= size
    return max(size, 1.0)


def _by_pivots(matrix: Sparse, shift: float, noise: float, clock: Clock) -> Factors | None:
    """Returns None if the shifted matrix is indefinite beyond the noise."""

    def is_usable(pivots: Floats, largest: Floats) -> Mask:
        # After a negative pivot no more work is of use, and the rest shows the fault.
        return (pivots > np.maximum(_LEAST_PIVOT * largest, _KEPT * noise)) & (pivots.min() >= -noise)

    size = matrix.shape[0]
    rounds, left, rest = eliminate(sp.csr_array(matrix + shift * sp.eye_array(size)), is_usable, clock)
    if rest.diagonal().min(initial=0.0) < -noise:
        return None
    is_live = row_reduce(np.maximum, rest, np.abs(rest.data)) > _KEPT * noise
    if np.count_nonzero(is_live) > MOST_DENSE:
        raise TooDense
    if (dense := _pivoted_cholesky(rest[is_live][:, is_live].toarray(), noise, clock)) is None:
        return None
    blocks, left = [], left[is_live]
    for step in rounds:
        rows = sp.hstack([sp.eye_array(len(step.pivots)), step.multipliers], format="csr")
        rows = scaled(sp.csr_array(rows), np.sqrt(step.diagonal))
        blocks.append(_placed(rows, np.append(step.pivots, step.rest), size))
    triangle, order = dense
    blocks.append(_placed(sp.csr_array(triangle), left[order], size))
    pivots = np.concatenate([*(step.pivots for step in rounds), left[order[: len(triangle)]]])
    return _triangular(sp.csr_array(sp.vstack(blocks, format="csr")), pivots, shift)


def _placed(rows: Sparse, columns: Ints, width: int) -> Sparse:
    # SciPy's triangular solver takes only narrow indices.
    parts = rows.data, columns[rows.indices].astype(np.int32), rows.indptr.astype(np.int32)
    return sp.csr_array(parts, shape=(rows.shape[0], width))


def _pivoted_cholesky(rest: Floats, noise: float, clock: Clock) -> tuple[Floats, Ints] | None:
    """Returns upper triangular rows and the order of their columns, or None if the matrix is indefinite."""
    size = len(rest)
    rows, left, pivots = np.zeros((size, size)), np.arange(size), list[int]()
    while len(left):
        clock.check()
        panel, diagonal = np.zeros((_PANEL, len(left))), rest.diagonal().copy()
        is_left, count = np.ones(len(left), dtype=bool), 0
        while count < _PANEL and diagonal[best := int(diagonal.argmax())] > _KEPT * noise:
            root = math.sqrt(diagonal[best])
            panel[count] = is_left * (rest[best] - panel[:count, best] @ panel[:count]) / root
            diagonal -= panel[count] ** 2
            panel[count, best], diagonal[best], is_left[best] = root, 0.0, False
            pivots.append(int(left[best]))
            count += 1
        if diagonal.min() < -noise or (not count and np.abs(rest).max() > noise):
            return None
        if not count:
            break
        rows[len(pivots) - count : len(pivots), left] = panel[:count]
        panel, left, rest = panel[:count, is_left], left[is_left], rest[np.ix_(is_left, is_left)]
        rest -= panel.T @ panel
    order = np.append(np.array(pivots, dtype=int), left)
    return rows[: len(pivots), order], order


def _triangular(matrix: Sparse, pivots: Ints, shift: float) -> Factors:
    """The columns of the pivots, in their order, must be upper triangular."""

    def solve(v: Floats) -> Floats:
        x = np.zeros(matrix.shape[1])
        x[pivots] = spsolve_triangular(sp.csr_matrix(matrix[:, pivots]), v, lower=False)
        return x

    def solve_transposed(h: Floats) -> Floats:
        return spsolve_triangular(sp.csr_matrix(matrix[:, pivots].T), h[pivots], lower=True)

    return Factors(matrix, shift, solve, solve_transposed)
