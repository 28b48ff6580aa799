"""Tangents and chords of a power, a logarithm or an exponential. It serves the envelope as a `Curve` does."""

from __future__ import annotations

import math

from ..._algebra import tolerances as tol
from ..._lp.program import Cut
from ..._problem.shapes import Function
from ..._reductions.presolve.shaped_curve import ShapedCurve
from .box import NO_CUT, Box

# Each side moves outwards by this share of its terms, which covers the rounding in the function and its slope.
_OUTWARDS = 16 * tol.EPSILON
# A steeper line than this is scaled, so that the LP sees both of its entries.
_STEEPEST_UNSCALED = 1e3
# The first tangents are no steeper than this, since they may never be needed.
_STEEPEST_FIRST = 1e6
# Those that an unbounded LP asks for may be this steep.
_STEEPEST_FAR = 1e9
# No line is steeper than this, which even scaling cannot make fit for an LP.
_STEEPEST = 1e12
# This many bisections reach the last digit of any range that occurs.
_BISECTIONS = 100
# The first tangents lie at these shares of a bounded box, mostly near the edge, where curves bend most.
_SHARES = 0.02, 0.2, 0.5, 0.9
# On a wide box they also lie at these arguments, where a scaled model is likely to be.
_USUAL = 0.1, 1.0, 10.0, 1e3
# An exponential's lie at these arguments, measured from where it is 1.
_USUAL_OF_EXP = -10.0, -2.0, 0.0, 3.0, 10.0
# On the way out, each tangent lies this many times further, so that few reach any size.
_STRIDE = 30.0
# For an exponential this step in its argument gains about as much.
_STRIDE_OF_EXP = 4.0


class Shaped:
    step = 0.0

    def __init__(self, curve: ShapedCurve) -> None:
        self._curve, self.at = curve, curve.at
        self.strength = math.copysign(1.0, curve.factor) * (1 if curve.shape.is_convex else -1)
        """It is positive if the curve is convex."""
        self._zero, self._is_exp = curve.shape.shift / curve.unit, curve.shape.function == Function.EXP
        self.edge = 0.0 if curve.shape.is_entire else self._zero
        self._home = self._zero + 1.0
        """This is where scaling expects the argument, and the curve is near 1."""
        if self._is_exp:
            self._home = self._zero - math.log(abs(curve.factor * curve.shape.height)) / curve.unit

    def fitted(self, box: Box) -> Box:
        if box.z_low > box.z_high:
            return box
        # Before its edge a root counts as zero, so a chord from there would lie above it.
        z_low = max(box.z_low, min(self.edge, box.z_high))
        low, high = self._curve.range_over(z_low, box.z_high)
        return Box(max(low, box.r_low), min(high, box.r_high), z_low, box.z_high)

    def first_points(self, box: Box) -> list[float]:
        """Returns points spread over a bounded box, and at usual arguments. Far ones keep the first LP bounded."""
        usual = [self._zero + u for u in _USUAL]
        if self._is_exp:
            usual = [self._home + u / self._curve.unit for u in _USUAL_OF_EXP]
        width = box.z_high - box.z_low
        spread = [box.z_low + width * share for share in _SHARES] if width < math.inf else []
        points = spread + [z for z in usual if box.z_low < z < box.z_high and (z - box.z_low) * 100 < width]
        return [z for z in points if self._is_tame(z, _STEEPEST_FIRST)]

    def point_beyond(self, z: float) -> list[float]:
        """Returns the next place for a tangent on the way out, unless the curve is too steep there."""
        far = z + _STRIDE_OF_EXP / self._curve.unit if self._is_exp else z + _STRIDE * max(z - self._zero, 1.0)
        return [far] if self._is_tame(far, _STEEPEST_FAR) else []

    def separating_point(self, z: float, r: float) -> float:
        """Returns z, or if that is too steep the place nearest to home whose tangent still cuts the point off."""
        if abs(self._curve.slope(z)) < _STEEPEST_UNSCALED:
            return z
        wanted = min(0.9 * (self.at(z) - r) * self.strength, _STEEPEST_UNSCALED * (1 + abs(r)))
        near, far = self._home, z
        for _ in range(_BISECTIONS):
            if (middle := (near + far) / 2) in (near, far):
                break
            depth = (self.at(middle) + self._curve.slope(middle) * (z - middle) - r) * self.strength
            near, far = (near, middle) if not depth < wanted else (middle, far)
        return far if self._is_tame(far, _STEEPEST) else near

    def _is_tame(self, z: float, most: float) -> bool:
        return abs(self._curve.slope(z)) < most and abs(self.at(z)) < most

    def touching_point(self, z: float) -> float:
        return z

    def tangent(self, z: float) -> Cut:
        return self._line(z, self._curve.slope(z), self.strength)

    def chord(self, box: Box) -> Cut:
        width = box.z_high - box.z_low
        if not 0 < width < tol.FARTHEST:
            return NO_CUT
        return self._line(box.z_low, (self.at(box.z_high) - self.at(box.z_low)) / width, -self.strength, width)

    def _line(self, z: float, slope: float, side: float, width: float = 0.0) -> Cut:
        """Returns `side * (r - the line through the curve at z) >= 0`, over (y, z, r)."""
        height = self.at(z)
        if not (abs(slope) < _STEEPEST and abs(height) < _STEEPEST):
            return NO_CUT
        slack = _OUTWARDS * (abs(height) + abs(slope) * (z + width))
        scale = 1.0 if abs(slope) < _STEEPEST_UNSCALED else 1 / math.sqrt(abs(slope))
        return (side * (height - slope * z) - slack) * scale, math.inf, 0.0, -side * slope * scale, side * scale
