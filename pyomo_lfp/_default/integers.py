"""The table's conditions on who takes the integers from our own tree, and the counts that they go by.

Our tree narrows the ratios' ranges at every node, and its bounds are safe, but it has no cutting planes. So it keeps
the models whose gap comes from the ratios, and gives up those whose gap comes from rows over integers.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._algebra.arrays import Ints, row_reduce
from .._parts.propagators.enumeration import Enumeration
from .._parts.relaxators.binary_products import BINARY_PRODUCTS, over_binaries
from .._parts.relaxators.piecewise_mip import PiecewiseMip
from .._search.tree import Tree
from .._spatial.workspace import Workspace

# Our tree finishes a model with this many binaries before a MIP has started, unless its matrix is large.
_FEW_BINARIES = 25
# That matrix is large if it has more entries than this.
_FEW_ENTRIES = 1000
# Each ratio brings binaries of its own into the MIP, and with more ratios than this they swamp it.
_MOST_RATIOS = 12
# With this many rows over integers for each ratio, the rows are what keeps the LP from the integers.
_ROWS_PER_RATIO = 4
# A bound that this many splits have not moved is stuck.
_SPLITS_BEFORE_STUCK = 40
# This many splits cost about as much as the start of a MIP, and show what keeps the gap open.
_SPLITS_BEFORE_HAND_OVER = 300
# A small model gets this many, since our tree nearly always finishes it.
_SPLITS_IF_SMALL = 5000
# The rows keep the gap open if this share of the splits were at nodes whose ratios were nearly right.
_LINEAR_SHARE = 0.5
# Enumeration tries every value of an integer, so none may have more than this many.
_WIDEST_INTEGER = 100
# Under rows that hold ratios, enumeration can finish this many binaries, where a MIP would need many pieces.
_MOST_ENUMERATED = 60


class Splits(NamedTuple):
    """They tell how our own tree has fared with the integers so far."""

    total: int = 0
    linear: int = 0
    """It counts the splits at nodes whose ratios were not what kept them open."""
    has_moved_bound: bool = False

    @property
    def are_stuck(self) -> bool:
        return self.total >= _SPLITS_BEFORE_STUCK and not self.has_moved_bound


def splits_do_not_move_bound(space: Workspace, splits: Splits) -> bool:
    """No LP is any help then, as with averages over binaries."""
    if not splits.are_stuck or space.context.depth:
        return False
    return bool(np.all(space.root.upper - space.root.lower <= _WIDEST_INTEGER))


def rows_keep_gap_open(space: Workspace, splits: Splits) -> bool:
    """At the root this goes by the model's shape, and later by how the splits have fared."""
    if not splits.total and space.context.forces(PiecewiseMip.name):
        return True
    if space.envelope.has_only_secants:
        return False
    # The first splits show whether enumeration is the better way.
    if _has_exact_mip(space) and (splits.total >= _SPLITS_BEFORE_STUCK or not space.context.uses(Enumeration.name)):
        return True
    if not splits.total:
        return _has_many_integer_rows(space)
    if splits.total < _SPLITS_BEFORE_HAND_OVER:
        return False
    if _is_small(space):
        return splits.are_stuck or splits.total >= _SPLITS_IF_SMALL
    return splits.are_stuck or splits.linear >= _LINEAR_SHARE * splits.total


def _has_exact_mip(space: Workspace) -> bool:
    is_exact = space.context.uses(BINARY_PRODUCTS) and over_binaries(space.presolved)[space.nonconvex].all()
    return bool(is_exact) and space.presolved.suits_mip


def _is_small(space: Workspace) -> bool:
    has_few_entries = space.presolved.linear.matrix.nnz <= _FEW_ENTRIES
    return has_few_entries and space.root.binary_digits <= _FEW_BINARIES and space.presolved.core.ratio_count > 0


def _has_many_integer_rows(space: Workspace) -> bool:
    presolved, context = space.presolved, space.context
    may_enumerate = context.uses(Enumeration.name) and not context.depth and presolved.has_curved_rows
    if may_enumerate and space.root.binary_digits <= _MOST_ENUMERATED:
        return False
    if _is_small(space) or len(space.nonconvex) > _MOST_RATIOS or not presolved.suits_mip:
        return False
    matrix = presolved.linear.matrix
    rows = np.count_nonzero(row_reduce(np.maximum, matrix, 1.0 * presolved.core.integer[matrix.indices]))
    return int(rows) >= _ROWS_PER_RATIO * len(space.nonconvex)


class SplitTally:
    """It counts the splits in every copy of a method, as workers make most of those of a parallel search."""

    name = "integer splits"

    def __init__(self) -> None:
        self.space: Workspace | None = None
        """It is that of this copy's node loop, once there is one."""
        self._reported, self._elsewhere = np.zeros(2, dtype=int), np.zeros(2, dtype=int)
        self._first_bound: float | None = None

    def splits(self, tree: Tree) -> Splits:
        total, linear = (self._own() + self._elsewhere).tolist()
        if not total:
            return Splits()
        if self._first_bound is None:
            self._first_bound = tree.open_bound
        return Splits(total, linear, tree.open_bound > self._first_bound + tree.incumbent.gap)

    def take_messages(self) -> list[Ints]:
        """Returns this copy's splits since the last call."""
        news, self._reported = self._own() - self._reported, self._own()
        return [news] if news.any() else []

    def receive(self, messages: Sequence[Ints]) -> None:
        for news in messages:
            self._elsewhere += news

    def _own(self) -> Ints:
        return np.array([self.space.pseudocosts.splits, self.space.linear_splits] if self.space else [0, 0])
