"""What each named part of a solve has cost and gained."""

from __future__ import annotations

import operator
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import astuple, dataclass
from time import perf_counter


@dataclass
class PartCost:
    calls: int = 0
    seconds: float = 0.0
    """They leave out the seconds of the parts that it called."""
    lps: int = 0
    mips: int = 0
    points: int = 0
    """It counts the improvements of the incumbent."""
    gain: int = 0
    """It counts cuts added, ranges narrowed, bounds raised or children made, as the part's kind has it."""


class Statistics:
    def __init__(self) -> None:
        self.parts: dict[str, PartCost] = {}
        self.current = PartCost()
        self._since = perf_counter()

    @contextmanager
    def charged_to(self, name: str) -> Iterator[PartCost]:
        cost = self.parts.get(name) or self.parts.setdefault(name, PartCost())
        cost.calls += 1
        caller = self._switch_to(cost)
        try:
            yield cost
        finally:
            self._switch_to(caller)

    def absorb(self, parts: dict[str, PartCost]) -> None:
        """Adds the costs of work that was done elsewhere."""
        for name, cost in parts.items():
            own = astuple(self.parts.setdefault(name, PartCost()))
            vars(self.parts[name]).update(zip(vars(cost), map(operator.add, own, astuple(cost))))

    def _switch_to(self, cost: PartCost) -> PartCost:
        now, before = perf_counter(), self.current
        before.seconds += now - self._since
        self.current, self._since = cost, now
        return before
