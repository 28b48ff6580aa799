"""The points that one pricing has seen in each block, and the best of them."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..._algebra.arrays import Floats, Ints, Mask
from .blocks import Blocks, is_in_range
from .request import Request


class Points(NamedTuple):
    """They are one point of each block, with its weighted numerator, its denominator, its linear cost and its value."""

    x: Floats
    y: Floats
    z: Floats
    q: Floats
    values: Floats

    @classmethod
    def of(cls, x: Floats, y: Floats, z: Floats, q: Floats) -> Points:
        ratios = np.divide(y, z, out=np.full(len(z), np.inf), where=z > 0)
        return cls(x, y, z, q, ratios + np.where(z > 0, q, 0.0))


class Sightings:
    def __init__(self, blocks: Blocks, request: Request, ranges: Floats) -> None:
        """Only a point whose denominator is within these ranges can become the best."""
        self._blocks, self._request, self._ranges = blocks, request, ranges
        self.best = self._evaluated(request.start)
        self.seen: list[Points] = []

    def see(self, x: Floats, is_valid: Mask | None = None) -> Points:
        self.seen.append(points := self._evaluated(x))
        self._keep_better(points, is_valid)
        return points

    def numbered(self, numbers: Ints) -> Points:
        """Returns for each block its part of the point with that number among those seen."""
        blocks = self._blocks
        x = np.array([points.x for points in self.seen])[numbers[blocks.of_column], np.arange(blocks.width)]
        return Points(x, *np.array([points[1:] for points in self.seen])[numbers, :, np.arange(blocks.count)].T)

    def try_between(self, start: Points, end: Points) -> None:
        """Keeps the best point of each segment, on which the value is a hyperbola in z plus a line."""
        dy, dz, dq = end.y - start.y, end.z - start.z, end.q - start.q
        with np.errstate(all="ignore"):
            flat = (np.sqrt((start.y * dz - dy * start.z) / dq) - start.z) / dz
        if (is_inside := (flat > 0) & (flat < 1)).any():
            shares = np.where(is_inside, flat, 0.0)
            x = start.x + shares[self._blocks.of_column] * (end.x - start.x)
            outputs = start.y + shares * dy, start.z + shares * dz, start.q + shares * dq
            self._keep_better(Points.of(x, *outputs), is_inside)

    def _keep_better(self, points: Points, is_valid: Mask | None) -> None:
        best = self.best
        is_better = (points.values < best.values) & is_in_range(points.z, self._ranges)
        if is_valid is not None:
            is_better &= is_valid
        if is_better.any():
            x = np.where(is_better[self._blocks.of_column], points.x, best.x)
            self.best = Points(x, *np.where(is_better, points[1:], best[1:]))

    def _evaluated(self, x: Floats) -> Points:
        y, z = self._blocks.outputs(x)
        return Points.of(x, self._request.weights[0] * y, z, self._blocks.sums(self._request.prices[0] * x))
