"""The one tree, which every method and every route of the default method runs on.

It takes the node with the least bound, unless a method asks to plunge into some children first.
"""

from __future__ import annotations

import heapq
import math
import pickle
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any, Generic, TypeVar

from .._runtime.clock import Clock
from .._runtime.status import Status, Stop
from .debug_solution import DebugSolution
from .incumbent import Incumbent

# Python's objects around a node's data take about this many bytes.
_NODE_OVERHEAD = 400
# A live node takes about this many times the bytes of its pickle.
_BYTES_PER_PICKLED_BYTE = 3
# After this many stalled nodes no proof is in sight, and the search gives up.
_MOST_STALLED = 100
# A stalled node with no bound at all leaves the tree with none, so it counts as this many.
_STALLS_WITHOUT_BOUND = 25

RegionType = TypeVar("RegionType")


@dataclass
class Node(Generic[RegionType]):
    """A node is a part of the search space that can be pickled. A method may raise `bound` while it works on it."""

    bound: float
    region: RegionType
    depth: int = 0
    plunges: bool = False
    """If so, it is taken ahead of better nodes, as it holds warm starts that are too large to store."""


class Stalled(Exception):
    """A node can be neither closed nor usefully split. Its bound stays in the result."""


class Method:
    """A method must give `start` and `expand`, and may give the rest."""

    @property
    def shares_own_work(self) -> bool:
        """It says whether the method gives the workers pieces of its nodes, so that they must get no whole ones."""
        return False

    def start(self) -> list[Node]:
        """Returns nodes that cover the feasible set, less what has been discarded."""
        raise NotImplementedError

    def expand(self, node: Node) -> list[Node]:
        """Returns nodes that cover this one, less what has been discarded."""
        raise NotImplementedError

    def batch_size(self, node: Node) -> int:
        """Returns how many nodes with this one's type of region `expand_batch` would like at once."""
        return 1

    def expand_batch(self, nodes: list[Node]) -> list[Node]:
        return [child for node in nodes for child in self.expand(node)]

    def may_hold_solution(self, node: Node) -> bool:
        """Returns False only if the node's region lacks the known solution of a debugging run."""
        return True

    def review(self, tree: Tree) -> None:
        """Sees the main tree between steps, and may restart it."""

    def take_messages(self) -> list[Any]:
        """Returns what other copies should know since the last call, such as cuts. It must be picklable."""
        return []

    def receive(self, messages: Sequence[Any]) -> None:
        """Takes in the messages of another copy of the method."""

    def close(self) -> None:
        """Ends any threads of its own."""


