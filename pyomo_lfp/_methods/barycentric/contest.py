"""Chooses between the spatial and the barycentric search, by the gap that each leaves. Nothing cheaper tells."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from ..._presolve.domain import Domain
from ..._search.tree import Node, Tree
from ..context import Context
from .outline import Outline, Unsuitable, outline_near
from .search import BarycentricSearch
from .slice_dual import SLICES, evaluation_work

_FEWEST_RATIOS = 4
_MOST_ENTRIES = 1_000_000  # of the dense tables
# The spatial search has this many stints first, each worth so many evaluations of the slices: about two of their roots.
_LEAST_STINTS, _STINT = 3, 1500
_WINNING_GAP = 0.8  # as a share of the spatial search's


def can_slice(domain: Domain) -> bool:
    core, region = domain.core, domain.linear
    if core.ratio_count < _FEWEST_RATIOS or core.has_integers or core.has_shapes or domain.has_curved_rows:
        return False
    if domain.is_open or not np.isfinite(domain.implied).all() or not np.all(core.weights > 0):
        return False
    rows = len(region.row_lower) + int(np.count_nonzero(region.upper <= domain.implied[1]))
    return (rows + SLICES * core.ratio_count) * core.variable_count <= _MOST_ENTRIES


class Contest:
    """The spatial search's head start lasts for as long as each stint halves the gap, as it is then soon done."""

    def __init__(self, context: Context, search_in: Callable[[Outline], BarycentricSearch]) -> None:
        self._context, self._search_in, domain = context, search_in, context.domain
        sizes = domain.core.ratio_count, len(domain.linear.row_lower), domain.core.variable_count
        self._stint = _STINT * evaluation_work(*sizes)
        self._stints, self._gap, self._due = 0, math.inf, context.clock.work + self._stint

    @property
    def work_left(self) -> float:
        """In this stint. Infinite once the contest has been held."""
        return self._due - self._context.clock.work

    def review(self, tree: Tree) -> None:
        if self.work_left > 0:
            return
        incumbent, last_gap = self._context.incumbent, self._gap
        self._stints, self._gap = self._stints + 1, incumbent.cutoff - tree.open_bound
        self._due = self._context.clock.work + self._stint
        if self._stints >= _LEAST_STINTS and self._gap >= last_gap / 2 and incumbent.point is not None:
            self._due = math.inf
            self.hold(tree)

    def hold(self, tree: Tree) -> None:
        incumbent, clock, bound = self._context.incumbent, self._context.clock, tree.open_bound
        assert incumbent.point is not None
        try:
            with clock.statistics.charged_to("building the relaxation"):
                search = self._search_in(outline_near(self._context.domain, incumbent.point, clock))
        except Unsuitable:
            return
        nodes = search.expand(Node(-math.inf, search.piece_around([node.region for node in tree.open_nodes()])))
        own_bound = min((node.bound for node in nodes), default=math.inf)
        if incumbent.cutoff - own_bound < _WINNING_GAP * (incumbent.cutoff - bound):
            clock.say("Algorithm   many or wide ratios: barycentric search")
            tree.restart(Node(max(node.bound, bound), node.region, node.depth) for node in nodes)
