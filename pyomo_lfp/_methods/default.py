"""The default method: runs the algorithms of its plan, and hands what is left to a search."""

from __future__ import annotations

import math
from dataclasses import replace
from functools import cached_property

from .._search.tree import Node, Tree
from .barycentric.contest import Contest, can_slice
from .barycentric.outline import Outline
from .barycentric.piece import Piece
from .barycentric.search import BarycentricSearch
from .context import Context
from .selection import choose
from .spatial.projection import Projection, find_projection
from .spatial.search import SpatialSearch
from .spatial.workspace import Workspace


class DefaultMethod:
    def __init__(self, context: Context) -> None:
        self._context, self._plan = context, choose(context)
        self._barycentric: BarycentricSearch | None = None
        self._contest: Contest | None = None

    def start(self) -> list[Node]:
        if not self._context.depth:
            self._context.clock.say(f"Algorithm   {self._plan.describe(self._context.domain)}")
        return [Node(-math.inf, None)]

    def expand(self, node: Node) -> list[Node]:
        context, incumbent = self._context, self._context.incumbent
        for algorithm in self._plan.algorithms if node.region is None else ():
            with context.clock.statistics.charged_to(algorithm.name):
                algorithm.run(context, node)
            if incumbent.is_proved(node.bound) or node.bound == math.inf:
                incumbent.discard(node.bound)
                return []
        if isinstance(node.region, Piece):
            return self._pieces(node.region.outline).expand(node)
        if node.region is None and not context.depth and can_slice(context.domain):
            self._contest = Contest(context, self._pieces)
        if self._contest and not node.depth:  # the root can take longer than the head start
            with context.clock.pause_within(self._contest.work_left):
                return self._search.expand(node)
        return self._search.expand(node)

    def review(self, tree: Tree) -> None:
        if self._contest:
            self._contest.review(tree)

    @property
    def workspace(self) -> Workspace:
        return self._search.workspace

    @cached_property
    def _projection(self) -> Projection | None:
        return find_projection(self._context.domain, self._context.clock)

    def _pieces(self, outline: Outline) -> BarycentricSearch:
        if self._barycentric is None or not self._barycentric.outline.equals(outline):
            mean = self._projection.mean if self._projection else None
            self._barycentric = BarycentricSearch(self._context, outline, mean, self._search)
        return self._barycentric

    @cached_property
    def _search(self) -> SpatialSearch:
        context = self._context
        with context.clock.statistics.charged_to("building the relaxation"):
            if projection := self._projection:
                incumbent = context.incumbent.view(projection.domain.problem, projection.project, projection.restore)
                incumbent.shared.boxes_are_relative |= not context.depth
                context = replace(context, domain=projection.domain, incumbent=incumbent)
            return SpatialSearch(context, self._plan.integers, DefaultMethod)
