"""The settings of other libraries that our work needs, each put back as it was found."""

from __future__ import annotations

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any, Literal

import numpy as np
from threadpoolctl import ThreadpoolController

from .scheduler import borrowed_scheduler

FLOAT_ERRORS: Literal["ignore", "warn"] = "ignore"
"""Infinite bounds pass through much of our arithmetic, and the user's `np.seterr` is not meant for it. Tests warn."""

_blas_lock = threading.Lock()
_blas_users: list[Any] = []


@contextmanager
def as_guest() -> Iterator[None]:
    """For every entry into the package that solves anything."""
    with borrowed_scheduler(), np.errstate(all=FLOAT_ERRORS, under="ignore"):
        yield


@contextmanager
def with_one_blas_thread() -> Iterator[None]:
    """BLAS's threads would take the cores of our workers. The limit is the process's, so the last user lifts it."""
    with _blas_lock:
        _blas_users.append(_blas_users[0] if _blas_users else _controller().limit(limits=1, user_api="blas"))
    try:
        yield
    finally:
        with _blas_lock:
            limit = _blas_users.pop()
            if not _blas_users:
                limit.restore_original_limits()


@cache
def _controller() -> ThreadpoolController:
    return ThreadpoolController()
