"""The search on the cuts alone, in waves: the LPs of dozens of nodes are solved together.

Cuts describe the large LP only roughly, so this tree is large, while its LPs are tiny. A child goes on from its
parent's bases, and a node that had to wait keeps only that of its bound.
"""

from __future__ import annotations

import copy
import math
from dataclasses import dataclass, replace

import numpy as np

from ..._algebra import tolerances as tol
from ..._algebra.arrays import Floats
from ..._lp.batch_simplex import Bases, Groups, pivot, safe_bounds
from ..._search.tree import Node
from ..._spatial.relaxation.box import Box
from ..._spatial.workspace import Workspace
from ..branching.splits import split_box
from .lazy_rows import LazyRows
from .oracle_cuts import OracleCuts
from .wave_rows import WaveRows, narrowed

# With more ratios than this, the dense bases cost more than the ordinary node loop.
_MOST_RATIOS = 6
# Once this many nodes have been left to that loop, these LPs are not up to the problem.
_MOST_LEFT = 50
# These LPs are not scaled and stop at a plain tolerance, so a denominator may range over only this factor.
_MOST_SPREAD = 100.0
# After this many splits for each ratio, a node is too small for these LPs.
_DEEPEST = 20
# Tightening goes on while each round closes this share of a node's gap.
_PROGRESS = 0.12
# A row is worth a pivot if it is missed by this share of a node's gap.
_VIOLATION = 0.003
# Costs are perturbed by this share, since a cost on one variable would leave nearly all duals at zero.
_PERTURBATION = 1e-3
# A node's bound gets this many pivots, which is enough for it to be exact.
_BOUND_STEPS = 150
# A tightening LP gets this many from a corner, since any basis gives a valid bound.
_COLD_STEPS = 25
# It gets this many from its last basis.
_WARM_STEPS = 12
# Pivoting ends once fewer than this share of the LPs are unfinished, as a step costs as much for few as for all.
_LEAST_BUSY = 0.3


@dataclass
class WaveBox:
    """It is the region of a node in the waves."""

    boxes: list[Box]
    previous_bound: float = -math.inf
    """It is the bound before the last round of tightening."""
    bounding: Bases | None = None
    tightening: Bases | None = None


def suits_waves(space: Workspace) -> bool:
    presolved, p = space.presolved, space.presolved.core.ratio_count
    if (
        presolved.has_curved_rows
        or presolved.is_open
        or space.incumbent.point is None
        or p < presolved.problem.ratio_count
    ):
        return False
    is_tame = bool(np.all(presolved.z_high <= _MOST_SPREAD * presolved.z_low))
    return is_tame and p <= _MOST_RATIOS and bool(np.isfinite(presolved.implied[0][2 * p :]).all())


