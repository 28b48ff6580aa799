"""In a sum with a limit, no ratio can exceed its floor by more than the room that the floors of all leave.

The objective is such a sum, with the cutoff as its limit.

On an open region this is often what bounds a denominator: a ray along which the ratio ends above its ceiling is gone.
"""

from __future__ import annotations

import math

import numpy as np

from ..._algebra import tolerances as tol
from ..._algebra.arrays import Floats
from ..._spatial.node import NodeState
from ..._spatial.workspace import Part


class Ceilings(Part):
    name = "ceilings"

    def propagate(self, state: NodeState) -> int:
        envelope, incumbent, presolved = self.space.envelope, self.space.incumbent, self.space.presolved
        floors, sums = np.array([box.r_low for box in envelope.boxes]), presolved.limited_sums
        rooms = [(weights, side, float(weights[weights > 0] @ floors[weights > 0])) for weights, side in sums]
        if incumbent.point is not None and state.node.bound > -math.inf:
            incumbent.discard(incumbent.cutoff)
            rooms.append((presolved.core.weights, incumbent.cutoff, envelope.interval_bound()))
        return sum(self._cap(state, floors, *room) for room in rooms if room[2] > -math.inf)

    def _cap(self, state: NodeState, floors: Floats, weights: Floats, limit: float, least: float) -> int:
        envelope, count, used = self.space.envelope, 0, weights > 0
        rounding = len(weights) * tol.CANCELLED * (abs(limit) + abs(least) + weights[used] @ np.abs(floors[used]))
        for i in [i for i in self.space.nonconvex.tolist() if used[i]]:
            box, ceiling = envelope.boxes[i], float(floors[i] + (max(limit - least, 0.0) + rounding) / weights[i])
            if box.is_open and ceiling < box.r_high:
                count += 1
                if not envelope.set_box(i, box._replace(r_high=ceiling)):
                    state.close()
        return count
