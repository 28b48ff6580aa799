"""Optimisation-based bound tightening: one round over the ratios, worst error first.

A narrower box gains only where the LP's points exploit it. So among dozens of ratios, most of which stand in slack
rows or at a corner of their box, a round spends its LPs on those that have erred lately.
"""

from __future__ import annotations

import numpy as np

from ..._spatial.node import NodeState
from ..._spatial.workspace import Part, Workspace

# A ratio counts as exact if its error is below this share of the mean one.
_EXACT_SHARE = 1e-3
# With up to this many ratios, one that is exact now is likely to err at the next point.
_FEW_RATIOS = 12
# An error keeps this share of its weight at each round, so a ratio rests once it has been exact for about ten.
_MEMORY = 0.5


class Obbt(Part):
    name = "bound tightening"

    def __init__(self, space: Workspace) -> None:
        super().__init__(space)
        self._recent_shares = np.zeros(len(space.envelope.boxes))
        """They are the ratios' errors of late, as multiples of the mean error."""

    def propagate(self, state: NodeState) -> int:
        assert state.point is not None
        space, order, before = self.space, self._order(state), list(self.space.envelope.boxes)
        is_alive = space.tightener.run(order, state.point, state.is_quick)
        if not (is_alive and space.cone.bound_ratios(order)):
            state.close()
        return sum(new is not old for new, old in zip(space.envelope.boxes, before))

    def _order(self, state: NodeState) -> list[int]:
        """Returns the ratios of this round. LPs are cheap beside a MIP, so before one no ratio rests."""
        space, errors = self.space, state.errors
        order = space.nonconvex[np.argsort(-errors[space.nonconvex], kind="stable")].tolist()
        if state.region.by_mip:
            return order
        # At a fractional point, a ratio that is exact has often been switched off.
        if state.is_fractional:
            return [i for i in order if errors[i] > _EXACT_SHARE * errors.mean()]
        if len(order) <= _FEW_RATIOS or not 0 < errors.mean() < np.inf:
            return order
        self._recent_shares = np.maximum(errors / errors.mean(), _MEMORY * self._recent_shares)
        return [i for i in order if self._recent_shares[i] > _EXACT_SHARE or space.envelope.boxes[i].is_open]
