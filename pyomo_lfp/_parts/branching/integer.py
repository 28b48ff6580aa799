"""Pseudocost branching on an integer variable."""

from __future__ import annotations

from ..._spatial.node import NodeState, Region, Step
from ..._spatial.workspace import Part


class IntegerBranching(Part):
    name = "integer branching"

    def applies(self, state: NodeState) -> bool:
        return state.step is Step.SPLIT_INTEGER

    def branch(self, state: NodeState) -> list[Region]:
        return self._space.pseudocosts.split(state.region, state.point)
