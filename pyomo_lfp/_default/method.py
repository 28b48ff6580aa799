"""The default method: one search, which hands each node to the part that owns its type of region.

The root goes to the table's root relaxators in turn. One may close it, raise its bound, or give it children of its
own. What they leave, and any node that they give up later, goes to the node loop.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from contextlib import AbstractContextManager
from dataclasses import replace
from functools import cached_property
from typing import Any

from .._parts import projection
from .._parts.barycentric import search as barycentric
from .._parts.barycentric.piece import Piece
from .._parts.barycentric.simplex import Simplex
from .._parts.barycentric.trial import Trial
from .._parts.runaway import Runaway
from .._search.context import Context
from .._search.tree import Method, Node, Tree
from .._spatial.node import Region
from .._spatial.node_loop import NodeLoop
from .._spatial.protocols import RootRelaxator
from .._spatial.relaxation.curve import is_convex
from .._spatial.relaxation.levels import STEPS_ON_TANGENTS
from .._spatial.workspace import Workspace
from .integers import IntegerPolicy, SplitTally
from .table import Kind, choose, chosen_entries, node_parts


class DefaultMethod(Method):
    def __init__(self, context: Context) -> None:
        self._context = context = replace(context, chosen=choose(context))
        self._relaxators: list[RootRelaxator] = [
            entry.build(context, node_parts) for entry in chosen_entries(context, Kind.ROOT_RELAXATOR)
        ]
        self._barycentric: barycentric.BarycentricSearch | None = None
        self._trial: Trial | None = None
        self._integers: IntegerPolicy | None = None
        self._splits = SplitTally()
        self._sharers: list[RootRelaxator | SplitTally] = [*self._relaxators, self._splits]
        self._runaway = Runaway(context) if context.uses(Runaway.name) and not context.depth else None

    def start(self) -> list[Node]:
        if not self._context.depth:
            self._context.clock.say(f"Algorithm   {self._describe()}")
        return [Node(-math.inf, None)]

    def batch_size(self, node: Node) -> int:
        return owner.batch_size(node) if (owner := self._owner(node)) else 1

    def expand_batch(self, nodes: list[Node]) -> list[Node]:
        if owner := self._owner(nodes[0]):
            with self._context.clock.charged_to(owner.name), self._pausing_for_review(nodes[0]):
                return owner.expand_batch(nodes)
        return super().expand_batch(nodes)

    def expand(self, node: Node) -> list[Node]:
        context = self._context
        if node.region is None and (children := self._relax_root(node)) is not None:
            return children
        if isinstance(node.region, Piece):
            return self._pieces(node.region.simplex).expand(node)
        if node.region is None:
            if self._runaway:
                self._runaway.review(node.bound)
            self._integers = IntegerPolicy(self._loop.space, self._splits)
            node.region = self._integers.root()
            if context.uses(barycentric.NAME) and not context.depth:
                self._trial = Trial(context, self._pieces)
                if context.forces(barycentric.NAME):
                    return self._trial.at_once(node)
        with self._pausing_for_review(node):
            return self._loop.expand(node)

    def may_hold_solution(self, node: Node) -> bool:
        if owner := self._owner(node):
            return owner.may_hold_solution(node)
        if node.region is None or (checks := self._loop.space.checks) is None:
            return True
        if isinstance(node.region, Piece):
            return checks.holds_denominators(node.region.z_low, node.region.z_high)
        return checks.holds(node.region)

    def review(self, tree: Tree) -> None:
        for reviewer in self._trial, self._integers, *self._relaxators:
            if reviewer:
                reviewer.review(tree)
        if self._runaway:
            self._runaway.review(tree.bound)

    def findings(self) -> list[Any]:
        return [(part.name, finding) for part in self._sharers for finding in part.findings()]

    def learn(self, findings: Sequence[Any]) -> None:
        for part in self._sharers:
            part.learn([finding for name, finding in findings if name == part.name])

    def close(self) -> None:
        for part in self._relaxators:
            part.close()

    def _pausing_for_review(self, node: Node) -> AbstractContextManager[None]:
        """One node can take longer than a reviewer will wait."""
        work = self._trial.work_left if self._trial and not node.depth else math.inf
        return self._context.clock.pause_within(min(work, Runaway.look_every if self._runaway else math.inf))

    def _owner(self, node: Node) -> RootRelaxator | None:
        if node.region is None or type(node.region) is Region:
            return None
        return next((part for part in self._relaxators if isinstance(node.region, part.region_types)), None)

    def _relax_root(self, node: Node) -> list[Node] | None:
        incumbent = self._context.incumbent
        for part in self._relaxators:
            with self._context.clock.charged_to(part.name):
                children = part.relax_root(node)
            if incumbent.is_proved(node.bound) or node.bound == math.inf:
                incumbent.discard(node.bound)
                return []
            if children is not None:
                return children
        return None

    def _describe(self) -> str:
        presolved = self._context.presolved
        if self._relaxators:
            return f"{self._relaxators[0].structure}: {self._relaxators[0].name}"
        if self._context.uses(STEPS_ON_TANGENTS):
            return f"one ratio with convex terms: {STEPS_ON_TANGENTS}"
        if not (presolved.core.ratio_count or presolved.core.quadratics):
            return "no ratio: linear programming"
        return "convex: tangent cuts" if is_convex(presolved) else "general: spatial branch and bound"

    @cached_property
    def _projection(self) -> projection.Projection | None:
        """A root relaxator's nodes can be handed over only in the problem's own variables."""
        context = self._context
        if not context.uses(projection.NAME) or any(part.region_types for part in self._relaxators):
            return None
        with context.clock.charged_to(projection.NAME):
            return projection.find_projection(context.presolved, context.clock)

    def _pieces(self, simplex: Simplex) -> barycentric.BarycentricSearch:
        if self._barycentric is None or not self._barycentric.simplex.equals(simplex):
            mean = self._projection.mean if self._projection else None
            self._barycentric = barycentric.BarycentricSearch(self._context, simplex, mean, self._loop)
        return self._barycentric

    @cached_property
    def _loop(self) -> NodeLoop:
        context = self._context
        with context.clock.charged_to("building the relaxation"):
            if found := self._projection:
                incumbent = context.incumbent.view(found.presolved.problem, found.project, found.restore)
                incumbent.shared.boxes_are_relative |= not context.depth
                debug = context.nested_debug(found.presolved, found.project, projection.NAME)
                context = replace(context, presolved=found.presolved, incumbent=incumbent, debug=debug)
            self._splits.space = space = Workspace(context)
            return NodeLoop(space, node_parts(space))
