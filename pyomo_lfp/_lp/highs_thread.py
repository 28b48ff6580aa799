"""HiGHS on a thread of its own. Its scheduler belongs to that thread, so the user's thread count is not touched."""

from __future__ import annotations

from functools import partial

import highspy

from .._runtime.clock import Clock
from .solver_thread import SolverThread


def run_long_lp(highs: highspy.Highs, clock: Clock) -> None:
    """If this raises, HiGHS stops at its next pivot, and must not be used again."""

    def cancel() -> None:
        # HiGHS calls back at every pivot, which would add a tenth to the time, so nobody listens before now.
        for callback in highs.cbSimplexInterrupt, highs.cbIpmInterrupt:
            callback.subscribe(lambda event: event.interrupt(True))

    SolverThread(partial(run_with_own_scheduler, highs), cancel).follow(clock)


def run_with_own_scheduler(highs: highspy.Highs) -> None:
    threads = highs.getOptionValue("threads")[1]
    highs.setOptionValue("threads", threads or 1)
    try:
        highs.run()
    finally:
        highs.setOptionValue("threads", threads)
        highspy.Highs.resetGlobalScheduler(True)
