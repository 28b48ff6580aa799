"""Splits the grade of a pool that is empty at the LP's point, where no product errs.

A zero denominator is no solution, so the pool must carry a little, and only some grades may allow that. Once a grade's
range is narrow, either a point is found there or the cone shows that there is none.
"""

from __future__ import annotations

import numpy as np

from ..._algebra import tolerances as tol
from ..._spatial.node import NodeState, Region
from ..._spatial.workspace import Part

# A path through the tree has at most this many such splits, since none of them moves the bound.
_MOST_SPLITS = 8


class EmptyPoolBranching(Part):
    name = "empty-pool branching"

    def branch(self, state: NodeState) -> list[Region]:
        assert state.point is not None
        space, boxes = self.space, state.region.boxes
        is_idle = space.presolved.is_product & (np.abs(state.point[space.envelope.r]) <= tol.ZERO_DENOMINATOR)
        widths = np.array([box.z_high - box.z_low for box in boxes])
        with np.errstate(invalid="ignore"):
            shares = np.where(is_idle, np.nan_to_num(widths / (space.presolved.z_high - space.presolved.z_low)), 0.0)
        if state.region.retries >= _MOST_SPLITS or shares[i := int(shares.argmax())] <= tol.NARROWEST:
            return []
        middle = boxes[i].z_low + widths[i] / 2
        region = state.region._replace(retries=state.region.retries + 1)
        return region.with_boxes(i, [boxes[i]._replace(z_high=middle), boxes[i]._replace(z_low=middle)])
