"""What lies at the edge of an open region: zero denominators, poles and recession directions.

All are points of the homogeneous cone over the relaxation, so LPs over that cone find them. A verdict of
unboundedness is then checked on the problem itself.
"""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from .._algebra import tolerances as tol
from .._algebra.arrays import Floats
from .._local.paths import falls_without_limit, follow
from .._lp.homogeneous import Homogeneous, cone_over
from .._lp.solver import Answer, Lp
from .._runtime.clock import Clock
from .._search.incumbent import Incumbent
from .relaxation.envelope import Envelope

# Building the cone's LP costs this much work, by a fit to timings.
_BUILDING_WORK = 2e-3
# Each entry of its matrix adds this much.
_WORK_PER_ENTRY = 5e-7


class RecessionCone:
    def __init__(self, envelope: Envelope, incumbent: Incumbent, clock: Clock) -> None:
        self._envelope, self._incumbent, self._clock = envelope, incumbent, clock

    def bound_ratios(self, ratios: Iterable[int]) -> bool:
        """Narrows r to its exact range, where its box is open. Says whether anything is left of the node."""
        envelope, cone = self._envelope, None
        is_hidden = envelope.presolved.has_hidden_terms & (np.array([box.z_low for box in envelope.boxes]) == 0)
        for i in [i for i in ratios if self.needs_range(i) and not is_hidden[i]]:
            cone = cone or self._cone()
            low = self._extreme(cone, i, 1.0).bound
            high = math.inf if self._has_ceiling(i) else -self._extreme(cone, i, -1.0).bound
            box = envelope.boxes[i]
            narrowed = box._replace(r_low=max(box.r_low, low), r_high=min(box.r_high, high))
            if low == math.inf or not envelope.set_box(i, narrowed):
                return False
        return True

    def needs_range(self, i: int) -> bool:
        box = self._envelope.boxes[i]
        can_wait = box.r_low > -math.inf and not box.has_open_denominator and self._has_ceiling(i)
        return box.is_open and i not in self._envelope.curves and not can_wait

    def _has_ceiling(self, i: int) -> bool:
        """Says whether the cutoff or a row will give this ratio a ceiling."""
        presolved = self._envelope.presolved
        if presolved.core.has_integers or presolved.core.has_curves or self._envelope.boxes[i].z_low == 0:
            return False
        in_sums = any(weights[i] > 0 for weights, _ in presolved.limited_sums)
        return in_sums or (not presolved.has_curved_rows and bool(presolved.core.weights[i] > 0))

    def approach(self, point: Floats) -> bool:
        """Offers points near an integral LP point, on the way to where each open ratio is least.

        Returns False if every point of the node with these integer values is proved to have a zero denominator.
        """
        envelope, cone = self._envelope, self._cone(point)
        x, zeros = point[: envelope.program.variable_count], self._zeros(point)
        targets = {}
        for i, box in enumerate(envelope.boxes):
            if i in zeros or (box.is_open and not envelope.is_convex[i]):
                answer = self._extreme(cone, i, 1.0)
                answer = self._extreme(cone, i, 0.0) if answer.unbounded else answer
                if answer.infeasible:
                    return False
                if answer.point is not None:
                    targets[i] = answer.point
        if zeros and all(i in targets for i in zeros):
            away = self._homogeneous(np.sum([targets[i] for i in zeros], axis=0))
            follow(self._incumbent, x, away)
            x = away.pull(x, 1.0 / max(away.scale, 1.0))
        for target in targets.values():
            follow(self._incumbent, x, self._homogeneous(target))
        return True

    def seek_unbounded(self, point: Floats) -> None:
        """Ends the solve if the objective falls without limit from near this integral LP point."""
        envelope, incumbent, cone = self._envelope, self._incumbent, self._cone(point)
        x, lifting = point[: envelope.program.variable_count], [self._extreme(cone, i, 0.0) for i in self._zeros(point)]
        if any(answer.point is None for answer in lifting):
            return
        if lifting:
            away = self._homogeneous(np.sum(np.array([answer.point for answer in lifting]), axis=0))
            x = away.pull(x, 1.0 / max(away.scale, 1.0))
        incumbent.offer(x)
        quotients = [(envelope.total, envelope.program.width, 1.0)]
        for y, z, box in zip(envelope.y, envelope.z, envelope.boxes):
            quotients += [(y, z, sign) for sign, end in ((1.0, box.r_low), (-1.0, box.r_high)) if math.isinf(end)]
        # A pole keeps the integers as they are, while a ray may move them.
        cones = [cone, self._cone()] if incumbent.problem.has_integers else [cone]
        for direction in filter(None, (self._direction(lp, *quotient) for lp in cones for quotient in quotients)):
            for start in x, incumbent.point:
                if start is not None and falls_without_limit(incumbent.problem, start, direction):
                    if incumbent.problem.floor == -math.inf:
                        incumbent.end_as_unbounded(start, direction)
                    follow(incumbent, start, direction)

    def _zeros(self, point: Floats) -> list[int]:
        return np.flatnonzero(point[self._envelope.z] <= tol.ZERO_DENOMINATOR).tolist()

    def _cone(self, integers_from: Floats | None = None) -> Lp:
        region, integer = self._envelope.program.snapshot(), np.flatnonzero(self._incumbent.problem.integer)
        if integers_from is not None and len(integer):
            lower, upper = region.lower.copy(), region.upper.copy()
            lower[integer] = upper[integer] = np.round(integers_from[integer])
            region = replace(region, lower=lower, upper=upper)
        self._clock.work += _BUILDING_WORK + _WORK_PER_ENTRY * region.matrix.nnz
        return Lp.over(cone_over(region), self._clock)

    def _extreme(self, cone: Lp, i: int, sign: float) -> Answer:
        return _minimize_with(cone, self._envelope.y[i], sign, {self._envelope.z[i]: (1.0, 1.0)})

    def _direction(self, cone: Lp, numerator: int, denominator: int, sign: float) -> Homogeneous | None:
        """Returns a pole or a ray at which `sign * numerator / denominator` is minus infinity."""
        answer = _minimize_with(cone, numerator, 0.0, {numerator: (-sign, -sign), denominator: (0.0, 0.0)})
        return None if answer.point is None else self._homogeneous(answer.point)

    def _homogeneous(self, point: Floats) -> Homogeneous:
        vector = point[: self._envelope.program.variable_count]
        is_ray = point[-1] <= tol.SMALLEST_DENOMINATOR * np.abs(vector).max(initial=0.0)
        return Homogeneous(vector, 0.0 if is_ray else float(point[-1]))


def _minimize_with(lp: Lp, column: int, sign: float, bounds: dict[int, tuple[float, float]]) -> Answer:
    program = lp.program
    before = {held: (program.lower[held], program.upper[held]) for held in bounds}
    if any(low < before[held][0] or high > before[held][1] for held, (low, high) in bounds.items()):
        return Answer(math.inf)
    for held, ends in bounds.items():
        program.set_bounds(held, *ends)
    answer = lp.minimize(program.unit_cost(column, sign))
    for held, ends in before.items():
        program.set_bounds(held, *ends)
    return answer
