"""Runs calls in a child process, so that a crash or a hang is one more result and not the end of a long run."""

from __future__ import annotations

import multiprocessing
from collections.abc import Callable
from contextlib import suppress
from multiprocessing.connection import Connection
from typing import Any


class Lost(Exception):
    """The child has died, or has been killed for taking too long."""


def _serve(connection: Connection) -> None:
    with suppress(EOFError):
        while True:
            call, arguments = connection.recv()
            connection.send(call(*arguments))


class Child:
    """The process starts at the first call, and again after each loss."""

    def __init__(self, seconds: float) -> None:
        self._seconds = seconds
        self._running: tuple[Any, Connection] | None = None

    def call(self, call: Callable[..., Any], *arguments: Any) -> Any:
        process, connection = self._running = self._running or self._started()
        connection.send((call, arguments))
        if not connection.poll(self._seconds):
            self.close()
            raise Lost(f"it was still running after {self._seconds:g} s")
        try:
            return connection.recv()
        except (EOFError, ConnectionError):
            process.join()
            self.close()
            raise Lost(f"the process died with the exit code {process.exitcode}") from None

    def close(self) -> None:
        if self._running:
            (process, connection), self._running = self._running, None
            connection.close()
            process.kill()
            process.join()

    def _started(self) -> tuple[Any, Connection]:
        context = multiprocessing.get_context("spawn")
        ours, theirs = context.Pipe()
        process = context.Process(target=_serve, args=(theirs,))
        process.start()
        theirs.close()
        return process, ours
