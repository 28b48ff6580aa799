"""Splits the grade of a pool that is empty at the LP's point, where no product errs.

A zero denominator is no solution, so the pool must carry a little, and only some grades may allow that. Once a grade's
range is narrow, either a point is found there or the cone shows that there is none.
"""

from __future__ import annotations

import numpy as np

from ..._algebra import tolerances as tol
from ..._spatial.node import NodeState, Region
from ..._spatial.workspace import Part

# A grade's range is not split below this share of its first one.
_NARROWEST = 1e-4


class EmptyPoolBranching(Part):
    name = "empty-pool branching"

    def branch(self, state: NodeState) -> list[Region]:
        assert state.point is not None
        space, boxes = self.space, state.region.boxes
        is_idle = space.presolved.is_product & (np.abs(state.point[space.envelope.r]) <= tol.ZERO_DENOMINATOR)
        widths = np.array([box.z_high - box.z_low for box in boxes])
        with np.errstate(invalid="ignore"):
            shares = np.where(is_idle, np.nan_to_num(widths / (space.presolved.z_high - space.presolved.z_low)), 0.0)
        if shares[i := int(shares.argmax())] < _NARROWEST:
            return []
        middle = boxes[i].z_low + widths[i] / 2
        return state.region.with_boxes(i, [boxes[i]._replace(z_high=middle), boxes[i]._replace(z_low=middle)])
