"""Pseudocost branching on an integer variable."""

from __future__ import annotations

from ..._spatial.node import NodeState, Region
from ..._spatial.workspace import Part


class IntegerBranching(Part):
    name = "integer branching"

    def branch(self, state: NodeState) -> list[Region]:
        return self.space.pseudocosts.split(state.region, state.point)
