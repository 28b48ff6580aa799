"""Cuts from the large LP.

They are made at every point that would otherwise beat the incumbent, and at the relaxation's other points while the
large LP has had less than its share of the work.
"""

from __future__ import annotations

import math

import numpy as np

from ... import _tolerances as tol
from ..._lp.oracle import Oracle
from ..._lp.program import Program
from ..._outcome import Status, Stop
from ..._problem import Floats
from ..context import Context
from .hull import Hull
from .image import Image

_DEEP_ENOUGH = 0.3  # of the distance to the hull
_SHARE_OF_WORK, _WORTH_A_CUT = 1 / 3, 1e-4
_MOST_TRIES, _MOST_FAILURES = 30, 3
_MOST_DESCENTS = 60
_INSIDE, _NEARLY_FEASIBLE = 1e-10, 1e-3


class OracleFailed(Exception):
    """The large LP is unbounded along a direction, or could not be solved."""


class OracleCuts:
    name = "directions"

    def __init__(self, context: Context, image: Image, oracle: Oracle) -> None:
        self._context, self._image, self._oracle, self._hull = context, image, oracle, Hull(context, image, oracle)
        self._directions, self._sides = np.zeros((0, len(image.outputs))), np.zeros(0)
        self._program: Program | None = None
        self._written, self._calls, self._work = 0, 0, 0.0
        self.units = np.ones(len(image.outputs))
        """Of the outputs, in the small problem."""
        self.candidates: list[Floats] = []
        """Points of the small problem that the search has met since the last call."""

    def ask(self, *directions: Floats) -> list[float]:
        """Their bounds, which are kept as cuts."""
        before = self._context.clock.work
        answers = self._oracle.least_of_each(directions)
        self._work += self._context.clock.work - before
        for direction, answer in zip(directions, answers):
            if answer.infeasible:
                raise Stop(Status.INFEASIBLE)
            if math.isfinite(answer.bound):
                self._directions = np.vstack([self._directions, direction])
                self._sides = np.append(self._sides, answer.bound)
        self._context.incumbent.report_progress()
        return [answer.bound for answer in answers]

    def descend(self, shares: Floats) -> None:
        """Simplicial decomposition: the best mixture, then the large LP along its gradient, in turn."""
        incumbent, oracle = self._context.incumbent, self._oracle
        self._hull.descend(shares)
        for _ in range(0 if self._context.domain.has_curved_rows else _MOST_DESCENTS):
            if incumbent.point is None:
                return
            best, value = oracle.outputs(incumbent.point), incumbent.value
            gradient = self._image.gradient(best)
            if gradient @ best - self.ask(gradient)[0] < 0.1 * incumbent.gap:
                return
            self._hull.descend(self._hull.nearest(best, self.units).shares)
            if incumbent.value > value - 0.01 * incumbent.gap:
                return

    def attach(self, program: Program) -> None:
        self._program = program
        self._write()

    def separate(self, point: Floats, duals: Floats | None) -> int:
        points: Floats = np.array([point[: len(self.units)], *self.candidates]) * self.units
        own = points[0]
        self.candidates.clear()
        values = self._image.value(points)
        points = points[np.argsort(values)[: np.count_nonzero(values < self._context.incumbent.cutoff)]]
        while len(points := self._unsettled(points)):
            self._settle(points[: self._context.threads])
            points = points[self._context.threads :]
        is_due = len(self._sides) == self._written and self._work < _SHARE_OF_WORK * self._context.clock.work
        if is_due and values[0] < math.inf and (nearest := self._hull.nearest(own, self.units)).distance > _WORTH_A_CUT:
            self.ask(self._hull.steadied(own, self.units, nearest).direction)
        self._calls += 1
        if self._context.domain.has_curved_rows and self._calls.bit_count() == 1 and values[0] < math.inf:
            self.descend(self._hull.nearest(own, self.units).shares)
        return self._write()

    def _unsettled(self, points: Floats) -> Floats:
        """Those that still beat the cutoff and meet every cut."""
        sizes = np.abs(self._directions) @ self.units
        meets = np.all(points @ self._directions.T >= self._sides - 10 * tol.LP_FEASIBILITY * sizes, axis=1)
        meets &= self._image.excess(points) <= _NEARLY_FEASIBLE
        return points[meets & (self._image.value(points) < self._context.incumbent.cutoff)]

    def _settle(self, points: Floats) -> None:
        """Cuts each point off, or finds a mixture that is as good."""
        incumbent, oracle, waiting = self._context.incumbent, self._oracle, list(points)
        failures = 0
        for _ in range(_MOST_TRIES):
            asked = []
            for point in waiting:
                nearest = self._hull.nearest(point, self.units)
                is_inside = nearest.distance < _INSIDE
                is_better = self._image.value(nearest.shares @ oracle.values) < incumbent.cutoff
                if is_better and (is_inside or not self._context.domain.has_curved_rows):
                    self.descend(nearest.shares)
                if not is_inside and self._image.value(point) < incumbent.cutoff:
                    asked.append((point, self._hull.steadied(point, self.units, nearest)))
            if not asked:
                return
            bounds = self.ask(*(nearest.direction for _, nearest in asked))
            if min(bounds) == -math.inf and (failures := failures + 1) > _MOST_FAILURES:
                raise OracleFailed
            waiting = [q for (q, n), side in zip(asked, bounds) if side - n.direction @ q < _DEEP_ENOUGH * n.distance]

    def _write(self) -> int:
        assert self._program is not None
        entries, sides = self._directions[self._written :] * self.units, self._sides[self._written :]
        sizes = np.abs(entries).max(axis=1, initial=0.0)[:, None] + 1e-300
        places = [("direction", self._written + k, range(len(self.units))) for k in range(len(sides))]
        cuts = np.column_stack([sides, np.full(len(sides), np.inf), entries]) / sizes
        self._program.set_cuts(self._program.add_cuts(places), cuts)
        self._written = len(self._sides)
        return len(sides)
