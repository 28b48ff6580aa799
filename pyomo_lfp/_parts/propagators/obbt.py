"""Optimisation-based bound tightening: one round over the ratios, worst error first."""

from __future__ import annotations

import numpy as np

from ..._spatial.node import NodeState
from ..._spatial.workspace import Part


class Obbt(Part):
    name = "bound tightening"

    def propagate(self, state: NodeState) -> int:
        assert state.point is not None
        space, errors, before = self.space, state.errors, list(self.space.envelope.boxes)
        order = space.nonconvex[np.argsort(-errors[space.nonconvex], kind="stable")].tolist()
        # At a fractional point, a ratio that is exact has often been switched off.
        if state.is_fractional and not state.region.by_mip:
            order = [i for i in order if errors[i] > 1e-3 * errors.mean()]
        is_alive = space.tightener.run(order, state.point, state.is_quick)
        if not (is_alive and space.cone.bound_ratios(order)):
            state.close()
        return sum(new is not old for new, old in zip(space.envelope.boxes, before))
