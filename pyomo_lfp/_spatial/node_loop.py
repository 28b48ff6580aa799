"""The work on one node."""

from __future__ import annotations

import numpy as np

from .._search.tree import Node, Stalled
from .node import NodeState, Pause, Region, Step
from .protocols import Parts
from .step_rule import StepRule
from .workspace import Workspace


class _Closed(Exception):
    """The node's bound has reached the cutoff."""


class NodeLoop:
    def __init__(self, space: Workspace, parts: Parts) -> None:
        self.space, self._parts, self._step_rule = space, parts, StepRule(space)
        self._just_paused: Region | None = None
        relaxation = space.relaxation
        relaxation.solvers, relaxation.stabilisers = parts.solvers, parts.stabilisers
        relaxation.separators = parts.separators

    def expand(self, node: Node[Region]) -> list[Node]:
        space, region, before = self.space, node.region, node.bound
        if not region.is_resumed:
            space.clock.count_node()
        if region is not self._just_paused:
            space.tightener.forget()
        gap, self._just_paused = space.incumbent.cutoff - before, None
        state = NodeState(node, region, keeps_solution=space.checks is not None and space.checks.must_keep(region))
        try:
            children = self._process(state) if space.relaxation.load(region) else []
        except _Closed:
            if not space.local.is_polished:
                with space.clock.charged_to("polishing the answer"):
                    space.local.polish()
            children = []
        if region.origin and not region.is_resumed and 0 < gap < np.inf:
            self._step_rule.note_branch(region.origin, (node.bound - before) / gap if children else 1.0, gap)
        return children

    def _process(self, state: NodeState) -> list[Node]:
        while True:
            self._propagate(state)
            if state.step is not Step.TIGHTEN:
                return self._branch(state)
            if state.rounds and self.space.clock.wants_pause:
                return self._suspend(state)
            self._relax_and_separate(state)
            self._seek_incumbents(state)
            self._step_rule.choose(state)
            self._relax_further(state)

    def _propagate(self, state: NodeState) -> None:
        for propagator in self._parts.propagators.due(state):
            with self.space.clock.charged_to(propagator.name) as cost:
                cost.gain += propagator.propagate(state)
            self._check(state, propagator.name)

    def _relax_and_separate(self, state: NodeState) -> None:
        space, before = self.space, state.node.bound
        with self.space.clock.charged_to("LP relaxation") as cost:
            state.answer = answer = space.relaxation.solve(on_bound=state.raise_bound)
            state.raise_bound(max(answer.bound, space.envelope.interval_bound()))
            cost.gain += state.node.bound > before
        state.rounds, state.point = state.rounds + 1, None
        if space.incumbent.wants_boxes and not space.context.depth:
            ends = np.reshape([box[2:4] for box in space.envelope.boxes], (-1, 2)).T
            space.incumbent.note_box(space.presolved.ratio_indices, ends)
        self._check(state, "LP relaxation")
        if answer.point is not None and state.node.bound > -np.inf:
            space.move_to(state, answer.point, answer.duals)

    def _seek_incumbents(self, state: NodeState) -> None:
        for heuristic in self._parts.heuristics.due(state):
            with self.space.clock.charged_to(heuristic.name):
                heuristic.seek(state)
            self._check(state, heuristic.name)
        self.space.incumbent.report_progress()

    def _relax_further(self, state: NodeState) -> None:
        for relaxator in self._parts.relaxators.due(state):
            with self.space.clock.charged_to(relaxator.name) as cost:
                before = state.node.bound
                relaxator.relax(state)
                cost.gain += state.node.bound > before
            self._check(state, relaxator.name)

    def _branch(self, state: NodeState) -> list[Node]:
        state.region = self._current(state)._replace(pause=None)
        for rule in self._parts.branching_rules.due(state):
            with self.space.clock.charged_to(rule.name) as cost:
                regions = rule.branch(state)
                cost.gain += len(regions)
            self._check(state, rule.name)
            if regions:
                return [Node(state.node.bound, region, state.node.depth + 1) for region in regions]
        raise Stalled

    def _suspend(self, state: NodeState) -> list[Node]:
        pause = Pause(state.is_quick, state.previous_bound, state.was_fractional, state.area)
        self._just_paused = self._current(state)._replace(pause=pause)
        return [Node(state.node.bound, self._just_paused, state.node.depth)]

    def _current(self, state: NodeState) -> Region:
        return state.region._replace(boxes=tuple(self.space.envelope.boxes))

    def _check(self, state: NodeState, step: str) -> None:
        if self.space.checks:
            self.space.checks.after(step, state.region, state.node.bound, state.keeps_solution)
        if self.space.incumbent.prunes(state.node.bound):
            raise _Closed
