"""What each kind of part must provide."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, Protocol

from .._algebra.arrays import Floats
from .._search.context import Context
from .._search.tree import Method, Node
from .node import NodeState, Region


class Separator(Protocol):
    name: str

    def separate(self, point: Floats, duals: Floats | None) -> int:
        """Adds cuts that hold at every node, and returns how many."""


class NodePart(Protocol):
    name: str

    def applies(self, state: NodeState) -> bool:
        """Cheap, and changes nothing."""


class Propagator(NodePart, Protocol):
    def propagate(self, state: NodeState) -> int:
        """Narrows the envelope's boxes or the region's bounds, or closes the node. Returns how many it narrowed."""


class Heuristic(NodePart, Protocol):
    def seek(self, state: NodeState) -> None:
        """Offers points to the incumbent."""


class Relaxator(NodePart, Protocol):
    def relax(self, state: NodeState) -> None:
        """Raises the node's bound, and may give the state another point and step."""


class BranchingRule(NodePart, Protocol):
    def branch(self, state: NodeState) -> list[Region]:
        """Regions that cover the node, or none to pass it to the next rule. A rule may close the node instead."""


class Parts(NamedTuple):
    """Each list runs in order."""

    propagators: Sequence[Propagator]
    separators: Sequence[Separator]
    heuristics: Sequence[Heuristic]
    relaxators: Sequence[Relaxator]
    branching_rules: Sequence[BranchingRule]


class RootRelaxator(Method):
    """A part for a whole class of problems. If it has `region_types`, it also expands the nodes that have them."""

    name: str
    structure: str
    """The class of problems, for the log."""
    region_types: tuple[type, ...] = ()

    def __init__(self, context: Context, node_parts: Callable[[Any], Parts]) -> None:
        """`node_parts` gives the table's parts for a workspace."""
        self._context, self._node_parts = context, node_parts

    def relax_root(self, node: Node) -> list[Node] | None:
        """Raises the root's bound. Returns nodes that cover it, or None to pass it on."""
        raise NotImplementedError
