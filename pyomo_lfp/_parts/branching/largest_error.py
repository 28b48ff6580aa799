"""Splits the box of the ratio that the relaxation gets most wrong."""

from __future__ import annotations

import numpy as np

from ..._spatial.node import NodeState, Region
from ..._spatial.workspace import Part, Workspace
from .splits import split_box


class LargestErrorBranching(Part):
    name = "spatial branching"

    def branch(self, state: NodeState) -> list[Region]:
        if state.node.depth == 0:
            self.space.reference_boxes = state.region.boxes
        return split_worst_ratio(self.space, state)


def split_worst_ratio(space: Workspace, state: NodeState) -> list[Region]:
    assert state.point is not None
    envelope, region, errors = space.envelope, state.region, state.errors
    for i in np.argsort(-errors, kind="stable")[: np.count_nonzero(errors)].tolist():
        y, z = float(state.point[envelope.y[i]]), float(state.point[envelope.z[i]])
        if halves := split_box(region.boxes[i], space.reference_boxes[i], y, z, i in envelope.curves):
            return region.with_boxes(i, halves)
    return []
