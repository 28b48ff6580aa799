"""A node of the barycentric search."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..._algebra import tolerances as tol
from ..._algebra.arrays import Floats, Ints
from .frame import Frame, Values
from .simplex import Simplex

_MOST_PLANES = 8


class Multipliers(NamedTuple):
    """`values[k, i]` holds a level, then a price for each of the `rows`, for ratio i where z is `knots[k, i]`."""

    knots: Floats
    rows: Ints
    values: Floats


class Piece(NamedTuple):
    simplex: Simplex
    z_low: Floats
    z_high: Floats
    planes: Floats
    """Each lies below the objective, at the piece's points that beat the cutoff."""
    box_width: float
    """The spatial search has a try once the mean of the `widths` is below this."""
    plane_count: int = 0
    multipliers: Multipliers | None = None
    losses: Floats | None = None
    """How far below each ratio its last plane lay."""
    gap_per_width: float = 0.0
    """At the root."""

    @property
    def widths(self) -> Floats:
        return np.log(self.z_high / self.z_low)

    @property
    def usual_gap(self) -> float:
        return self.gap_per_width * float(self.widths.mean())

    def with_plane(self, plane: Floats) -> Piece:
        """The oldest makes room, and the others keep their numbers."""
        slot = self.plane_count % _MOST_PLANES
        planes = np.vstack([self.planes[:slot], plane, self.planes[slot + 1 :]])
        return self._replace(planes=planes, plane_count=self.plane_count + 1)

    def with_range(self, i: int, low: float, high: float) -> Piece:
        z_low, z_high = self.z_low.copy(), self.z_high.copy()
        z_low[i], z_high[i] = low, high
        return self._replace(z_low=z_low, z_high=z_high)

    def denominators(self, frame: Frame, shares: Floats) -> Floats:
        """Held to their ranges, as the shares may lie outside the piece."""
        return np.clip(frame.z.at @ shares, self.z_low, self.z_high)

    def ratios(self, frame: Frame, shares: Floats) -> Floats:
        return (frame.y.at @ shares) / self.denominators(frame, shares)

    def rows(self, frame: Frame, cutoff: float) -> Values:
        """The frame's, the ends of each denominator's range, and the planes held to the cutoff."""
        z, size = frame.z, np.abs(self.planes).max(axis=1) + abs(cutoff)
        own = Values(
            np.vstack([z.at - self.z_high[:, None], self.z_low[:, None] - z.at, self.planes - cutoff]),
            np.concatenate([z.error + tol.EPSILON * self.z_high] * 2 + [tol.EPSILON * size]),
        ).normalised()
        return Values(np.vstack([frame.rows.at, own.at]), np.append(frame.rows.error, own.error))
