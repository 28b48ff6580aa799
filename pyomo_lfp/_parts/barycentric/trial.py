"""Chooses between the spatial and the barycentric search by the gap that each leaves, as nothing cheaper tells."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from ..._reductions.presolve.presolved import Presolved
from ..._search.context import Context
from ..._search.tree import Node, Tree
from .search import BarycentricSearch
from .simplex import Simplex, Unsuitable, simplex_near
from .slice_dual import SLICES, evaluation_work

_FEWEST_RATIOS = 4
_MOST_ENTRIES = 1_000_000  # of the dense tables
# The spatial search has this many stints first, each worth so many evaluations of the slices: about two of their roots.
_LEAST_STINTS, _STINT = 3, 1500
_NEWS = "Algorithm   many or wide ratios: barycentric search"
_WINNING_GAP = 0.8  # as a share of the spatial search's


def has_many_ratios(presolved: Presolved) -> bool:
    return presolved.core.ratio_count >= _FEWEST_RATIOS


def can_slice(presolved: Presolved) -> bool:
    core, region = presolved.core, presolved.linear
    if not core.ratio_count or core.has_integers or not presolved.has_plain_ratios:
        return False
    if presolved.is_open or not np.isfinite(presolved.implied).all() or not np.all(core.weights > 0):
        return False
    rows = len(region.row_lower) + int(np.count_nonzero(region.upper <= presolved.implied[1]))
    return (rows + SLICES * core.ratio_count) * core.variable_count <= _MOST_ENTRIES


class Trial:
    """The spatial search's head start lasts for as long as each stint halves the gap, as it is then soon done."""

    def __init__(self, context: Context, search_in: Callable[[Simplex], BarycentricSearch]) -> None:
        self._context, self._search_in, presolved = context, search_in, context.presolved
        sizes = presolved.core.ratio_count, len(presolved.linear.row_lower), presolved.core.variable_count
        self._stint = _STINT * evaluation_work(*sizes)
        self._stints, self._gap, self._due = 0, math.inf, context.clock.work + self._stint

    @property
    def work_left(self) -> float:
        """In this stint. Infinite once the trial has been held."""
        return self._due - self._context.clock.work

    def review(self, tree: Tree) -> None:
        if self.work_left > 0:
            return
        incumbent, last_gap = self._context.incumbent, self._gap
        self._stints, self._gap = self._stints + 1, incumbent.cutoff - tree.open_bound
        self._due = self._context.clock.work + self._stint
        if self._stints >= _LEAST_STINTS and self._gap >= last_gap / 2 and incumbent.point is not None:
            self._due = math.inf
            bound, nodes = tree.open_bound, self._first_pieces(tree.open_nodes())
            own_bound = -math.inf if nodes is None else min((node.bound for node in nodes), default=math.inf)
            if nodes is not None and incumbent.cutoff - own_bound < _WINNING_GAP * (incumbent.cutoff - bound):
                self._context.clock.say(_NEWS)
                tree.restart(Node(max(node.bound, bound), node.region, node.depth) for node in nodes)

    def at_once(self, root: Node) -> list[Node]:
        """From a poor incumbent: with the optimum in hand, a bound that is too high would go unnoticed."""
        context, self._due = self._context, math.inf
        point = context.lp_over_linear().minimize(np.ones(context.presolved.core.variable_count)).point
        if point is None or not context.incumbent.offer(point) or (nodes := self._first_pieces([root])) is None:
            return [Node(root.bound, root.region)]
        context.clock.say(_NEWS)
        return nodes

    def _first_pieces(self, nodes: list[Node]) -> list[Node] | None:
        """They cover the nodes. None if the region does not suit."""
        incumbent, clock = self._context.incumbent, self._context.clock
        assert incumbent.point is not None
        try:
            with clock.charged_to("building the relaxation"):
                search = self._search_in(simplex_near(self._context.presolved, incumbent.point, clock))
        except Unsuitable:
            return None
        return search.expand(Node(-math.inf, search.piece_around([node.region for node in nodes])))
