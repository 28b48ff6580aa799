"""Tasks on an executor that are watched and stopped together."""

from __future__ import annotations

import threading
from collections.abc import Callable
from concurrent.futures import FIRST_COMPLETED, Executor, Future, wait
from contextlib import suppress
from functools import cached_property
from time import monotonic
from typing import Any
from weakref import WeakValueDictionary

from .channel import DASK_TOPIC, Channel, note_stop

_POLL_SECONDS = 0.1  # of one wait, after which the caller looks at its clock
_GRACE_SECONDS = 1.0  # for stopped tasks to hand in their work; one inside a MIP needs about a third of this
_PATIENCE_SECONDS = 8.0  # without a report or a sign of life; a new worker needs some of this for its imports
_PATIENCE_IF_RUNNING = 60.0  # on the executor's word alone, as its workers may have no way to give signs of life

_groups_on_dask: WeakValueDictionary[str, TaskGroup] = WeakValueDictionary()


def has_succeeded(future: Future[Any]) -> bool:
    return future.done() and not future.cancelled() and future.exception() is None


class TaskGroup:
    """Each task gets a `Channel` as its first argument, and must heed it. The caller must end with `stop`."""

    def __init__(self, executor: Executor) -> None:
        self._executor, self._channel = executor, Channel.open()
        self._futures: list[Future[Any]] = []
        self._last_beat, self._last_news = self._channel.last_beat(), monotonic()
        self._has_shown_life = False
        self._dask_client: Any = getattr(executor, "_client", None)
        if self._dask_client:
            _groups_on_dask[self._channel.key] = self
            with suppress(Exception):  # A client that is closed fails again at the first task, which is reported.
                self._dask_client.subscribe_topic(DASK_TOPIC, _hear_from_dask)

    @property
    def is_running(self) -> bool:
        """Whether the executor itself says that a task is running, which Dask never does."""
        return any(future.running() for future in self._futures)

    @property
    def silence(self) -> float:
        """The seconds since a task last ended or gave a sign of life."""
        self._catch_up()
        return monotonic() - self._last_news

    @property
    def is_silent(self) -> bool:
        """It says whether the tasks have given no sign of life for so long that they count as lost."""
        return self.silence > (_PATIENCE_IF_RUNNING if self.is_running else _PATIENCE_SECONDS)

    def submit(self, function: Callable[..., Any], *arguments: Any, place: int | None = None) -> Future[Any]:
        """On Dask, tasks with the same `place` go to the same worker while that lives."""
        if not self._unfinished():
            self._last_news = monotonic()
        executor = self._executor if place is None or not self._places else self._places[place % len(self._places)]
        self._futures.append(executor.submit(function, self._channel, *arguments))
        return self._futures[-1]

    def wait_briefly(self) -> None:
        """Returns when a task ends, or else after a moment."""
        if not any(future.done() for future in self._futures):  # `wait` misses one that was cancelled while queued.
            wait(self._futures, _POLL_SECONDS, FIRST_COMPLETED)
        self._catch_up()

    def note_life(self) -> None:
        self._last_news, self._has_shown_life = monotonic(), True

    def stop(self) -> None:
        """Ends every task. Those that are running get a moment in which to return what they have."""
        try:
            self._catch_up()
            self._channel.ask_to_stop()
            if self._unfinished() and (self._has_shown_life or self.is_running):
                if self._dask_client:
                    # The call waits for every worker, and one that hangs must not hold up the caller.
                    threading.Thread(target=self._tell_dask_workers, name="pyomo_lfp stop", daemon=True).start()
                wait(self._unfinished(), _GRACE_SECONDS)
        finally:
            # A process pool cannot cancel a task that it has passed on, and that task must still find the request.
            late = [future for future in self._unfinished() if not future.cancel()]
            for future in late:
                future.add_done_callback(lambda _: self._close_if_idle())
            self._close_if_idle()

    @cached_property
    def _places(self) -> list[Executor]:
        """It holds an executor for each thread of each Dask worker, unless the user has chosen the workers."""
        options = getattr(self._executor, "_kwargs", {})
        if not self._dask_client or "workers" in options:
            return []
        threads = self._dask_client.nthreads()
        places = sorted((k, address) for address, count in threads.items() for k in range(count))
        return [
            self._dask_client.get_executor(**options | {"workers": [address], "allow_other_workers": True})
            for _, address in places
        ]

    def _tell_dask_workers(self) -> None:
        with suppress(Exception):  # Cancelling stops the tasks too, only without their work.
            self._dask_client.run(note_stop, self._channel.key, on_error="ignore")

    def _unfinished(self) -> list[Future[Any]]:
        return [future for future in self._futures if not future.done()]

    def _catch_up(self) -> None:
        unfinished, beat = self._unfinished(), self._channel.last_beat()
        if len(unfinished) < len(self._futures) or beat != self._last_beat:
            self.note_life()
        self._futures, self._last_beat = unfinished, beat

    def _close_if_idle(self) -> None:
        if not self._unfinished():
            self._channel.close()


def _hear_from_dask(event: tuple[float, Any]) -> None:
    """A client has one handler for a topic, so this one serves all groups."""
    if group := _groups_on_dask.get(str(event[1])):
        group.note_life()
