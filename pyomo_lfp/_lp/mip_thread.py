"""Runs HiGHS's MIP solver on a thread of its own.

It can go many seconds without calling back, its presolve can ignore the time limit, and highspy absorbs an exception
that a signal handler raises in a callback. So the caller's thread only waits, free to take signals and to leave.
HiGHS's scheduler belongs to the thread that starts it, so the user's own thread count is not touched either.
"""

from __future__ import annotations

import atexit
import math
import queue
import threading
from collections.abc import Callable
from contextlib import suppress

import highspy
import numpy as np

from .._clock import Clock
from .._outcome import Status, Stop
from .._problem import Floats

_POLL_SECONDS, _GRACE_SECONDS, _EXIT_SECONDS = 0.05, 0.2, 30.0
_abandoned: list[threading.Thread] = []


class MipThread:
    def __init__(self, highs: highspy.Highs) -> None:
        self._highs, self._is_cancelled, self._has_ended = highs, False, False
        self._news: queue.SimpleQueue[Floats | None] = queue.SimpleQueue()
        self.points: list[Floats] = []
        self.bound = -math.inf

    def follow(self, clock: Clock, on_point: Callable[[Floats], object], on_bound: Callable[[float], object]) -> bool:
        """Says whether HiGHS has ended. If not, the solve must stop, and HiGHS does at its next callback."""
        thread = threading.Thread(target=self._run, name="pyomo_lfp MIP", daemon=True)
        try:
            thread.start()
            while True:
                with suppress(queue.Empty):
                    if (point := self._news.get(timeout=_POLL_SECONDS)) is None:
                        break
                    self.points.append(point)
                    on_point(point)
                on_bound(self.bound)
                clock.check()
        except Stop as stop:
            if stop.status not in (Status.TIME_LIMIT, Status.INTERRUPTED):
                raise
        finally:
            self._is_cancelled = True
            if thread.ident is not None:
                thread.join(_GRACE_SECONDS)
            _abandoned[:] = [other for other in (*_abandoned, thread) if other.is_alive()]
        return self._has_ended

    def _run(self) -> None:
        highs = self._highs
        highs.cbMipInterrupt.subscribe(self._on_interrupt)
        highs.cbMipImprovingSolution.subscribe(lambda event: self._news.put(np.array(event.data_out.mip_solution)))
        try:
            highs.run()
        finally:
            highs.clearCallbacks()
            highspy.Highs.resetGlobalScheduler(True)
            self._has_ended = True
            self._news.put(None)

    def _on_interrupt(self, event: highspy.HighsCallbackEvent) -> None:
        if event.data_out.mip_dual_bound < math.inf:
            self.bound = event.data_out.mip_dual_bound
        event.interrupt(self._is_cancelled)


@atexit.register
def _wait_for_abandoned() -> None:
    """A callback into an interpreter that is shutting down would abort the process."""
    for thread in _abandoned:
        thread.join(_EXIT_SECONDS)