class Waves:
    name, size = "waves", 24

    def __init__(self, space: Workspace, cuts: OracleCuts) -> None:
        self._space, self._cuts, self._incumbent, self._clock = space, cuts, space.incumbent, space.clock
        self._rows, self._offset = WaveRows(space.presolved, self._upper_bounds()), space.presolved.core.offset
        self._reference, self._rng, self._left_count = list(space.root.boxes), np.random.default_rng(0), 0

    def advance(self, wave: list[Node[WaveBox]]) -> tuple[list[Node], list[Node]]:
        """Gives each node one round. Returns nodes that cover them: for the waves, and too small for these LPs."""
        if self._left_count >= _MOST_LEFT:
            return [], wave
        self._incumbent.discard(self._incumbent.cutoff)
        children, left = self._round(wave)
        self._left_count += len(left)
        children.sort(key=lambda node: node.bound)
        for k, node in enumerate(children):
            node.plunges = k < self.size
            if not node.plunges:
                # The bases for tightening take too much memory to keep, which frees the shifts to change.
                boxes = [box.reshifted() for box in node.region.boxes]
                node.region = WaveBox(boxes, bounding=copy.deepcopy(node.region.bounding))
        return children, left

    def _upper_bounds(self) -> Floats:
        """Below the cutoff, the linear term cannot be large."""
        core, (lower, upper) = self._space.presolved.core, self._space.presolved.implied
        room = max(self._incumbent.value - self._space.envelope.interval_bound(), 0.0)
        priced, upper = np.flatnonzero(core.cost), upper.copy()
        upper[priced] = np.minimum(upper[priced], lower[priced] + 2 * room / core.cost[priced])
        return upper

    def _round(self, wave: list[Node[WaveBox]]) -> tuple[list[Node], list[Node]]:
        incumbent, cuts = self._incumbent, self._cuts
        groups, points = self._bound(wave)
        alive = [k for k, node in enumerate(wave) if not incumbent.prunes(node.bound)]
        if not alive:
            return [], []
        known, outputs = len(cuts), points[:, : self._rows.output_count]
        with self._clock.charged_to(LazyRows.name) as cost:
            cuts.settle(outputs[alive] * cuts.units)
            if len(cuts) == known:
                cuts.cut_if_due(outputs[alive[0]] * cuts.units)
            cost.gain += len(cuts) - known
        entries, sides = cuts.rows(known)
        is_cut = np.any(outputs @ entries.T < sides - groups.tolerances[:, None], axis=1)
        children, left, going = [], [], []
        for k in alive:
            node, previous = wave[k], wave[k].region.previous_bound
            if is_cut[k] or node.bound - previous >= _PROGRESS * (incumbent.cutoff - previous):
                node.region.previous_bound = node.bound
                going.append(k)
            elif (halves := self._split(node, points[k])) is None:
                left.append(node)
            else:
                children += halves
        if going:
            common = self._rows.common(*cuts.rows(), incumbent.cutoff - self._offset)
            children += self._tighten([wave[k] for k in going], groups.take(going)._replace(common_rows=common))
        return children, left

    def _bound(self, wave: list[Node[WaveBox]]) -> tuple[Groups, Floats]:
        rows, regions = self._rows, [node.region for node in wave]
        gaps = np.array([self._incumbent.cutoff - node.bound for node in wave]) / rows.unit
        tolerances = np.clip(_VIOLATION * gaps, 0.1 * tol.LP_FEASIBILITY, 1e-3)
        groups = Groups(rows.common(*self._cuts.rows()), *rows.own([region.boxes for region in regions]), tolerances)
        cost = rows.objective[None] + tol.LP_FEASIBILITY * self._rng.random(rows.width)
        ends = zip(regions, groups.lower, groups.upper)
        bases = Bases.stacked([region.bounding or Bases.at_corners(cost, low, high) for region, low, high in ends])
        is_empty = pivot(bases, groups._replace(tolerances=tolerances / 10), self._clock, _BOUND_STEPS)
        bounds = safe_bounds(bases, groups, rows.objective)[:, 0] * rows.unit + self._offset
        self._clock.count_lp(len(wave))
        self._clock.work += 1e-4 * len(wave) * len(rows.r)
        for k, node in enumerate(wave):
            node.bound = math.inf if is_empty[k] else max(node.bound, float(bounds[k]))
            node.region.bounding = bases.group(k)
        return groups, bases.points[:, 0]

    def _tighten(self, wave: list[Node[WaveBox]], groups: Groups) -> list[Node]:
        """Returns those that still hold a point below the cutoff."""
        self._incumbent.discard(self._incumbent.cutoff)
        regions = [node.region for node in wave]
        costs = np.array([self._rows.range_costs(region.boxes) for region in regions])
        starts = {k: region.tightening for k, region in enumerate(regions) if region.tightening}
        if cold := [k for k in range(len(wave)) if k not in starts]:
            bases = Bases.stacked([self._cold_start(costs[k], groups.lower[k], groups.upper[k]) for k in cold])
            pivot(bases, groups.take(cold), self._clock, _COLD_STEPS, _LEAST_BUSY)
            starts |= {k: bases.group(j) for j, k in enumerate(cold)}
        bases = Bases.stacked([starts[k] for k in range(len(wave))])
        is_empty = pivot(bases, groups, self._clock, _WARM_STEPS, _LEAST_BUSY)
        self._clock.count_lp(costs.shape[0] * costs.shape[1])
        for k, (region, bounds) in enumerate(zip(regions, safe_bounds(bases, groups, costs))):
            region.boxes, region.tightening = narrowed(region.boxes, bounds), bases.group(k)
            is_empty[k] |= any(box.is_empty for box in region.boxes)
        return [Node(node.bound, node.region, node.depth) for node, is_gone in zip(wave, is_empty) if not is_gone]

    def _cold_start(self, costs: Floats, lower: Floats, upper: Floats) -> Bases:
        widths = upper - lower + tol.NARROWEST
        noise = self._rng.uniform(-1, 1, costs.shape) * (np.abs(costs) @ widths)[:, None] / widths
        return Bases.at_corners(costs + _PERTURBATION * noise, lower, upper)

    def _split(self, node: Node[WaveBox], point: Floats) -> list[Node] | None:
        """Returns the node's halves, or None if no split would help."""
        rows, boxes = self._rows, node.region.boxes
        y, z = point[rows.y], np.maximum(point[rows.z], tol.ZERO_DENOMINATOR)
        errors = np.maximum(y / z - point[rows.r], 0.0) * rows.objective[rows.r] * rows.unit
        if not node.depth:
            self._reference = boxes
        # With no error to speak of, the bound has fallen short.
        errors *= errors.sum() > 0.01 * self._incumbent.gap and node.depth < _DEEPEST * len(boxes)
        for i in np.argsort(-errors)[: np.count_nonzero(errors)]:
            if halves := [half.propagated() for half in split_box(boxes[i], self._reference[i], y[i], z[i], False)]:
                for _ in halves:
                    self._clock.count_node()
                region = replace(node.region, previous_bound=-math.inf)
                kept = ([*boxes[:i], half, *boxes[i + 1 :]] for half in halves if not half.is_empty)
                return [Node(node.bound, replace(region, boxes=own), node.depth + 1) for own in kept]
        return None
