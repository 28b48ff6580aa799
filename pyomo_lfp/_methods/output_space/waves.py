"""The search on the cuts alone, in waves: the LPs of dozens of nodes are solved together.

Cuts describe the large LP only roughly, so this tree is large, while its LPs are tiny. A child goes on from its
parent's bases, and a node that had to wait keeps only that of its bound.
"""

from __future__ import annotations

import copy
import heapq
import itertools
import math
from dataclasses import dataclass, replace

import numpy as np

from ... import _tolerances as tol
from ..._lp.batch_simplex import Bases, Groups, pivot, safe_bounds
from ..._problem import Floats
from ..._search.tree import Node
from ..spatial.branching.splits import split_cell
from ..spatial.relaxation.cell import Cell
from ..spatial.workspace import Workspace
from .oracle_cuts import OracleCuts
from .wave_rows import WaveRows, narrowed

_WAVE, _MOST_RATIOS, _MOST_LEFT = 24, 6, 50
_MOST_SPREAD = 100.0  # of a denominator; these LPs are not scaled, and stop at a plain tolerance
_DEEPEST = 20  # splits for each ratio
_PROGRESS = 0.12  # of a node's gap; tightening goes on while each round closes this much
_VIOLATION = 0.003  # of a node's gap, for a row to be worth a pivot
_PERTURBATION = 1e-3  # of a range; a cost on one variable would leave nearly all duals at zero
_BOUND_STEPS, _COLD_STEPS, _WARM_STEPS, _LEAST_BUSY = 150, 25, 12, 0.3


@dataclass
class _Box:
    bound: float
    cells: list[Cell]
    depth: int = 0
    previous_bound: float = -math.inf
    """Before the last round of tightening."""
    bounding: Bases | None = None
    tightening: Bases | None = None


def suits_waves(space: Workspace) -> bool:
    domain, p = space.domain, space.domain.core.ratio_count
    if domain.has_curved_rows or domain.is_open or space.incumbent.point is None or p < domain.problem.ratio_count:
        return False
    is_tame = bool(np.all(domain.z_high <= _MOST_SPREAD * domain.z_low))
    return is_tame and p <= _MOST_RATIOS and bool(np.isfinite(domain.implied[0][2 * p :]).all())


