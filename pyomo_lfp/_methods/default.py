"""The default method: runs the algorithms of its plan, and hands what is left to the spatial search."""

from __future__ import annotations

import math
from dataclasses import replace
from functools import cached_property

from .._search.tree import Node
from .context import Context
from .selection import choose
from .spatial.projection import find_projection
from .spatial.search import SpatialSearch
from .spatial.workspace import Workspace


class DefaultMethod:
    def __init__(self, context: Context) -> None:
        self._context, self._plan = context, choose(context)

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
        return self._search.expand(node)

    @property
    def workspace(self) -> Workspace:
        return self._search.workspace

    @cached_property
    def _search(self) -> SpatialSearch:
        context = self._context
        with context.clock.statistics.charged_to("building the relaxation"):
            if projection := find_projection(context.domain, context.clock):
                incumbent = context.incumbent.view(projection.domain.problem, projection.project, projection.restore)
                incumbent.shared.boxes_are_relative |= not context.depth
                context = replace(context, domain=projection.domain, incumbent=incumbent)
            return SpatialSearch(context, self._plan.integers, DefaultMethod)
