"""Runs a MIP or a long LP on a thread of its own.

A solver can go many seconds without calling back, its presolve can ignore the time limit, and highspy absorbs an
exception that a signal handler raises in a callback. So the caller's thread only waits, free to take signals and to
leave.
"""

from __future__ import annotations

import atexit
import threading
from collections.abc import Callable
from typing import Generic, TypeVar

from .._runtime.clock import Clock

_POLL_SECONDS, _GRACE_SECONDS, _EXIT_SECONDS = 0.05, 0.2, 30.0
_abandoned: list[threading.Thread] = []
Result = TypeVar("Result")


class SolverThread(Generic[Result]):
    def __init__(self, run: Callable[[], Result], cancel: Callable[[], None]) -> None:
        self._work, self._cancel, self._ended = run, cancel, threading.Event()
        self._error: Exception | None = None

    def follow(self, clock: Clock, on_poll: Callable[[], None] = lambda: None) -> Result:
        """If this raises, the solver stops at its next chance, and must not be used again."""
        thread = threading.Thread(target=self._run, name="pyomo_lfp solver", daemon=True)
        try:
            thread.start()
            while not self._ended.wait(_POLL_SECONDS):
                on_poll()
                clock.check()
        finally:
            if not self._ended.is_set():
                self._cancel()
            if thread.ident is not None:
                thread.join(_GRACE_SECONDS)
            _abandoned[:] = [other for other in (*_abandoned, thread) if other.is_alive()]
        if self._error is not None:
            raise self._error
        return self._result

    def _run(self) -> None:
        try:
            self._result = self._work()
        except Exception as error:
            self._error = error
        finally:
            self._ended.set()


@atexit.register
def _wait_for_abandoned() -> None:
    """A callback into an interpreter that is shutting down would abort the process."""
    for thread in _abandoned:
        thread.join(_EXIT_SECONDS)
