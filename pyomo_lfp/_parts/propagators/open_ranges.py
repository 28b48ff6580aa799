"""Finds what ranges there are for boxes that reach a zero denominator or infinity, before the first relaxation."""

from __future__ import annotations

import math

from ..._spatial.node import NodeState
from ..._spatial.workspace import Part


class OpenRanges(Part):
    name = "open ranges"

    def propagate(self, state: NodeState) -> int:
        space, ratios = self.space, self.open_ratios()
        # With no bound there may be a pole, beside which a cutoff would leave a sliver that looks empty.
        uses_cutoff = state.node.bound > -math.inf
        if not (space.tightener.run(ratios, None, False, uses_cutoff) and space.cone.bound_ratios(ratios)):
            state.close()
        return len(ratios) - len(self.open_ratios())

    def open_ratios(self) -> list[int]:
        envelope, cone = self.space.envelope, self.space.cone
        ratios = [i for i in self.space.nonconvex.tolist() if envelope.boxes[i].is_open]
        return [i for i in ratios if i in envelope.curves or cone.needs_range(i)]
