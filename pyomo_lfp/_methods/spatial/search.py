"""The spatial search as a method: our own tree, in a race with one that leaves the integers to HiGHS."""

from __future__ import annotations

import math
from collections.abc import Callable
from enum import Enum
from functools import cached_property

from ..._search.tree import Method, Node, Tree
from ..context import Context
from .node_loop import NodeLoop
from .registry import default_parts
from .workspace import Workspace

_SPLITS_BEFORE_RACE = 300


class Integers(Enum):
    """Who deals with the integer variables."""

    OWN_TREE = "in our own tree"
    RACE = "in our own tree, then in a race with HiGHS's MIP solver"
    MIP = "by HiGHS's MIP solver"


class SpatialSearch:
    def __init__(self, context: Context, integers: Integers, nested_method: Callable[[Context], Method]) -> None:
        self.workspace, self._integers = Workspace(context, nested_method), integers
        self._loop = NodeLoop(self.workspace, default_parts(self.workspace))
        self._mip_tree_lps = 0

    def expand(self, node: Node) -> list[Node]:
        space = self.workspace
        if node.region is None:
            node.region = space.root._replace(by_mip=self._integers is Integers.MIP)
        if self._integers is Integers.RACE and space.pseudocosts.splits > _SPLITS_BEFORE_RACE:
            self._race()
            node.bound = max(node.bound, self._mip_tree.bound)
            if space.incumbent.prunes(node.bound):
                return []
        return self._loop.expand(node)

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
