"""Local search from the first point of a continuous node, and from one that looks right and yet leaves it open."""

from __future__ import annotations

from ..._spatial.node import NodeState
from ..._spatial.workspace import Part

_SHARE = 0.1


class DescentHeuristic(Part):
    name = "local search"
    _lps = 0

    def applies(self, state: NodeState) -> bool:
        if state.point is None or len(state.region.lower) or state.node.bound == float("-inf"):
            return False
        space = self._space
        # Successive LPs cost as much as the rest of a node, so once there is a point they get a share of the work.
        is_dear = not space.presolved.has_plain_ratios and space.incumbent.point is not None
        is_due = not is_dear or self._lps <= _SHARE * space.clock.lp_count
        return (state.is_first and is_due) or space.looks_exact(state)

    def seek(self, state: NodeState) -> None:
        assert state.point is not None
        clock, before = self._space.clock, self._space.clock.lp_count
        self._space.local.run(state.point, state.region.lower, state.region.upper)
        self._lps += clock.lp_count - before
