"""The integer variables of a node: bounds, branching, incumbents, and handing them to HiGHS's MIP solver."""

from __future__ import annotations

import math

import numpy as np

from ... import _tolerances as tol
from ..._clock import Clock
from ..._lp.mip import MipAnswer, solve_mip
from ..._lp.solver import Answer
from ..._problem import Floats
from ..._search.record import Record
from .bounding import Bounder
from .branching import Region
from .envelope import Envelope
from .incumbents import LocalSearch

_LOOSE_GAP = 0.05  # of the node's own gap: the relaxation will change, so a closer MIP bound is wasted
_POINTS_TRIED = 4
_MOST_REMEMBERED = 10_000


class Integers:
    def __init__(self, envelope: Envelope, bounder: Bounder, local: LocalSearch, record: Record, clock: Clock) -> None:
        self._envelope, self._bounder, self._local, self._record, self._clock = envelope, bounder, local, record, clock
        core, self._program = envelope.domain.core, envelope.program
        self.columns = np.flatnonzero(core.integer)
        self._mask = np.append(core.integer, np.zeros(self._program.width - core.variable_count, dtype=bool))
        self._has_continuous = bool(np.any(~core.integer & (core.region.lower < core.region.upper)))
        self._in_denominators = (
            np.bincount(core.denominators.matrix.indices, minlength=core.variable_count)[self.columns] > 0
        )
        self._completed: set[int] = set()

    def load(self, region: Region) -> None:
        self._program.set_many_bounds(self.columns, region.lower, region.upper)

    def narrowed(self, region: Region, answer: Answer) -> Region:
        """Without the values whose reduced cost alone would carry the bound past the cutoff."""
        record = self._record
        if answer.reduced_costs is None or not 0 <= record.cutoff - answer.bound < math.inf:
            return region
        reduced = answer.reduced_costs[self.columns]
        room = np.floor(
            (record.cutoff - answer.bound) / np.maximum(np.abs(reduced) - tol.LP_AGREEMENT, 1e-30) * (1 + 1e-6)
        )
        with np.errstate(invalid="ignore"):
            lower = np.where(reduced < 0, np.fmax(region.lower, region.upper - room), region.lower)
            upper = np.where(reduced > 0, np.fmin(region.upper, region.lower + room), region.upper)
        worthwhile = room < tol.HUGE_BOUND
        region = region._replace(
            lower=np.where(worthwhile, lower, region.lower), upper=np.where(worthwhile, upper, region.upper)
        )
        record.discard(record.cutoff)
        self.load(region)
        return region

    def split(self, region: Region, point: Floats) -> list[Region]:
        """On the most fractional variable, or else on one that is not yet fixed. None if all are fixed."""
        values = np.clip(point[self.columns], region.lower, region.upper)
        distances = np.abs(values - np.round(values))
        scores = np.where(region.lower < region.upper, distances + 1e-12 * (1 + self._in_denominators), 0.0)
        if not scores.any():
            return []
        k = int(scores.argmax())
        return region.split_integer(k, min(math.floor(values[k]), region.upper[k] - 1))

    def complete(self, point: Floats, region: Region) -> None:
        """Offers the best points that have this one's integer values, rounded. It leaves useful tangents behind."""
        values = np.clip(np.round(point[self.columns]), region.lower, region.upper) + 0.0
        self._record.offer(point)
        if not self._has_continuous or hash(values.tobytes()) in self._completed:
            return
        if len(self._completed) >= _MOST_REMEMBERED:
            self._completed.clear()
        self._completed.add(hash(values.tobytes()))
        self._program.set_many_bounds(self.columns, values, values)
        answer = self._bounder.solve()
        self.load(region)
        if answer.point is not None and answer.bound < self._record.cutoff:
            self._local.run(answer.point, values, values)

    def solve_relaxation(self, region: Region, bound: float, node_limit: int | None = None) -> MipAnswer:
        """The relaxation with its integers, below the cutoff. Its best points are completed."""
        record = self._record
        loose = _LOOSE_GAP * (record.cutoff - bound) if len(self._envelope.cells) else 0.0
        rel_gap = _LOOSE_GAP / 10 if loose == math.inf else 0.0 if loose else record.rel_gap / 2
        gap = max(record.gap / 2, loose if loose < math.inf else 0.0)
        cutoff = record.cutoff
        self._envelope.set_cutoff(cutoff)
        record.discard(cutoff)
        polyhedron = self._program.snapshot()
        self._envelope.set_cutoff(math.inf)
        answer = solve_mip(polyhedron, self._mask, self._bounder.objective, self._clock, gap, rel_gap, node_limit)
        for point in answer.points:
            record.offer(point)
        return answer._replace(bound=min(answer.bound, cutoff))

    def learn_from(self, answer: MipAnswer, region: Region) -> bool:
        """Completes the best points and cuts them off. Says whether the best was cut off."""
        cut_off = [self._bounder.separate(point) for point in answer.points[:_POINTS_TRIED]]
        for point in answer.points[:_POINTS_TRIED]:
            self.complete(point, region)
        return bool(cut_off and cut_off[0])

    def find_any(self) -> MipAnswer:
        return solve_mip(self._program.snapshot(), self._mask, np.zeros(self._program.width), self._clock)
