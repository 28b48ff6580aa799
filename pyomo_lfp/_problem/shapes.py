"""Powers, logarithms and exponentials of one argument.

A problem holds each as a ratio with a constant numerator and a shape: the ratio then stands for
`numerator * height * g(denominator - shift)`, in the user's units. The shift keeps the denominator positive.
"""

from __future__ import annotations

import math
from enum import IntEnum
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._algebra import tolerances as tol

# An argument below this share of its shift is no more than the rounding of a short sum.
_SHIFT_ROUNDING = 4 * tol.EPSILON


class Function(IntEnum):
    NONE = 0
    POWER = 1
    LOG = 2
    EXP = 3


class Shape(NamedTuple):
    """A power's argument is not negative, unless its exponent is even. So each is convex or concave throughout."""

    function: float
    exponent: float = 1.0
    shift: float = 0.0
    height: float = 1.0

    @property
    def is_convex(self) -> bool:
        return self.function == Function.EXP or (self.function == Function.POWER and not 0 < self.exponent < 1)

    @property
    def is_even(self) -> bool:
        return self.function == Function.POWER and self.exponent > 0 and self.exponent % 2 == 0

    @property
    def is_open(self) -> bool:
        """Whether it has no value at zero."""
        return self.function == Function.LOG or self.exponent < 0

    @property
    def is_entire(self) -> bool:
        return self.function == Function.EXP or self.is_even

    def value(self, u: float) -> float:
        return self.height * self._derivative(u, 0)

    def signed_value(self, u: float) -> float:
        """As typed: a whole power may have a negative base."""
        is_whole = self.function == Function.POWER and self.exponent % 1 == 0
        return self.value(-u) * (-1.0) ** self.exponent if is_whole and u < 0 else self.value(u)

    def argument_at(self, value: float) -> float:
        """Returns where an exponential or a power takes a positive value. A power's argument is positive there."""
        share = value / self.height
        return math.log(share) if self.function == Function.EXP else float(share ** (1 / self.exponent))

    def slope(self, u: float) -> float:
        return self.height * self._derivative(u, 1)

    def range_over(self, low: float, high: float) -> tuple[float, float]:
        ends = [self.value(low), self.value(high), *([0.0] if self.is_even and low < 0 < high else [])]
        return min(ends), max(ends)

    def _derivative(self, u: float, order: int) -> float:
        if self.function == Function.EXP:
            return math.exp(u) if u < 709 else math.inf
        u = float(u) if self.is_even else max(float(u), 0.0)
        if self.function == Function.LOG:
            return (1 / u if u else math.inf) if order else math.log(u) if u else -math.inf
        try:
            return float(self.exponent**order * u ** float(self.exponent - order))
        except (OverflowError, ZeroDivisionError):
            return math.inf * self.exponent**order


def shape_derivatives(shapes: NDArray, denominators: NDArray, order: int) -> NDArray:
    """The values (order 0) or slopes (order 1) of many shapes, one to a row."""
    functions, exponents, shifts, heights = shapes.T
    u = denominators - shifts
    # Adding the shift rounds the argument, and a root would blow that up: 2e-16 to the power 0.3 is 2e-5.
    is_root = (functions == Function.POWER) & (exponents > 0) & (exponents < 1) & (order == 0)
    positive = np.where(is_root & (u <= _SHIFT_ROUNDING * np.abs(shifts)), 0.0, np.maximum(u, 0.0))
    with np.errstate(all="ignore"):
        powers = exponents**order * np.where(exponents % 2 == 0, u, positive) ** (exponents - order)
        others = np.where(functions == Function.EXP, np.exp(u), 1 / positive if order else np.log(positive))
        return heights * np.where(functions == Function.POWER, powers, others)
