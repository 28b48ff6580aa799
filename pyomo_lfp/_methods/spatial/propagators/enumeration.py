"""Finishes a node that has few integer points by enumerating them."""

from __future__ import annotations

import math

import numpy as np

from ...enumeration import Enumerator, can_enumerate
from ..node import NodeState
from ..workspace import Part, Workspace

_MOST_VALUES = 400_000  # points times rows and ratios
_MOST_POINTS = 4096


class Enumeration(Part):
    name = "enumeration"

    def __init__(self, space: Workspace) -> None:
        super().__init__(space)
        outputs = len(space.domain.problem.row_units) + 2 * space.domain.problem.ratio_count + 1
        self._most = can_enumerate(space.domain) * min(_MOST_POINTS, max(_MOST_VALUES // outputs, 1))

    def applies(self, state: NodeState) -> bool:
        if not (self._most and state.rounds):
            return False
        return bool(np.log2(np.maximum(state.region.upper - state.region.lower, 0) + 1).sum() <= math.log2(self._most))

    def propagate(self, state: NodeState) -> int:
        if is_done := Enumerator(self._space.context, state.region.lower, state.region.upper).run(math.inf):
            state.close()
        return is_done
