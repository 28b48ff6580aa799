"""What a solver object keeps of its last solve, for `warmstart=True`. None of it can change an answer's validity."""

from __future__ import annotations

import weakref
from typing import Any

from .._lp.oracle import Vertex


class SweepMemory:
    def __init__(self) -> None:
        self._model: weakref.ref[Any] | None = None
        self._vertices: list[Vertex] = []

    def __reduce__(self) -> tuple[Any, ...]:
        """HiGHS's bases cannot be pickled or copied, so a copy of the solver starts afresh."""
        return SweepMemory, ()

    def take(self, model: Any, is_wanted: bool) -> list[Vertex]:
        """The vertices for one solve, which has them to itself until `keep`."""
        vertices, self._vertices = self._vertices, []
        return vertices if is_wanted and self._model is not None and self._model() is model else []

    def keep(self, model: Any, vertices: list[Vertex]) -> None:
        self._model, self._vertices = weakref.ref(model), vertices
