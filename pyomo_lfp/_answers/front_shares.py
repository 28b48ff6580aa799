"""Shares a time limit among the queries of a front, and carries their answers from one pass to the next."""

from __future__ import annotations

import math
from collections.abc import Generator, Sequence
from contextlib import closing

from .._runtime.clock import Clock
from .front_choice import Found
from .front_points import Query, Reply, TwoObjectives
from .front_tasks import Answerer

# A query that is asked again starts from the root, so it must get this many times as long to gain anything.
_GROWTH = 2.0
# No share is below this part of the time left, since a front may have far fewer points than were asked for.
_LEAST_SHARE = 0.04


class TimeShares:
    def __init__(self, answerer: Answerer, clock: Clock) -> None:
        self._answerer, self._clock = answerer, clock
        self._finished: dict[tuple[int, float, float], Reply] = {}
        self._cut_short: list[float] = []
        """They are the seconds of each query of this pass that ran out of time."""
        self._least_seconds = 0.0
        self.has_hard_ends = False
        """Whether the search for an end has ever run out of time."""

    @property
    def has_cut_short(self) -> bool:
        return bool(self._cut_short)

    def begin_next_pass(self) -> None:
        """Raises `Stop` if no time is left."""
        self._clock.check()
        rounds = math.ceil(len(self._cut_short) / self._answerer.slots)
        self._least_seconds = max(_GROWTH * max(self._cut_short), self._clock.remaining / rounds)
        self._cut_short = []

    def forget(self, query: Query) -> None:
        self._finished.pop(_key(query), None)

    def replies(
        self, objectives: TwoObjectives, queries: list[Query], wanted: int, known: Sequence[Found]
    ) -> Generator[tuple[int, Reply], None, None]:
        """Works as `Answerer.replies` does. `wanted` counts the points that are still to be found."""
        share = max(1 / math.ceil(wanted / self._answerer.slots), _LEAST_SHARE)
        seconds, asked = max(share * self._clock.remaining, self._least_seconds), []
        for number, query in enumerate(queries):
            if _key(query) in self._finished:
                yield number, self._finished[_key(query)]
            else:
                asked.append((number, query))
        timed = [self._started(query, known)._replace(seconds=seconds) for _, query in asked]
        with closing(self._answerer.replies(objectives, timed)) as replies:
            for place, reply in replies:
                number, query = asked[place]
                if reply.is_complete:
                    self._finished[_key(query)] = reply
                else:
                    self._cut_short.append(seconds)
                    self.has_hard_ends |= query.limit == math.inf
                yield number, reply

    def _started(self, query: Query, known: Sequence[Found]) -> Query:
        """Once some query has been cut short, each starts from the best point that is known to meet its limit."""
        within = [found for found in known if found.values[1 - query.first] <= query.limit]
        if not (within and (self._cut_short or self._least_seconds)):
            return query
        return query._replace(start=min(within, key=lambda found: found.values[query.first]).x)


def _key(query: Query) -> tuple[int, float, float]:
    return query.first, query.limit, query.worst
