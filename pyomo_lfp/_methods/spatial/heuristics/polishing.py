"""Local search from each new incumbent."""

from __future__ import annotations

from ..node import NodeState
from ..workspace import Part


class Polishing(Part):
    name = "polishing"

    def applies(self, state: NodeState) -> bool:
        return not self._space.local.is_polished

    def seek(self, state: NodeState) -> None:
        self._space.local.polish()
