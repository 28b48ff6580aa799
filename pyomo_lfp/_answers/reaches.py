"""How near a limit in a conflict can come to what it asks, which is often all that a planner wants to know."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import pyomo.core as core
from pyomo.core.expr.numvalue import is_fixed

from .._reading.reader import Reading, typed_relation
from .._runtime.status import Status
from .._search.outcome import Outcome
from . import sentences
from .subsets import Member, Subsets

# A second solve's gap is this many times smaller than what the first one's point is short of.
_NEARER = 100.0


class Reaches:
    def __init__(self, subsets: Subsets, reading: Reading, everything: Sequence[Member], skips: bool) -> None:
        self._subsets, self._everything, self._skips = subsets, everything, skips
        conditions, holders = reading.extras.conditions, {id(o.component) for o in reading.occurrences}
        self._plain = {id(c) for row, c in enumerate(reading.constraints) if row not in conditions}
        self._on_ratios = holders & self._plain
        self._with_curves = {id(d.source.component) for d in reading.extras.definitions if d.shape}
        self._tried: set[int] = set()
        self.sentences: dict[int, str] = {}
        """They go by the id of their limit."""

    def limits_on_ratios(self, members: Sequence[Member]) -> list[Any]:
        return [member.component for member in members if id(member.component) in self._on_ratios]

    def lone_limits(self, members: Sequence[Member]) -> list[Any]:
        """Returns the inequalities that have no index, such as one budget among many balances."""
        rows = (member.component for member in members if id(member.component) in self._plain)
        return [row for row in rows if "[*]" not in sentences.family(row) and not row.equality]

    def seek_in_model(self, limit: Any) -> bool:
        """Says whether the rest of the whole model has a point, so that the limit is in every conflict."""
        if id(limit) not in self._tried:
            self._tried.add(id(limit))
            self._seek(limit, self._everything, is_whole_model=True)
        return id(limit) in self.sentences

    def seek_in_conflict(self, limit: Any, members: Sequence[Member]) -> None:
        """Where the model has other conflicts too, only the others in this one can say how far the limit is off."""
        if not self.seek_in_model(limit):
            self._seek(limit, members, is_whole_model=False)

    def _seek(self, limit: Any, members: Sequence[Member], is_whole_model: bool) -> None:
        low, body, high = _as_typed(limit)
        rest = [member for member in members if member.component is not limit]
        for side, sense in (low, -1.0), (high, 1.0):
            if side is None:
                continue
            asked = core.value(side)
            outcome = self._best(rest, (limit, body), sense, asked)
            best, bound = outcome.bounds.incumbent, outcome.bounds.bound
            if outcome.status is Status.INFEASIBLE:
                if not is_whole_model and id(limit) in self._on_ratios - self._with_curves:
                    self.sentences[id(limit)] = sentences.only_denominator(limit, self._skips)
                return
            is_proved = outcome.status is Status.OPTIMAL
            if best is not None and sense * ((best if is_proved else bound) - asked) > 0:
                if not any(map(is_fixed, typed_relation(limit).args)):
                    text = sentences.miss(limit, abs(best if is_proved else bound))
                elif sense * (bound - asked) <= 0:
                    text = sentences.approach(limit, asked)
                else:
                    text = sentences.reach(limit, best, bound, asked, not outcome.is_only_approached)
                self.sentences[id(limit)] = text if is_whole_model else f"Within the others below, {text}"
                return

    def _best(self, members: Sequence[Member], goal: tuple[Any, Any], sense: float, asked: float) -> Outcome:
        """Solves again if the gap takes in what is asked, as a wide gap or a large constant can make it do."""
        first = self._subsets.best(members, goal, sense)
        miss = first.bounds.value(sense) - sense * asked
        if first.status is not Status.OPTIMAL or sense * (first.bounds.bound - asked) > 0 or miss <= 0:
            return first
        second = self._subsets.best(members, goal, sense, miss / _NEARER)
        is_settled = second.status is Status.OPTIMAL or sense * (second.bounds.bound - asked) > 0
        return first if first.is_only_approached and not is_settled else second


def _as_typed(limit: Any) -> tuple[Any, Any, Any]:
    """Returns the sides and the body. Pyomo would move a side that holds a fixed variable into the body."""
    sides = typed_relation(limit).args
    if len(sides) != 2 or is_fixed(sides[0]) == is_fixed(sides[1]):
        return tuple(limit.to_bounded_expression())
    body, side = sides if is_fixed(sides[1]) else sides[::-1]
    return (side, body, side) if limit.equality else (None, body, side) if body is sides[0] else (side, body, None)
