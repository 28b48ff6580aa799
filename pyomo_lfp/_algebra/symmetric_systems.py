"""Solves symmetric systems that may be indefinite, such as those of an interior-point method.

A large sparse one is eliminated until it is dense, and a dense one has LU factors with partial pivoting. The first
elimination also shows how much work its order takes. If that is little, SuperLU factors later matrices in that order.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
import scipy.sparse as sp
from scipy.linalg import solve_triangular
from scipy.linalg.lapack import dgetrf, dgetrs, dlaswp
from scipy.sparse.linalg import splu

from .._runtime.clock import Clock
from .arrays import Floats, Ints, Sparse
from .elimination import MOST_DENSE, TooDense, eliminate

_MOST_AT_ONCE = 1500  # rows; even if they fill in, one call of a library factors them within a second
_MOST_DENSE_AT_ONCE = 2500  # rows; LAPACK factors them within a second
_PANEL = 256  # columns that are factored between looks at the clock
_LIBRARY_PIVOT = 1e-6  # of its column; a larger threshold makes SuperLU leave the diagonal, and fill in
_LEAST_PIVOT = 1e-13  # of its row; the pivots of free variables and of equations are only a regularisation
_MOST_LIBRARY_WORK = 1e9  # multiplications; SuperLU cannot be interrupted, and does these within a second
_FEW_ROUNDS = 3  # so few are quicker than SuperLU
_REFINEMENTS = 2  # they restore the digits that such small pivots cost

Solver = Callable[[Floats], Floats]


class SymmetricSystems:
    """Factors a series of matrices that have their entries in the same places."""

    def __init__(self, clock: Clock) -> None:
        self._clock = clock
        self._order: Ints | None = None

    def factored(self, matrix: Sparse | Floats) -> Solver | None:
        """Returns None if the matrix is singular, or if its factors would not fit. A dense one is overwritten."""
        if isinstance(matrix, np.ndarray):
            return _dense(matrix, self._clock)
        try:
            if matrix.shape[0] <= _MOST_AT_ONCE:
                return _by_library(matrix, "MMD_AT_PLUS_A", _LIBRARY_PIVOT)
            rough = self._eliminated(matrix) if self._order is None else _in_order(matrix, self._order)
        except (RuntimeError, TooDense):
            return None
        return None if rough is None else _refined(matrix, rough)

    def _eliminated(self, matrix: Sparse) -> Solver | None:
        rounds, left, rest = eliminate(
            matrix, lambda pivots, largest: abs(pivots) > _LEAST_PIVOT * largest, self._clock
        )
        if len(left) > MOST_DENSE or (solve_rest := _dense(rest.toarray(), self._clock)) is None:
            return None
        work = len(left) ** 3 / 3 + sum(np.sum(np.diff(step.multipliers.indptr) ** 2.0) for step in rounds)
        if len(rounds) > _FEW_ROUNDS and work <= _MOST_LIBRARY_WORK:
            self._order = np.concatenate([*(step.pivots for step in rounds), left])

        def solve(sides: Floats) -> Floats:
            x = sides.copy()
            for step in rounds:
                x[step.rest] -= x[step.pivots] @ step.multipliers
            x[left] = solve_rest(x[left])
            for step in reversed(rounds):
                x[step.pivots] = x[step.pivots] / step.diagonal - step.multipliers @ x[step.rest]
            return x

        return solve


def _by_library(matrix: Sparse, ordering: str, least_pivot: float) -> Solver:
    return splu(sp.csc_array(matrix), ordering, diag_pivot_thresh=least_pivot, options={"SymmetricMode": True}).solve


def _in_order(matrix: Sparse, order: Ints) -> Solver:
    # A pivot off the diagonal could bring in a long row, and with it any amount of work.
    solve, places = _by_library(matrix[order][:, order], "NATURAL", 0.0), np.argsort(order)
    return lambda sides: solve(sides[order])[places]


def _refined(matrix: Sparse, rough: Solver) -> Solver:
    def solve(sides: Floats) -> Floats:
        x = rough(sides)
        for _ in range(_REFINEMENTS):
            x += rough(sides - matrix @ x)
        return x

    return solve


def _dense(matrix: Floats, clock: Clock) -> Solver | None:
    size = len(matrix)
    if not size:
        return lambda sides: sides
    factors, pivots = np.asfortranarray(matrix.T), np.zeros(size, dtype=np.int32)
    width = size if size <= _MOST_DENSE_AT_ONCE else _PANEL
    for first in range(0, size, width):
        clock.check()
        last = min(first + width, size)
        panel, swaps, fault = dgetrf(factors[first:, first:last], overwrite_a=width == size)
        if fault:
            return None
        pivots[first:last] = first + swaps
        if width < size:
            factors = dlaswp(factors, pivots, first, last - 1, overwrite_a=True)
        factors[first:, first:last] = panel
        if last < size:
            upper = factors[first:last, last:]
            upper[:] = solve_triangular(panel[:width], upper, lower=True, unit_diagonal=True, check_finite=False)
            factors[last:, last:] -= (upper.T @ panel[width:].T).T
    return lambda sides: dgetrs(factors, pivots, sides)[0]
