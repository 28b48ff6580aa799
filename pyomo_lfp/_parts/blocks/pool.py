"""The known points of each block. Row k of each table holds every block's k-th slot."""

from __future__ import annotations

import numpy as np

from ..._algebra import tolerances as tol
from ..._algebra.arrays import Floats, Ints, Mask
from .blocks import Blocks, is_in_range

# Two points are the same if their fingerprints differ by less than this.
_SAME = 1e-11
# The tables grow by this many slots at a time.
_SPARE_SLOTS = 4


class Pool:
    def __init__(self, blocks: Blocks) -> None:
        self._blocks = blocks
        self._fingerprint = np.random.default_rng(0).uniform(0.5, 1.0, blocks.width)
        self._reach = np.array([blocks.region.lower, blocks.region.upper])
        self._ranges: Floats = np.outer([0.0, np.inf], np.ones(blocks.count))
        self.points = np.zeros((0, blocks.width))
        self.ratios, self._denominators, self._keys, self.idle = np.zeros((4, 0, blocks.count))
        self.is_taken, self.is_open = np.zeros((2, 0, blocks.count), dtype=bool)

    def add(self, points: Floats, is_wanted: Mask) -> tuple[Ints, Ints, Ints]:
        """Keeps the wanted parts of some points, if they are new. Returns their rows, their slots and their blocks."""
        blocks = self._blocks
        (y, z), keys = blocks.outputs(points), blocks.sums(points * self._fingerprint)
        is_wanted = is_wanted & (z > 0)
        is_known = (np.abs(keys[:, None] - self._keys) < _SAME) & self.is_taken & is_wanted[:, None]
        self.idle[is_known.any(axis=0)] = 0
        is_repeated = (
            (np.abs(keys[:, None] - keys) < _SAME) & is_wanted & np.tri(len(keys), k=-1, dtype=bool)[..., None]
        )
        is_new = is_wanted & ~is_known.any(axis=1) & ~is_repeated.any(axis=1)
        self._make_room(int((self.is_taken.sum(axis=0) + is_new.sum(axis=0)).max()))
        rows, owners = np.nonzero(is_new)
        slots = np.zeros(is_new.shape, dtype=int)
        slots[is_new] = np.argsort(self.is_taken, axis=0, kind="stable")[is_new.cumsum(axis=0)[is_new] - 1, owners]
        sources, columns = np.nonzero(is_new[:, blocks.of_column])
        self.points[slots[sources, blocks.of_column[columns]], columns] = points[sources, columns]
        places = slots[is_new], owners
        self.ratios[places], self._denominators[places], self._keys[places] = (
            y[is_new] / z[is_new],
            z[is_new],
            keys[is_new],
        )
        self.idle[places], self.is_taken[places], self.is_open[places] = 0, True, self._is_inside(points, z)[is_new]
        return rows, *places

    def drop(self, slots: Ints, owners: Ints) -> None:
        self.is_taken[slots, owners] = self.is_open[slots, owners] = False

    def restrict(self, reach: Floats, ranges: Floats) -> None:
        """Leaves open only the points within these bounds on the columns and these ranges of the denominators."""
        self._reach, self._ranges = reach, ranges
        self.is_open = self.is_taken & self._is_inside(self.points, self._denominators)

    def best(self, weights: Floats, prices: Floats) -> tuple[Floats, Floats]:
        """Returns each block's best open point at these prices, and its value. With none, they are NaN and infinite."""
        blocks = self._blocks
        if not len(self.points):
            return np.full(blocks.width, np.nan), np.full(blocks.count, np.inf)
        values = np.where(self.is_open, weights * self.ratios + blocks.sums(self.points * prices), np.inf)
        places = values.argmin(axis=0), np.arange(blocks.count)
        self.idle[places] *= ~self.is_open[places]
        point = self.points[places[0][blocks.of_column], np.arange(blocks.width)]
        return np.where(self.is_open[places][blocks.of_column], point, np.nan), values[places]

    def _is_inside(self, points: Floats, z: Floats) -> Mask:
        lower, upper = self._reach
        misses = np.maximum(lower - points, points - upper) > tol.LP_FEASIBILITY * (1 + np.abs(points))
        return (self._blocks.sums(1.0 * misses) == 0) & is_in_range(z, self._ranges)

    def _make_room(self, slots: int) -> None:
        if slots > len(self.points):
            more = (0, slots + _SPARE_SLOTS - len(self.points)), (0, 0)
            for name in "points", "ratios", "_denominators", "_keys", "idle", "is_taken", "is_open":
                setattr(self, name, np.pad(getattr(self, name), more))
