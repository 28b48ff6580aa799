"""The ways a solve can end."""

from __future__ import annotations

from enum import Enum


class Status(Enum):
    OPTIMAL = "optimal"
    INFEASIBLE = "infeasible"
    UNBOUNDED = "unbounded"
    TIME_LIMIT = "time limit reached"
    NODE_LIMIT = "node limit reached"
    MEMORY_LIMIT = "memory limit reached"
    INTERRUPTED = "interrupted"
    STALLED = "stalled"
    CUTOFF = "cutoff reached"
    """Nothing is below the cutoff. Only a solve that was given one ends so, and no user can give one."""

    @property
    def is_limit(self) -> bool:
        return self in (Status.TIME_LIMIT, Status.NODE_LIMIT, Status.MEMORY_LIMIT, Status.INTERRUPTED)


class Stop(Exception):
    """Ends the solve from any depth. What has been found and proved so far stands."""

    def __init__(self, status: Status) -> None:
        super().__init__(status)
        self.status = status


class MipSolverError(RuntimeError):
    """The MIP solver that the user has chosen cannot be used. The message says why, and what to do."""


class Unsupported(Exception):
    """The problem is outside a method's class. `ratio` says where, and the reader puts a name to it."""

    def __init__(self, reason: str, ratio: int | None = None) -> None:
        super().__init__(reason, ratio)
        self.reason = reason
        self.ratio = ratio
