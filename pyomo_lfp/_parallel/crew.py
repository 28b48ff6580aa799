"""Hands the pieces of one step, such as the blocks of a pricing, to the workers of `threads=` or `executor=`.

A piece stays on the caller's books until its result is back, so a lost worker costs time and nothing else.
"""

from __future__ import annotations

import logging
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError, Future
from time import perf_counter
from typing import Any, NamedTuple, TypeVar

from .._runtime.clock import Clock
from .._search.context import Context
from .desk import Delivery, Desk, Errand, Opener, Order
from .offices import ExecutorOffice, Office, ProcessOffice

logger = logging.getLogger("pyomo_lfp")

# Free pieces that all end within this many seconds start no worker.
_SOLO_SECONDS = 0.25
# While the caller works on a piece, it looks after the workers this often.
_POLL_SECONDS = 0.005
# Free pieces go out in this many orders for each worker, which evens out their sizes in few round trips.
_ORDERS_PER_SLOT = 4
# An order holds at most this many free pieces, so that the shares of the time stay fresh.
_LARGEST_ORDER = 25
# After this many failed orders in a row the caller goes on alone.
_MOST_FAILURES = 5

Result = TypeVar("Result")


class _Away(NamedTuple):
    future: Future[Delivery]
    numbers: list[int]


class Crew:
    """The caller must end with `close`."""

    def __init__(self, context: Context, openers: Sequence[Opener] = ()) -> None:
        self._context, self._clock, self._openers = context, context.clock, openers
        self._desk, self._can_hire = Desk(context.clock), context.executor is not None or context.threads > 1
        self._office: Office | None = None
        self._away: dict[int, _Away] = {}
        self._opened: dict[int, set[int]] = {}
        self._ended: deque[tuple[int, Any]] = deque()
        self._failures, self._trouble = 0, ""

    @property
    def size(self) -> int:
        """It is the number of pieces that can run at once."""
        return 1 if self._office is None else self._office.slots + self._office.leaves_a_core

    def hire(self) -> None:
        """Starts the workers, if the solve has any."""
        context, can_hire, self._can_hire = self._context, self._can_hire, False
        try:
            if can_hire and context.executor is not None:
                self._office = ExecutorOffice(context.executor, context.slots)
            elif can_hire:
                self._office = ProcessOffice(context.threads - 1)
        except OSError as error:
            self._dismiss(repr(error))

    def close(self) -> None:
        office, self._office = self._office, None
        if office is not None:
            office.close()
            if self._trouble:
                logger.warning("A task failed, and its work was done again: %s", self._trouble)

    def as_they_end(
        self, count: int, make: Callable[[int, int], Callable[[Clock], Result]]
    ) -> Iterator[tuple[int, Result]]:
        """Runs free pieces on whichever worker is idle, and yields their numbers and results.

        `make` gets a piece's number and the crew's size when that piece is about to start. A lone piece stays here.
        """
        waiting, hire_at, next_poll = deque(range(count)), perf_counter() + _SOLO_SECONDS, 0.0

        def poll() -> None:
            nonlocal next_poll
            if count > 1 and perf_counter() >= next_poll:
                if waiting and perf_counter() >= hire_at:
                    self.hire()
                waiting.extendleft(reversed(self._collect()))
                for slot in self._idle_slots():
                    size = min(len(waiting) // (_ORDERS_PER_SLOT * self.size) + 1, _LARGEST_ORDER, len(waiting))
                    numbers = [waiting.popleft() for _ in range(size)]
                    self._send(slot, numbers, [Errand(make(k, self.size)) for k in numbers])
                next_poll = perf_counter() + _POLL_SECONDS

        while waiting or self._away:
            self._clock.check()
            if waiting and (count == 1 or self._office is None or self._office.leaves_a_core):
                k = waiting.popleft()
                self._ended.append((k, self._desk.run(Errand(make(k, self.size)), on_check=poll)))
            else:
                self._wait()
            next_poll = 0.0
            poll()
            while self._ended:
                yield self._ended.popleft()

    def at_stations(self, calls: Sequence[Callable[[Any], Result]], is_shared: bool) -> list[Result]:
        """Returns the result of each call at the station of its number.

        If the step `is_shared`, each station is always at the same worker, so that it stays warm and runs repeat.
        """
        errands, results = [Errand(call, k) for k, call in enumerate(calls)], dict[int, Result]()
        while waiting := [k for k in range(len(calls)) if k not in results]:
            self._clock.check()
            size, slots = self.size, self._office.slots if self._office and is_shared else 0
            for slot in set(range(slots)) - set(self._away):
                numbers = [k for k in waiting if k % size == slot]
                self._send(slot, numbers, [errands[k] for k in numbers])
            own = [k for k in waiting if k % size >= slots]
            results |= {k: self._desk.run(errands[k], self._openers[k]) for k in own}
            self._wait()
            self._collect()
            while self._ended:
                results.update([self._ended.popleft()])
        return [results[k] for k in range(len(calls))]

    def _idle_slots(self) -> list[int]:
        office = self._office
        return (
            [slot for slot in range(office.slots) if slot not in self._away and office.is_ready(slot)] if office else []
        )

    def _send(self, slot: int, numbers: list[int], errands: list[Errand]) -> None:
        if not numbers:
            return
        opened = self._opened.setdefault(slot, set())
        openers = {
            e.station: self._openers[e.station] for e in errands if e.station is not None and e.station not in opened
        }
        opened.update(openers)
        try:
            assert self._office is not None
            future = self._office.submit(slot, Order(errands, openers, self._clock.remaining, self._clock.mip_solver))
        except Exception as error:
            future = Future()
            future.set_exception(error)
        self._away[slot] = _Away(future, numbers)

    def _wait(self) -> None:
        try:
            if self._office is not None and self._away:
                self._office.wait_briefly([away.future for away in self._away.values()])
        except TimeoutError as error:
            self._dismiss(str(error))

    def _collect(self) -> list[int]:
        """Takes in the deliveries, and returns the numbers of the pieces that must be done again."""
        undone, clock = [], self._clock
        for slot, (future, numbers) in list(self._away.items()):
            if self._office is not None and not future.done():
                continue
            del self._away[slot]
            error = CancelledError() if not future.done() or future.cancelled() else future.exception()
            results: list[Any] = []
            if error is None:
                results, counts, costs = future.result()
                # The work of the others counts as time, and is not added to that of a caller who works beside them.
                clock.add(counts._replace(work=0.0 if self._context.executor is None else counts.work / self.size))
                clock.statistics.absorb(costs)
                self._failures = 0
            elif self._office is not None:
                self._failures, self._trouble = self._failures + 1, repr(error)
                if self._failures >= _MOST_FAILURES or self._office.leaves_a_core:
                    self._dismiss(self._trouble)
            self._ended.extend(zip(numbers, results))
            if len(results) < len(numbers):
                undone += numbers[len(results) :]
                self._opened.pop(slot, None)
        return undone

    def _dismiss(self, trouble: str) -> None:
        logger.warning("The workers keep failing, so the search goes on in this process alone: %s", trouble)
        self._trouble = ""
        self.close()
