"""One ratio as the whole objective, without a tree.

Dinkelbach (1967): at a level L, let v be the least value of `y - L z`. Its point has a ratio below L unless v >= 0,
and no point has one below `L + v / z`. Only the cost changes from step to step, so each starts from the last basis.
Where that proves nothing, as at a corner where y and z both vanish or along a ray, one Charnes-Cooper LP does.
"""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from .. import _tolerances as tol
from .._local.paths import falls_without_limit, follow
from .._lp.homogeneous import Homogeneous, cone_over
from .._lp.mip import MipEffort, MipListener, solve_mip
from .._lp.restart_engine import is_large
from .._lp.solver import Answer, Lp
from .._outcome import Status, Stop
from .._presolve.domain import Domain
from .._problem import Affine, Floats
from .._search.tree import Node
from .context import Context

_MOST_STEPS = 60
_NUDGES, _NUDGE = 3, 3.0
_LOOSE_MIP_GAP = 0.2  # relative; it only bites while v is far from zero
_MIP_NOISE = 1e-9  # of the largest cost


def is_single_ratio(domain: Domain) -> bool:
    core = domain.core
    if np.count_nonzero(core.weights) != 1 or domain.has_curved_rows or core.cost.any():
        return False
    return not core.has_integers or (core.ratio_count == 1 and domain.suits_mip)


def solve_single_ratio(context: Context, node: Node) -> None:
    steps = _Steps(context, node)
    steps.dinkelbach()
    if not (context.domain.core.has_integers or node.bound == math.inf or context.incumbent.is_proved(node.bound)):
        with context.clock.statistics.charged_to("Charnes-Cooper LP"):
            steps.charnes_cooper()


