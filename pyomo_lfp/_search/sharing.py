"""How a method shares the work on one node, without knowing who does it."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Protocol, TypeVar

from .tree import Method

Result = TypeVar("Result")


class Assistants(Protocol):
    size: int
    """How many copies of the method there are, the one that asks included."""

    def is_ready(self) -> bool: ...

    def share(self, steps: Sequence[Callable[[Method], Result]]) -> list[Result]:
        """Runs each step, which must be picklable, on one copy of the method; the first on the one that asks."""


class Assistance:
    """Holds the assistants that are free just now, if there are any."""

    assistants: Assistants | None = None
