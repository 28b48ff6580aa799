"""Cuts from the large LP.

They are made at every point that would otherwise beat the incumbent, and at the relaxation's other points while the
large LP has had less than its share of the work.
"""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..._algebra import tolerances as tol
from ..._algebra.arrays import Floats
from ..._lp.oracle import Oracle
from ..._lp.solver import Answer
from ..._runtime.status import Status, Stop
from ..._search.context import Context
from .hull import Hull
from .image import Image

# Cuts that no point calls for may take this share of the work, where they and the splits gain about equally.
_SHARE_OF_WORK = 0.35
# A point nearer to the hull than this is not worth a solve of the large LP.
_WORTH_A_CUT = 1e-4
# A cut settles a point if it is as deep as this share of the point's distance from the hull.
_DEEP_ENOUGH = 0.3
# One point gets this many directions, after which a split serves it better.
_MOST_TRIES = 30
# After this many directions with neither a cut nor a ray, the large LP is beyond this search.
_MOST_FAILURES = 3
# Directions that gain nothing may number this many, and half as many as the cuts on top.
_MOST_IDLE_TRIES = 50
# A point that comes back more often than this has only cuts that are too shallow for the small LP to see.
_MOST_RETURNS = 8
# Simplicial decomposition ends long before this many steps, unless rounding makes it cycle.
_MOST_DESCENTS = 60
# A point this near to the hull is a mixture of the vertices, up to rounding.
_INSIDE = 1e-10
# A point that misses a row on ratios by more than this leads to no incumbent.
_NEARLY_FEASIBLE = 1e-3


class OracleFailed(Exception):
    """The large LP gave neither a useful cut nor a new ray."""


class Cut(NamedTuple):
    """It says that `direction @ outputs >= side`."""

    direction: Floats
    side: float


