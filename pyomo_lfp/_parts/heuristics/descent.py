"""Local search from the first point of a continuous node, and from one that looks right and yet leaves it open."""

from __future__ import annotations

from ..._spatial.node import NodeState
from ..._spatial.workspace import Part


class DescentHeuristic(Part):
    name = "local search"

    def applies(self, state: NodeState) -> bool:
        if state.point is None or len(state.region.lower) or state.node.bound == float("-inf"):
            return False
        return state.is_first or self._space.looks_exact(state)

    def seek(self, state: NodeState) -> None:
        assert state.point is not None
        self._space.local.run(state.point, state.region.lower, state.region.upper)
