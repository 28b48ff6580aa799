"""The one policy for who branches on the integers: our own tree, or HiGHS's MIP solver.

Our tree narrows the ratios' ranges at every node, and its bounds are safe, but it has no cutting planes. So it keeps
the models whose gap comes from the ratios, and gives up those whose gap comes from rows over integers.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from .._algebra.arrays import Ints, row_reduce
from .._parts.enumerator import Enumerator
from .._parts.propagators.enumeration import Enumeration
from .._parts.relaxators.piecewise_mip import PiecewiseMip
from .._search.tree import Node, Tree
from .._spatial.node import Region
from .._spatial.workspace import Workspace

_FEW_BINARIES, _FEW_ENTRIES = 25, 1000  # our tree finishes these before a MIP has started
_MOST_RATIOS = 12  # each brings binaries of its own into the MIP
_ROWS_PER_RATIO = 4  # over integers; with more, the rows are what keeps the LP from the integers
_SPLITS_BEFORE_STUCK, _SPLITS_BEFORE_HAND_OVER, _SPLITS_IF_SMALL = 40, 300, 5000
_LINEAR_SHARE = 0.5  # of the splits, at nodes whose ratios were not what kept them open
_MOST_ASSIGNMENTS, _WIDEST_INTEGER = 3e7, 100
_MOST_ENUMERATED = 60  # binaries; under rows that hold ratios, enumeration can finish this many


class SplitTally:
    """Counts the splits of integers in every copy of a method, as workers make most of those of a parallel search.

    Each count is a pair: all splits, and those at nodes whose ratios were not what kept them open.
    """

    name = "integer splits"

    def __init__(self) -> None:
        self.space: Workspace | None = None
        """That of this copy's node loop, once it has one."""
        self._reported, self._elsewhere = np.zeros(2, dtype=int), np.zeros(2, dtype=int)

    def totals(self) -> list[int]:
        return (self._own() + self._elsewhere).tolist()

    def findings(self) -> list[Ints]:
        """Returns this copy's splits since the last call."""
        news, self._reported = self._own() - self._reported, self._own()
        return [news] if news.any() else []

    def learn(self, findings: Sequence[Ints]) -> None:
        for news in findings:
            self._elsewhere += news

    def _own(self) -> Ints:
        return np.array([self.space.pseudocosts.splits, self.space.linear_splits] if self.space else [0, 0])


class IntegerPolicy:
    def __init__(self, space: Workspace, tally: SplitTally) -> None:
        self._space, self._tally, context = space, tally, space.context
        self._may_hand_over = context.uses(PiecewiseMip.name) and not space.envelope.has_only_secants
        self._may_enumerate = context.uses(Enumeration.name) and not context.depth
        self._is_small = space.root.binary_digits <= _FEW_BINARIES and space.presolved.core.ratio_count > 0
        self._is_small &= space.presolved.linear.matrix.nnz <= _FEW_ENTRIES
        self._root_bound: float | None = None

    def root(self) -> Region:
        space, presolved = self._space, self._space.presolved
        by_mip = space.context.forces(PiecewiseMip.name)
        is_listable = self._may_enumerate and presolved.has_curved_rows and space.root.binary_digits <= _MOST_ENUMERATED
        is_ours = self._is_small or is_listable or len(space.nonconvex) > _MOST_RATIOS
        if self._may_hand_over and presolved.suits_mip and not is_ours:
            matrix = presolved.linear.matrix
            rows = np.count_nonzero(row_reduce(np.maximum, matrix, 1.0 * presolved.core.integer[matrix.indices]))
            by_mip |= int(rows) >= _ROWS_PER_RATIO * len(space.nonconvex)
        self._may_hand_over &= not by_mip
        return space.root._replace(by_mip=by_mip)

    def review(self, tree: Tree) -> None:
        space, (splits, linear_splits) = self._space, self._tally.totals()
        if not splits or not (self._may_hand_over or self._may_enumerate):
            return
        if self._root_bound is None:
            self._root_bound = tree.open_bound
        is_stuck = splits >= _SPLITS_BEFORE_STUCK and tree.open_bound <= self._root_bound + space.incumbent.gap
        if is_stuck and self._may_enumerate:
            self._may_enumerate = False
            if self._enumerates_all():
                return tree.restart([])
        is_linear = linear_splits >= _LINEAR_SHARE * splits
        patience = _SPLITS_IF_SMALL if self._is_small or not is_linear else _SPLITS_BEFORE_HAND_OVER
        is_hopeless = is_stuck and splits >= _SPLITS_BEFORE_HAND_OVER
        if self._may_hand_over and (is_hopeless or (splits >= patience and (is_linear or self._is_small))):
            self._may_hand_over = False
            space.clock.say("Algorithm   the integers keep the gap open, so they go to HiGHS's MIP solver")
            tree.restart([Node(tree.open_bound, space.root._replace(by_mip=True))])

    def _enumerates_all(self) -> bool:
        """Where splits do not move the bound, as with averages over binaries, no LP is any help."""
        space, root = self._space, self._space.root
        if not np.all(root.upper - root.lower <= _WIDEST_INTEGER):
            return False
        with space.clock.charged_to(Enumeration.name):
            return Enumerator(space.context, root.lower, root.upper).run(_MOST_ASSIGNMENTS)