class Waves:
    def __init__(self, space: Workspace, cuts: OracleCuts) -> None:
        self._space, self._cuts, self._incumbent, self._clock = space, cuts, space.incumbent, space.clock
        self._rows, self._offset = WaveRows(space.domain, self._upper_bounds()), space.domain.core.offset
        self._reference = list(space.root.cells)
        self._waiting: list[tuple[float, int, _Box]] = []
        self._left: list[_Box] = []
        self._serial, self._rng = itertools.count(), np.random.default_rng(0)

    def run(self, outer: Node) -> list[Node]:
        """Keeps the outer node's bound up to date, and returns the nodes that are too small for these LPs."""
        wave = [_Box(-math.inf, self._reference)]
        self._incumbent.discard(self._incumbent.cutoff)
        self._clock.count_node()
        while wave and len(self._left) < _MOST_LEFT:
            self._clock.check()
            wave = self._refilled(self._advance(wave))
            bounds = [box.bound for box in (*wave, *self._left)] + [entry[0] for entry in self._waiting[:1]]
            outer.bound = max(outer.bound, min(bounds, default=math.inf))
            self._incumbent.report_progress()
        if wave:  # these LPs are not up to the problem, and their tree is no help
            return [Node(outer.bound, self._space.root)]
        return [Node(box.bound, self._space.root._replace(cells=tuple(box.cells)), box.depth) for box in self._left]

    def _upper_bounds(self) -> Floats:
        """Below the cutoff, the linear term cannot be large."""
        core, (lower, upper) = self._space.domain.core, self._space.domain.implied
        room = max(self._incumbent.value - self._space.envelope.interval_bound(), 0.0)
        priced, upper = np.flatnonzero(core.cost), upper.copy()
        upper[priced] = np.minimum(upper[priced], lower[priced] + 2 * room / core.cost[priced])
        return upper

    def _refilled(self, boxes: list[_Box]) -> list[_Box]:
        boxes.sort(key=lambda box: box.bound)
        for box in boxes[_WAVE:]:
            # The bases for tightening take too much memory to keep, which frees the shifts to change.
            cells, bounding = [cell.reshifted() for cell in box.cells], copy.deepcopy(box.bounding)
            heapq.heappush(
                self._waiting, (box.bound, next(self._serial), _Box(box.bound, cells, box.depth, bounding=bounding))
            )
        wave = boxes[:_WAVE]
        while self._waiting and len(wave) < _WAVE:
            if not self._incumbent.prunes((box := heapq.heappop(self._waiting)[2]).bound):
                wave.append(box)
        return wave

    def _advance(self, wave: list[_Box]) -> list[_Box]:
        """One round for each node. Returns the nodes that cover what is left of them."""
        incumbent, cuts, charged_to = self._incumbent, self._cuts, self._clock.statistics.charged_to
        with charged_to("LP relaxation"):
            groups, points = self._bound(wave)
        alive = [k for k, box in enumerate(wave) if not incumbent.prunes(box.bound)]
        if not alive:
            return []
        known, outputs = len(cuts), points[:, : self._rows.output_count]
        with charged_to("directions") as cost:
            cuts.settle(outputs[alive] * cuts.units)
            if len(cuts) == known:
                cuts.cut_if_due(outputs[alive[0]] * cuts.units)
            cost.gain += len(cuts) - known
        entries, sides = cuts.rows(known)
        is_cut = np.any(outputs @ entries.T < sides - groups.tolerances[:, None], axis=1)
        children, going = [], []
        for k in alive:
            box = wave[k]
            if is_cut[k] or box.bound - box.previous_bound >= _PROGRESS * (incumbent.cutoff - box.previous_bound):
                box.previous_bound = box.bound
                going.append(k)
            else:
                children += self._split(box, points[k])
        if going:
            common = self._rows.common(*cuts.rows(), incumbent.cutoff - self._offset)
            with charged_to("bound tightening"):
                children += self._tighten([wave[k] for k in going], groups.take(going)._replace(common_rows=common))
        return children

    def _bound(self, wave: list[_Box]) -> tuple[Groups, Floats]:
        rows = self._rows
        gaps = np.array([self._incumbent.cutoff - box.bound for box in wave]) / rows.unit
        tolerances = np.clip(_VIOLATION * gaps, 0.1 * tol.LP_FEASIBILITY, 1e-3)
        groups = Groups(rows.common(*self._cuts.rows()), *rows.own([box.cells for box in wave]), tolerances)
        cost = rows.objective[None] + tol.LP_FEASIBILITY * self._rng.random(rows.width)
        bases = Bases.stacked(
            [box.bounding or Bases.at_corners(cost, *ends) for box, *ends in zip(wave, groups.lower, groups.upper)]
        )
        is_empty = pivot(bases, groups._replace(tolerances=tolerances / 10), self._clock, _BOUND_STEPS)
        bounds = safe_bounds(bases, groups, rows.objective)[:, 0] * rows.unit + self._offset
        self._clock.count_lp(len(wave))
        self._clock.work += 1e-4 * len(wave) * len(rows.r)
        for k, box in enumerate(wave):
            box.bound, box.bounding = math.inf if is_empty[k] else max(box.bound, float(bounds[k])), bases.group(k)
        return groups, bases.points[:, 0]

    def _tighten(self, wave: list[_Box], groups: Groups) -> list[_Box]:
        """Returns those that still hold a point below the cutoff."""
        self._incumbent.discard(self._incumbent.cutoff)
        costs = np.array([self._rows.range_costs(box.cells) for box in wave])
        starts = {k: box.tightening for k, box in enumerate(wave) if box.tightening}
        if cold := [k for k in range(len(wave)) if k not in starts]:
            bases = Bases.stacked([self._cold_start(costs[k], groups.lower[k], groups.upper[k]) for k in cold])
            pivot(bases, groups.take(cold), self._clock, _COLD_STEPS, _LEAST_BUSY)
            starts |= {k: bases.group(j) for j, k in enumerate(cold)}
        bases = Bases.stacked([starts[k] for k in range(len(wave))])
        is_empty = pivot(bases, groups, self._clock, _WARM_STEPS, _LEAST_BUSY)
        self._clock.count_lp(costs.shape[0] * costs.shape[1])
        for k, (box, bounds) in enumerate(zip(wave, safe_bounds(bases, groups, costs))):
            box.cells, box.tightening = narrowed(box.cells, bounds), bases.group(k)
        return [box for box, gone in zip(wave, is_empty) if not (gone or any(cell.is_empty for cell in box.cells))]

    def _cold_start(self, costs: Floats, lower: Floats, upper: Floats) -> Bases:
        widths = upper - lower + tol.NARROWEST
        noise = self._rng.uniform(-1, 1, costs.shape) * (np.abs(costs) @ widths)[:, None] / widths
        return Bases.at_corners(costs + _PERTURBATION * noise, lower, upper)

    def _split(self, box: _Box, point: Floats) -> list[_Box]:
        rows, cells = self._rows, box.cells
        y, z = point[rows.y], np.maximum(point[rows.z], tol.ZERO_DENOMINATOR)
        errors = np.maximum(y / z - point[rows.r], 0.0) * rows.objective[rows.r] * rows.unit
        if not box.depth:
            self._reference = cells
        # With no error to speak of, the bound has fallen short, and a split would not help.
        errors *= errors.sum() > 0.01 * self._incumbent.gap and box.depth < _DEEPEST * len(cells)
        for i in np.argsort(-errors)[: np.count_nonzero(errors)]:
            if halves := [half.propagated() for half in split_cell(cells[i], self._reference[i], y[i], z[i], False)]:
                child = replace(box, depth=box.depth + 1, previous_bound=-math.inf)
                for _ in halves:
                    self._clock.count_node()
                return [replace(child, cells=[*cells[:i], h, *cells[i + 1 :]]) for h in halves if not h.is_empty]
        self._left.append(box)
        return []
