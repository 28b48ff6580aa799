"""Where the relaxation is unbounded, looks for a ray or a pole along which the objective itself is."""

from __future__ import annotations

import numpy as np

from ..._lp.mip import MipEffort
from ..._spatial.node import NodeState
from ..._spatial.workspace import Part


class UnboundedRay(Part):
    name = "unbounded rays"

    def seek(self, state: NodeState) -> None:
        """Leaves any integral point of the relaxation in the state."""
        space, nothing = self.space, np.zeros(self.space.envelope.program.width)
        bound, point = space.relaxation.solve(nothing)[:2]
        if point is not None and len(state.region.lower):
            bound, points = space.mip.solve(nothing, MipEffort())[:2]
            point = points[0] if points else None
        if bound == np.inf:
            state.close()
        elif point is not None:
            space.cone.seek_unbounded(point)
            state.point, state.is_fractional = point, False
