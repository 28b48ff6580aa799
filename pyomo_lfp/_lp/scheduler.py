"""Leaves HiGHS's scheduler on the caller's thread as it was found.

HiGHS keeps one scheduler for each thread. The first run there starts it, and a later run that asks for another number
of threads fails. So ours has a single thread, which a fork cannot lose, and ends with our work.
"""

from __future__ import annotations

import threading
import traceback
from collections.abc import Iterator
from contextlib import contextmanager

import highspy

_this_thread = threading.local()


@contextmanager
def borrowed_scheduler() -> Iterator[None]:
    """For work that runs LPs on the caller's thread. It may be nested, and used as a decorator."""
    if getattr(_this_thread, "has_borrowed", False) or _is_in_highs_callback():
        yield
        return
    probe = highspy.Highs()
    probe.setOptionValue("output_flag", False)
    probe.setOptionValue("threads", 1)
    is_ours = probe.run() != highspy.HighsStatus.kError
    _this_thread.has_borrowed = True
    try:
        yield
    finally:
        _this_thread.has_borrowed = False
        if is_ours:
            highspy.Highs.resetGlobalScheduler(True)


def _is_in_highs_callback() -> bool:
    """A running solve needs its scheduler, which the probe cannot tell from ours if it has one thread too."""
    return any(frame.f_globals.get("__package__") == "highspy" for frame, _ in traceback.walk_stack(None))
