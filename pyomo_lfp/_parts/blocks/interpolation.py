"""A bound on `y / z + q` over a polyhedron for all z between two levels, from one LP's duals at each level.

The LP that minimises `y + a q` at the level z = a proves a line: `y + a q >= A(z)` at every point. Let B be the line of
a level b. At `z = (1 - u) a + u b`,

    y + z q = (1 - u) (y + a q) + u (y + b q) >= (1 - u) A(z) + u B(z).

The right side is quadratic in u, and dividing it by z gives the bound. It is exact where both levels have one basis.

A level is a pair (c, d) with z = c / d, whose LP minimises `d y + c q`. So a level may be zero, or infinite as (1, 0).
With `z = (c_a + s c_b) / (d_a + s d_b)`, the bound is a quotient of two quadratics in s >= 0.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..._algebra import tolerances as tol
from ..._algebra.arrays import Floats

# Each result moves outwards by this share of its terms, which covers the dozen roundings in forming it.
_OUTWARDS = 32 * tol.EPSILON


def as_pair(levels: Floats) -> tuple[Floats, Floats]:
    """Returns c and d, which are the costs of q and of y."""
    is_finite = levels < np.inf
    return np.where(is_finite, levels, 1.0), 1.0 * is_finite


class Line(NamedTuple):
    """It says that `d y + c q >= height + slope * z` at every point, for the pair of its level."""

    level: Floats
    height: Floats
    slope: Floats


class Interpolant(NamedTuple):
    """It holds the bound between two levels. The last two fields have the coefficients of 1, s and s² as their rows."""

    low: Floats
    high: Floats
    dividend: Floats
    divisor: Floats

    @classmethod
    def between(cls, first: Line, second: Line) -> Interpolant:
        """The first level must be finite, and the second positive and no lower."""
        a, b = as_pair(first.level), as_pair(second.level)
        with np.errstate(invalid="ignore"):
            dividend = np.array([_at(first, a), _at(first, b) + _at(second, a), _at(second, b)])
        divisor = np.array([a[0] * a[1], a[0] * b[1] + b[0] * a[1], b[0] * b[1]])
        return cls(first.level, second.level, np.where(np.isnan(dividend), -np.inf, dividend), divisor)

    def least(self) -> tuple[Floats, Floats]:
        """Returns a number that the bound is nowhere below, and about the z at which it is least."""
        (first, mixed, last), (d_first, d_mixed, d_last) = self.dividend, self.divisor
        with np.errstate(all="ignore"):
            # The bound is a weighted mean of the three quotients, so it dips only where the middle one is least.
            middle = mixed / d_mixed
            left, right = first - middle * d_first, last - middle * d_last
            root = np.sqrt((left * d_last - right * d_first) ** 2 + d_mixed**2 * left * right)
            rise = 2 * left * right / (left * d_last + right * d_first + root)
            dips = (left > 0) & (right > 0) & np.isfinite(rise)
            at_low, at_high = first / d_first, last / d_last
            plain = np.fmin(middle, np.fmin(at_low, at_high))
            dipped = middle + rise - _OUTWARDS * (np.abs(middle) + rise)
            bound = np.where(dips, dipped, plain - _OUTWARDS * np.abs(plain))
            place = self._level_at(np.sqrt(np.abs((left - rise * d_first) / (right - rise * d_last))))
            end = np.where(at_low <= plain, self.low, self.high)
        return bound, np.where(dips & ~np.isnan(place), place, end)

    def range_below(self, values: Floats) -> tuple[Floats, Floats]:
        """Returns ranges that hold every z at which the bound is at most the value. Empty ones run from inf to -inf."""
        with np.errstate(all="ignore"):
            terms = values * self.divisor
            first, mixed, last = self.dividend - terms - _OUTWARDS * (np.abs(self.dividend) + np.abs(terms))
            reach = np.sqrt(np.maximum(mixed**2 - 4 * first * last, 0.0))
            # Each root is taken in the form in which nothing cancels.
            enters = np.where(mixed < 0, 2 * first / (reach - mixed), (reach + mixed) / (-2 * last))
            leaves = np.where(mixed < 0, (reach - mixed) / (2 * last), -2 * first / (reach + mixed))
            low = np.where((first > 0) & (enters >= 0), self._level_at(enters) * (1 - _OUTWARDS), self.low)
            high = np.where((last > 0) & (leaves >= 0), self._level_at(leaves) * (1 + _OUTWARDS), self.high)
        is_empty = self.least()[0] > values
        return np.where(is_empty, np.inf, np.fmax(low, self.low)), np.where(is_empty, -np.inf, np.fmin(high, self.high))

    def _level_at(self, s: Floats) -> Floats:
        c, d = as_pair(self.high)
        return (self.low + s * c) / (1 + s * d)


def _at(line: Line, pair: tuple[Floats, Floats]) -> Floats:
    """Returns the line's value at a level, times that level's d and rounded down."""
    along, up = line.slope * pair[0], line.height * pair[1]
    return along + up - _OUTWARDS * (np.abs(along) + np.abs(up))
