"""Finds a block for each ratio, from the pattern of the matrix alone.

Each block starts with the columns that no other ratio has. A row that touches one block joins it and brings its
unclaimed columns, and so on. A row that touches several blocks is a tie. A column that several ratios have, or that
several blocks reach, is shared. Rows with few unclaimed columns go first, so that a budget over the inner columns of
all blocks is seen to touch many before the first of them can claim it.
"""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp

from ..._algebra.arrays import Ints, Mask, Sparse, entry_rows, row_reduce
from ..._runtime.clock import Clock

NOBODY = -1
# A block's column that meets this many other blocks, each in a row of its own, was only reached by that block first.
_FEWEST_PARTNERS = 3
# Such columns are marked and the blocks grow again, which may show further ones.
_MOST_ATTEMPTS = 4
# A column in this many rows is a hub.
_FEWEST_HUB_ROWS = 4
# Each round takes the blocks past one more layer of hubs, and those beyond the last stay shared.
_MOST_HUB_ROUNDS = 50
# The rows that blocks have not reached after this many steps stay with the ties.
_MOST_STEPS = 500


def find_owners(rows: Sparse, ratios: Sparse, clock: Clock) -> Ints:
    """Returns each row's block, or `NOBODY` for a tie. `ratios` has an entry for each column of each ratio."""
    is_shared = np.bincount(ratios.indices, minlength=ratios.shape[1]) > 1
    seeds = np.full(ratios.shape[1], NOBODY)
    seeds[ratios.indices] = entry_rows(ratios)
    for _ in range(_MOST_ATTEMPTS):
        columns, is_contested = _grown_past_hubs(rows, np.where(is_shared, NOBODY, seeds), is_shared.copy(), clock)
        is_taken_early = _meets_many_blocks(rows, columns)
        if not is_taken_early.any():
            break
        is_shared |= is_taken_early
    least, most, unclaimed = _touched(rows, columns, is_contested)
    return np.where((least == most) & (unclaimed == 0), most, NOBODY)


def _grown_past_hubs(rows: Sparse, columns: Ints, is_shared: Mask, clock: Clock) -> tuple[Ints, Mask]:
    """A column in many rows could lead one block into all the others, so it waits until they have grown without it."""
    is_hub = (np.bincount(rows.indices, minlength=len(columns)) >= _FEWEST_HUB_ROWS) & (columns == NOBODY) & ~is_shared
    by_column = sp.csr_array(rows.T)
    for _ in range(_MOST_HUB_ROUNDS):
        columns, is_passed = _grown(rows, columns, is_shared | is_hub, clock)
        least, most, _ = _touched(rows, columns, is_passed)
        first, last, _ = _touched(by_column, np.where(least == most, most, NOBODY), np.zeros(len(most), dtype=bool))
        is_shared, is_private = is_passed & ~is_hub, is_hub & (first == last)
        if not is_private.any():
            break
        columns[is_private], is_hub = last[is_private], is_hub & ~is_private
    return columns, is_shared | is_hub


def _grown(rows: Sparse, columns: Ints, is_shared: Mask, clock: Clock) -> tuple[Ints, Mask]:
    """Returns each column's block, and the shared columns with those that two blocks have reached at once."""
    most_unclaimed = 1
    for _ in clock.each(range(_MOST_STEPS)):
        least, most, unclaimed = _touched(rows, columns, is_shared)
        is_open = (unclaimed > 0) & (least >= most)
        can_join = is_open & (most != NOBODY)
        if not can_join.any():
            break
        while not (joins := can_join & (unclaimed <= most_unclaimed)).any():
            most_unclaimed *= 2
        claims = np.repeat(joins, np.diff(rows.indptr)) & (columns == NOBODY)[rows.indices] & ~is_shared[rows.indices]
        claimed, claimants = rows.indices[claims], most[entry_rows(rows)[claims]]
        columns[claimed] = claimants
        contested = claimed[columns[claimed] != claimants]
        columns[contested], is_shared[contested] = NOBODY, True
        rows = rows[np.flatnonzero(is_open & ~joins)]
    return columns, is_shared


def _touched(rows: Sparse, columns: Ints, is_shared: Mask) -> tuple[Ints, Ints, Ints]:
    """Returns the first and the last block that each row touches, and how many of its columns are unclaimed."""
    owners, beyond = columns[rows.indices], columns.max(initial=0) + 1
    least = row_reduce(np.minimum, rows, np.where(owners == NOBODY, beyond, owners), beyond)
    most = row_reduce(np.maximum, rows, owners, NOBODY)
    unclaimed = row_reduce(np.add, rows, 1 * ((owners == NOBODY) & ~is_shared[rows.indices]))
    return least.astype(int), most.astype(int), unclaimed.astype(int)


def _meets_many_blocks(rows: Sparse, columns: Ints) -> Mask:
    """Marks the columns that rows between just two blocks join to many others, as a capacity is joined to its uses."""
    least, most, _ = _touched(rows, columns, columns == NOBODY)
    owners, of_entry = columns[rows.indices], entry_rows(rows)
    is_outer = (owners == least[of_entry]) | (owners == most[of_entry]) | (owners == NOBODY)
    joins_two = (least < most) & (row_reduce(np.minimum, rows, 1 * is_outer) > 0)
    places = np.flatnonzero(joins_two[of_entry] & (owners != NOBODY))
    partners, base = (least + most)[of_entry[places]] - owners[places], most.max(initial=0) + 1
    meetings = np.unique(rows.indices[places].astype(np.int64) * base + partners)
    return np.bincount(meetings // base, minlength=len(columns)) >= _FEWEST_PARTNERS
