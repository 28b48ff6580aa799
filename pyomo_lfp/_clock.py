"""The deadline, the interrupt flag and the work counts that every long step consults."""

from __future__ import annotations

import math
from collections.abc import Callable
from time import perf_counter

from ._outcome import Status, Stop

HEARTBEAT_SECONDS = 1.0


class Clock:
    def __init__(self, time_limit: float | None = None) -> None:
        self._started = perf_counter()
        self._deadline = math.inf if time_limit is None else self._started + time_limit
        self._next_beat = self._started + HEARTBEAT_SECONDS
        self.heartbeat: Callable[[], None] | None = None
        self.interrupted = False
        self.lp_count = 0
        self.mip_count = 0
        self.work = 0.0
        """Roughly seconds, but counted from the sizes and pivots of LPs, so that it is the same in every run."""
        self._pause_at = math.inf, math.inf

    @property
    def elapsed(self) -> float:
        return perf_counter() - self._started

    @property
    def remaining(self) -> float:
        return max(self._deadline - perf_counter(), 0.0)

    @property
    def wants_pause(self) -> bool:
        """Whether the slice of work is used up. Unlike a `Stop`, a pause waits for a convenient moment."""
        return self.work >= self._pause_at[0] or perf_counter() >= self._pause_at[1]

    def pause_after(self, work: float, seconds: float = math.inf) -> None:
        self._pause_at = self.work + work, perf_counter() + seconds

    def limit_to(self, seconds: float) -> None:
        self._deadline = perf_counter() + seconds

    def check(self) -> None:
        """Keeps the log moving, and raises `Stop` if the solve must end."""
        if self.heartbeat and perf_counter() >= self._next_beat:
            self._next_beat = perf_counter() + HEARTBEAT_SECONDS
            self.heartbeat()
        if self.interrupted:
            raise Stop(Status.INTERRUPTED)
        if perf_counter() >= self._deadline:
            raise Stop(Status.TIME_LIMIT)
