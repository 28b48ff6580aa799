"""For a node that no rule could split to any purpose: any integer that is still free, or a few more tries."""

from __future__ import annotations

from ..._spatial.node import NodeState, Region, Step
from ..._spatial.workspace import Part
from .largest_error import split_worst_ratio
from .refinement import can_refine

# A node whose LP fails is tried this many times, since another basis or a split often cures that.
_MOST_RETRIES = 6
# Refinement is the surer cure, so where it is possible one try is enough.
_RETRIES_BEFORE_REFINEMENT = 1


class LastResortBranching(Part):
    name = "last-resort branching"

    def branch(self, state: NodeState) -> list[Region]:
        space, region = self.space, state.region
        can_split = region.has_bounded_integers or state.point is not None
        regions = space.pseudocosts.split(region, state.point) if can_split else []
        if regions and region.has_bounded_integers:
            return regions
        most = _RETRIES_BEFORE_REFINEMENT if can_refine(space, state) else _MOST_RETRIES
        if region.retries >= most or (state.step is Step.SPLIT_BLINDLY and not state.has_failed):
            return []
        if not regions and state.step is Step.SPLIT_RATIO:
            regions = split_worst_ratio(space, state)
        return [child._replace(retries=region.retries + 1) for child in regions or [region]]
