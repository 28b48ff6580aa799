"""Finishes a node that has few integer points by enumerating them."""

from __future__ import annotations

import math

from ..._spatial.node import NodeState
from ..._spatial.workspace import Part, Workspace
from ..enumerator import Enumerator

_MOST_VALUES = 400_000  # points times rows and ratios
_MOST_POINTS = 4096


class Enumeration(Part):
    name = "enumeration"

    def __init__(self, space: Workspace) -> None:
        super().__init__(space)
        outputs = len(space.presolved.problem.row_units) + 2 * space.presolved.problem.ratio_count + 1
        self._most = min(_MOST_POINTS, max(_MOST_VALUES // outputs, 1))

    def applies(self, state: NodeState) -> bool:
        return state.rounds > 0 and state.region.binary_digits <= math.log2(self._most)

    def propagate(self, state: NodeState) -> int:
        if is_done := Enumerator(self._space.context, state.region.lower, state.region.upper).run(math.inf):
            state.close()
        return is_done
