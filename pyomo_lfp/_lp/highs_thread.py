"""Runs a MIP or a long LP on a thread of its own.

HiGHS can go many seconds without calling back, its presolve can ignore the time limit, and highspy absorbs an exception
that a signal handler raises in a callback. So the caller's thread only waits, free to take signals and to leave.
HiGHS's scheduler belongs to the thread that starts it, so the user's own thread count is not touched either.
"""

from __future__ import annotations

import atexit
import threading
from collections.abc import Callable

import highspy

from .._runtime.clock import Clock

_POLL_SECONDS, _GRACE_SECONDS, _EXIT_SECONDS = 0.05, 0.2, 30.0
_abandoned: list[threading.Thread] = []


class HighsThread:
    def __init__(self, highs: highspy.Highs, *interrupt_callbacks: highspy.highs.HighsCallback) -> None:
        self._highs, self._callbacks, self.is_cancelled = highs, interrupt_callbacks, False
        self._ended = threading.Event()

    def follow(self, clock: Clock, on_poll: Callable[[], None] = lambda: None) -> None:
        """If this raises, HiGHS stops at its next callback, and must not be used again."""
        thread = threading.Thread(target=self._run, name="pyomo_lfp HiGHS", daemon=True)
        try:
            thread.start()
            while not self._ended.wait(_POLL_SECONDS):
                on_poll()
                clock.check()
        finally:
            self.is_cancelled = True
            if thread.ident is not None:
                thread.join(_GRACE_SECONDS)
            _abandoned[:] = [other for other in (*_abandoned, thread) if other.is_alive()]

    def _run(self) -> None:
        highs = self._highs
        threads = highs.getOptionValue("threads")[1]
        highs.setOptionValue("threads", threads or 1)
        for callback in self._callbacks:
            callback.subscribe(self._interrupt)
        try:
            highs.run()
        finally:
            for callback in self._callbacks:
                callback.clear()
            highs.setOptionValue("threads", threads)
            highspy.Highs.resetGlobalScheduler(True)
            self._ended.set()

    def _interrupt(self, event: highspy.HighsCallbackEvent) -> None:
        event.interrupt(self.is_cancelled)


@atexit.register
def _wait_for_abandoned() -> None:
    """A callback into an interpreter that is shutting down would abort the process."""
    for thread in _abandoned:
        thread.join(_EXIT_SECONDS)
