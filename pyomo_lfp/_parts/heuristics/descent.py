"""Local search from the LP's point at a continuous node."""

from __future__ import annotations

from ..._spatial.node import NodeState
from ..._spatial.workspace import Part


class DescentHeuristic(Part):
    name = "local search"
    lp_count = 0
    """It counts the LPs that this part has solved."""

    def seek(self, state: NodeState) -> None:
        assert state.point is not None
        clock, before = self.space.clock, self.space.clock.lp_count
        self.space.local.run(state.point, state.region.lower, state.region.upper)
        self.lp_count += clock.lp_count - before
