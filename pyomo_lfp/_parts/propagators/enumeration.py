"""Finishes a node that has few integer points by enumerating them, or the whole problem where LPs are no help."""

from __future__ import annotations

import math

from ..._spatial.node import NodeState, Region
from ..._spatial.workspace import Part
from ..enumerator import Enumerator

# The whole problem gets this many partial assignments, which take a few seconds.
_MOST_ASSIGNMENTS = 3e7


class Enumeration(Part):
    name = "enumeration"

    def propagate(self, state: NodeState) -> int:
        if is_done := Enumerator(self.space.context, state.region.lower, state.region.upper).run(math.inf):
            state.close()
        return is_done

    def take_integers(self) -> list[Region] | None:
        root = self.space.root
        with self.space.clock.charged_to(self.name):
            return [] if Enumerator(self.space.context, root.lower, root.upper).run(_MOST_ASSIGNMENTS) else None
