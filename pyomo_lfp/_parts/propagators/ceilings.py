"""Below the cutoff, no ratio in the objective can exceed its floor by more than the node's gap by intervals.

On an open region this is often what bounds a denominator: a ray along which the ratio ends above its ceiling is gone.
"""

from __future__ import annotations

import math

from ... import _tolerances as tol
from ..._spatial.node import NodeState, Step
from ..._spatial.workspace import Part


class Ceilings(Part):
    name = "ceilings from the cutoff"

    def applies(self, state: NodeState) -> bool:
        is_due = state.step is Step.TIGHTEN and self._space.incumbent.point is not None
        return is_due and state.node.bound > -math.inf and any(box.is_open for box in self._space.envelope.boxes)

    def propagate(self, state: NodeState) -> int:
        envelope, incumbent, count = self._space.envelope, self._space.incumbent, 0
        room, weights = max(incumbent.cutoff - envelope.interval_bound(), 0.0), envelope.presolved.core.weights
        incumbent.discard(incumbent.cutoff)
        for i in [i for i in self._space.nonconvex.tolist() if weights[i] > 0 and room < math.inf]:
            box, rise = envelope.boxes[i], room / weights[i]
            ceiling = box.r_low + rise + tol.CANCELLED * (abs(box.r_low) + rise + abs(incumbent.cutoff) / weights[i])
            if box.is_open and ceiling < box.r_high:
                count += 1
                if not envelope.set_box(i, box._replace(r_high=ceiling)):
                    state.close()
        return count
