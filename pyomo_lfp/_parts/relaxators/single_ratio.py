"""One ratio as the whole objective, by Dinkelbach's steps and without a tree.

Only the cost changes from step to step, so each starts from the last basis. With integers each step is a MIP. Where
the steps prove nothing, as at a corner where y and z both vanish or along a ray, one Charnes-Cooper LP does.
"""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from ..._algebra import tolerances as tol
from ..._algebra.affine import Affine, Polyhedron
from ..._algebra.arrays import Floats, with_column
from ..._algebra.rounding import power_of_two
from ..._bounds.dinkelbach import Dinkelbach
from ..._local.paths import falls_without_limit, follow
from ..._lp.homogeneous import Homogeneous, cone_over, unit_section
from ..._lp.mip import MipEffort, MipListener, solve_mip
from ..._lp.oracle import Oracle
from ..._lp.solver import Answer, Lp
from ..._reductions.presolve.presolved import Presolved
from ..._search.context import Context
from ..._search.tree import Node
from ..._spatial.protocols import RootRelaxator
from .levels import LOOSE_MIP_GAP, descend

STORED_BASES = "stored bases"
BUDGET_FIRST = "budget first"
CHARNES_COOPER = "Charnes-Cooper LP"

# While no point has a value, the level on a large LP rises this many times by a small factor.
_NUDGES = 3
# That factor is small enough for the next solve to start warm.
_NUDGE = 3.0
# After this many long rises with no point, the denominator is zero at every optimum, which needs the cone.
_JUMPS = 2
# A long rise is by this factor, as scaled ratios are seldom further apart.
_JUMP = 100.0
# A row with fewer entries than this slows no pivot, and so is no budget.
_SHORTEST_BUDGET = 1000
# A budget is this many times as long as any other row.
_FAR_LONGER = 10
# The budget's price falls at most this many times, after which the steps go on without it.
_MOST_PRICES = 6
# Each price is at least this many times lower than the last, so that few are needed.
_PRICE_FALL = 3.0
# A MIP's bound is trusted only to this share of the largest cost.
_MIP_NOISE = 1e-9


def is_single_ratio(presolved: Presolved) -> bool:
    core = presolved.core
    if np.count_nonzero(core.weights) != 1 or not presolved.has_plain_ratios or core.cost.any():
        return False
    return not core.has_integers or (core.ratio_count == 1 and presolved.suits_mip)


def _budget_row(linear: Polyhedron) -> Affine:
    """Returns a limit on a total, such as the cost, that is far longer than any other row, signed to be at most zero.

    Its least value is about as quick to find as the model's own optimum, and gives a first point and a first level.
    """
    lengths = np.diff(linear.matrix.indptr) * (np.isinf(linear.row_lower) != np.isinf(linear.row_upper))
    order = np.argsort(-lengths)[:2]
    rows = order[: int(len(order) > 1 and lengths[order[0]] >= max(_SHORTEST_BUDGET, _FAR_LONGER * lengths[order[1]]))]
    is_cap = np.isinf(linear.row_lower[rows])
    sides = np.where(is_cap, linear.row_upper[rows], linear.row_lower[rows])
    return Affine(linear.matrix[rows], -sides).times(np.where(is_cap, 1.0, -1.0))


class SingleRatio(RootRelaxator):
    name, structure = "Dinkelbach's steps", "one ratio"

    def relax_root(self, node: Node) -> None:
        context, steps = self._context, _Steps(self._context, node)
        steps.dinkelbach()
        is_open = node.bound < math.inf and not context.incumbent.is_proved(node.bound)
        if is_open and context.uses(CHARNES_COOPER):
            with context.clock.charged_to(CHARNES_COOPER):
                steps.charnes_cooper()


