"""At an integral point of an open region: seeks points towards its edge, or shows that there are none."""

from __future__ import annotations

import numpy as np

from ..._algebra import tolerances as tol
from ..._spatial.node import NodeState, Step
from ..._spatial.workspace import Part


class ZeroDenominators(Part):
    name = "zero denominators"

    def applies(self, state: NodeState) -> bool:
        if state.point is None or state.is_fractional:
            return False
        is_at_zero = bool(np.any(state.point[self._space.envelope.z] <= tol.ZERO_DENOMINATOR))
        if is_at_zero or not state.is_first or state.step is Step.SPLIT_BLINDLY:
            return is_at_zero
        presolved = self._space.presolved
        return bool(np.any(presolved.z_low == 0) or np.isinf(presolved.z_high).any() or np.isinf(presolved.r_low).any())

    def propagate(self, state: NodeState) -> int:
        assert state.point is not None
        if self._space.cone.approach(state.point):
            self._space.local.head_for_edges()
            return 0
        if np.any(state.region.lower < state.region.upper):
            state.step = Step.SPLIT_INTEGER
        elif self._space.presolved.z_noise.min() >= 1e-3 * tol.SMALLEST_DENOMINATOR:
            state.close()
        return 1
