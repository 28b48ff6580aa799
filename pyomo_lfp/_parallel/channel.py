"""The two messages that an `Executor` cannot carry: that a running task must stop, and that it is still at work.

Threads and processes of this machine use a temporary folder. A Dask worker on any machine is told directly, also sees
when its task is cancelled, and reports through Dask's events. Elsewhere a task ends at its own time limit.
"""

from __future__ import annotations

import os
import shutil
import sys
import tempfile
import threading
import uuid
from collections import deque
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from time import monotonic
from typing import Any

from .._runtime.clock import Clock

DASK_TOPIC = "pyomo_lfp"
_LISTENING_SECONDS = 0.05  # between a task's looks for a request to stop, which is as often as a MIP looks at its clock
_BEAT_SECONDS = 1.0  # between a task's signs of life; the caller gives up only after several are missed
_STOPS_KEPT = 256  # by a Dask worker; each matters only for the moment until its tasks are cancelled

_stopped_keys: deque[str] = deque(maxlen=_STOPS_KEPT)


def note_stop(key: str) -> None:
    """Runs on a Dask worker, beside its tasks, and stops those of the channel with this key."""
    _stopped_keys.append(key)


@dataclass(frozen=True)
class Channel:
    """It joins a caller to some of its tasks, and can be pickled."""

    key: str
    folder: str | None

    @classmethod
    def open(cls) -> Channel:
        try:
            folder = tempfile.mkdtemp(prefix="pyomo_lfp-")
        except OSError:  # The tasks can still run, and their time limits still hold.
            folder = None
        return cls(uuid.uuid4().hex, folder)

    def close(self) -> None:
        if self.folder:
            shutil.rmtree(self.folder, ignore_errors=True)

    def ask_to_stop(self) -> None:
        if self.folder:
            with suppress(OSError):
                os.mkdir(os.path.join(self.folder, "stop"))

    def last_beat(self) -> int | None:
        """Returns a number that changes with each sign of life from this machine, or None if there is no folder."""
        try:
            return os.stat(self.folder).st_mtime_ns if self.folder else None
        except OSError:
            return None

    @contextmanager
    def heeded_by(self, clock: Clock) -> Iterator[None]:
        """Within a task, this gives signs of life, and interrupts the clock once the caller asks for that."""
        listener = _Listener(self, clock)
        listener.listen()
        thread = threading.Thread(target=listener.serve, name="pyomo_lfp listener", daemon=True)
        thread.start()
        try:
            yield
        finally:
            listener.has_ended.set()
            thread.join()


class _Listener:
    """A task's end of the channel. It must be made on the task's own thread, by which Dask knows the task."""

    def __init__(self, channel: Channel, clock: Clock) -> None:
        self._key, self._clock = channel.key, clock
        self._folder = channel.folder if channel.last_beat() is not None else None
        self._dask_worker, self._dask_task = _on_dask()
        self.has_ended = threading.Event()

    def serve(self) -> None:
        next_beat = monotonic()
        while True:
            if monotonic() >= next_beat:
                next_beat = monotonic() + _BEAT_SECONDS
                self._beat()
            if self.has_ended.wait(_LISTENING_SECONDS):
                return
            self.listen()

    def listen(self) -> None:
        is_cancelled = self._dask_task is not None and self._dask_task.state == "cancelled"
        if is_cancelled or self._key in _stopped_keys.copy() or self._folder_says_stop():
            self._clock.interrupted = True

    def _folder_says_stop(self) -> bool:
        """The caller removes the folder once it has cancelled all tasks, so its absence is a request too."""
        if self._folder is None:
            return False
        return os.path.exists(os.path.join(self._folder, "stop")) or not os.path.exists(self._folder)

    def _beat(self) -> None:
        if self._folder:
            with suppress(OSError):
                os.utime(self._folder)
        if self._dask_worker is not None:
            with suppress(RuntimeError):  # The worker's event loop may have closed.
                self._dask_worker.log_event(DASK_TOPIC, self._key)


def _on_dask() -> tuple[Any, Any]:
    """Returns the Dask worker and its record of this thread's task, or None twice. It never imports Dask."""
    try:
        worker = sys.modules["distributed"].get_worker()
        return worker, worker.state.tasks[worker.get_current_task()]
    except (KeyError, ValueError, AttributeError):
        return None, None
