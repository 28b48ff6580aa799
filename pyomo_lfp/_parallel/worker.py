"""Searches subtrees for a while, away from the main tree, and reports all that the main tree needs to know."""

from __future__ import annotations

import copy
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

from .._algebra.arrays import Floats
from .._problem.problem import Problem
from .._runtime.clock import Clock, Counts, MipSolver
from .._runtime.statistics import PartCost, Statistics
from .._runtime.status import Status, Stop
from .._search.incumbent import Incumbent
from .._search.tree import Method, Node, Tree


@dataclass(frozen=True)
class Job:
    """It holds what a worker needs once for each solve, and can be pickled."""

    problem: Problem
    abs_gap: float
    rel_gap: float
    build_method: Callable[[Incumbent, Clock], Method]
    shrinks_gap: bool = False
    cutoff: float = math.inf
    mip_solver: MipSolver = field(default_factory=MipSolver)

    def incumbent(self, clock: Clock) -> Incumbent:
        return Incumbent(self.problem, self.abs_gap, self.rel_gap, clock, self.shrinks_gap, self.cutoff)


@dataclass(frozen=True)
class Task:
    nodes: list[Node]
    incumbent: Floats | None
    node_limit: float
    time_limit: float
    work: float
    seconds: float = math.inf
    """The task pauses after `work`, or after this long."""
    messages: Sequence[Any] = ()
    """They come from the other copies of the method."""


@dataclass(frozen=True)
class Report:
    nodes: list[Node]
    incumbent: Floats | None
    discarded: float
    stalled: int
    counts: Counts
    unbounded: bool
    messages: Sequence[Any]
    costs: dict[str, PartCost]
    unbounded_path: tuple[Floats, ...] = ()

    def merge(self, tree: Tree, taken: list[Node]) -> None:
        """Puts the outcome in place of the nodes that were taken from the tree for the task."""
        incumbent, clock = tree.incumbent, tree.clock
        incumbent.discard(self.discarded)
        clock.add(self.counts._replace(work=0.0))
        clock.statistics.absorb(self.costs)
        tree.stalled += self.stalled
        if self.incumbent is not None:
            incumbent.offer(self.incumbent)
        tree.replace(taken, self.nodes)
        if self.unbounded:
            incumbent.shared.unbounded_path = self.unbounded_path
            raise Stop(Status.UNBOUNDED)


class Worker:
    """Keeps its method, and so its warm LPs, from one task to the next."""

    def __init__(self, job: Job, clock: Clock) -> None:
        clock.mip_solver = job.mip_solver
        self.clock, self._incumbent = clock, job.incumbent(clock)
        self._method = job.build_method(self._incumbent, clock)

    def run(self, task: Task) -> Report:
        tree, unbounded = Tree(self._incumbent, self.clock), False
        self._begin(task)
        tree.plant(copy.copy(node) for node in task.nodes)
        try:
            tree.explore(self._method, task.work, task.seconds)
        except Stop as stop:
            # The main tree has the same limits, and will meet them itself.
            unbounded = stop.status is Status.UNBOUNDED
        self._incumbent.discard(tree.stalled_bound)
        return self._report(tree.open_nodes(), tree.stalled, unbounded)

    def _begin(self, task: Task) -> None:
        incumbent, clock = self._incumbent, self.clock
        clock.nodes = clock.iterations = clock.lp_count = clock.mip_count = 0
        clock.node_limit, incumbent.shared.discarded = task.node_limit, math.inf
        clock.limit_to(task.time_limit)
        clock.statistics = Statistics()
        self._work_before = clock.work
        if task.incumbent is not None:
            incumbent.offer(task.incumbent)
        self._method.receive(task.messages)

    def _report(self, nodes: list[Node], stalled: int, unbounded: bool) -> Report:
        incumbent, clock = self._incumbent, self.clock
        counts = clock.counts._replace(work=clock.work - self._work_before)
        messages, costs = self._method.take_messages(), clock.statistics.parts
        news = unbounded, messages, costs, incumbent.shared.unbounded_path
        return Report(nodes, incumbent.point, incumbent.discarded, stalled, counts, *news)
