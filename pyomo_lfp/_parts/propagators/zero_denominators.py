"""At an integral point of an open region: seeks points towards its edge, or shows that there are none."""

from __future__ import annotations

import numpy as np

from ..._algebra import tolerances as tol
from ..._spatial.node import NodeState, Step
from ..._spatial.workspace import Part


class ZeroDenominators(Part):
    name = "zero denominators"

    def propagate(self, state: NodeState) -> int:
        assert state.point is not None
        if self.space.cone.approach(state.point):
            self.space.local.head_for_edges()
            return 0
        if np.any(state.region.lower < state.region.upper):
            state.step = Step.SPLIT_INTEGER
        elif self.space.presolved.z_noise.min() >= 1e-3 * tol.SMALLEST_DENOMINATOR:
            state.close()
        return 1
