"""Where the relaxation is unbounded, every range takes its turn at being split."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

from ..._spatial.node import NodeState, Region
from ..._spatial.workspace import Part
from .splits import split_blindly


class BlindBranching(Part):
    name = "blind branching"

    def branch(self, state: NodeState) -> list[Region]:
        space, region = self.space, state.region
        splits: list[Callable[[], list[Region]]]
        splits = [partial(self._split, region, i, turn) for turn in (0, 1) for i in space.nonconvex.tolist()]
        if region.has_bounded_integers:
            splits.append(partial(space.pseudocosts.split, region, state.point))
        in_turn = (splits[(state.node.depth + k) % len(splits)]() for k in range(len(splits)))
        return next(filter(None, in_turn), [])

    def _split(self, region: Region, i: int, turn: int) -> list[Region]:
        return region.with_boxes(i, split_blindly(region.boxes[i], 1 if i in self.space.envelope.curves else turn))