class OracleCuts:
    def __init__(self, context: Context, image: Image, oracle: Oracle) -> None:
        self._context, self._image, self._oracle, self._hull = context, image, oracle, Hull(context, image, oracle)
        self._directions, self._sides = np.zeros((0, len(image.outputs))), np.zeros(0)
        self._new: list[Cut] = []
        self._visits: Counter[bytes] = Counter()
        self._work, self._expected_at, self._idle_tries = 0.0, 0.0, (math.inf, 0)
        self.units: Floats = np.ones(len(image.outputs))
        """They are the units of the outputs in the small problem."""

    def __len__(self) -> int:
        return len(self._sides)

    def rows(self, first: int = 0) -> tuple[Floats, Floats]:
        """Entries and lower sides, in the small problem's units."""
        entries = self._directions[first:] * self.units
        sizes = np.linalg.norm(entries, axis=1) + 1e-300
        return entries / sizes[:, None], self._sides[first:] / sizes

    def take_new(self) -> list[Cut]:
        """Returns the cuts that were made here since the last call."""
        new, self._new = self._new, []
        return new

    def learn(self, cuts: Sequence[Cut]) -> None:
        self._directions = np.vstack([self._directions, *(cut.direction for cut in cuts)])
        self._sides = np.append(self._sides, [cut.side for cut in cuts])

    def ask(self, *directions: Floats) -> list[float]:
        """Returns the directions' bounds, which are kept as cuts."""
        before = self._context.clock.work
        answers = self._oracle.least_of_each(directions)
        self._work += self._context.clock.work - before
        self._keep(directions, answers)
        return [answer.bound for answer in answers]

    def most_gain(self, direction: Floats, point: Floats) -> float:
        """Returns how far the direction's cut could lie beyond the point, given the vertices known."""
        return float(((self._oracle.values - point) @ direction).min())

    def descend(self, shares: Floats) -> None:
        """Runs simplicial decomposition: the best mixture, then the large LP along its gradient, in turn."""
        incumbent, oracle = self._context.incumbent, self._oracle
        self._hull.descend(shares)
        for _ in range(0 if self._context.presolved.has_curved_rows else _MOST_DESCENTS):
            if incumbent.point is None:
                return
            best, value = oracle.outputs(incumbent.point), incumbent.value
            gradient = self._image.gradient(best)
            if gradient @ best - self.ask(gradient)[0] < 0.1 * incumbent.gap:
                return
            self._hull.descend(self._hull.nearest(best, self.units).shares)
            if incumbent.value > value - 0.01 * incumbent.gap:
                return

    def descend_near(self, point: Floats) -> None:
        self.descend(self._hull.nearest(point, self.units).shares)

    def settle(self, points: Floats) -> None:
        """Cuts off each point that beats the cutoff, or finds a mixture that is as good. The best goes first."""
        values = self._image.value(points)
        points = points[np.argsort(values)[: np.count_nonzero(values < self._context.incumbent.cutoff)]]
        while len(points := self._unsettled(points)):
            self._settle(points[0])
            points = points[1:]

    def cut_if_due(self, point: Floats) -> None:
        """With a second core, a cut is always under way. It is fetched at a count of work, so that runs repeat."""
        clock, oracle = self._context.clock, self._oracle
        is_alone = self._context.threads == 1
        if not (self._work < _SHARE_OF_WORK * clock.work if is_alone else clock.work >= self._expected_at):
            return
        self._keep(*oracle.fetch())
        if not self._image.value(point) < math.inf:
            return
        if (direction := self._direction_against(point)) is None:
            return
        if is_alone:
            self.ask(direction)
        else:
            oracle.order(direction)
            self._expected_at = clock.work + oracle.usual_work

    def _keep(self, directions: Sequence[Floats], answers: Sequence[Answer]) -> None:
        for direction, answer in zip(directions, answers):
            if answer.infeasible:
                raise Stop(Status.INFEASIBLE)
            if math.isfinite(answer.bound):
                self._new.append(cut := Cut(direction, answer.bound))
                self.learn([cut])
        self._context.incumbent.report_progress()

    def _direction_against(self, point: Floats) -> Floats | None:
        nearest = self._hull.nearest(point, self.units)
        return self._hull.steadied(point, self.units, nearest).direction if nearest.distance > _WORTH_A_CUT else None

    def _unsettled(self, points: Floats) -> Floats:
        """Returns the points that still beat the cutoff and meet every cut."""
        sizes = np.abs(self._directions) @ self.units
        meets = np.all(points @ self._directions.T >= self._sides - 10 * tol.LP_FEASIBILITY * sizes, axis=1)
        meets &= self._image.excess(points) <= _NEARLY_FEASIBLE
        return points[meets & (self._image.value(points) < self._context.incumbent.cutoff)]

    def _settle(self, point: Floats) -> None:
        incumbent, failures = self._context.incumbent, 0
        self._visits[point.tobytes()] += 1
        if self._visits[point.tobytes()] > _MOST_RETURNS:
            raise OracleFailed
        for _ in range(_MOST_TRIES):
            values, nearest = self._oracle.values, self._hull.nearest(point, self.units)
            if nearest.distance < _INSIDE:
                self._descend_if_better(nearest.shares)
                return
            steadied = self._hull.steadied(point, self.units, nearest)
            for shares in () if self._context.presolved.has_curved_rows else (steadied.shares, nearest.shares):
                # Once the vertices have changed, the shares are of other ones.
                if self._oracle.values is values:
                    self._descend_if_better(shares)
            if not self._image.value(point) < incumbent.cutoff:
                return
            rays, side = self._oracle.rays, self.ask(steadied.direction)[0]
            if side == -math.inf and self._oracle.rays is rays and (failures := failures + 1) > _MOST_FAILURES:
                raise OracleFailed
            if side - steadied.direction @ point >= _DEEP_ENOUGH * steadied.distance:
                return
            self._note_idle_try()
            # With no new vertex, the next try would be the same.
            if self._oracle.values is values and side > -math.inf:
                self._descend_if_better(nearest.shares)
                return

    def _note_idle_try(self) -> None:
        """Directions that neither cut a point off nor find a better one must not go on for ever."""
        value, (last, tries) = self._context.incumbent.value, self._idle_tries
        self._idle_tries = (value, 0) if value < last - self._context.incumbent.gap else (last, tries + 1)
        if self._idle_tries[1] > _MOST_IDLE_TRIES + len(self) // 2:
            raise OracleFailed

    def _descend_if_better(self, shares: Floats) -> None:
        if self._image.value(shares @ self._oracle.values) < self._context.incumbent.cutoff:
            self.descend(shares)
