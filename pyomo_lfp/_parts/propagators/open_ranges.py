"""Finds what ranges there are for boxes that reach a zero denominator or infinity, before the first relaxation."""

from __future__ import annotations

import math

from ..._spatial.node import NodeState
from ..._spatial.workspace import Part


class OpenRanges(Part):
    name = "open ranges"

    def applies(self, state: NodeState) -> bool:
        return not state.rounds and bool(self._open_ratios())

    def propagate(self, state: NodeState) -> int:
        space, ratios = self._space, self._open_ratios()
        # With no bound there may be a pole, beside which a cutoff would leave a sliver that looks empty.
        uses_cutoff = state.node.bound > -math.inf
        if not (space.tightener.run(ratios, None, False, uses_cutoff) and space.cone.bound_ratios(ratios)):
            state.close()
        return len(ratios) - len(self._open_ratios())

    def _open_ratios(self) -> list[int]:
        envelope, cone = self._space.envelope, self._space.cone
        ratios = [i for i in self._space.nonconvex.tolist() if envelope.boxes[i].is_open]
        return [i for i in ratios if i in envelope.curves or cone.needs_range(i)]
