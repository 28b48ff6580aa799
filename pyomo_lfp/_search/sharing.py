"""How a method shares its work and its findings with copies of itself, without knowing where they run."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any, Protocol, TypeVar, runtime_checkable

from .tree import Method

Result = TypeVar("Result")


class Assistants(Protocol):
    size: int
    """How many copies of the method there are, the one that asks included."""

    def is_ready(self) -> bool: ...

    def share(self, steps: Sequence[Callable[[Method], Result]]) -> list[Result]:
        """Runs each step, which must be picklable, on one copy of the method; the first on the one that asks."""


@runtime_checkable
class Learner(Protocol):
    """A method that finds things, such as cuts, which hold at every node."""

    def findings(self) -> list[Any]:
        """Its own since the last call. They must be picklable."""

    def learn(self, findings: Sequence[Any]) -> None: ...


def findings_of(method: Method) -> list[Any]:
    return method.findings() if isinstance(method, Learner) else []


def teach(method: Method, findings: Sequence[Any]) -> None:
    if findings and isinstance(method, Learner):
        method.learn(findings)


class Assistance:
    """Holds the assistants that are free just now, if there are any."""

    assistants: Assistants | None = None
