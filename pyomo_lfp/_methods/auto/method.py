"""The default method: chooses between Dinkelbach's steps, our own tree, and a tree that leaves the integers to HiGHS.

Takes every problem that can be read: integers, ratios in rows, zero denominators and open regions.
"""

from __future__ import annotations

import math
from functools import cached_property
from typing import Any, cast

from ..._clock import Clock
from ..._lp.engine import EngineFactory
from ..._presolve.domain import Domain
from ..._search.record import Record
from ..._search.tree import Node, Tree
from .dinkelbach import Dinkelbach, find_pieces
from .node_search import NodeSearch
from .projective import ProjectedRecord, find_projection

_BRANCHES_BEFORE_RACE = 300


class Auto:
    def __init__(self, domain: Domain, record: Record, clock: Clock, engine: EngineFactory) -> None:
        self._domain, self._record, self._clock, self._engine = domain, record, clock, engine
        self.helpers: Any = None
        self._rival_lps = 0

    def start(self) -> list[Node]:
        return [Node(-math.inf, None)]

    def expand(self, node: Node) -> list[Node]:
        if node.region is None and (pieces := find_pieces(self._domain)):
            Dinkelbach(self._domain, pieces, self._record, self._clock, self._engine).run(node)
            if self._record.is_proved(node.bound) or node.bound == math.inf:
                self._record.discard(node.bound)
                return []
        if self.search.integer_branches > _BRANCHES_BEFORE_RACE and not self.search.root.by_mip:
            self._race()
            node.bound = max(node.bound, self._rival.bound)
            if self._record.prunes(node.bound):
                return []
        return self.search.expand(node, self.helpers)

    def _race(self) -> None:
        """Gives a second search, which leaves the integers to HiGHS, as much work as our own tree has had.

        Either can be far the quicker, and nothing at the root tells which.
        """
        search, rival = self.search, self._rival
        while not rival.is_finished and 2 * (self._rival_lps + search.mip_work) < search.lp_count + search.mip_work:
            before = search.lp_count
            rival.step(lambda node: search.expand(node, None))
            self._rival_lps += search.lp_count - before

    @cached_property
    def _rival(self) -> Tree:
        rival = Tree(self._record, self._clock)
        rival.plant([Node(-math.inf, self.search.root._replace(by_mip=True))])
        return rival

    @cached_property
    def search(self) -> NodeSearch:
        domain, record = self._domain, self._record
        if projection := find_projection(domain, self._clock):
            domain, record = projection.domain, cast(Record, ProjectedRecord(record, domain, projection))
        return NodeSearch(domain, record, self._clock, self._engine)
