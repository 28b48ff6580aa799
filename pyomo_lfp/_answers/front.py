"""The efficient points of two objectives, by the box method of Hamacher, Pedersen and Ruzika (2007).

Two neighbouring points span a box that holds every efficient point between them. The largest box is halved by a limit
on one objective. A half with no new point may mean that the box is empty, which one solve at its very edge then shows.
So a discrete front comes whole, for about two solves a point.

Under a time limit each solve gets only its share, so a pass over a hard front finds points all along it and proves few.
Any time left goes to further passes, which repeat no finished solve and start the others from the best points known.
"""

from __future__ import annotations

import math
from collections.abc import Generator, Sequence
from contextlib import closing
from dataclasses import dataclass, field, replace
from numbers import Integral
from typing import Any, NamedTuple

import numpy as np
import pyomo.core as core

from .._algebra import tolerances as tol
from .._algebra.arrays import Floats
from .._plugin.last_word import LastWord
from .._plugin.loader import LfpSolutionLoader, load_values
from .._plugin.progress import logger
from .._plugin.report import explanation
from .._plugin.typed_model import Split, answer_with_splitting
from .._reading.errors import describe
from .._reading.reader import Reading, objective_expression, read_model
from .._reading.view import View
from .._runtime.status import Status, Stop
from .._search.outcome import Bounds, Outcome
from .front_choice import Found, efficient, spread_out
from .front_gaps import ObjectiveGap
from .front_points import Query, Reply, TwoObjectives
from .front_shares import TimeShares
from .front_tasks import Answerer
from .session import Session, session

_RESOLUTION = 4.0  # in gaps; points that are nearer in either objective count as one
_ROOM = 1.01  # times the resolution, for a box that may hold a point
_CROWDED, _MOST_MISSES = 1e-3, 6  # of the front's extent; and of the halvings that seek a point further from the others
_WIDENING = 10.0  # of a box's resolution, when a solve cannot tell the limit from a known point


@dataclass(frozen=True, eq=False)
class FrontPoint:
    """An efficient point, or the best that was found in its stead."""

    values: tuple[float, float]
    """Of the two objectives, in the order in which they were given."""
    _names: tuple[str, str] = field(repr=False)
    _variables: list[Any] = field(repr=False)
    _numbers: list[float] = field(repr=False)
    _truths: list[tuple[Any, bool]] = field(repr=False)
    # A pickle from before these two fields reads their defaults.
    is_proved: bool = True
    """Whether no point is better in one objective, beyond the gaps, and as good in the other."""
    gap: float = 0.0
    """No point is better in both objectives by more than this share of their largest sizes on the front.

    It is 0 for a proved point, and infinite if no bound is known. In one objective alone, more may be left to gain.
    """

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

        def read(split: Split) -> Reading:
            settings, view = shared.settings, View(goals, split=split)
            return read_model(model, shared.clock, lapses=settings.lapses, view=view, skips=settings.skips)

        try:
            reading, outcome = answer_with_splitting(read, search.run, shared.settings, shared.clock)
        except Stop as stop:
            status = stop.status
        except KeyboardInterrupt:
            status = Status.INTERRUPTED
        else:
            if (status := outcome.status) is Status.UNBOUNDED:
                raise ValueError(f"{describe(search.culprit)} has no best value. {explanation(outcome, reading)}")
        attempt = search.best_attempt()
        search.drop_misread_points(attempt)
        front = search.result(model, attempt)
        for warning in attempt.warnings.values():
            logger.warning("%s", warning if front else f"{warning} {_state_of(front)}")
        if status not in (Status.OPTIMAL, Status.INFEASIBLE):
            logger.warning("The front is not complete: %s. %s", status.value, _state_of(front))
        return front


def _state_of(front: list[FrontPoint]) -> str:
    if not front:
        return "No point was found, which does not show that there is none."
    return f"Points found: {len(front)}, and proved efficient: {sum(point.is_proved for point in front)}."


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
    resolution: Floats
    """A new point must be this far below `high`."""
    misses: int = 0
    limited: int | None = None
    """The objective on which it is halved, once that is chosen."""

    @property
    def has_room(self) -> bool:
        return bool(np.all(self.high - self.low > _ROOM * self.resolution))


