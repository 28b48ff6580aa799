"""Dinkelbach's steps (1967), which bound the least value of a ratio y / z with z > 0 from both sides.

At a level L, let v be the least value of the excess `y - L z`. Its point has a ratio below L unless v >= 0, and that
ratio is the next level. Every point has `y / z >= L + v / z`, so the range of z turns a bound on v into a floor.
"""

from __future__ import annotations

import math
from collections.abc import Callable

from .._algebra import tolerances as tol

Excess = Callable[[float], tuple[float, float]]
"""For a level, it returns a bound from below on the excess, and the least ratio of the points found or infinity."""

NextLevel = Callable[[float, float], float]
"""From what the excess has returned, it gives the next level, or infinity to end the steps."""


class Dinkelbach:
    def __init__(self, excess: Excess, level: float, z_low: float, z_high: float, floor: float = -math.inf) -> None:
        self._excess, self.level, self.z_low, self._z_high, self.floor = excess, level, z_low, z_high, floor

    def run(self, most_steps: int, next_level: NextLevel) -> float:
        """Returns the floor. Afterwards `level` is that of the last step."""
        level = self.level
        for _ in range(most_steps):
            if level == math.inf:
                break
            self.level = level
            least, value = self._excess(level)
            self.floor = max(self.floor, self._floor_from(least))
            level = next_level(least, value)
        return self.floor

    def raise_floor(self, most_steps: int, least_gain: float = 0.0, margin: float = 0.0) -> float:
        """Steps from ratio to ratio while the level is more than `least_gain` above the floor, and returns the floor.

        With a `margin`, each level lies that share below the best ratio. Only that can prove a floor where z reaches 0.
        """

        def level_under(ratio: float) -> float:
            level = ratio - margin * abs(ratio)
            return level if self.floor + least_gain < level < math.inf else math.inf

        self.level = level_under(self.level)
        return self.run(most_steps, lambda least, value: math.inf if least >= 0 else level_under(value))

    def _floor_from(self, least: float) -> float:
        if least == math.inf:
            return math.inf
        if not (least >= 0 or (self.z_low > 0 and least > -math.inf)):
            return -math.inf
        rise = least / (self._z_high if least >= 0 else self.z_low)
        return self.level + rise - 4 * tol.EPSILON * (abs(self.level) + abs(rise))
