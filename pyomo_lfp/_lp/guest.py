"""The settings of other libraries that our work needs, each put back as it was found."""

from __future__ import annotations

import threading
from collections.abc import Hashable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager
from functools import cache
from typing import Any, Literal

import numpy as np
from threadpoolctl import ThreadpoolController

from .._runtime.courier import Courier
from .scheduler import borrowed_scheduler

FLOAT_ERRORS: Literal["ignore", "warn"] = "ignore"
"""Infinite bounds pass through much of our arithmetic, and the user's `np.seterr` is not meant for it. Tests warn."""
_visit = threading.local()


@contextmanager
def as_guest() -> Iterator[None]:
    """For every entry into the package that solves anything."""
    is_outermost = not hasattr(_visit, "kept")
    if is_outermost:
        _visit.kept = {}
    try:
        with borrowed_scheduler(), np.errstate(all=FLOAT_ERRORS, under="ignore"):
            yield
    finally:
        if is_outermost:
            for things in _visit.__dict__.pop("kept").values():
                things.clear()


def kept_for_this_visit(key: Hashable) -> list[Any]:
    """Returns a list for things that are dear to make, such as a licence. It is emptied as this thread leaves us."""
    things: list[Any] = getattr(_visit, "kept", {}).setdefault(key, [])
    return things


class _SharedBlasLimit:
    """Keeps BLAS at one thread for as long as any solve asks for that.

    threadpoolctl gives a limit to the thread that sets it, and ignores other threads until that one leaves the limit's
    `with` block. So the first solve enters and leaves it. If others outlast it, a thread of ours takes over.
    """

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._users = 0
        self._taken_over = ExitStack()

    @contextmanager
    def held(self) -> Iterator[None]:
        own = ExitStack()
        with self._lock:
            if is_first := not self._users:
                own.enter_context(_one_blas_thread())
            self._users += 1
        try:
            yield
        finally:
            with self._lock:
                self._users -= 1
                own.close()
                if not self._users:
                    self._taken_over.close()
                elif is_first:
                    self._take_over()

    def _take_over(self) -> None:
        keeper, limit = Courier(), ExitStack()
        self._taken_over.callback(keeper.close)
        self._taken_over.callback(keeper.submit, limit.close)
        keeper.submit(limit.enter_context, _one_blas_thread()).result()


_blas_limit = _SharedBlasLimit()


def with_one_blas_thread() -> AbstractContextManager[None]:
    """BLAS's threads would take the cores of our workers. The limit is the process's, so the last user lifts it."""
    return _blas_limit.held()


@contextmanager
def _one_blas_thread() -> Iterator[None]:
    """Sets the limit only on entry, whereas threadpoolctl's own object sets it as soon as it is made."""
    with _controller().limit(limits=1, user_api="blas"):
        yield


@cache
def _controller() -> ThreadpoolController:
    return ThreadpoolController()
