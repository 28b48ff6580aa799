"""Ranges that are valid and cheap: no LP is solved here."""

from __future__ import annotations

import numpy as np

from .. import _tolerances as tol
from .._clock import Clock
from .._problem import Affine, Floats, Mask, Polyhedron, quotient_intervals, row_reduce

_MARGIN = 1e-9  # far above the rounding of any sum formed here
_MOST_PASSES = 20
_MOST_VERTEX_VALUES = 4_000_000


class Enclosure:
    """A box, and where rows with one-signed coefficients allow it a simplex, that hold a polyhedron.

    The simplex has a vertex at the lower bounds, and one `_edges[j]` further along each variable j.
    """

    def __init__(self, region: Polyhedron, integer: Mask, clock: Clock) -> None:
        self._corner = region.lower
        self._edges = _simplex_edges(region)
        self._spans_all = bool(np.isfinite(self._edges).all())
        inside = np.isfinite(self._edges)
        self.lower, self.upper = region.lower.copy(), region.upper.copy()
        self.upper[inside] = np.minimum(
            self.upper[inside], np.nextafter((region.lower[inside] + self._edges[inside]), np.inf)
        )
        self.implies_upper = self.upper < region.upper
        """The upper bounds that follow from the rows and the lower bounds alone."""
        for _ in range(_MOST_PASSES):
            before = self._open_count()
            if not before:
                break
            clock.check()
            self._propagate(region)
            if self._open_count() == before:
                break
        self.lower[integer] = np.ceil(self.lower[integer] - tol.INTEGRALITY)
        self.upper[integer] = np.floor(self.upper[integer] + tol.INTEGRALITY)

    def ranges(self, functions: Affine) -> tuple[Floats, Floats]:
        low, high = functions.intervals(self.lower, self.upper)
        if not self._spans_all:
            return low, high
        matrix = functions.matrix
        steps, at_corner = matrix.data * self._edges[matrix.indices], functions(self._corner)
        margin = _MARGIN * functions.magnitudes(self._corner)
        low = np.maximum(low, at_corner - margin + np.minimum(row_reduce(np.minimum, matrix, steps), 0))
        return low, np.minimum(high, at_corner + margin + np.maximum(row_reduce(np.maximum, matrix, steps), 0))

    def ratio_ranges(self, tops: Affine, bottoms: Affine, z_low: Floats, z_high: Floats) -> tuple[Floats, Floats]:
        low, high = quotient_intervals(*self.ranges(tops), z_low, z_high)
        if not self._spans_all or len(tops) * len(self._edges) > _MOST_VERTEX_VALUES:
            return low, high
        # A ratio takes its extremes at vertices, if its denominator is positive at all of them.
        y, z = (self._at_vertices(functions) for functions in (tops, bottoms))
        safe = np.flatnonzero(z.min(axis=1) > 1e-3 * bottoms.magnitudes(self._corner) + tol.ZERO_DENOMINATOR)
        values = y[safe] / z[safe]
        margin = _MARGIN * (np.abs(values).max(axis=1) + tops.magnitudes(self._corner)[safe] / z[safe].min(axis=1))
        low[safe] = np.maximum(low[safe], values.min(axis=1) - margin)
        high[safe] = np.minimum(high[safe], values.max(axis=1) + margin)
        return low, high

    def _at_vertices(self, functions: Affine) -> Floats:
        steps = np.column_stack([functions.matrix.toarray() * self._edges, np.zeros(len(functions))])
        return functions(self._corner)[:, None] + steps

    def _open_count(self) -> int:
        return int((self.lower < -tol.HUGE_BOUND).sum() + (self.upper > tol.HUGE_BOUND).sum())

    def _propagate(self, region: Polyhedron) -> None:
        """Bounds each variable by what the rest of a row leaves to it."""
        matrix, counts = region.matrix, np.diff(region.matrix.indptr)
        for sign, sides in (1.0, region.row_upper), (-1.0, -region.row_lower):
            if np.isinf(sides).all():
                continue
            entries, columns = sign * matrix.data, matrix.indices
            least = entries * np.where(entries > 0, self.lower[columns], self.upper[columns])
            is_open = np.isinf(least)
            least[is_open] = 0.0
            room = sides - row_reduce(np.add, matrix, least)
            room += _MARGIN * (np.abs(sides) + row_reduce(np.add, matrix, np.abs(least)))
            others_closed = np.repeat(row_reduce(np.add, matrix, 1.0 * is_open), counts) == is_open
            limits = (np.repeat(room, counts) + least) / entries
            above, below = others_closed & (entries > 0), others_closed & (entries < 0)
            np.minimum.at(self.upper, columns[above], limits[above])
            np.maximum.at(self.lower, columns[below], limits[below])


def _simplex_edges(region: Polyhedron) -> Floats:
    """From one weighted sum of the rows whose coefficients are all non-negative. Infinite where it says nothing."""
    matrix, counts = region.matrix, np.diff(region.matrix.indptr)
    sign = np.where(row_reduce(np.minimum, matrix, matrix.data) > 0, 1.0, 0.0)
    sign[row_reduce(np.maximum, matrix, matrix.data) < 0] = -1.0
    sides = np.where(sign > 0, region.row_upper, -region.row_lower)
    corner = np.where(np.isfinite(region.lower), region.lower, np.nan)
    room = sides - sign * (matrix @ corner) + _MARGIN * (np.abs(sides) + sign * (matrix @ np.abs(corner)))
    rows = np.flatnonzero((sign != 0) & np.isfinite(room) & (room > 0))
    if not len(rows):
        return np.full(len(corner), np.inf)
    tightness = np.abs(row_reduce(np.add, matrix, matrix.data))[rows] / (counts[rows] * room[rows])
    weights = np.zeros(len(sides))
    weights[rows] = tightness / tightness.sum()
    weights[rows] *= sign[rows] / room[rows]
    with np.errstate(divide="ignore"):
        return (1 + _MARGIN) / np.abs(weights @ matrix)
