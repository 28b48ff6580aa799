"""The efficient points of two objectives, by the box method of Hamacher, Pedersen and Ruzika (2007).

Two neighbouring points span a box that holds every efficient point between them. The largest box is halved by a limit
on one objective. A half with no new point may mean that the box is empty, which one solve at its very edge then shows.
So a discrete front comes whole, for about two solves a point.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from concurrent.futures import CancelledError, Future, wait
from contextlib import suppress
from dataclasses import dataclass, field, replace
from numbers import Integral
from typing import Any, NamedTuple

import numpy as np
import pyomo.core as core

from .._outcome import Status, Stop
from .._parallel.executor import slot_count
from .._pipeline.outcome import Bounds, Outcome
from .._plugin.loader import LfpSolutionLoader, load_values
from .._plugin.progress import logger
from .._plugin.report import explanation
from .._plugin.splitting import read_and_search
from .._problem import Floats
from .._reading.errors import describe
from .._reading.reader import Reading, objective_expression, read_model
from .._reading.view import View
from .front_points import Query, Reply, TwoObjectives, answer_elsewhere
from .session import Session, session

_RESOLUTION = 4.0  # in gaps; points that are nearer in either objective count as one
_ROOM = 1.01  # times the resolution, for a box that may hold a point
_CROWDED, _MOST_MISSES = 1e-3, 6  # of the front's extent; and of the halvings that seek a point further from the others
_POLL_SECONDS = 0.1
_PATIENCE_SECONDS, _PATIENCE = 8.0, 5.0  # for a task; the second is times our own solve


@dataclass(frozen=True, eq=False)
class FrontPoint:
    """An efficient point."""

    values: tuple[float, float]
    """Of the two objectives, in the order in which they were given."""
    _names: tuple[str, str] = field(repr=False)
    _variables: list[Any] = field(repr=False)
    _numbers: list[float] = field(repr=False)
    _truths: list[tuple[Any, bool]] = field(repr=False)

    def load(self) -> None:
        """Sets the model's variables to this point."""
        load_values(zip(self._variables, self._numbers), self._truths)


FrontPoint.__module__ = "pyomo_lfp"  # so that pickles name no private module


def pareto_front(model: Any, objectives: Sequence[Any], points: int = 20, **options: Any) -> list[FrontPoint]:
    """Up to `points` efficient points, from the best in the first objective to the best in the second.

    The options are the solver's, and the model is left as it was.
    """
    objectives = _checked(model, objectives, points)
    goals = [(objective, objective_expression(objective)) for objective in objectives]
    with session("pareto_front", model, options) as shared:
        search = _FrontSearch(objectives, points, shared)

        def read(split: Any) -> Reading:
            return read_model(model, shared.clock, lapses=shared.settings.lapses, view=View(goals, split=split))

        try:
            reading, outcome = read_and_search(read, search.run)
        except Stop as stop:
            outcome = Outcome(stop.status, Bounds(None, -math.inf))
        else:
            if outcome.status is Status.UNBOUNDED:
                raise ValueError(f"{describe(search.culprit)} has no best value. {explanation(outcome, reading)}")
        if outcome.status not in (Status.OPTIMAL, Status.INFEASIBLE):
            logger.warning("The front is not complete: %s.", outcome.status.value)
        return search.result(model)


def _checked(model: Any, objectives: Any, points: Any) -> list[Any]:
    is_indexed = getattr(objectives, "ctype", None) is core.Objective and objectives.is_indexed()
    found = list(objectives.values() if is_indexed else objectives if isinstance(objectives, Sequence) else ())
    if len(found) != 2 or any(getattr(o, "ctype", None) is not core.Objective or o.is_indexed() for o in found):
        raise ValueError("pareto_front needs two Objectives, as in pareto_front(model, [model.cost, model.fumes]).")
    if isinstance(points, bool) or not isinstance(points, Integral) or points < 2:
        raise ValueError(
            f"Argument 'points' cannot be {points!r}: expected a whole number from 2 on, for the two ends."
        )
    for objective in found:
        if hasattr(model, "model") and objective.model() is not model.model():
            raise ValueError(f"{describe(objective)} belongs to another model.")
    return found


