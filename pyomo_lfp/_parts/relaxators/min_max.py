"""The worst of several ratios, without a tree.

Dinkelbach (1967), in the normalised form of Crouzeix, Ferland and Schaible (1985). At a level L, let v be the least
value of `max (y - L z) / weight` over the pieces. Its point has a value below L unless v >= 0, and no point has a
value below `L + v * weight / z`.

The piece of an idle plant lies far below the level, and in the LP a plant that is half on would keep half of that room.
So a step then asks for no excess below a small depth, and an idle piece counts as lying just there.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from ..._algebra import tolerances as tol
from ..._algebra.affine import Affine, Polyhedron, quotient_intervals
from ..._algebra.arrays import Floats, row_reduce, scaled
from ..._bounds.dinkelbach import Dinkelbach
from ..._bounds.rests import find_rests
from ..._lp.mip import MipEffort, solve_mip
from ..._lp.program import Layout, Program
from ..._lp.solver import Lp
from ..._reductions.presolve.presolved import Presolved
from ..._search.context import Context
from ..._search.tree import Node
from ..._spatial.protocols import RootRelaxator
from .levels import LOOSE_MIP_GAP, descend

IDLE_PIECES = "idle pieces"
# The depth is at first this share of the level.
_FIRST_DEPTH = 0.02
# Later it is this many times the last step's gain, so that it soon suits both a long way and the proof.
_DEPTH_PER_GAIN = 3.0
# It is at least this many gaps, which a MIP can tell from zero.
_LEAST_DEPTH = 1000.0
# So many LPs halve the range in which the first level lies.
_HALVINGS = 14
# The integers of a MIP's point get this many steps by LP.
_MOST_LP_STEPS = 12
# The room of an idle piece gives way by this share of its terms, which covers their rounding.
_OUTWARDS = 1e-12


@dataclass(frozen=True)
class Pieces:
    """The objective is the largest of `numerators / denominators` over `region`, and may not exceed `ceiling`."""

    region: Polyhedron
    numerators: Affine
    denominators: Affine
    z_low: Floats
    ceiling: float
    helper: int
    """It is the variable that stands for the worst ratio."""


class MinMax(RootRelaxator):
    name, structure = "generalised Dinkelbach steps", "min-max"

    def relax_root(self, node: Node) -> None:
        if pieces := worst_ratio(self._context.presolved):
            _Steps(self._context, pieces).run(node)


def is_min_max(presolved: Presolved) -> bool:
    return worst_ratio(presolved) is not None


def worst_ratio(presolved: Presolved) -> Pieces | None:
    core, linear = presolved.core, presolved.linear
    if not presolved.has_curved_rows or core.has_curves or core.weights.any() or np.count_nonzero(core.cost) != 1:
        return None
    if core.has_integers and not presolved.suits_mip:
        return None
    helper = int(core.cost.nonzero()[0][0])
    rows, cost = core.region.matrix, core.cost[helper]
    if core.integer[helper] or helper in core.numerators.matrix.indices or helper in core.denominators.matrix.indices:
        return None
    if (
        np.any(np.diff(core.row_weights.indptr) != 1)
        or np.any(np.diff(rows.indptr) != 1)
        or np.any(rows.indices != helper)
    ):
        return None
    # Rows such as `cost <= worst` are pieces too, with a denominator of 1.
    in_linear = row_reduce(np.add, linear.matrix, linear.matrix.data * (linear.matrix.indices == helper))
    plain = linear.take_rows(np.flatnonzero(in_linear))
    slopes = np.concatenate([rows.data, in_linear[in_linear != 0]]) / cost
    lows, highs = np.append(core.region.row_lower, plain.row_lower), np.append(core.region.row_upper, plain.row_upper)
    if np.isfinite(np.where(slopes > 0, highs, lows)).any():
        return None
    ratios, count, width = core.row_weights.indices, len(plain.row_lower), core.variable_count
    others = scaled(plain.matrix, columns=1.0 * (np.arange(width) != helper))
    y, z = core.numerators.take(ratios).times(core.row_weights.data), core.denominators.take(ratios)
    numerators = Affine(sp.vstack([y.matrix, others], format="csr"), np.append(y.constant, np.zeros(count)))
    denominators = Affine(
        sp.vstack([z.matrix, sp.csr_array((count, width))], format="csr"), np.append(z.constant, np.ones(count))
    )
    numerators = numerators.times(-1 / slopes) + denominators.times(
        np.where(slopes > 0, lows, highs) / slopes + core.offset
    )
    ceiling = max(cost * linear.lower[helper], cost * linear.upper[helper]) + core.offset
    z_low = np.append(presolved.z_low[ratios], np.ones(count))
    return Pieces(linear.take_rows(np.flatnonzero(in_linear == 0)), numerators, denominators, z_low, ceiling, helper)


class _Steps:
    def __init__(self, context: Context, pieces: Pieces) -> None:
        self._context, presolved, clock = context, context.presolved, context.clock
        self._pieces, self._incumbent, self._clock, self._core = pieces, context.incumbent, clock, presolved.core
        layout = Layout(pieces.region)
        self._y, self._z = layout.define("y", pieces.numerators), layout.define("z", pieces.denominators)
        self._excess = layout.add_outputs("excess", 1)[0]
        switched = range(len(self._y) * context.uses(IDLE_PIECES))
        rests = find_rests(pieces.numerators, pieces.denominators, pieces.region, self._core.integer, switched, clock)
        self._rests = {k: rest for k, rest in rests.items() if not math.isnan(rest.y)}
        self._depth, layout.has_cuts_on_x = math.inf, bool(self._rests)
        for k, (y, z) in enumerate(zip(self._y, self._z)):
            layout.reserve(["level"], k, (y, z, self._excess, *self._rests.get(k, ())[:1]))
        self._lp = Lp(Program(layout, presolved.implied), clock, context.engine)
        self._lp.program.imply(self._y, *pieces.numerators.intervals(*presolved.implied))
        self._lp.program.imply(self._z, *pieces.denominators.intervals(*presolved.implied))
        ends = (
            self._core.cost[pieces.helper]
            * np.array([presolved.linear.lower, presolved.linear.upper])[:, pieces.helper]
        )
        self._floor = float(ends.min()) + self._core.offset

    def run(self, node: Node) -> None:
        incumbent, pieces = self._incumbent, self._pieces
        node.bound, best, weights = max(node.bound, self._floor), incumbent.value, np.ones(len(pieces.z_low))

        def excess(level: float) -> tuple[float, float]:
            nonlocal best
            steps.z_low = float((pieces.z_low / weights).min())
            least, points = self._step(level, weights, 1 / max(steps.z_low, 1e-3))
            before = best
            if self._rests and points:
                points = [*points, *self._with_same_integers(points[0])]
            for x in points:
                if (value := self._worst(x)) < best:
                    best, weights[:] = value, pieces.denominators(x)
                    incumbent.offer(self._completed(x, value))
            if self._rests and before < math.inf:
                self._depth = max(_DEPTH_PER_GAIN * min(before - best, self._depth), _LEAST_DEPTH * incumbent.gap)
            return least, best

        first = min(best, pieces.ceiling)
        if self._rests:
            weights[:] = np.minimum(pieces.denominators.intervals(*self._context.presolved.implied)[1], 1 / tol.ROW)
            first = min(first, self._level_of_lp(node, weights)) if best == math.inf else first
            self._depth = max(_FIRST_DEPTH * (abs(first) if first < math.inf else 1.0), _LEAST_DEPTH * incumbent.gap)
        steps = Dinkelbach(excess, first if first < math.inf else 0.0, 0.0, math.inf)
        descend(self._context, node, steps, pieces.ceiling)

    def _worst(self, x: Floats) -> float:
        z = self._pieces.denominators(x)
        return float((self._pieces.numerators(x) / z).max()) if np.all(z > tol.ZERO_DENOMINATOR) else math.inf

    def _with_same_integers(self, x: Floats) -> list[Floats]:
        """Returns the points of some steps by LP alone, which spare the MIPs each step that keeps these integers."""
        program, integers, points = self._lp.program, np.flatnonzero(self._core.integer), list[Floats]()
        ends, level = (program.lower[integers], program.upper[integers]), self._worst(x)
        program.set_many_bounds(integers, x[integers], x[integers])
        try:
            while level < math.inf and len(points) < _MOST_LP_STEPS:
                self._set_level(level, self._pieces.denominators(x), math.inf)
                if (point := self._lp.minimize(program.unit_cost(self._excess)).point) is None:
                    break
                points.append(x := self._incumbent.problem.rounded(point[: program.variable_count]))
                gain, level = level - self._worst(x), self._worst(x)
                if not gain > self._incumbent.gap / 100:
                    break
        finally:
            program.set_many_bounds(integers, *ends)
        return points

    def _level_of_lp(self, node: Node, weights: Floats) -> float:
        """Returns the least level that the LP can reach, which is a far better start than any single point's."""
        pieces, implied, program = self._pieces, self._context.presolved.implied, self._lp.program
        tops, bottoms = pieces.numerators.intervals(*implied), pieces.denominators.intervals(*implied)
        lows, highs = quotient_intervals(*tops, pieces.z_low, bottoms[1])
        low, high = max(float(lows.max()), self._floor), min(float(highs.max()), pieces.ceiling)
        if not math.isfinite(high - low):
            return math.inf
        for _ in range(_HALVINGS):
            self._set_level(level := (low + high) / 2, weights, 0.0)
            if self._lp.minimize(program.unit_cost(self._excess)).bound > tol.LP_FEASIBILITY:
                low, node.bound = level, max(node.bound, level)
            else:
                high = level
        return high

    def _set_level(self, level: float, weights: Floats, depth: float) -> None:
        program, ones = self._lp.program, np.ones(len(weights))
        cuts = [-np.inf * ones, 0 * ones, 1 / weights, -level / weights, -ones]
        if self._rests:
            cuts.append(0 * ones)
            program.set_bounds(self._excess, -depth, math.inf)
        for k, (_, value, y, z) in self._rests.items():
            room = (level * z - y - _OUTWARDS * (abs(level * z) + abs(y))) / weights[k] - depth
            if room > 0:
                cuts[1][k], cuts[5][k] = (0.0, room) if value else (-room, -room)
        program.set_cuts(0, np.column_stack(cuts))

    def _step(self, level: float, weights: Floats, leverage: float) -> tuple[float, list[Floats]]:
        program, incumbent = self._lp.program, self._incumbent
        self._set_level(level, weights, self._depth)
        cost = program.unit_cost(self._excess)
        answer = self._lp.minimize(cost)
        if answer.unbounded:
            program.set_bounds(self._excess, -1.0 - abs(level), math.inf)
            answer = self._lp.minimize(cost)
        least, points = answer.bound, [] if answer.point is None else [answer.point]
        if incumbent.problem.has_integers and points and (least < 0 or incumbent.point is None):
            integer = np.append(incumbent.problem.integer, np.zeros(program.width - program.variable_count, dtype=bool))
            gap = incumbent.gap / (4 * leverage)
            found = solve_mip(program.snapshot(), integer, cost, self._clock, MipEffort(gap, LOOSE_MIP_GAP))
            least, points = max(least, found.bound - tol.LP_FEASIBILITY), found.points
        elif incumbent.problem.has_integers:
            points = []
        if least <= 0.99 * program.lower[self._excess]:
            least = -math.inf
        return least, [incumbent.problem.rounded(point[: program.variable_count]) for point in points]

    def _completed(self, x: Floats, value: float) -> Floats:
        helper = self._pieces.helper
        x[helper] = (value - self._core.offset) / self._core.cost[helper]
        return x
