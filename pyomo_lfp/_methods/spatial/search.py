"""The spatial search as a method: our own tree, in a race with one that leaves the integers to HiGHS."""

from __future__ import annotations

import math
from collections.abc import Callable
from enum import Enum
from functools import cached_property

import numpy as np

from ..._lp.mip import MipListener
from ..._search.tree import Method, Node, Tree
from ..binary_products import has_binary_denominators, solve_with_products
from ..context import Context
from ..enumeration import Enumerator, can_enumerate
from .node_loop import NodeLoop
from .registry import default_parts
from .workspace import Workspace

_MOST_ASSIGNMENTS, _WIDEST_INTEGER = 3e7, 100
_SPLITS_BEFORE_STUCK, _SPLITS_BEFORE_RACE, _SPLITS_BEFORE_HAND_OVER = 40, 300, 5000


class Integers(Enum):
    """Who deals with the integer variables."""

    OWN_TREE = "in our own tree"
    RACE = "in our own tree, then in a race with HiGHS's MIP solver"
    HAND_OVER = "in our own tree, or by HiGHS's MIP solver if that tree grows large"
    MIP = "by HiGHS's MIP solver"


class SpatialSearch:
    def __init__(self, context: Context, integers: Integers, nested_method: Callable[[Context], Method]) -> None:
        self.workspace, self._integers = Workspace(context, nested_method), integers
        self._loop = NodeLoop(self.workspace, default_parts(self.workspace))
        self._mip_tree_lps, self._bound = 0, -math.inf
        self._root: Node | None = None
        self._may_get_stuck = not context.depth

    def expand(self, node: Node) -> list[Node]:
        space = self.workspace
        if node.region is None:
            node.region = space.root._replace(by_mip=self._integers is Integers.MIP)
        if self._root is None:
            self._root = node
        if self._integers is Integers.RACE and self._is_stuck(node):
            self._bound = self._without_envelope()
        if self._integers is Integers.RACE and space.pseudocosts.splits > _SPLITS_BEFORE_RACE:
            self._race()
            self._bound = max(self._bound, self._mip_tree.bound)
        if self._integers is Integers.HAND_OVER and space.pseudocosts.splits > _SPLITS_BEFORE_HAND_OVER:
            while not self._mip_tree.is_finished:
                self._mip_tree.step(self._loop.expand)
            self._bound = self._mip_tree.bound
        node.bound = max(node.bound, self._bound)
        if space.incumbent.prunes(node.bound):
            return []
        return self._loop.expand(node)

    def _is_stuck(self, node: Node) -> bool:
        """Whether many splits have left the best-first bound where the root had it."""
        assert self._root is not None
        if not self._may_get_stuck or self.workspace.pseudocosts.splits < _SPLITS_BEFORE_STUCK:
            return False
        return node.bound <= self._root.bound + self.workspace.incumbent.gap

    def _without_envelope(self) -> float:
        """A bound on the whole problem, by a way that knows that the variables are integers."""
        space, root, self._may_get_stuck = self.workspace, self.workspace.root, False
        if can_enumerate(space.domain) and np.all(root.upper - root.lower <= _WIDEST_INTEGER):
            with space.clock.statistics.charged_to("enumeration"):
                is_done = Enumerator(space.context, root.lower, root.upper).run(_MOST_ASSIGNMENTS)
            return math.inf if is_done else -math.inf
        if not has_binary_denominators(space.domain):
            return -math.inf
        with space.clock.statistics.charged_to("MIP of products"):
            return solve_with_products(space.context, MipListener(lambda x: space.local.complete(x, root)))

    def _race(self) -> None:
        """Gives the second search as much work as our own tree has had.

        Either can be far the quicker, and nothing at the root tells which.
        """
        lp, mip, tree = self.workspace.relaxation.lp, self.workspace.mip, self._mip_tree
        while not tree.is_finished and 2 * (self._mip_tree_lps + mip.work) < lp.count + mip.work:
            before = lp.count
            tree.step(self._loop.expand)
            self._mip_tree_lps += lp.count - before

    @cached_property
    def _mip_tree(self) -> Tree:
        tree = Tree(self.workspace.incumbent, self.workspace.clock)
        tree.plant([Node(-math.inf, self.workspace.root._replace(by_mip=True))])
        return tree
