"""What a pricing is asked, and what it answers. All of it can be pickled."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..._algebra.arrays import Floats, Ints
from .interpolation import Interpolant


class Request(NamedTuple):
    weights: Floats
    """They multiply the ratios. The second row says how many times ε each may be off by rounding."""
    prices: Floats
    """They are the linear costs of the columns, with a second row likewise."""
    reach: Floats
    """Its rows are the columns' lower and upper bounds."""
    ranges: Floats
    """Its rows are the denominators' lower and upper bounds."""
    start: Floats
    """It is the best point known in each block, or NaN."""
    tolerance: float
    """A block's bound may fall this far short of its best value. If it is infinite, only points are wanted."""

    def take(self, blocks: slice, columns: slice) -> Request:
        by_column = self.prices[:, columns], self.reach[:, columns]
        return Request(self.weights[:, blocks], *by_column, self.ranges[:, blocks], self.start[columns], self.tolerance)


class Proof(NamedTuple):
    """It bounds each block over intervals that cover its denominator's range."""

    blocks: Ints
    intervals: Interpolant

    def bounds(self, count: int) -> Floats:
        least = np.full(count, np.inf)
        np.minimum.at(least, self.blocks, self.intervals.least()[0])
        return least

    def ranges_below(self, values: Floats) -> Floats:
        """Returns ranges that hold each block's points up to its value."""
        ranges = np.outer([np.inf, -np.inf], np.ones(len(values)))
        low, high = self.intervals.range_below(values[self.blocks])
        np.minimum.at(ranges[0], self.blocks, low)
        np.maximum.at(ranges[1], self.blocks, high)
        return ranges


class Reply(NamedTuple):
    points: Floats
    """Each row has a point of every block, and the first has the best ones."""
    proof: Proof | None
