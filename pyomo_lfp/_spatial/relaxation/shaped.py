"""Tangents and chords of a power, a logarithm or an exponential. It serves the envelope as a `Curve` does."""

from __future__ import annotations

import math

from ... import _tolerances as tol
from ..._lp.program import Cut
from ..._reductions.presolve.shaped_curve import ShapedCurve
from ..._shapes import Function
from .box import NO_CUT, Box

_OUTWARDS = 16 * tol.EPSILON
_STEEPEST_UNSCALED, _STEEPEST = 1e3, 1e12
_BISECTIONS = 30
_SHARES = 0.02, 0.2, 0.5, 0.9
_USUAL = (0.1, 1.0, 10.0, 1e3), (-10.0, -2.0, 0.0, 3.0, 15.0)  # of other arguments, and of exp's


class Shaped:
    step = 0.0

    def __init__(self, curve: ShapedCurve) -> None:
        self._curve, self.at = curve, curve.at
        self.strength = math.copysign(1.0, curve.factor) * (1 if curve.shape.is_convex else -1)
        """Positive if the curve is convex."""
        self._edge = curve.shape.shift / curve.unit

    def fitted(self, box: Box) -> Box:
        if box.z_low > box.z_high:
            return box
        low, high = self._curve.range_over(box.z_low, box.z_high)
        return Box(max(low, box.r_low), min(high, box.r_high), box.z_low, box.z_high)

    def first_points(self, box: Box) -> list[float]:
        """Spread over a bounded box, and at usual sizes of the argument. The far ones keep the first LP bounded."""
        usual = (self._edge + u / self._curve.unit for u in _USUAL[self._curve.shape.function == Function.EXP])
        width = box.z_high - box.z_low
        spread = [box.z_low + width * share for share in _SHARES] if width < math.inf else []
        return spread + [z for z in usual if box.z_low < z < box.z_high and (z - box.z_low) * 100 < width]

    def separating_point(self, z: float, r: float) -> float:
        """Where the curve is too steep at z, the nearest place to its right whose tangent still cuts the point off."""
        if abs(self._curve.slope(z)) < _STEEPEST_UNSCALED or self._curve.shape.is_even:
            return z
        near, miss = max(z, self._edge) + 1.0, min((self.at(z) - r) * self.strength, 1e3)
        for _ in range(_BISECTIONS):
            if (self.at(near) + self._curve.slope(near) * (z - near) - r) * self.strength > miss / 3:
                break
            near = z + (near - z) / 3
        return near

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
        """`side * (r - the line through the curve at z) >= 0`, over (y, z, r)."""
        height = self.at(z)
        if not (abs(slope) < _STEEPEST and abs(height) < _STEEPEST):
            return NO_CUT
        slack = _OUTWARDS * (abs(height) + abs(slope) * (z + width))
        scale = 1.0 if abs(slope) < _STEEPEST_UNSCALED else 1 / math.sqrt(abs(slope))
        return (side * (height - slope * z) - slack) * scale, math.inf, 0.0, -side * slope * scale, side * scale
