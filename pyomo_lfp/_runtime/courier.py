"""One background thread that runs calls in order.

A `ThreadPoolExecutor` would refuse work once the program's main thread has ended, while a solve may go on in another.
"""

from __future__ import annotations

import contextvars
import threading
from collections.abc import Callable
from concurrent.futures import Future
from functools import partial
from queue import SimpleQueue
from typing import Any, TypeVar

Result = TypeVar("Result")


class Courier:
    def __init__(self) -> None:
        self._calls: SimpleQueue[tuple[Future[Any], Callable[[], Any]] | None] = SimpleQueue()
        self._thread = threading.Thread(target=self._serve, name="pyomo_lfp courier", daemon=True)

    def submit(self, call: Callable[..., Result], *arguments: Any) -> Future[Result]:
        """The call runs in the caller's context, which holds NumPy's error settings."""
        if self._thread.ident is None:
            self._thread.start()
        future: Future[Result] = Future()
        self._calls.put((future, partial(contextvars.copy_context().run, call, *arguments)))
        return future

    def close(self) -> None:
        """Waits for the calls that have been submitted."""
        if self._thread.ident is not None:
            self._calls.put(None)
            self._thread.join()

    def _serve(self) -> None:
        while (order := self._calls.get()) is not None:
            future, call = order
            try:
                future.set_result(call())
            except BaseException as error:
                future.set_exception(error)
