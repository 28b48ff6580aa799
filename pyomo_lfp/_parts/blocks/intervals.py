"""The intervals that cover each block's range of z, of which the one with the least bound is split next."""

from __future__ import annotations

import numpy as np

from ..._algebra.arrays import Floats, Mask
from .interpolation import Interpolant, Line
from .request import Proof

# A block that is still open after this many splits has a bound that its LPs cannot sharpen.
MOST_SPLITS = 40


class Intervals:
    """An end has four rows over the blocks: its level, its line's height and slope, and the number of its point."""

    def __init__(self, low: Floats, left: Floats, right: Floats, high: Floats) -> None:
        """The first two ends make one interval, and the last two make the other."""
        count = low.shape[1]
        self._ends = np.zeros((2, 4, MOST_SPLITS + 2, count))
        self._bounds, self._places = np.full((2, MOST_SPLITS + 2, count), np.inf)
        self._is_used, self._blocks, self._used = np.zeros(self._bounds.shape, dtype=bool), np.arange(count), 2
        self._worst = np.zeros(count, dtype=int)
        self._write(np.array([[0], [1]]), self._blocks, [low, right], [left, high])

    def worst(self) -> tuple[Floats, Floats, Floats]:
        """Returns the least bound of each block, the z at which it is least, and the two ends of its interval."""
        self._worst = self._bounds[: self._used].argmin(axis=0)
        where = self._worst, self._blocks
        return self._bounds[where], self._places[where], self._ends[:, :, self._worst, self._blocks]

    def set_aside(self, is_spent: Mask) -> None:
        """Keeps these blocks' worst intervals in the proof, but splits them no more."""
        self._bounds[self._worst[is_spent], is_spent] = np.inf

    def split(self, middle: Floats, is_open: Mask) -> None:
        """Splits these blocks' worst intervals at a new end."""
        blocks, rows = self._blocks[is_open], self._worst[is_open]
        (low, high), middle = self._ends[:, :, rows, blocks], middle[:, is_open]
        self._write(np.array([rows, np.full(len(rows), self._used)]), blocks, [low, middle], [middle, high])
        self._used += 1

    def proof(self) -> Proof:
        return Proof(np.nonzero(self._is_used)[1], _interpolant(self._ends[:, :, self._is_used]))

    def _write(self, rows: np.ndarray, blocks: np.ndarray, lows: list[Floats], highs: list[Floats]) -> None:
        """Writes two intervals for each of these blocks."""
        ends = np.array([lows, highs]).transpose(0, 2, 1, 3)
        self._ends[:, :, rows, blocks], self._is_used[rows, blocks] = ends, True
        self._bounds[rows, blocks], self._places[rows, blocks] = _interpolant(ends).least()


def _interpolant(ends: Floats) -> Interpolant:
    return Interpolant.between(Line(*ends[0, :3]), Line(*ends[1, :3]))
