"""Requires one of the integers to be on that can hold a denominator at zero, as a plant's switch does its output.

A denominator that is zero at a corner of the bounds is not zero only where one of its variables has left that corner.
A row `x + ... <= M b` lets x do so only once b has left its own bound. So if every variable of the denominator is an
integer or has such a row, the distances of those integers from their bounds add up to at least 1.
"""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp

from ..._algebra.arrays import Sparse, entry_rows, row_reduce, scaled
from ..._problem.problem import Problem
from ..._runtime.clock import Clock
from ..reduction import SamePoints


def require_switches(problem: Problem, clock: Clock) -> SamePoints | None:
    """A denominator over integers alone is left out, since its least step gives it a stronger row later."""
    region, n = problem.region, problem.variable_count
    if not (problem.has_integers and problem.ratio_count):
        return None
    least, most = problem.denominators.corner_values(region.lower, region.upper)
    has_reals = abs(problem.denominators.matrix) @ (1.0 * ~problem.integer) > 0
    ratios = np.flatnonzero(((least == 0) != (most == 0)) & has_reals)
    if not len(ratios):
        return None
    moves = _by_move(scaled(problem.denominators.matrix[ratios], np.where(least[ratios] == 0, 1.0, -1.0)))
    needs = _needed_moves(problem)
    is_free = np.diff(needs.indptr) == 0
    clauses = sp.csr_array((moves @ needs).sign())[np.flatnonzero(moves @ (1.0 * is_free) == 0)]
    rising, falling = clauses[:, :n], clauses[:, n:]
    # A clause that holds both moves of one integer is always met.
    kept = np.flatnonzero(rising.multiply(falling).sum(axis=1) == 0)
    if not len(kept):
        return None
    sides = 1 + rising[kept] @ region.lower - falling[kept] @ region.upper
    return SamePoints(problem.with_rows(sp.csr_array(rising[kept] - falling[kept]), sides, np.full(len(kept), np.inf)))


def _by_move(matrix: Sparse) -> Sparse:
    """Marks the moves that raise each function. Move j leaves the lower bound of variable j, and n + j its upper."""
    height, n = matrix.shape
    moves = matrix.indices + n * (matrix.data < 0)
    return sp.csr_array((np.ones(matrix.nnz), (entry_rows(matrix), moves)), shape=(height, 2 * n))


def _needed_moves(problem: Problem) -> Sparse:
    """Returns for each move some moves of integers, of which it needs one. The row of a free move is empty."""
    linear, n = problem.linear_region(), problem.variable_count
    sides = np.append(linear.row_upper, -linear.row_lower)
    matrix = sp.vstack([linear.matrix, -linear.matrix], format="csr")[np.flatnonzero(np.isfinite(sides))]
    sides, is_whole = sides[np.isfinite(sides)], problem.integer[matrix.indices]
    # The integers are off where they leave the row the least room, and the others are where they use the least.
    terms = matrix.data * np.where(
        (matrix.data > 0) == is_whole, linear.upper[matrix.indices], linear.lower[matrix.indices]
    )
    counts = row_reduce(np.add, matrix, 1.0 * is_whole)
    # No allowance is made for rounding, since beside a huge M that would swallow a real slack.
    with np.errstate(invalid="ignore"):
        least = row_reduce(np.add, matrix, terms)
        is_switch = np.isfinite(least) & (counts > 0) & (sides <= least)
    rows = entry_rows(matrix)
    places = np.flatnonzero(is_switch[rows] & ~is_whole)
    places = places[np.argsort(counts[rows[places]], kind="stable")]
    moves, first = np.unique(matrix.indices[places] + n * (matrix.data[places] < 0), return_index=True)
    chosen = sp.csr_array((np.ones(len(moves)), (moves, rows[places[first]])), shape=(2 * n, len(sides)))
    own = sp.diags_array(1.0 * np.tile(problem.integer, 2))
    needs = sp.csr_array(chosen @ _by_move(-matrix) @ own + own)
    needs.eliminate_zeros()
    return needs