class _Steps:
    def __init__(self, context: Context, node: Node) -> None:
        self._context, self._node, domain, core = context, node, context.domain, context.domain.core
        which = np.flatnonzero(core.weights)
        weight, self._z_low = core.weights[which], float(domain.z_floor[which[0]])
        self._z_high = float(domain.z_high[which[0]])
        self._bottom = core.denominators.take(which)
        self._top = core.numerators.take(which).times(weight) + self._bottom.times(np.array([core.offset]))
        self._inside: Floats | None = None
        ends = weight * np.append(domain.r_low[which], domain.r_high[which]) + core.offset
        node.bound = max(node.bound, float(ends.min() - tol.CANCELLED * (abs(ends.min()) + abs(core.offset))))

    def dinkelbach(self) -> None:
        context, node, incumbent = self._context, self._node, self._context.incumbent
        lp = self._relaxation()
        level, is_stuck = self._first_level(), False
        # On a large LP, a level far above the optimum costs one cold solve to get there and another to get back.
        nudges = _NUDGES if is_large(context.domain.linear) and not incumbent.problem.has_integers else 0
        for _ in range(_MOST_STEPS):
            context.clock.iterations += 1
            before = incumbent.value
            least, points = self._least(lp, level)
            if least >= 0 or (self._z_low > 0 and least > -math.inf):
                proved = math.inf if least == math.inf else level if least >= 0 else level + least / self._z_low
                node.bound = max(node.bound, proved)
            values = [self._value(x) for x in points]
            improved = incumbent.value < before - 1e-4 * tol.GAP_RESOLUTION * abs(incumbent.value)
            is_exact = not improved or incumbent.problem.has_integers
            is_exact = is_exact or node.bound >= incumbent.value - tol.GAP_RESOLUTION
            if not points or (incumbent.is_proved(node.bound) and is_exact) or (is_stuck and not improved):
                return
            incumbent.report_progress()
            # With no better point and no proof, a level just below the best value must have v > 0.
            is_stuck = not improved
            if incumbent.value < math.inf:
                level = incumbent.value - (incumbent.gap / 2 if is_stuck else 0.0)
            elif min(values) < level:
                level, is_stuck = min(values), False
            elif nudges and 0 < (rise := _NUDGE * max(abs(level), least / self._z_high)) < math.inf:
                level, is_stuck, nudges = level + rise, False, nudges - 1
            else:
                level += 100 * max(abs(level), 1.0)

    def charnes_cooper(self) -> None:
        """With x = v / t and z held at 1. An optimum at t = 0, or at a zero of another denominator, is approached."""
        context, domain, incumbent = self._context, self._context.domain, self._context.incumbent
        top, bottom = (np.append(f.vector(0), f.constant) for f in (self._top, self._bottom))
        cone = cone_over(domain.linear).with_rows(Affine.of_vector(bottom).matrix, np.ones(1), np.ones(1))
        answer = Lp.over_fixed(cone, context.clock).minimize(top)
        if answer.infeasible and domain.z_noise.min() < 1e-3 * tol.SMALLEST_DENOMINATOR:
            return
        if not domain.has_hidden_terms[domain.core.weights != 0].any():
            self._node.bound = max(self._node.bound, answer.bound)
        if answer.point is None:
            if answer.unbounded:
                self._seek_pole(top, bottom)
            return
        target = Homogeneous(answer.point[:-1], float(answer.point[-1]))
        if target.scale > 0 and incumbent.offer(target.vector / target.scale):
            return
        for start in incumbent.point, self._inside:
            if start is not None:
                follow(incumbent, start, target)

    def _seek_pole(self, top: Floats, bottom: Floats) -> None:
        domain, incumbent = self._context.domain, self._context.incumbent
        if incumbent.point is None or self._z_low > 0 or domain.core.floor > -math.inf:
            return
        cone = cone_over(domain.linear)
        for row, side in (top, -np.ones(1)), (bottom, np.zeros(1)):
            cone = cone.with_rows(Affine.of_vector(row).matrix, side, side)
        point = Lp.over_fixed(cone, self._context.clock).minimize(0 * top).point
        if point is not None and falls_without_limit(
            domain.problem, incumbent.point, Homogeneous(point[:-1], point[-1])
        ):
            raise Stop(Status.UNBOUNDED)

    def _first_level(self) -> float:
        return self._context.incumbent.value if self._context.incumbent.value < math.inf else 0.0

    def _value(self, x: Floats) -> float:
        z = float(self._bottom(x)[0])
        return float(self._top(x)[0]) / z if z > tol.ZERO_DENOMINATOR else math.inf

    def _excess(self, level: float) -> tuple[Floats, float, float]:
        """The cost and the constant of `y - level z`, and the size of that cost."""
        excess = self._top + self._bottom.times(np.array([-level]))
        unit = 2.0 ** round(math.log2(float(np.median(np.abs(excess.matrix.data))))) if excess.matrix.nnz else 1.0
        return excess.vector(0), float(excess.constant[0]), unit

    def _relaxation(self) -> Callable[[float], Answer]:
        """Minimises the excess at a level, with any integers relaxed."""
        if is_large(self._context.domain.linear):
            oracle = self._context.oracle(Affine.stacked(self._top, self._bottom), has_long_steps=True)
            for vertex in oracle.vertices:
                self._context.incumbent.offer(vertex.point)
            return lambda level: oracle.least(np.array([1.0, -level]))
        lp = self._context.lp_over_linear()

        def least(level: float) -> Answer:
            cost, constant, unit = self._excess(level)
            answer = lp.minimize(cost / unit)
            return answer._replace(bound=answer.bound * unit + constant)

        return least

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
            z = self._z_low or (0.0 if incumbent.point is None else float(self._bottom(incumbent.point)[0]))
            gap, noise = incumbent.gap * z / 4, _MIP_NOISE * min(np.abs(cost).max(), unit)
            effort = MipEffort(gap, _LOOSE_MIP_GAP, threads=context.threads)
            listener = MipListener(incumbent.offer)
            found = solve_mip(
                context.domain.linear, incumbent.problem.integer, cost, context.clock, effort, listener, constant
            )
            least, points = max(least, found.bound - noise), found.points
        if math.isfinite(least) and points:
            size = self._top.magnitudes(points[0]) + abs(level) * self._bottom.magnitudes(points[0])
            least -= tol.EPSILON * float(size[0])
        return least, points
