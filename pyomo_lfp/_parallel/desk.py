"""What a worker does with the pieces of a step, and what passes between it and the caller."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from typing import Any, NamedTuple

from .._runtime.clock import Clock, Counts, MipSolver
from .._runtime.statistics import PartCost, Statistics
from .._runtime.status import Stop

Opener = Callable[[Clock], Any]
"""It builds a station: an object, such as a warm LP, that a worker keeps from one step to the next."""


class Errand(NamedTuple):
    call: Callable[[Any], Any]
    """It gets its station, or a clock of its own if it has none."""
    station: int | None = None


class Order(NamedTuple):
    errands: list[Errand]
    openers: dict[int, Opener]
    """They are for the stations that the worker is not known to have."""
    seconds: float
    mip_solver: MipSolver


class Delivery(NamedTuple):
    results: list[Any]
    """They are fewer than the errands if a station was missing, or if the worker was stopped."""
    counts: Counts
    costs: dict[str, PartCost]


class Desk:
    def __init__(self, clock: Clock) -> None:
        self.clock = clock
        self._stations: dict[int, Any] = {}

    def run(self, errand: Errand, opener: Opener | None = None, on_check: Callable[[], None] = lambda: None) -> Any:
        if errand.station is None:
            with self.clock.nested(on_check) as own:
                return errand.call(own)
        # A station that is stopped in mid-run must not be used again, so it is put back only afterwards.
        station = self._stations.pop(errand.station, None)
        if station is None:
            assert opener is not None
            station = opener(self.clock)
        result = errand.call(station)
        self._stations[errand.station] = station
        return result

    def fill(self, order: Order) -> Delivery:
        """Runs the errands on a worker, whose clock is its own."""
        clock, results = self.clock, []
        clock.limit_to(order.seconds)
        clock.mip_solver = order.mip_solver
        clock.statistics, before = Statistics(), clock.counts
        with suppress(Stop):
            for errand in clock.each(order.errands):
                if not (errand.station is None or errand.station in self._stations or errand.station in order.openers):
                    break
                results.append(self.run(errand, None if errand.station is None else order.openers.get(errand.station)))
        return Delivery(results, clock.counts.less(before), clock.statistics.parts)
