"""What splitting each integer variable has gained so far, and the split that promises most."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from .._algebra.arrays import Floats, Ints
from .node import Origin, Region


class Pseudocosts:
    def __init__(self, integers: Ints, fractionality: Callable[[Floats], Floats], in_denominators: Ints) -> None:
        self._integers, self._fractionality = integers, fractionality
        self._gains, self._observations = np.zeros((2, len(integers))), np.zeros((2, len(integers)))
        self._in_denominators = np.isin(integers, in_denominators)
        self.splits = 0

    def note(self, origin: Origin, gain: float) -> None:
        self._gains[origin.side, origin.variable] += gain / max(origin.distance, 0.01)
        self._observations[origin.side, origin.variable] += 1

    def split(self, region: Region, point: Floats | None) -> list[Region]:
        """Splits the most promising fractional variable, or else any that is not yet fixed, if there is one."""
        scores: Floats
        if point is None:
            values, scores = (region.lower + region.upper) / 2, np.zeros(len(region.lower))
        else:
            values = np.clip(point[self._integers], region.lower, region.upper)
            scores = self._scores(values - np.floor(values)) * (self._fractionality(point) > 0)
        if not np.any(scores * (region.lower < region.upper)):
            scores = np.abs(values - np.round(values)) + 1e-12 * (1 + self._in_denominators)
        scores *= region.lower < region.upper
        if not scores.any():
            return []
        self.splits += 1
        return region.split_integer(k := int(scores.argmax()), float(values[k]))

    def _scores(self, fractions: Floats) -> Floats:
        """Returns for each integer variable the product of the gains expected from rounding it down and up."""
        usual = (self._gains.sum() + 1e-12) / (self._observations.sum() + 1e-12)
        expected = (self._gains + usual) / (self._observations + 1) * np.array([fractions, 1 - fractions])
        return expected.prod(axis=0) / usual**2
