"""Rounds the LP's point and completes it; while there is no incumbent, a short MIP helps."""

from __future__ import annotations

from ..._lp.mip import MipEffort, MipListener
from ..._spatial.node import NodeState
from ..._spatial.workspace import Part

# The MIP only has to find a fair first point.
_SHORT_MIP = MipEffort(rel_gap=0.005, node_limit=200)


class Rounding(Part):
    name = "rounding"
    _next_mip = 0

    def seek(self, state: NodeState) -> None:
        assert state.point is not None
        space, region, point = self.space, state.region, state.point
        if state.is_first and space.presolved.has_plain_ratios and len(space.nonconvex) and not region.by_mip:
            point = space.local.run(point, region.lower, region.upper)
        space.local.complete(point, region)
        if space.incumbent.point is None and not region.by_mip and space.clock.nodes >= self._next_mip:
            self._next_mip = 2 * space.clock.nodes
            listener = MipListener(lambda found: space.local.complete(found, region))
            bound = space.mip.minimize(_SHORT_MIP, listener).bound
            # A bound that the LPs cannot reach would hide what each later step gains.
            if bound >= space.incumbent.cutoff and space.presolved.suits_mip:
                state.raise_bound(bound)