@dataclass
class _Attempt:
    """What the search has found on one reading of the model. A stall may lead to another reading."""

    reading: Reading | None = None
    points: list[Found] = field(default_factory=list)
    """They are those of the current pass."""
    earlier: list[Found] = field(default_factory=list)
    """They are the other points seen, which count only while no pass has been finished with time for every solve."""
    status: Status = Status.STALLED
    warnings: dict[tuple[str, int], str] = field(default_factory=dict)
    """There is at most one of each kind for each objective."""


class _FrontSearch:
    def __init__(self, objectives: list[Any], count: int, shared: Session) -> None:
        self._objectives, self._count, (self._settings, self._clock, self._watcher) = objectives, count, shared
        self._senses = np.array([float(objective.sense) for objective in objectives])
        self._attempts = [_Attempt()]
        self._answerer = Answerer(shared.settings.executor, shared.settings.threads, shared.clock)
        self.culprit = objectives[0]

    def run(self, reading: Reading) -> Outcome:
        self._attempt, self._is_whole = _Attempt(reading), True
        self._attempts.append(self._attempt)
        if reading.contradiction:
            return Outcome(Status.INFEASIBLE, Bounds(None, math.inf))
        self._pair = self._two_objectives(reading)
        self._shares, attempt = TimeShares(self._answerer, self._clock), self._attempt
        while True:
            if (failure := self._find_ends()) is not None:
                return failure
            if len(attempt.points) == 2:
                self._fill(self._first_boxes())
            if not self._shares.has_cut_short:
                break
            attempt.earlier, attempt.points, self._is_whole = [*attempt.earlier, *attempt.points], [], True
            self._shares.begin_next_pass()
        attempt.earlier = []
        self._attempt.status = Status.OPTIMAL if self._is_whole else Status.STALLED
        return Outcome(self._attempt.status, Bounds(None, -math.inf))

    def best_attempt(self) -> _Attempt:
        return max(self._attempts, key=lambda a: (a.status is Status.OPTIMAL, len(a.points) + len(a.earlier)))

    def drop_misread_points(self, attempt: _Attempt) -> None:
        """Keeps only the points at which the model's own expressions agree with us, and warns of the others."""
        if (reading := attempt.reading) is None:
            return
        last_word, kept = LastWord(reading, self._settings, self._clock), []
        for found in self._chosen(attempt):
            x, evaluation, fault = last_word.checked(found.x)
            for row, value in zip(reading.goals, (found.values * self._senses).tolist()):
                fault = fault or last_word.misread_goal(evaluation, row, value, self._settings.gap_at(value))
            if fault:
                attempt.warnings["typed", 0] = f"The front is not complete, as a point had to be left out. {fault}"
            else:
                kept.append(found._replace(x=x))
        attempt.points = kept

    def result(self, model: Any, attempt: _Attempt) -> list[FrontPoint]:
        names, front = (self._objectives[0].name, self._objectives[1].name), list[FrontPoint]()
        sizes = np.abs([found.values for found in attempt.points]).max(axis=0, initial=0.0)
        for values, x, doubt in attempt.points:
            loader = LfpSolutionLoader(model, attempt.reading, Outcome(Status.OPTIMAL, Bounds(None, 0.0), x), 0.0)
            (first, second), pairs = (values * self._senses + 0.0).tolist(), loader.pairs()
            variables = front[0]._variables if front else [variable for variable, _ in pairs]
            gap = 0.0 if doubt is None else float(doubt[1] / (sizes[doubt[0]] or 1.0))
            numbers = [number for _, number in pairs]
            front.append(FrontPoint((first, second), names, variables, numbers, loader.truths(), doubt is None, gap))
        return front

    def _chosen(self, attempt: _Attempt) -> list[Found]:
        """Passes may have found one point twice, with values that differ by less than the gaps."""
        if not attempt.earlier:
            return efficient(attempt.points)
        found, gaps = [*attempt.points, *attempt.earlier], self._pair.gaps
        return spread_out(efficient(found, lambda x: np.array([gap.at(x) for gap in gaps])), self._count)

    def _two_objectives(self, reading: Reading) -> TwoObjectives:
        senses, rows = self._senses.tolist(), tuple(reading.goals)
        extras = replace(reading.extras, senses=dict(zip(rows, senses)))
        settings = replace(self._settings, executor=None)
        gaps = [ObjectiveGap.of(reading.aimed_at(k, sense), extras, settings) for k, sense in enumerate(senses)]
        return TwoObjectives(gaps, (rows[0], rows[1]), extras, reading.row_allowances, settings)

    def _find_ends(self) -> Outcome | None:
        """Keeps the best point in each objective. If there is none, it returns the outcome that says why."""
        ends: dict[int, Reply] = {}
        with closing(self._replies([Query(0), Query(1)])) as replies:
            for k, reply in replies:
                if reply.outcome.status is Status.INFEASIBLE and (self._attempt.points or self._attempt.earlier):
                    return Outcome(Status.STALLED, Bounds(None, -math.inf))
                if reply.values is None and not reply.is_complete:
                    continue
                if reply.values is None or reply.outcome.status is Status.UNBOUNDED:
                    self.culprit = self._objectives[k if reply.values is None else 1 - k]
                    return reply.outcome
                self._is_whole &= reply.outcome.status is Status.OPTIMAL
                self._keep(reply, k)
                ends[k] = reply
        if len(ends) == 2:
            if next(iter(ends)):  # An end that an earlier pass has finished comes first.
                self._attempt.points.reverse()
            self._pair.scale_gaps(*(found.values for found in self._attempt.points))
            for k in (k for k, end in ends.items() if not self._pair.is_within_gaps(end)):
                self._sharpen_end(k)
        return None

    def _sharpen_end(self, k: int) -> None:
        """Solves an end again, as it was found before the objectives' sizes were known."""
        self._shares.forget(Query(k))
        for _, reply in self._replies([Query(k, start=self._attempt.points[k].x)]):
            self._is_whole &= reply.outcome.status is Status.OPTIMAL
            if reply.values is not None and reply.outcome.point is not None:
                self._attempt.points[k] = Found(reply.values, reply.outcome.point, reply.doubt)

    def _replies(self, queries: list[Query]) -> Generator[tuple[int, Reply], None, None]:
        """The point of a solve that was cut short is remembered, whatever the boxes make of it."""
        attempt = self._attempt
        wanted = max(self._count - len(attempt.points), len(queries))
        with closing(self._shares.replies(self._pair, queries, wanted, [*attempt.points, *attempt.earlier])) as replies:
            for number, reply in replies:
                if not reply.is_complete and reply.values is not None and reply.outcome.point is not None:
                    attempt.earlier.append(Found(reply.values, reply.outcome.point, reply.doubt))
                yield number, reply

    def _first_boxes(self) -> list[_Box]:
        """Returns the box between the ends, or none if one end is as good as the other in both objectives."""
        (first, x, _), (second, y, _) = self._attempt.points
        box = self._box(np.array([first[0], second[1]]), np.array([second[0], first[1]]), (x, y))
        self._extent = box.high - box.low
        if not (is_flat := self._extent <= box.resolution).any():
            return [box]
        del self._attempt.points[0 if is_flat[0] else 1]
        return []

    def _fill(self, boxes: list[_Box]) -> None:
        while boxes and (wanted := self._count - len(self._attempt.points)) > 0:
            boxes.sort(key=lambda box: -float(np.linalg.norm((box.high - box.low) / self._extent)))
            size = min(self._answerer.slots, wanted)
            wave, boxes = [self._aimed(box) for box in boxes[:size]], boxes[size:]
            with closing(self._replies([query for _, query in wave])) as replies:
                for number, reply in replies:
                    boxes += [box for box in self._divided(*wave[number], reply) if box.has_room]

    def _box(self, low: Floats, high: Floats, corners: tuple[Floats, Floats]) -> _Box:
        """The resolution in each objective is that at the corner that is worse in it."""
        gaps = [gap.at(x) for gap, x in zip(self._pair.gaps, corners[::-1])]
        return _Box(low, high, corners, _RESOLUTION * np.array(gaps))

    def _aimed(self, box: _Box) -> tuple[_Box, Query]:
        k = self._to_limit(box) if box.limited is None else box.limited
        edge, is_last = box.high[k] - box.resolution[k], box.misses in (1, _MOST_MISSES)
        limit = edge if is_last else min((box.low[k] + box.high[k]) / 2, edge)
        tolerance, worst = (box.high[k] - limit) / _RESOLUTION, box.high[1 - k] - box.resolution[1 - k] / 2
        return box._replace(limited=k), Query(1 - k, float(limit), box.corners[k], float(tolerance), float(worst))

    def _to_limit(self, box: _Box) -> int:
        """A limit on ratios is much harder to meet than a linear one, which matters once solves run out of time."""
        is_linear = [not gap.problem.weights.any() for gap in self._pair.gaps]
        if self._shares.has_hard_ends and sum(is_linear) == 1:
            return is_linear.index(True)
        return int(((box.high - box.low) / self._extent).argmax())

    def _divided(self, box: _Box, query: Query, reply: Reply) -> list[_Box]:
        """What is left of the box. A point at the very edge of a known one waits, as a better spread may exist."""
        j, k, values, x = query.first, 1 - query.first, reply.values, reply.outcome.point
        # One corner meets the limit and the objective has a best value, so any other ending is a failure.
        self._is_whole &= reply.outcome.status is Status.OPTIMAL
        if not reply.is_complete and (values is None or values[j] >= query.worst):
            return []  # It waits for the next pass, as nothing is known of either half.
        if values is not None and values[k] > box.high[k] - box.resolution[k] / 2:
            return [self._widened(box, k)]
        beyond = box.low.copy()
        beyond[k] = query.limit
        if values is None or x is None or values[j] >= query.worst:
            return [box._replace(low=beyond, misses=box.misses + 1)]
        is_level = values[k] <= self._pair.values(box.corners[k])[k] + self._pair.gaps[k].at(x)
        if is_level and box.high[j] - values[j] <= tol.LP_FEASIBILITY * (box.high[j] - box.low[j]):
            # This is that corner again, with a slight gain that comes from the rows' tolerances.
            return [self._widened(box, j)]
        distance = np.linalg.norm((values - self._pair.values(box.corners[j])) / self._extent)
        if box.misses == 1 and distance < _CROWDED:
            return [box._replace(misses=2)]
        self._keep(reply, j)
        near_high, far_low, far_high = box.high.copy(), box.low.copy(), box.high.copy()
        near_high[j], far_low[j], far_high[k] = values[j], values[j], values[k]
        near, far = ((box.corners[0], x), (x, box.corners[1]))[:: 1 - 2 * j]
        return [self._box(beyond, near_high, near), self._box(far_low, far_high, far)]

    def _widened(self, box: _Box, k: int) -> _Box:
        """Coarsens the resolution in objective k, as a solve has taken a corner for a new point."""
        resolution = box.resolution.copy()
        resolution[k] *= _WIDENING
        self._is_whole &= bool(resolution[k] <= tol.LP_FEASIBILITY * (box.high[k] - box.low[k]))
        return box._replace(resolution=resolution)

    def _keep(self, reply: Reply, minimised: int) -> None:
        attempt, outcome = self._attempt, reply.outcome
        assert reply.values is not None and outcome.point is not None
        attempt.points.append(Found(reply.values, outcome.point, reply.doubt))
        if outcome.is_only_approached or outcome.runaway is not None:
            subject = f"Towards the best value of {describe(self._objectives[minimised])}, the front has no end."
            attempt.warnings.setdefault(("end", minimised), f"{subject} {explanation(outcome, attempt.reading)}")
        for k, (objective, gap) in enumerate(zip(self._objectives, self._pair.gaps)):
            if gap.hides_steps(outcome.point):
                attempt.warnings["rounding", k] = (
                    f"The front may not be complete: the terms of {describe(objective)} are so large that rounding "
                    "hides its smallest steps. Narrow the range of its numbers."
                )
        values = zip(self._objectives, reply.values * self._senses + 0.0)
        text = ", ".join(f"{objective.name} = {value:.8g}" for objective, value in values)
        self._watcher.say(f"{self._clock.elapsed:9.2f}s  point {len(attempt.points)} of {self._count}: {text}")
