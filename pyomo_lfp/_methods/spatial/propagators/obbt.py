"""Optimisation-based bound tightening: one round over the ratios, worst error first."""

from __future__ import annotations

import numpy as np

from ..node import NodeState, Step
from ..shared_tightening import tighten_together
from ..workspace import Part

_FEWEST_TO_SHARE = 7  # ratios; with fewer, each assistant misses too many of the others' fresh ranges


class Obbt(Part):
    name = "bound tightening"

    def applies(self, state: NodeState) -> bool:
        return state.step is Step.TIGHTEN and state.point is not None

    def propagate(self, state: NodeState) -> int:
        assert state.point is not None
        space, errors, before = self._space, state.errors, list(self._space.envelope.cells)
        order = space.nonconvex[np.argsort(-errors[space.nonconvex], kind="stable")].tolist()
        if state.is_fractional:  # a ratio that is exact here has often been switched off
            order = [i for i in order if errors[i] > 1e-3 * errors.mean()]
        assistants = space.context.assistance.assistants
        if assistants is None or len(order) < _FEWEST_TO_SHARE:
            is_alive = space.tightener.run(order, state.point, state.is_quick)
        else:
            is_alive = tighten_together(space, assistants, state.region, order, state.point, state.is_quick)
        if not (is_alive and space.cone.bound_ratios(order)):
            state.close()
        return sum(new is not old for new, old in zip(space.envelope.cells, before))
