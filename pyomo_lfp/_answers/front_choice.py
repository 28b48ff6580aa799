"""Which of the points that a search has seen make up the front. Both objectives are signed to be minimised."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from .._algebra.arrays import Floats


class Found(NamedTuple):
    values: Floats
    x: Floats
    doubt: tuple[int, float] | None = None
    """Unless the point is proved efficient, it has an objective and by how much that may still be better."""


def efficient(points: Sequence[Found], gaps_at: Callable[[Floats], Floats] | None = None) -> list[Found]:
    """Returns those that no other dominates, in order. Of two within the gaps, the better proved one stays."""
    distinct: list[Found] = []
    for found in sorted(points, key=lambda found: -1.0 if found.doubt is None else found.doubt[1]):
        gaps = 0.0 if gaps_at is None else gaps_at(found.x)
        if not any(np.all(other.values <= found.values + gaps) for other in distinct):
            distinct.append(found)
    front, least = [], math.inf
    for found in sorted(distinct, key=lambda found: tuple(found.values)):
        if found.values[1] < least:
            front.append(found)
            least = found.values[1]
    return front


def spread_out(front: list[Found], count: int) -> list[Found]:
    """Keeps both ends, and drops one by one the point that leaves the shortest step, an unproved one first."""
    front = list(front)
    while len(front) > count:
        values = np.array([found.values for found in front])
        steps = np.linalg.norm((values[2:] - values[:-2]) / np.ptp(values, axis=0), axis=1)
        del front[1 + np.lexsort((steps, [found.doubt is None for found in front[1:-1]]))[0]]
    return front
