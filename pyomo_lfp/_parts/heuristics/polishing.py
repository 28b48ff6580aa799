"""Local search from each new incumbent."""

from __future__ import annotations

from ..._spatial.node import NodeState
from ..._spatial.workspace import Part


class Polishing(Part):
    name = "polishing"

    def applies(self, state: NodeState) -> bool:
        return not self._space.local.is_polished

    def seek(self, state: NodeState) -> None:
        self._space.local.polish()
