"""The default method: one search, which hands each node to the part that owns its type of region.

The root goes to the table's root relaxators in turn. One may close it, raise its bound, or give it children of its
own. What they leave, and any node that they give up later, goes to the node loop.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from contextlib import AbstractContextManager
from dataclasses import replace
from functools import cached_property, partial
from typing import Any

from .._parts import projection
from .._parts.convex.dinkelbach import StepsOnTangents
from .._parts.relaxators.piecewise_mip import PiecewiseMip
from .._parts.runaway import Runaway
from .._search.context import Context
from .._search.tree import Method, Node, Tree
from .._spatial.node import Region
from .._spatial.node_loop import NodeLoop
from .._spatial.protocols import IntegerSolver, RootRelaxator
from .._spatial.workspace import Workspace
from .integers import Splits, SplitTally
from .table import Chosen, Entry, Kind, chosen_entries, node_parts

_HANDED_OVER = "the integers keep the gap open"


class DefaultMethod(Method):
    def __init__(self, context: Context) -> None:
        self._context = context = replace(context, chosen=Chosen(context))
        entries = chosen_entries(context, Kind.ROOT_RELAXATOR)
        self._relaxators: list[RootRelaxator] = [
            entry.build(context, node_parts, partial(self._gives_up, entry)) for entry in entries
        ]
        self._untried = list(zip(entries, self._relaxators))
        self._integer_takers: list[Entry] = []
        """These parts have not yet had their one turn at the integers."""
        self._tally = SplitTally()
        self._correspondents: list[RootRelaxator | SplitTally] = [*self._relaxators, self._tally]
        self._runaway = Runaway(context) if context.uses(Runaway.name) and not context.depth else None

    @property
    def shares_own_work(self) -> bool:
        return any(part.shares_own_work for part in self._relaxators)

    def start(self) -> list[Node]:
        return [Node(-math.inf, None)]

    def batch_size(self, node: Node) -> int:
        return owner.batch_size(node) if (owner := self._owner(node)) else 1

    def expand_batch(self, nodes: list[Node]) -> list[Node]:
        if owner := self._owner(nodes[0]):
            with self._context.clock.charged_to(owner.name), self._pausing_for_review():
                return owner.expand_batch(nodes)
        return super().expand_batch(nodes)

    def expand(self, node: Node) -> list[Node]:
        if node.region is None:
            if (children := self._relax_root(node)) is not None:
                return children
            if self._runaway:
                self._runaway.review(node.bound)
            self._integer_takers = [entry for entry in chosen_entries(self._context) if entry.takes_integers]
            (node.region,) = self._hand_integers_over(Splits()) or [self._loop.space.root]
        self._context.announce(self._algorithm_of_loop(node.region))
        with self._pausing_for_review():
            return self._loop.expand(node)

    def may_hold_solution(self, node: Node) -> bool:
        if owner := self._owner(node):
            return owner.may_hold_solution(node)
        return node.region is None or (checks := self._loop.space.checks) is None or checks.holds(node.region)

    def review(self, tree: Tree) -> None:
        splits = self._tally.splits(tree) if self._integer_takers else Splits()
        if splits.total and (regions := self._hand_integers_over(splits)) is not None:
            tree.restart([Node(tree.open_bound, region) for region in regions])
        for part in self._relaxators:
            part.review(tree)
        if self._runaway:
            self._runaway.review(tree.bound)

    def take_messages(self) -> list[Any]:
        return [(part.name, message) for part in self._correspondents for message in part.take_messages()]

    def receive(self, messages: Sequence[Any]) -> None:
        for part in self._correspondents:
            part.receive([message for name, message in messages if name == part.name])

    def close(self) -> None:
        for part in self._relaxators:
            part.close()

    def _pausing_for_review(self) -> AbstractContextManager[None]:
        """One node can take longer than the monitor will wait."""
        return self._context.clock.pause_within(Runaway.look_every if self._runaway else math.inf)

    def _owner(self, node: Node) -> RootRelaxator | None:
        if node.region is None or type(node.region) is Region:
            return None
        return next((part for part in self._relaxators if isinstance(node.region, part.region_types)), None)

    def _gives_up(self, entry: Entry, trial: Any) -> bool:
        context = self._context
        return entry.gives_up is not None and not context.forces(entry.name) and entry.gives_up(context, trial)

    def _relax_root(self, node: Node) -> list[Node] | None:
        """A part that may give up is named in the log only once it has kept the root."""
        context = self._context
        while self._untried:
            entry, part = self._untried.pop(0)
            if entry.gives_up is None:
                context.announce(part.algorithm)
            with context.clock.charged_to(part.name):
                children = part.relax_root(node)
            if context.incumbent.is_proved(node.bound) or node.bound == math.inf:
                context.incumbent.discard(node.bound)
                children = []
            if children is not None:
                if all(self._owner(child) for child in children):
                    context.announce(part.algorithm)
                return children
        return None

    def _hand_integers_over(self, splits: Splits) -> list[Region] | None:
        """Returns regions that cover the whole problem, or None if our own tree keeps the integers."""
        space = self._loop.space
        for entry in list(self._integer_takers):
            if entry.takes_integers and entry.takes_integers(space, splits):
                self._integer_takers.remove(entry)
                self._context.announce(f"{_HANDED_OVER}: {entry.name}")
                taker: IntegerSolver = entry.build(space)
                if (regions := taker.take_integers()) is not None:
                    return regions
        return None

    def _algorithm_of_loop(self, region: Region) -> str:
        core = self._context.presolved.core
        if region.by_mip:
            return f"{_HANDED_OVER}: {PiecewiseMip.name}"
        if self._context.uses(StepsOnTangents.name):
            return f"one ratio with convex terms: {StepsOnTangents.name}"
        if not (core.ratio_count or core.quadratics):
            return "no ratio: branch and bound" if core.has_integers else "no ratio: linear programming"
        return "general: spatial branch and bound" if len(self._loop.space.nonconvex) else "convex: tangent cuts"

    @cached_property
    def _loop(self) -> NodeLoop:
        context = self._context
        with context.clock.charged_to("building the relaxation"):
            if found := self._projection():
                incumbent = context.incumbent.view(found.presolved.problem, found.project, found.restore)
                incumbent.shared.boxes_are_relative |= not context.depth
                debug = context.nested_debug(found.presolved, found.project, projection.NAME)
                context = replace(context, presolved=found.presolved, incumbent=incumbent, debug=debug)
            elif narrowed := [part.narrowed for part in self._relaxators if part.narrowed]:
                context = replace(context, presolved=narrowed[-1])
            self._tally.space = space = Workspace(context)
            return NodeLoop(space, node_parts(space))

    def _projection(self) -> projection.Projection | None:
        """A root relaxator's nodes can be handed over only in the problem's own variables."""
        context = self._context
        if not context.uses(projection.NAME) or any(p.region_types and p.hands_over_nodes for p in self._relaxators):
            return None
        with context.clock.charged_to(projection.NAME):
            return projection.find_projection(context.presolved, context.clock)
