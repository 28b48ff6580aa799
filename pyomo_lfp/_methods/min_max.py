"""The worst of several ratios, without a tree.

Dinkelbach (1967), in the normalised form of Crouzeix, Ferland and Schaible (1985). At a level L, let v be the least
value of `max (y - L z) / weight` over the pieces. Its point has a value below L unless v >= 0, and no point has a
value below `L + v * weight / z`.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from .. import _tolerances as tol
from .._lp.mip import MipEffort, solve_mip
from .._lp.program import Layout, Program
from .._lp.solver import Lp
from .._presolve.domain import Domain
from .._problem import Affine, Floats, Polyhedron, row_reduce, scaled
from .._search.tree import Node
from .context import Context

_MOST_STEPS = 80
_LOOSE_MIP_GAP = 0.2  # relative; it only bites while v is far from zero


@dataclass(frozen=True)
class Pieces:
    """The objective is the largest of `tops / bottoms` over `region`, and may not exceed `ceiling`."""

    region: Polyhedron
    tops: Affine
    bottoms: Affine
    z_low: Floats
    ceiling: float
    helper: int
    """The variable that stands for the worst ratio."""


def solve_worst_ratio(context: Context, node: Node) -> None:
    if pieces := worst_ratio(context.domain):
        _Dinkelbach(context, pieces).run(node)


def worst_ratio(domain: Domain) -> Pieces | None:
    core, linear = domain.core, domain.linear
    if not domain.has_curved_rows or core.weights.any() or np.count_nonzero(core.cost) != 1:
        return None
    if core.has_integers and not domain.suits_mip:
        return None
    helper = int(core.cost.nonzero()[0][0])
    rows, price = core.region.matrix, core.cost[helper]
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
    slopes = np.concatenate([rows.data, in_linear[in_linear != 0]]) / price
    lows, highs = np.append(core.region.row_lower, plain.row_lower), np.append(core.region.row_upper, plain.row_upper)
    if np.isfinite(np.where(slopes > 0, highs, lows)).any():
        return None
    ratios, count, width = core.row_weights.indices, len(plain.row_lower), core.variable_count
    others = scaled(plain.matrix, columns=1.0 * (np.arange(width) != helper))
    y, z = core.numerators.take(ratios).times(core.row_weights.data), core.denominators.take(ratios)
    tops = Affine(sp.vstack([y.matrix, others], format="csr"), np.append(y.constant, np.zeros(count)))
    bottoms = Affine(
        sp.vstack([z.matrix, sp.csr_array((count, width))], format="csr"), np.append(z.constant, np.ones(count))
    )
    tops = tops.times(-1 / slopes) + bottoms.times(np.where(slopes > 0, lows, highs) / slopes + core.offset)
    ceiling = max(price * linear.lower[helper], price * linear.upper[helper]) + core.offset
    z_low = np.append(domain.z_low[ratios], np.ones(count))
    return Pieces(linear.take_rows(np.flatnonzero(in_linear == 0)), tops, bottoms, z_low, ceiling, helper)


class _Dinkelbach:
    def __init__(self, context: Context, pieces: Pieces) -> None:
        domain, clock = context.domain, context.clock
        self._pieces, self._incumbent, self._clock, self._core = pieces, context.incumbent, clock, domain.core
        layout = Layout(pieces.region)
        self._y, self._z = layout.define("y", pieces.tops), layout.define("z", pieces.bottoms)
        self._excess = layout.add_outputs("excess", 1)[0]
        for k, (y, z) in enumerate(zip(self._y, self._z)):
            layout.reserve(["level"], k, (y, z, self._excess))
        self._lp = Lp(Program(layout, domain.implied), clock, context.engine)
        self._lp.program.imply(self._y, *pieces.tops.intervals(*domain.implied))
        self._lp.program.imply(self._z, *pieces.bottoms.intervals(*domain.implied))
        ends = self._core.cost[pieces.helper] * np.array([domain.linear.lower, domain.linear.upper])[:, pieces.helper]
        self._floor = float(ends.min()) + self._core.offset

    def run(self, node: Node) -> None:
        """Raises the node's bound, in all but rare cases as far as the best value."""
        incumbent, pieces = self._incumbent, self._pieces
        node.bound = max(node.bound, self._floor)
        best = incumbent.value
        weights: Floats = np.ones(len(pieces.z_low))
        level, stuck = min(best, pieces.ceiling) if min(best, pieces.ceiling) < math.inf else 0.0, False
        for _ in range(_MOST_STEPS):
            with np.errstate(divide="ignore"):
                leverage = float((weights / pieces.z_low).max())
            least, points = self._step(level, weights, leverage)
            if least > -math.inf:
                proved = level + least * leverage if least < 0 else level
                node.bound = max(
                    node.bound, math.inf if least == math.inf or (least > 0 and level >= pieces.ceiling) else proved
                )
            before = best
            for x in points:
                z = pieces.bottoms(x)
                value = float((pieces.tops(x) / z).max()) if np.all(z > tol.ZERO_DENOMINATOR) else math.inf
                if value < best:
                    best, weights = value, z
                    incumbent.offer(self._completed(x, value))
            improved = best < before - 1e-4 * tol.GAP_RESOLUTION * abs(best)
            exact = not improved or incumbent.problem.has_integers or node.bound >= incumbent.value - tol.GAP_RESOLUTION
            if node.bound == math.inf or (incumbent.is_proved(node.bound) and exact) or (stuck and not improved):
                return
            # With no better point and no proof, a level just below the best value must have v > 0.
            stuck = not improved
            if best == math.inf:
                return
            level = min(best, pieces.ceiling) - (incumbent.gap / 2 if stuck else 0.0)

    def _step(self, level: float, weights: Floats, leverage: float) -> tuple[float, list[Floats]]:
        program, incumbent = self._lp.program, self._incumbent
        self._clock.iterations += 1
        ones = np.ones(len(weights))
        program.set_cuts(0, np.column_stack([-np.inf * ones, 0 * ones, 1 / weights, -level / weights, -ones]))
        cost = program.unit_cost(self._excess)
        answer = self._lp.minimize(cost)
        if answer.unbounded:
            program.set_bounds(self._excess, -1.0 - abs(level), math.inf)
            answer = self._lp.minimize(cost)
        least, points = answer.bound, [] if answer.point is None else [answer.point]
        if incumbent.problem.has_integers and points and (least < 0 or incumbent.point is None):
            integer = np.append(incumbent.problem.integer, np.zeros(program.width - program.variable_count, dtype=bool))
            gap = incumbent.gap / (4 * min(leverage, 1e3))
            found = solve_mip(program.snapshot(), integer, cost, self._clock, MipEffort(gap, _LOOSE_MIP_GAP))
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