class _Steps:
    def __init__(self, context: Context, node: Node) -> None:
        self._context, self._node, presolved, core = context, node, context.presolved, context.presolved.core
        which = np.flatnonzero(core.weights)
        weight, self._z_low = core.weights[which], float(presolved.z_floor[which[0]])
        self._z_high = float(presolved.z_high[which[0]])
        self._denominator = core.denominators.take(which)
        self._numerator = core.numerators.take(which).times(weight) + self._denominator.times(np.array([core.offset]))
        self._inside: Floats | None = None
        ends = weight * np.append(presolved.r_low[which], presolved.r_high[which]) + core.offset
        node.bound = max(node.bound, float(ends.min() - tol.CANCELLED * (abs(ends.min()) + abs(core.offset))))

    def dinkelbach(self) -> None:
        context, lp = self._context, self._relaxation()
        # On a large LP, a level far above the optimum costs one cold solve to get there and another to get back.
        nudges_left = _NUDGES if context.uses(STORED_BASES) and not context.presolved.core.has_integers else 0
        jumps_left = _JUMPS

        def excess(level: float) -> tuple[float, float]:
            least, points = self._least(lp, level)
            return least, min([context.incumbent.value, *map(self._value, points)])

        def higher_level(least: float) -> float:
            nonlocal nudges_left, jumps_left
            rise = _NUDGE * max(abs(steps.level), least / self._z_high)
            if least > -math.inf and 0 < rise < math.inf and nudges_left:
                nudges_left -= 1
                return steps.level + rise
            if least > -math.inf and jumps_left:
                jumps_left -= 1
                return steps.level + _JUMP * max(abs(steps.level), 1.0)
            return math.inf

        steps = Dinkelbach(excess, self._first_level(), self._z_low, self._z_high)
        descend(context, self._node, steps, without_point=higher_level)

    def charnes_cooper(self) -> None:
        """Solves the LP in x = v / t with z held at 1. An optimum at t = 0, or at another zero, is approached."""
        context, presolved, incumbent = self._context, self._context.presolved, self._context.incumbent
        numerator, denominator = (np.append(f.vector(0), f.constant) for f in (self._numerator, self._denominator))
        cone = unit_section(presolved.linear, self._denominator)
        answer = Lp.over_fixed(cone, context.clock).minimize(numerator)
        if answer.infeasible and presolved.z_noise.min() < 1e-3 * tol.SMALLEST_DENOMINATOR:
            return
        if not presolved.has_hidden_terms[presolved.core.weights != 0].any():
            self._node.bound = max(self._node.bound, answer.bound)
        if answer.point is None:
            if answer.unbounded:
                self._seek_pole(numerator, denominator)
            return
        target = Homogeneous(answer.point[:-1], float(answer.point[-1]))
        if target.scale > 0 and incumbent.offer(target.vector / target.scale):
            return
        for start in incumbent.point, self._inside:
            if start is not None:
                follow(incumbent, start, target)
        if incumbent.point is None and (start := self._clear_of_zeros()) is not None:
            incumbent.offer(start)
            follow(incumbent, start, target)

    def _clear_of_zeros(self) -> Floats | None:
        """Returns a point whose least denominator is as large as can be, up to 1. Every vertex may have one at zero."""
        presolved = self._context.presolved
        z, region = presolved.core.denominators, presolved.linear.with_columns(1)
        region.upper[-1], cost = 1.0, np.append(np.zeros(presolved.core.variable_count), -1.0)
        region = region.with_rows(with_column(z.matrix, -np.ones(len(z))), -z.constant, np.full(len(z), np.inf))
        point = Lp.over_fixed(region, self._context.clock).minimize(cost).point
        return None if point is None else point[:-1]

    def _seek_pole(self, numerator: Floats, denominator: Floats) -> None:
        presolved, incumbent = self._context.presolved, self._context.incumbent
        if incumbent.point is None or self._z_low > 0 or presolved.core.floor > -math.inf:
            return
        cone = cone_over(presolved.linear)
        for row, side in (numerator, -np.ones(1)), (denominator, np.zeros(1)):
            cone = cone.with_rows(Affine.of_vector(row).matrix, side, side)
        point = Lp.over_fixed(cone, self._context.clock).minimize(0 * numerator).point
        target = None if point is None else Homogeneous(point[:-1], point[-1])
        if target is not None and falls_without_limit(presolved.problem, incumbent.point, target):
            incumbent.end_as_unbounded(incumbent.point, target)

    def _first_level(self) -> float:
        return self._context.incumbent.value if self._context.incumbent.value < math.inf else 0.0

    def _value(self, x: Floats) -> float:
        z = float(self._denominator(x)[0])
        return float(self._numerator(x)[0]) / z if z > tol.ZERO_DENOMINATOR else math.inf

    def _excess(self, level: float) -> tuple[Floats, float, float]:
        """Returns the cost and the constant of `y - level z`, and the size of that cost."""
        y, z = self._numerator, self._denominator
        cost = y.vector(0) - level * z.vector(0)
        sizes = np.sort(np.abs(cost[cost != 0]))
        unit = power_of_two(float(sizes[len(sizes) // 2])) if len(sizes) else 1.0
        return cost, float(y.constant[0] - level * z.constant[0]), unit

    def _relaxation(self) -> Callable[[float], Answer]:
        """Minimises the excess at a level, with any integers relaxed."""
        if self._context.uses(STORED_BASES):
            budget = _budget_row(self._context.presolved.linear)
            oracle = self._context.oracle(
                Affine.stacked(self._numerator, self._denominator, budget), has_long_steps=True
            )
            if len(budget) and not oracle.vertices and self._context.uses(BUDGET_FIRST):
                with self._context.clock.charged_to(BUDGET_FIRST):
                    self._spend_budget(oracle)
            for vertex in oracle.vertices:
                self._context.incumbent.offer(vertex.point)
            return lambda level: oracle.least(np.array([1.0, -level, 0.0][: 2 + len(budget)]))
        lp = self._context.lp_over_linear()

        def least(level: float) -> Answer:
            cost, constant, unit = self._excess(level)
            answer = lp.minimize(cost / unit)
            return answer._replace(bound=answer.bound * unit + constant)

        return least

    def _spend_budget(self, oracle: Oracle) -> None:
        """Goes on from the least spending, under a price that falls until the budget binds.

        A long row makes every pivot dear once it is tight, so most of the way is gone while it is slack.
        """
        x, price = oracle.least(np.array([0.0, 0.0, 1.0])).point, math.inf
        for _ in range(_MOST_PRICES):
            if x is None:
                return
            self._context.incumbent.offer(x)
            (y, _, excess), level = oracle.outputs(x), self._value(x)
            if level == math.inf or not y or excess > -tol.LP_AGREEMENT * oracle.outputs.magnitudes(x)[2]:
                return
            price = min(price / _PRICE_FALL, abs(y / excess))
            x = oracle.least(np.array([1.0, -level, price])).point

    def _least(self, lp: Callable[[float], Answer], level: float) -> tuple[float, list[Floats]]:
        context, incumbent = self._context, self._context.incumbent
        answer = lp(level)
        least, points = answer.bound, [] if answer.point is None else [answer.point]
        if not incumbent.problem.has_integers:
            for x in points:
                incumbent.offer(x)
                self._inside = x
        elif points and (least < 0 or incumbent.point is None):
            cost, constant, unit = self._excess(level)
            z = self._z_low or (0.0 if incumbent.point is None else float(self._denominator(incumbent.point)[0]))
            gap, noise = incumbent.gap * z / 4, _MIP_NOISE * min(np.abs(cost).max(), unit)
            effort = MipEffort(gap, LOOSE_MIP_GAP, threads=context.threads)
            listener = MipListener(incumbent.offer)
            found = solve_mip(
                context.presolved.linear, incumbent.problem.integer, cost, context.clock, effort, listener, constant
            )
            least, points = max(least, found.bound - noise), found.points
        if math.isfinite(least) and points:
            size = self._numerator.magnitudes(points[0]) + abs(level) * self._denominator.magnitudes(points[0])
            least -= tol.EPSILON * float(size[0])
        return least, points
