"""The deadline, the interrupt flag and the work counts that every long step consults."""

from __future__ import annotations

import math
import operator
from collections.abc import Callable, Iterable, Iterator
from contextlib import AbstractContextManager, contextmanager
from time import perf_counter
from typing import Any, NamedTuple, TypeVar

from .statistics import PartCost, Statistics
from .status import Status, Stop

# The log gets a line this often, so that a long step does not look like a hang.
HEARTBEAT_SECONDS = 1.0
Item = TypeVar("Item")


class Share(NamedTuple):
    """One step may use this much of the clock. A search that has used up its work ends as at a limit on nodes."""

    seconds: float = math.inf
    nodes: float = math.inf
    work: float = math.inf


class MipSolver(NamedTuple):
    """It holds the options `mip_solver` and `mip_options`."""

    name: str = "highs"
    options: tuple[tuple[str, Any], ...] = ()


class Counts(NamedTuple):
    nodes: int
    iterations: int
    lp_count: int
    mip_count: int
    work: float

    def less(self, earlier: Counts) -> Counts:
        return Counts._make(map(operator.sub, self, earlier))


class Clock:
    def __init__(self, time_limit: float | None = None, node_limit: float = math.inf) -> None:
        self._started = perf_counter()
        self._deadline = math.inf if time_limit is None else self._started + time_limit
        self._next_beat = self._started + HEARTBEAT_SECONDS
        self.mip_solver = MipSolver()
        """It travels with the clock, which every step that may need a MIP is given."""
        self.heartbeat: Callable[[], None] | None = None
        self.interrupted = False
        self.reserved_seconds = 0.0
        """The deadline comes this much sooner, which leaves time for a step that cannot be cut short."""
        self.say: Callable[[str], None] = lambda line: None
        """Writes a line to the log."""
        self.statistics = Statistics()
        self.lp_count = self.mip_count = self.nodes = self.iterations = 0
        self.node_limit = node_limit
        self._has_cut_a_mip_short, self._work_limit = False, math.inf
        self.work = 0.0
        """It is roughly in seconds, but counted from the sizes and pivots of LPs, and so the same in every run."""
        self._pause_at = math.inf, math.inf
        self._outer_checks: tuple[Callable[[], None], ...] = ()

    @property
    def counts(self) -> Counts:
        return Counts(self.nodes, self.iterations, self.lp_count, self.mip_count, self.work)

    def add(self, counts: Counts) -> None:
        """Adds the counts of work that was done elsewhere."""
        self.nodes, self.iterations, self.lp_count, self.mip_count, self.work = map(operator.add, self.counts, counts)

    @contextmanager
    def nested(self, on_check: Callable[[], None]) -> Iterator[Clock]:
        """Gives a clock whose counts start at zero, so that a solve takes the same course wherever it runs.

        Its first node is part of this clock's current one, and the rest of its counts are added at the end.
        """
        own = self.apart()
        own.statistics, own._outer_checks = self.statistics, (on_check, self.check)
        try:
            yield own
        finally:
            self.add(own.counts._replace(nodes=max(own.nodes - 1, 0)))

    @property
    def elapsed(self) -> float:
        return perf_counter() - self._started

    @property
    def remaining(self) -> float:
        return max(self._deadline - self.reserved_seconds - perf_counter(), 0.0)

    @property
    def wants_pause(self) -> bool:
        """It says whether the slice of work is used up. Unlike a `Stop`, a pause waits for a convenient moment."""
        return self.work >= self._pause_at[0] or perf_counter() >= self._pause_at[1]

    def charged_to(self, part: str) -> AbstractContextManager[PartCost]:
        return self.statistics.charged_to(part)

    def apart(self, seconds: float = math.inf, node_limit: float = math.inf) -> Clock:
        """Returns a clock with counts of its own, which ends no later than this one."""
        own = Clock(min(seconds, self.remaining), node_limit)
        own.mip_solver = self.mip_solver
        return own

    def pause_after(self, work: float, seconds: float = math.inf) -> None:
        self._pause_at = self.work + work, perf_counter() + seconds

    def pause_within(self, work: float) -> AbstractContextManager[None]:
        """Brings the pause forward for one step."""
        return self._pausing_at(min(self._pause_at[0], self.work + work), self._pause_at[1])

    @contextmanager
    def within(self, share: Share) -> Iterator[None]:
        """Brings the limits forward for one step."""
        outer = self._deadline, self.node_limit, self._work_limit
        self._deadline = min(self._deadline, perf_counter() + self.reserved_seconds + share.seconds)
        self.node_limit = min(self.node_limit, self.nodes + share.nodes)
        self._work_limit = min(self._work_limit, self.work + share.work)
        try:
            yield
        finally:
            self._deadline, self.node_limit, self._work_limit = outer

    @contextmanager
    def silenced(self) -> Iterator[None]:
        """Keeps the lines of one step out of the log."""
        outer, self.say = self.say, lambda line: None
        try:
            yield
        finally:
            self.say = outer

    def without_pause(self) -> AbstractContextManager[None]:
        return self._pausing_at(math.inf, math.inf)

    @contextmanager
    def _pausing_at(self, work: float, time: float) -> Iterator[None]:
        outer, self._pause_at = self._pause_at, (work, time)
        try:
            yield
        finally:
            self._pause_at = outer

    def limit_to(self, seconds: float) -> None:
        self._deadline = perf_counter() + seconds

    def count_node(self) -> None:
        if self.nodes >= self.node_limit:
            raise Stop(Status.NODE_LIMIT)
        self.nodes += 1

    def count_lp(self, count: int = 1) -> None:
        self.lp_count += count
        self.statistics.current.lps += count

    def count_mip(self) -> None:
        self.mip_count += 1
        self.statistics.current.mips += 1

    def count_mip_nodes(self, count: int, is_cut_short: bool) -> None:
        """If the MIP was cut short by the last node allowed, the next look at the clock ends the solve."""
        self.nodes += max(count, 0)
        self._has_cut_a_mip_short = is_cut_short and self.nodes >= self.node_limit

    def each(self, items: Iterable[Item]) -> Iterator[Item]:
        """Yields the items with a look at the clock before each, for a loop whose length the model decides."""
        for item in items:
            self.check()
            yield item

    def check(self) -> None:
        """Keeps the log moving, and raises `Stop` if the solve must end."""
        for check in self._outer_checks:
            check()
        if self.heartbeat and perf_counter() >= self._next_beat:
            self._next_beat = perf_counter() + HEARTBEAT_SECONDS
            self.heartbeat()
        if self.interrupted:
            raise Stop(Status.INTERRUPTED)
        if perf_counter() >= self._deadline - self.reserved_seconds:
            raise Stop(Status.TIME_LIMIT)
        if self.work > self._work_limit or (self._has_cut_a_mip_short and self.nodes >= self.node_limit):
            raise Stop(Status.NODE_LIMIT)
