"""Watching a solve: the log, the user's callback and the history."""

from __future__ import annotations

import io
import logging
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any, TextIO

import numpy as np

from .._algebra.arrays import Floats
from .._runtime.clock import Clock
from .._search.outcome import Bounds

logger = logging.getLogger("pyomo_lfp")

_LONGEST_HISTORY = 4000
_EAGER_LINES = 30  # after these, the log slows to a line a second
_HEADER = f"{'time':>10} {'nodes':>9} {'LPs':>9} {'incumbent':>17} {'bound':>17} {'gap':>10} {'relative':>10}"


@dataclass(frozen=True)
class Progress:
    """The state of a solve at one moment, in the model's own units and sense."""

    time: float
    """Seconds since the call began."""
    nodes: int
    lp_count: int
    incumbent: float | None
    """The best objective value so far, or None before the first feasible point."""
    bound: float
    """No feasible point is better than this."""

    @property
    def gap(self) -> float:
        """The distance between the incumbent and the bound."""
        return math.inf if self.incumbent is None else abs(self.incumbent - self.bound)


@dataclass(eq=False)
class History(Sequence[Progress]):
    """The `Progress` at each change of the incumbent or the bound. A very long one is thinned evenly."""

    _entries: list[Progress] = field(default_factory=list)
    _boxes: Floats = field(default_factory=lambda: np.zeros((0, 2, 0)), repr=False)
    _boxes_are_relative: bool = field(default=False, repr=False)

    def __getitem__(self, index: Any) -> Any:
        return self._entries[index]

    def __len__(self) -> int:
        return len(self._entries)


Progress.__module__ = History.__module__ = "pyomo_lfp"  # so that pickles name no private module


class Watcher:
    def __init__(
        self,
        streams: list[TextIO],
        callback: Callable[[Progress], object] | None,
        clock: Clock,
        bounds: Callable[[], Bounds],
    ) -> None:
        self._text = io.StringIO()
        self._streams, self._callback, self._clock = [*streams, self._text], callback, clock
        self.bounds, self._users_float_errors = bounds, np.geterr()
        self.history, self._needs_header = History(), True
        self._lines, self._printed = 0, Progress(0.0, 0, 0, None, math.nan)

    @property
    def log(self) -> str:
        return self._text.getvalue()

    def say(self, line: str) -> None:
        self._needs_header = True
        logger.info("%s", line)
        for stream in self._streams:
            stream.write(line + "\n")
            stream.flush()

    def update(self, must_print: bool = False) -> None:
        progress = self.note(self.bounds(), must_print)
        if self._callback and not self._clock.interrupted:
            with np.errstate(**self._users_float_errors):
                if self._callback(progress):
                    self._clock.interrupted = True

    def note(self, bounds: Bounds, must_print: bool) -> Progress:
        clock, entries = self._clock, self.history._entries
        now = Progress(clock.elapsed, bounds.nodes, clock.lp_count, bounds.incumbent, bounds.bound)
        if must_print or not entries or (now.incumbent, now.bound) != (entries[-1].incumbent, entries[-1].bound):
            if len(entries) >= _LONGEST_HISTORY:
                del entries[1::2]
            entries.append(now)
        is_first = not self._lines and (now.incumbent is not None or math.isfinite(now.bound))
        is_news = is_first or now.gap < 0.3 * self._printed.gap
        if must_print or (is_news and self._lines < _EAGER_LINES):
            self._print(now)
        return now

    def _print(self, now: Progress) -> None:
        if self._needs_header:
            self.say(_HEADER)
        share = now.gap and (now.gap / abs(now.incumbent) if now.incumbent else math.inf)
        incumbent, bound, gap, relative = (
            format(number, style) if number is not None and math.isfinite(number) else "-"
            for number, style in ((now.incumbent, ".10g"), (now.bound, ".10g"), (now.gap, ".2e"), (share, ".2e"))
        )
        self.say(
            f"{now.time:9.2f}s {now.nodes:9d} {now.lp_count:9d} {incumbent:>17} {bound:>17} {gap:>10} {relative:>10}"
        )
        self._lines, self._printed, self._needs_header = self._lines + 1, now, False
