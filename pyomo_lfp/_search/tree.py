"""The best-first search loop that every method runs on."""

from __future__ import annotations

import heapq
import math
import pickle
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Generic, Protocol, TypeVar, runtime_checkable

from .._clock import Clock
from .._outcome import Status, Stop
from .incumbent import Incumbent

_NODE_OVERHEAD = 400  # bytes of Python objects around a node's data
_MOST_STALLED = 100  # the search then gives up; it does so sooner for nodes with no bound at all


RegionType = TypeVar("RegionType")


@dataclass
class Node(Generic[RegionType]):
    """A picklable part of the search space. A method may raise `bound` while it works on the node."""

    bound: float
    region: RegionType
    depth: int = 0


class Stalled(Exception):
    """A node can be neither closed nor usefully split. Its bound stays in the result."""


class Method(Protocol):
    def start(self) -> list[Node]:
        """Nodes that cover the feasible set, less what has been discarded."""

    def expand(self, node: Node) -> list[Node]:
        """Nodes that cover this one, less what has been discarded."""


@runtime_checkable
class Reviewer(Protocol):
    def review(self, tree: Tree) -> None:
        """Sees the main tree between steps, and may restart it."""


class Tree:
    def __init__(
        self, incumbent: Incumbent, clock: Clock, memory_limit: float = math.inf, most_stalled: int = _MOST_STALLED
    ) -> None:
        """`memory_limit` is in bytes."""
        self.incumbent, self.clock = incumbent, clock
        self._memory_limit, self._most_stalled = memory_limit, most_stalled
        self._heap: list[tuple[float, int, Node]] = []
        self._pushed = 0
        self._node_size = 0
        self.in_hand: list[Node] = [Node(-math.inf, None)]
        self.stalled = 0
        self.stalled_bound = math.inf
        self.reviewer: Reviewer | None = None

    def __len__(self) -> int:
        return len(self._heap)

    @property
    def bound(self) -> float:
        """Valid for the whole problem at every moment, an interrupted step included."""
        incumbent = self.incumbent
        return min(
            max(min(self.open_bound, self.stalled_bound, incumbent.discarded), incumbent.problem.floor), incumbent.value
        )

    @property
    def is_finished(self) -> bool:
        if self.stalled >= self._most_stalled or self.incumbent.is_proved(self.open_bound):
            return True
        return not self._heap and not self.in_hand

    def plant(self, nodes: Iterable[Node]) -> None:
        self.replace(self.in_hand[0], nodes)

    def restart(self, nodes: Iterable[Node]) -> None:
        """With nodes that cover all the open ones."""
        self._heap, self.in_hand = [], [Node(self.open_bound, None)]
        self.plant(nodes)

    def take(self) -> Node:
        """The node with the least bound. It counts towards `bound` until it is replaced."""
        self.in_hand.append(self._heap[0][2])
        return heapq.heappop(self._heap)[2]

    def replace(self, node: Node, children: Iterable[Node]) -> None:
        if all(held is not node for held in self.in_hand):  # it was away with a worker during a restart
            return
        for child in children:
            if not self.incumbent.prunes(child.bound):
                self._pushed += 1
                if self._pushed & (self._pushed - 1) == 0:  # nodes may grow with depth, so look now and then
                    self._node_size = max(self._node_size, 3 * len(pickle.dumps(child.region)) + _NODE_OVERHEAD)
                heapq.heappush(self._heap, (child.bound, -self._pushed, child))
        self.in_hand = [held for held in self.in_hand if held is not node]
        self.incumbent.report_progress()

    def put_back(self, nodes: Iterable[Node]) -> None:
        for node in nodes:
            self.replace(node, [node])

    def open_nodes(self) -> list[Node]:
        return self.in_hand + [node for _, _, node in self._heap]

    def check_in(self) -> None:
        """With the limits and the reviewer."""
        self.clock.check()
        if len(self._heap) * self._node_size > self._memory_limit:
            raise Stop(Status.MEMORY_LIMIT)
        if self.reviewer:
            self.reviewer.review(self)

    def explore(self, method: Method, work: float = math.inf, seconds: float = math.inf) -> None:
        """Runs until the search is finished, or pauses after about this much work or time."""
        self.clock.pause_after(work, seconds)
        while not self.is_finished and not self.clock.wants_pause:
            self.step(method.expand)

    def follow(self, expand: Callable[[Node], list[Node]], outer: Node) -> None:
        """Searches on behalf of a node of another tree, until a node stalls."""
        with self.serving(outer):
            while not self.is_finished and not self.stalled:
                self.step(expand)

    @contextmanager
    def serving(self, outer: Node) -> Iterator[None]:
        """Keeps up to date the bound of another tree's node, which this tree covers."""
        shared, report = self.incumbent.shared, self.incumbent.shared.on_progress

        def update() -> None:
            outer.bound = max(outer.bound, min(self.open_bound, self.stalled_bound))
            report()

        shared.on_progress = update
        try:
            yield
        finally:
            shared.on_progress = report
            outer.bound = max(outer.bound, min(self.open_bound, self.stalled_bound))

    def step(self, expand: Callable[[Node], list[Node]]) -> None:
        self.check_in()
        if not self._heap:
            return
        node = self.take()
        try:
            children = [] if self.incumbent.prunes(node.bound) else expand(node)
        except Stalled:
            self.stalled_bound = min(self.stalled_bound, node.bound)
            self.stalled += 1 if node.bound > -math.inf else _MOST_STALLED // 4
            children = []
        self.replace(node, children)

    @property
    def open_bound(self) -> float:
        waiting = self._heap[0][0] if self._heap else math.inf
        return min([waiting, *(node.bound for node in self.in_hand)])
