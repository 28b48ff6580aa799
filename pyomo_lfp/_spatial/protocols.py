"""What each kind of part must provide. When a part is called stands in its row of `_default/table.py`."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from typing import Any, Generic, NamedTuple, Protocol, TypeVar

from .._algebra.arrays import Floats
from .._lp.solver import Answer
from .._reductions.presolve.presolved import Presolved
from .._search.context import Context
from .._search.tree import Method, Node
from .node import NodeState, Region


class Named(Protocol):
    name: str


class NodeSolver(Named, Protocol):
    failures: int
    """It counts the nodes in a row that this part has left to the rounds of cuts."""

    def solve(self, on_bound: Callable[[float], None]) -> Answer | None:
        """Solves the node's relaxation in place of the rounds of cuts, or returns None to leave it to them."""


class Stabiliser(Named, Protocol):
    def step(self, cost: Floats, answer: Answer) -> Floats | None:
        """Returns a point at which cuts are stronger than at the LP's vertex, and adds them there."""


class Separator(Named, Protocol):
    def separate(self, point: Floats, duals: Floats | None) -> int:
        """Adds cuts that hold at every node, and returns how many."""


class Propagator(Named, Protocol):
    def propagate(self, state: NodeState) -> int:
        """Narrows the envelope's boxes or the region's bounds, or closes the node. Returns how many it narrowed."""


class Heuristic(Named, Protocol):
    def seek(self, state: NodeState) -> None:
        """Offers points to the incumbent."""


class Relaxator(Named, Protocol):
    def relax(self, state: NodeState) -> None:
        """Raises the node's bound, and may give the state another point and step."""


class BranchingRule(Named, Protocol):
    def branch(self, state: NodeState) -> list[Region]:
        """Returns regions that cover the node, or none to pass it to the next rule. It may close the node instead."""


class IntegerSolver(Named, Protocol):
    def take_integers(self) -> list[Region] | None:
        """Returns regions that cover the whole problem and need no split of an integer by us, or None if it fails."""


PartType = TypeVar("PartType")


class Scheduled(Generic[PartType]):
    """It holds the parts of one kind in the table's order, each with the condition under which it is due."""

    def __init__(self, parts: Sequence[tuple[PartType, Callable[[Any, NodeState], bool]]] = ()) -> None:
        self._parts = parts

    def due(self, state: NodeState) -> Iterator[PartType]:
        """Yields the parts that are due. Each is asked only once those before it have run."""
        return (part for part, is_due in self._parts if is_due(part, state))


class Parts(NamedTuple):
    solvers: Sequence[NodeSolver]
    stabilisers: Sequence[Stabiliser]
    separators: Sequence[Separator]
    propagators: Scheduled[Propagator]
    heuristics: Scheduled[Heuristic]
    relaxators: Scheduled[Relaxator]
    branching_rules: Scheduled[BranchingRule]


class RootRelaxator(Method):
    """It takes a whole class of problems. If it has `region_types`, it also expands the nodes that have them."""

    name: str
    structure: str
    """It names the class of problems, for the log."""
    region_types: tuple[type, ...] = ()
    hands_over_nodes = True
    """If so, and if it has regions, some of them may go on in the node loop."""
    narrowed: Presolved | None = None
    """If it passes the root on, this may be the problem with the ranges that it has gained."""

    def __init__(self, context: Context, node_parts: Callable[[Any], Parts], gives_up: Callable[[Any], bool]) -> None:
        """`node_parts` gives the table's parts for a workspace, and `gives_up` its verdict on what a trial shows."""
        self._context, self._node_parts, self._gives_up = context, node_parts, gives_up

    @property
    def algorithm(self) -> str:
        return f"{self.structure}: {self.name}"

    def relax_root(self, node: Node) -> list[Node] | None:
        """Raises the root's bound. Returns nodes that cover it, or None to pass it on."""
        raise NotImplementedError
