"""One shaped ratio of a scaled problem, as a function of its denominator."""

from __future__ import annotations

import math
from typing import NamedTuple

from ... import _tolerances as tol
from ..._problem import Problem
from ..._shapes import Shape

_OUTWARDS = 16 * tol.EPSILON


class ShapedCurve(NamedTuple):
    shape: Shape
    factor: float
    unit: float

    @classmethod
    def of(cls, problem: Problem, i: int) -> ShapedCurve:
        assert problem.shapes is not None
        unit = float(problem.denominator_units[i])
        return cls(Shape(*problem.shapes[i].tolist()), float(problem.numerators.constant[i]) * unit, unit)

    def at(self, z: float) -> float:
        return self.factor * self.shape.value(z * self.unit - self.shape.shift)

    def slope(self, z: float) -> float:
        return self.factor * self.unit * self.shape.slope(z * self.unit - self.shape.shift)

    def range_over(self, z_low: float, z_high: float) -> tuple[float, float]:
        """Rounded outwards."""
        ends = self.shape.range_over(*(float(z) * self.unit - self.shape.shift for z in (z_low, z_high)))
        low, high = sorted(self.factor * end for end in ends)
        return low - _OUTWARDS * abs(low) if low < math.inf else tol.INFINITE, high + _OUTWARDS * abs(high)