class Tree:
    def __init__(
        self, incumbent: Incumbent, clock: Clock, memory_limit: float = math.inf, ends_at_stall: bool = False
    ) -> None:
        """`memory_limit` is in bytes."""
        self.incumbent, self.clock, self._memory_limit = incumbent, clock, memory_limit
        self._most_stalled = 1 if ends_at_stall else _MOST_STALLED
        self._heap: list[tuple[float, int, Node]] = []
        self._plunge: list[Node] = []
        self._pushed = 0
        self._node_size = 0
        self.in_hand: list[Node] = [Node(-math.inf, None)]
        self.stalled = 0
        self.stalled_bound = math.inf
        self.restarts = 0
        self._floor = -math.inf
        self.reviewer: Method | None = None
        self.debug: DebugSolution | None = None

    def __len__(self) -> int:
        return len(self._heap) + len(self._plunge)

    @property
    def bound(self) -> float:
        """It is valid for the whole problem at every moment, even in the middle of a step."""
        incumbent = self.incumbent
        return min(
            max(
                min(self.open_bound, max(self.stalled_bound, self._floor), incumbent.discarded), incumbent.problem.floor
            ),
            incumbent.value,
        )

    @property
    def open_bound(self) -> float:
        waiting = self._heap[0][0] if self._heap else math.inf
        return max(min([waiting, *(node.bound for node in (*self.in_hand, *self._plunge))]), self._floor)

    @property
    def is_finished(self) -> bool:
        if self.stalled >= self._most_stalled or self.incumbent.is_proved(self.open_bound):
            return True
        return not len(self) and not self.in_hand

    def plant(self, nodes: Iterable[Node]) -> None:
        self.replace(self.in_hand[:1], nodes)

    def restart(self, nodes: Iterable[Node]) -> None:
        """Replaces all open nodes by these, which must cover them."""
        self.restarts += 1
        self._heap, self._plunge, self.in_hand = [], [], [Node(self.open_bound, None)]
        self.plant(nodes)

    def start_afresh(self) -> None:
        """Replaces all open nodes by a new root. The tree keeps their bound, which in the root would hide each gain."""
        self._floor = self.open_bound
        self.restart([Node(-math.inf, None)])

    def take(self) -> Node:
        """Returns the next node. It counts towards `bound` until it is replaced."""
        self.in_hand.append(self._next)
        return self._plunge.pop(0) if self._plunge else heapq.heappop(self._heap)[2]

    def replace(self, nodes: Sequence[Node], children: Iterable[Node]) -> None:
        gone = set(map(id, nodes))
        if not gone <= set(map(id, self.in_hand)):
            # They were away with a worker during a restart, which has covered them.
            return
        for child in children:
            if self.incumbent.prunes(child.bound):
                continue
            if child.plunges:
                self._plunge.append(child)
                continue
            self._pushed += 1
            # Nodes may grow with depth, so one is measured each time that their count doubles.
            if self._pushed.bit_count() == 1:
                size = _BYTES_PER_PICKLED_BYTE * len(pickle.dumps(child.region)) + _NODE_OVERHEAD
                self._node_size = max(self._node_size, size)
            heapq.heappush(self._heap, (child.bound, -self._pushed, child))
        self.in_hand = [held for held in self.in_hand if id(held) not in gone]
        self.incumbent.report_progress()

    def put_back(self, nodes: Sequence[Node]) -> None:
        self.replace(nodes, nodes)

    def open_nodes(self) -> list[Node]:
        return self.in_hand + self._plunge + [node for _, _, node in self._heap]

    def check_in(self) -> None:
        """Raises `Stop` if a limit has been reached, and otherwise lets the reviewer see the tree."""
        self.clock.check()
        if len(self._heap) * self._node_size > self._memory_limit:
            raise Stop(Status.MEMORY_LIMIT)
        if self.reviewer:
            self.reviewer.review(self)

    def explore(self, method: Method, work: float = math.inf, seconds: float = math.inf) -> None:
        """Runs until the search is finished, or pauses after about this much work or time."""
        self.clock.pause_after(work, seconds)
        while not self.is_finished and not self.clock.wants_pause:
            self.step(method)

    def step(self, method: Method) -> None:
        self.check_in()
        if not len(self):
            return
        nodes = [self.take()]
        size, kind = method.batch_size(nodes[0]), type(nodes[0].region)
        while len(nodes) < size and len(self) and type(self._next.region) is kind:
            nodes.append(self.take())
        alive = [node for node in nodes if not self.incumbent.prunes(node.bound)]
        try:
            children = method.expand_batch(alive) if alive else []
        except Stalled:
            bound = min(node.bound for node in alive)
            self.stalled_bound = min(self.stalled_bound, bound)
            self.stalled += 1 if bound > -math.inf else _STALLS_WITHOUT_BOUND
            children = []
        self.replace(nodes, children)
        self.check_solution(method)

    def check_solution(self, method: Method) -> None:
        """Requires that the known solution, if there is one, is in an open node or under a bound that still counts."""
        debug = self.debug
        if debug is None or debug.is_excused(self.incumbent) or debug.is_above(self.stalled_bound):
            return
        debug.require(debug.is_above(self._floor), "the tree", "the bound of an earlier search")
        is_kept = any(debug.is_above(node.bound) and method.may_hold_solution(node) for node in self.open_nodes())
        debug.require(is_kept, "the tree", "a prune, a split or a node's bound")

    @property
    def _next(self) -> Node:
        return self._plunge[0] if self._plunge else self._heap[0][2]
