"""Symmetric Gaussian elimination by multiple minimum degree (Liu, 1985), until what is left is small or dense.

Each round takes pivots of low degree, no two of which are neighbours. Their block D is then diagonal, and

    [D, B; B', C] = [I, 0; M', I] [D, 0; 0, C - M'B] [I, M; 0, I],    where M = B / D,

costs one sparse product. A banded matrix needs about log n rounds, and one with a few long rows needs one. SuperLU
cannot be interrupted, and its order and its pivots both take quadratic time or memory beside a long row.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from .._runtime.clock import Clock
from .arrays import Floats, Ints, Mask, Sparse, entry_rows, row_reduce, scaled
from .products import cross_product

MOST_DENSE = 8000  # rows of a dense matrix, which then takes half a gigabyte
_SMALL = 100  # rows; a dense factorisation of so few costs less than a round
_DENSE_SHARE = 0.05  # of the rows that are left; a least degree above it leaves too few pivots for a round to pay
_MOST_ENTRIES = 2e7  # of what is left; with the copies that a round makes, they take about a gigabyte
_TYPICAL = 0.25  # quantile of the degrees; pivots of higher degree would add needless entries
_PASSES = 3  # each adds pivots that are neighbours of none chosen before


class TooDense(Exception):
    """The factors would not fit in memory."""


class Round(NamedTuple):
    """The pivots and the rest are numbered as in the whole matrix."""

    pivots: Ints
    diagonal: Floats
    rest: Ints
    multipliers: Sparse


def eliminate(
    matrix: Sparse, is_usable: Callable[[Floats, Floats], Mask], clock: Clock
) -> tuple[list[Round], Ints, Sparse]:
    """Returns the rounds, the rows that are left, and their Schur complement. Raises `TooDense`.

    `is_usable` judges each pivot by its value and by the size of the largest entry in its row.
    """
    rounds, left = [], np.arange(matrix.shape[0])
    tie_breaks = np.random.default_rng(0).permutation(len(left)) / len(left)
    while len(left) > _SMALL:
        clock.check()
        diagonal, degrees = matrix.diagonal(), np.diff(matrix.indptr)
        can_pivot = is_usable(diagonal, row_reduce(np.maximum, matrix, np.abs(matrix.data)))
        least = degrees[can_pivot].min(initial=len(left))
        if least > (_DENSE_SHARE if len(left) <= MOST_DENSE else 0.5) * len(left):
            break
        if matrix.nnz > _MOST_ENTRIES:
            raise TooDense
        # A few rows of very low degree must not cost the typical rows a round.
        is_low = degrees <= max(2 * least, np.quantile(degrees, _TYPICAL))
        is_pivot = _far_apart(matrix, can_pivot & is_low, degrees + tie_breaks[left])
        others = matrix[:, ~is_pivot]
        border = others[is_pivot]
        multipliers = scaled(border, 1 / diagonal[is_pivot])
        rounds.append(Round(left[is_pivot], diagonal[is_pivot], left := left[~is_pivot], multipliers))
        matrix = sp.csr_array(others[~is_pivot] - cross_product(multipliers, border, clock))
    return rounds, left, matrix


def _far_apart(matrix: Sparse, is_candidate: Mask, ranks: Floats) -> Mask:
    """Chooses candidates of low rank, no two of which share an entry (Luby, 1986)."""
    rows, is_chosen = entry_rows(matrix), np.zeros(len(ranks), dtype=bool)
    is_link = is_candidate[rows] & is_candidate[matrix.indices] & (rows != matrix.indices)
    first, second = rows[is_link], matrix.indices[is_link]
    better, worse = np.where(ranks[first] < ranks[second], [first, second], [second, first])
    for _ in range(_PASSES):
        is_best = is_candidate.copy()
        is_best[worse[is_candidate[better]]] = False
        is_chosen |= is_best
        is_candidate = is_candidate & ~is_best
        is_candidate[worse[is_best[better]]] = False
    return is_chosen
