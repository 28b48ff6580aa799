"""Local search from each new incumbent."""

from __future__ import annotations

from ..._spatial.node import NodeState
from ..._spatial.workspace import Part


class Polishing(Part):
    name = "polishing"

    def seek(self, state: NodeState) -> None:
        self.space.local.polish()
