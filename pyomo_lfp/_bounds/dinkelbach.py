"""Dinkelbach's steps (1967), which bound the least value of a ratio y / z with z > 0 from both sides.

At a level L, let v be the least value of the excess `y - L z`. Its point has a ratio below L unless v >= 0, and that
ratio is the next level. Every point has `y / z >= L + v / z`, so the range of z turns a bound on v into a floor.
"""

from __future__ import annotations

import math
from collections.abc import Callable

from .._algebra import tolerances as tol

Excess = Callable[[float], tuple[float, float]]
"""For a level: a bound from below on the excess, and the least ratio of the points found, or infinity."""


class Dinkelbach:
    def __init__(self, excess: Excess, level: float, z_low: float, z_high: float, floor: float = -math.inf) -> None:
        self._excess, self.level, self.z_low, self._z_high, self.floor = excess, level, z_low, z_high, floor

    def step(self) -> tuple[float, float]:
        """Raises the floor, and returns what the excess did. The level is left to the caller."""
        least, value = self._excess(self.level)
        if least == math.inf:
            self.floor = math.inf
        elif least >= 0 or (self.z_low > 0 and least > -math.inf):
            rise = least / (self._z_high if least >= 0 else self.z_low)
            self.floor = max(self.floor, self.level + rise - 4 * tol.EPSILON * (abs(self.level) + abs(rise)))
        return least, value

    def raise_floor(self, most_steps: int, least_gain: float = 0.0, margin: float = 0.0) -> float:
        """Steps while the level is more than `least_gain` above the floor.

        With a `margin`, each level lies that share below the best ratio. Only that can prove a floor where z reaches 0.
        """
        for _ in range(most_steps):
            self.level -= margin * abs(self.level)
            if not self.floor + least_gain < self.level < math.inf:
                break
            least, value = self.step()
            if least >= 0 or value == math.inf:
                break
            self.level = value
        return self.floor
