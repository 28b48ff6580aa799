"""Optimisation-based bound tightening of one range, with the filtering of Gleixner et al. (2017).

An LP for an end is skipped where a known point already lies so near that end that the LP cannot gain enough.
"""

from __future__ import annotations

import math
from collections.abc import Callable

# An LP that cannot narrow a range by this share of its width is skipped.
LEAST_GAIN = 0.02
# An LP may fall short by this share of the width, which lets it stop pricing early.
SLACK = 0.02

Least = Callable[[float, float, float], float]
"""It bounds the function times a sign from below, given its slack and the bound that would be useless."""


def tightened(
    low: float, high: float, least: Least, attained: Callable[[float], float], least_gain: float = LEAST_GAIN
) -> tuple[float, float]:
    """`attained` gives the least value of the function times a sign at the points known so far."""
    width, ends = high - low if high - low < math.inf else 0.0, []
    for sign, end in (1.0, low), (-1.0, -high):
        useless = end + least_gain * width
        ends.append(max(end, least(sign, SLACK * width, useless)) if attained(sign) > useless else end)
    return ends[0], -ends[1]
