"""The integer variables of a node: bounds, branching, incumbents, and handing them to HiGHS's MIP solver."""

from __future__ import annotations

import math

import numpy as np

from ... import _tolerances as tol
from ..._clock import Clock
from ..._lp.mip import MipAnswer, MipEffort, solve_mip
from ..._lp.solver import Answer
from ..._problem import Floats
from ..._search.record import Record
from ..._search.tree import Node
from .bounding import Bounder
from .branching import Region
from .envelope import Envelope
from .experience import Experience
from .incumbents import LocalSearch

_LOOSE_GAP = 0.05  # of the node's own gap: the relaxation will change, so a closer MIP bound is wasted
_POINTS_TRIED = 4
_MIP_OVERHEAD, _PIVOTS_PER_LP = 100, 8  # to count a MIP's work in LPs; timing it would make runs differ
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
        self.mip_work = 0.0
        self.experience = Experience(len(self.columns), has_switches=not self._in_denominators.all())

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
        """On the most promising fractional variable, or else on one that is not yet fixed. None if all are fixed."""
        values = np.clip(point[self.columns], region.lower, region.upper)
        scores = self.experience.scores(values - np.floor(values)) * (self._bounder.fractionality(point) > 0)
        if not scores.any():
            scores = np.abs(values - np.round(values)) + 1e-12 * (1 + self._in_denominators)
        scores *= region.lower < region.upper
        k = int(scores.argmax()) if scores.any() else None
        return [] if k is None else region.split_integer(k, float(values[k]))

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

    def solve_relaxation(self, bound: float, is_loose: bool, node_limit: int | None = None) -> MipAnswer:
        """The relaxation with its integers, below the cutoff. Its best points are completed."""
        record = self._record
        loose = _LOOSE_GAP * (record.cutoff - bound) if is_loose else 0.0
        rel_gap = _LOOSE_GAP / 10 if loose == math.inf else 0.0 if loose else record.rel_gap / 2
        gap = max(record.gap / 2, loose if loose < math.inf else 0.0)
        record.discard(record.cutoff)
        return self._solve(self._bounder.objective, MipEffort(gap, rel_gap, node_limit, record.cutoff))

    def raise_floors(self, ratios: list[int], point: Floats) -> bool:
        """Raises the least value of each ratio by one Dinkelbach step with the integers kept, which LPs can miss by
        far. Says whether anything is left of the node."""
        envelope = self._envelope
        for i in ratios:
            cell, y, z = envelope.cells[i], envelope.y[i], envelope.z[i]
            if cell.is_open or i in envelope.curves:
                continue
            guess, cost = float(point[y] / max(point[z], cell.z_low)), self._program.unit_cost(y)
            cost[z] = -guess
            least = self._solve(cost, MipEffort(_LOOSE_GAP * abs(guess - cell.r_low) * cell.z_low, cutoff=0.0)).bound
            if not envelope.set_cell(i, cell._replace(r_low=max(cell.r_low, guess + least / cell.z_low))):
                return False
        return True

    def bound_by_mip(self, node: Node, region: Region, point: Floats) -> Floats:
        """Outer approximation: MIPs and tangents in turn, until only branching can help. Returns the last point."""
        record, is_loose = self._record, bool(self._envelope.cells)
        if self._envelope.curves and (answer := self._bounder.solve(before_mip=True)).point is not None:
            node.bound, point = max(node.bound, answer.bound), answer.point
        while True:
            self._envelope.surround(point)
            value, found = record.value, self.solve_relaxation(node.bound, is_loose)
            node.bound = max(node.bound, found.bound)
            if not found.points or record.prunes(node.bound):
                return point
            point, errors = found.points[0], self._bounder.errors(found.points[0])
            was_cut_off = self.learn_from(found, region)
            record.on_progress()
            needs_branch = errors.by_branching.sum() > max(errors.by_cuts.sum(), record.gap / 4)
            if needs_branch or record.prunes(node.bound) or not (was_cut_off or record.value < value or is_loose):
                return point
            is_loose = was_cut_off and errors.by_cuts.sum() > _LOOSE_GAP * (record.cutoff - node.bound)

    def learn_from(self, answer: MipAnswer, region: Region) -> bool:
        """Completes the best points and cuts them off. Says whether the best was cut off."""
        cut_off = [self._bounder.separate(point) for point in answer.points[:_POINTS_TRIED]]
        for point in answer.points[:_POINTS_TRIED]:
            self.complete(point, region)
        return bool(cut_off and cut_off[0])

    def find_any(self) -> MipAnswer:
        return self._solve(np.zeros(self._program.width), MipEffort())

    def _solve(self, cost: Floats, effort: MipEffort) -> MipAnswer:
        answer = solve_mip(self._program.snapshot(), self._mask, cost, self._clock, effort)
        self.mip_work += _MIP_OVERHEAD + answer.pivots / _PIVOTS_PER_LP
        for point in answer.points:
            self._record.offer(point)
        return answer
