"""What each tie demands of one block's terms, whatever its other terms do within their bounds.

A block that knows its share has a tighter envelope. In a chain, it is how a week knows the limits of last week's stock.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from ..._algebra import tolerances as tol
from ..._algebra.affine import Affine, Polyhedron
from ..._algebra.arrays import Floats, Ints, Mask, Sparse, entry_rows, row_reduce


class TieShares(NamedTuple):
    rows: Polyhedron
    blocks: Ints
    is_held: Mask
    """It marks the ties that some block holds whole, and that the master therefore does not need."""


def can_bind(region: Polyhedron) -> Mask:
    """A row with no variable counts as slack, which at worst relaxes the problem."""
    low, high = Affine(region.matrix, np.zeros(len(region.row_lower))).corner_values(region.lower, region.upper)
    return ((low < region.row_lower) | (high > region.row_upper)) & (np.diff(region.matrix.indptr) > 0)


def shares_of_ties(ties: Polyhedron, holders: Sparse, most_entries: int) -> TieShares:
    """`holders` has a row for each variable, with an entry for each block that holds it."""
    fills = row_reduce(np.add, ties.matrix, np.diff(holders.indptr)[ties.matrix.indices])
    cheapest = np.argsort(fills, kind="stable")
    chosen = np.sort(cheapest[np.cumsum(fills[cheapest]) <= most_entries])
    matrix, count = ties.matrix[chosen], holders.shape[1]
    spread = holders[matrix.indices]
    entries = entry_rows(spread)
    pairs, rows = np.unique(entry_rows(matrix)[entries] * count + spread.indices, return_inverse=True)
    of_tie, blocks = np.divmod(pairs, count)
    own = sp.csr_array((matrix.data[entries], (rows, matrix.indices[entries])), shape=(len(pairs), matrix.shape[1]))
    is_whole = np.diff(own.indptr) == np.diff(matrix.indptr)[of_tie]
    sides = []
    for sign, typed in (-1.0, ties.row_lower[chosen][of_tie]), (1.0, ties.row_upper[chosen][of_tie]):
        most = sign * typed - _least_of_others(sign * matrix, of_tie, sign * own, ties)
        sides.append(np.where(is_whole, typed, sign * np.nextafter(most, np.inf)))
    shares = Polyhedron(own, sides[0], sides[1], ties.lower, ties.upper)
    # Propagation has already made a bound of each share with one term.
    kept = np.flatnonzero(can_bind(shares) & ((np.diff(own.indptr) > 1) | is_whole))
    kept = kept[_distinct(shares.take_rows(kept), blocks[kept])]
    is_held = np.bincount(chosen[of_tie[is_whole]], minlength=len(ties.row_lower)) > 0
    return TieShares(shares.take_rows(kept), blocks[kept], is_held)


def _least_of_others(rows: Sparse, of_row: Ints, parts: Sparse, box: Polyhedron) -> Floats:
    """Returns for each part of a row a number that the rest of that row is not below."""
    (total, open_terms, size), (own, open_in_part, _) = _least_terms(rows, box)[:, of_row], _least_terms(parts, box)
    rounding = 2 * (np.diff(rows.indptr)[of_row] + 1) * tol.EPSILON * size
    return np.where(open_terms > open_in_part, -np.inf, total - own - rounding)


def _least_terms(rows: Sparse, box: Polyhedron) -> Floats:
    """Returns each row's sum of finite least terms, its count of infinite ones, and the size of the finite ones."""
    terms = rows.data * np.where(rows.data > 0, box.lower[rows.indices], box.upper[rows.indices])
    finite = np.where(np.isinf(terms), 0.0, terms)
    return np.array([row_reduce(np.add, rows, part) for part in (finite, 1.0 * np.isinf(terms), np.abs(finite))])


def _distinct(rows: Polyhedron, blocks: Ints) -> Ints:
    """Returns one of each set of equal rows in a block, as the scenarios' copies of a first-stage row are."""
    matrix, first = rows.matrix, dict[tuple[object, ...], int]()
    for k, span in enumerate(map(slice, matrix.indptr, matrix.indptr[1:])):
        numbers = np.append(matrix.data[span], [rows.row_lower[k], rows.row_upper[k]]) / abs(matrix.data[span.start])
        first.setdefault((blocks[k], matrix.indices[span].tobytes(), numbers.tobytes()), k)
    return np.array(list(first.values()), dtype=int)