class _Box(NamedTuple):
    """`corners[k]` is the point beside it that is better in objective k."""

    low: Floats
    high: Floats
    corners: tuple[Floats, Floats]
    misses: int = 0
    limited: int | None = None
    """The objective on which it is halved, once that is chosen."""


class _FrontSearch:
    def __init__(self, objectives: list[Any], count: int, shared: Session) -> None:
        self._objectives, self._count, (self._settings, self._clock, self._watcher) = objectives, count, shared
        self._senses = np.array([float(objective.sense) for objective in objectives])
        self._found: list[tuple[Floats, Floats, Reading]] = []
        self._executor, self._status = shared.settings.executor, Status.OPTIMAL
        self.culprit = objectives[0]

    def run(self, reading: Reading) -> Outcome:
        self._found, self._status, self._reading, senses = [], Status.OPTIMAL, reading, self._senses.tolist()
        if reading.contradiction:
            return Outcome(Status.INFEASIBLE, Bounds(None, math.inf))
        problems, rows = (reading.aimed_at(0, senses[0]), reading.aimed_at(1, senses[1])), tuple(reading.goals)
        extras, settings = (
            replace(reading.extras, senses=dict(zip(rows, senses))),
            replace(self._settings, executor=None),
        )
        self._pair = TwoObjectives(problems, (rows[0], rows[1]), extras, reading.row_allowances, settings)
        for objective, reply in zip(self._objectives, self._replies([(Query(k), math.inf) for k in (0, 1)])):
            if reply.values is None or reply.outcome.status is Status.UNBOUNDED:
                other = self._objectives[objective is self._objectives[0]]
                self.culprit = objective if reply.values is None else other
                return reply.outcome
            self._keep(reply)
        (first, x, _), (second, y, _) = self._found
        low, high = np.array([first[0], second[1]]), np.array([second[0], first[1]])
        self._extent = high - low
        self._resolution = _RESOLUTION * np.array([self._gap(max(abs(a), abs(b))) for a, b in zip(low, high)])
        if np.any(self._extent <= self._resolution):
            del self._found[0 if self._extent[0] <= self._resolution[0] else 1]
            return Outcome(self._status, Bounds(None, -math.inf))
        boxes = [_Box(low, high, (x, y))]
        slots = 1 if self._executor is None else 1 + (self._settings.threads or slot_count(self._executor))
        while boxes and len(self._found) < self._count:
            boxes.sort(key=lambda box: -float(np.linalg.norm((box.high - box.low) / self._extent)))
            size = min(slots, self._count - len(self._found))
            wave, boxes = [self._aimed(box) for box in boxes[:size]], boxes[size:]
            questions = [(query, box.high[query.first] - self._resolution[query.first] / 2) for box, query in wave]
            for (box, query), reply in zip(wave, self._replies(questions)):
                boxes += [
                    b for b in self._divided(box, query, reply) if np.all(b.high - b.low > _ROOM * self._resolution)
                ]
        return Outcome(self._status, Bounds(None, -math.inf))

    def result(self, model: Any) -> list[FrontPoint]:
        names, front, least = (self._objectives[0].name, self._objectives[1].name), list[FrontPoint](), math.inf
        for values, x, reading in sorted(self._found, key=lambda found: tuple(found[0])):
            if values[1] < least:
                loader = LfpSolutionLoader(model, reading, Outcome(Status.OPTIMAL, Bounds(None, 0.0), x), 0.0)
                (first, second), least, pairs = (values * self._senses + 0.0).tolist(), values[1], loader.pairs()
                variables = front[0]._variables if front else [variable for variable, _ in pairs]
                front.append(FrontPoint((first, second), names, variables, [v for _, v in pairs], loader.truths()))
        return front

    def _gap(self, size: float) -> float:
        settings = self._settings
        absolute = settings.abs_gap * (min(size, 1.0) if settings.scales_abs_gap else 1.0)
        return max(absolute, settings.rel_gap * size, 1e-7 * size)

    def _aimed(self, box: _Box) -> tuple[_Box, Query]:
        k = int(((box.high - box.low) / self._extent).argmax()) if box.limited is None else box.limited
        edge, is_last = box.high[k] - self._resolution[k], box.misses in (1, _MOST_MISSES)
        limit = edge if is_last else min((box.low[k] + box.high[k]) / 2, edge)
        return box._replace(limited=k), Query(1 - k, float(limit), box.corners[k])

    def _divided(self, box: _Box, query: Query, reply: Reply) -> list[_Box]:
        """What is left of the box. A point at the very edge of a known one waits, as a better spread may exist."""
        j, k, values, x = query.first, 1 - query.first, reply.values, reply.outcome.point
        beyond = box.low.copy()
        beyond[k] = query.limit
        if values is None or x is None or values[j] >= box.high[j] - self._resolution[j] / 2:
            return [box._replace(low=beyond, misses=box.misses + 1)]
        distance = np.linalg.norm((values - self._pair.values(box.corners[j])) / self._extent)
        if box.misses == 1 and distance < _CROWDED:
            return [box._replace(misses=2)]
        self._keep(reply)
        near_high, far_low, far_high = box.high.copy(), box.low.copy(), box.high.copy()
        near_high[j], far_low[j], far_high[k] = values[j], values[j], values[k]
        near, far = ((box.corners[0], x), (x, box.corners[1]))[:: 1 - 2 * j]
        return [_Box(beyond, near_high, near), _Box(far_low, far_high, far)]

    def _keep(self, reply: Reply) -> None:
        assert reply.values is not None and reply.outcome.point is not None
        self._found.append((reply.values, reply.outcome.point, self._reading))
        values = zip(self._objectives, reply.values * self._senses + 0.0)
        text = ", ".join(f"{objective.name} = {value:.8g}" for objective, value in values)
        self._watcher.say(f"{self._clock.elapsed:9.2f}s  point {len(self._found)} of {self._count}: {text}")

    def _replies(self, questions: list[tuple[Query, float]]) -> Iterator[Reply]:
        """The first is solved here, and so is any that the executor fails on or is slow to answer."""
        clock, futures = self._clock, list[Future[Reply] | None]([None] * len(questions))
        for k in range(1, len(questions)) if self._executor else ():
            with suppress(Exception):
                assert self._executor is not None
                futures[k] = self._executor.submit(
                    answer_elsewhere, self._pair.portable(), *questions[k], clock.remaining
                )
        started, patience = clock.elapsed, math.inf
        try:
            for (query, worst), future in zip(questions, futures):
                reply = future and self._awaited(future, started + patience)
                reply = reply or self._pair.answer(query, clock, worst)
                patience = min(patience, max(_PATIENCE_SECONDS, _PATIENCE * (clock.elapsed - started)))
                if reply.outcome.status is Status.STALLED:
                    self._status = Status.STALLED
                elif reply.outcome.status not in (Status.OPTIMAL, Status.INFEASIBLE, Status.UNBOUNDED):
                    raise Stop(reply.outcome.status)
                yield reply
        finally:
            for future in filter(None, futures):
                future.cancel()

    def _awaited(self, future: Future[Reply], deadline: float) -> Reply | None:
        while not future.done() and (future.running() or self._clock.elapsed < deadline):
            self._clock.check()
            wait([future], _POLL_SECONDS)
        if not future.done():
            logger.warning("The executor has not answered for a long time, so the front goes on in this process.")
            self._executor = None
            return None
        try:
            return future.result()
        except (Exception, CancelledError):  # a fault in the model comes up again here, with its names
            return None
