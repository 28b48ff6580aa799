"""Removes the integer values whose reduced cost alone would carry the bound past the cutoff."""

from __future__ import annotations

import numpy as np

from ..._lp.reduced_costs import narrowed_by_reduced_costs
from ..._spatial.node import NodeState
from ..._spatial.workspace import Part


class ReducedCostFixing(Part):
    name = "reduced-cost fixing"

    def propagate(self, state: NodeState) -> int:
        assert state.answer.reduced_costs is not None
        relaxation, incumbent, old = self.space.relaxation, self.space.incumbent, state.region
        reduced, room = state.answer.reduced_costs[relaxation.integers], incumbent.cutoff - state.answer.bound
        lower, upper = narrowed_by_reduced_costs(old.lower, old.upper, reduced, room)
        state.region = old._replace(lower=lower, upper=upper)
        incumbent.discard(incumbent.cutoff)
        relaxation.bound_integers(lower, upper)
        return int(np.count_nonzero((lower > old.lower) | (upper < old.upper)))
