"""Ratios whose numerator is affine in the denominator, such as a / x and x / (a x + b).

Such a ratio is the curve `r = level + strength / z`. Tangents bound it on its convex side, exactly and for good, so
only the chord on the other side ever calls for a branch.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ..._algebra import tolerances as tol
from ..._algebra.affine import Affine
from ..._algebra.arrays import Floats, Mask, on_common_pattern, row_reduce
from ..._algebra.rounding import all_settled
from ..._lp.program import Cut
from ..._problem.problem import Problem
from ..._reductions.presolve.presolved import Presolved
from ..._reductions.presolve.shaped_curve import ShapedCurve
from .box import NO_CUT, Box
from .shaped import Shaped

# Each side moves outwards by this share of its terms, which covers the rounding in forming it.
_OUTWARDS = 8 * tol.EPSILON
# A line that is steeper or flatter than this factor is scaled, so that the LP sees both of its entries.
_STEEPEST_UNSCALED = 1e3
# A curve starts with this many tangents, which are enough to keep the first LP's point near it.
_FIRST_TANGENTS = 5


class Curve(NamedTuple):
    level: float
    strength: float
    step: float = 0.0
    origin: float = 0.0
    """If z moves with one integer variable, it is `origin` plus a whole number of steps."""

    @property
    def edge(self) -> float:
        return 0.0

    def at(self, z: float) -> float:
        if self.strength == 0:
            return self.level
        return self.level + (self.strength / z if z > 0 else math.copysign(math.inf, self.strength))

    def inverse(self, r: float) -> float:
        """Returns the z at which the curve reaches r, or infinity if it never does."""
        return self.strength / (r - self.level) if (r - self.level) * self.strength > 0 else math.inf

    def fitted(self, box: Box) -> Box:
        """Returns the box, cut to the stretch of the curve that lies in it."""
        z_low, z_high = box.z_low, box.z_high
        if self.strength != 0:
            slack = _OUTWARDS * abs(self.level)
            ends = box.r_low - slack, box.r_high + slack
            far, near = ends if self.strength > 0 else ends[::-1]
            z_low = max(z_low, self.inverse(near) * (1 - _OUTWARDS))
            z_high = min(z_high, self.inverse(far) * (1 + _OUTWARDS))
            if z_low == math.inf:
                return Box(math.inf, -math.inf, box.z_low, box.z_high)
        low, high = sorted([self.at(z_low), self.at(z_high)])
        low, high = low - _OUTWARDS * (abs(low) + abs(self.level)), high + _OUTWARDS * (abs(high) + abs(self.level))
        return Box(max(low, box.r_low), min(high, box.r_high), z_low, z_high)

    def first_points(self, box: Box) -> list[float]:
        high = min(box.z_high, 10 * max(box.z_low, 1.0))
        return np.geomspace(box.z_low or high / 100, high, _FIRST_TANGENTS).tolist()

    def separating_point(self, z: float, r: float) -> float:
        """Returns a z between the two ways back to the curve, as either may be far off: at 0, or at the asymptote."""
        across = min(self.inverse(r), 16 * max(z, 1.0))
        return math.sqrt(max(z, across / 16) * min(across, 16 * max(z, across / 16)))

    def touching_point(self, z: float) -> float:
        """Returns z, or if it takes whole steps the middle of its step, or of the first that is clear of zero."""
        if not self.step:
            return z
        holding = math.floor((z - self.origin) / self.step + tol.INTEGRALITY)
        first_positive = math.floor((tol.ZERO_DENOMINATOR - self.origin) / self.step) + 1
        return self.origin + self.step * (max(holding, first_positive) + 0.5)

    def tangent(self, z: float) -> Cut:
        """Returns the cut at a touching point. Across a step it is the chord, which cuts off no whole step."""
        first = second = z
        if self.step:
            # The curve may be so steep at a step that the chord must not reach past it by even a rounding error.
            below = round((z - self.origin) / self.step - 0.5) * self.step
            first = self.origin + below + _OUTWARDS * (abs(self.origin) + abs(below))
            second = self.origin + below + self.step - _OUTWARDS * (abs(self.origin) + abs(below) + self.step)
        return self._line(first, second, math.copysign(1.0, self.strength))

    def chord(self, box: Box) -> Cut:
        if box.z_low == 0 or box.z_high > tol.FARTHEST or self.strength == 0:
            return NO_CUT
        return self._line(box.z_low, box.z_high, -math.copysign(1.0, self.strength))

    def _line(self, first: float, second: float, side: float) -> Cut:
        """Returns `side * (r - the line through the curve at two values of z) >= 0`, over (y, z, r)."""
        slope, height = self.strength / (first * second), self.strength * (1 / first + 1 / second)
        slack = _OUTWARDS * (abs(self.level) + 2 * abs(height))
        scale = 1.0 if 1 / _STEEPEST_UNSCALED < abs(slope) < _STEEPEST_UNSCALED else 1 / math.sqrt(abs(slope))
        return (side * (self.level + height) - slack) * scale, math.inf, 0.0, side * slope * scale, side * scale


def convex_ratios(curves: dict[int, Curve | Shaped], two_sided: Mask) -> Mask:
    """Returns the ratios that never need a branch."""
    is_convex = np.zeros(len(two_sided), dtype=bool)
    for i, curve in curves.items():
        is_convex[i] = curve.strength == 0 or (curve.strength > 0 and not two_sided[i])
    return is_convex


def is_convex(presolved: Presolved) -> bool:
    return bool(convex_ratios(find_curves(presolved.core), presolved.two_sided).all())


def curve_terms(numerators: Affine, denominators: Affine) -> tuple[Floats, Floats]:
    """Returns each ratio's level and strength, which are NaN where it is no curve."""
    pairs, in_denominators, in_numerators = on_common_pattern(denominators.matrix, numerators.matrix)
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        factors = in_numerators / in_denominators
        least, most = (row_reduce(pick, pairs, factors) for pick in (np.minimum, np.maximum))
        levels = np.where(np.isfinite(most) & (most - least <= tol.PROPORTIONAL * np.abs(most)), most, np.nan)
    return levels, all_settled(numerators.constant - levels * denominators.constant, 2 * np.abs(numerators.constant))


def find_curves(core: Problem) -> dict[int, Curve | Shaped]:
    denominators, integer, z = core.denominators, core.integer, core.denominators.matrix
    levels, strengths = curve_terms(core.numerators, denominators)
    curves: dict[int, Curve | Shaped] = {}
    for i in np.flatnonzero(~np.isnan(levels)).tolist():
        first = z.indptr[i]
        is_stepped = z.indptr[i + 1] - first == 1 and integer[z.indices[first]]
        steps = (abs(float(z.data[first])), float(denominators.constant[i])) if is_stepped else ()
        curves[i] = (
            Shaped(ShapedCurve.of(core, i))
            if core.is_shaped[i]
            else Curve(float(levels[i]), float(strengths[i]), *steps)
        )
    return curves
