"""Ranges that are valid and cheap: no LP is solved here."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from itertools import pairwise

import numpy as np

from .._algebra import tolerances as tol
from .._algebra.affine import Affine, Polyhedron, quotient_intervals
from .._algebra.arrays import Floats, Mask, Sparse, on_common_pattern, row_lengths, row_reduce, take_rows
from .._algebra.rounding import all_settled
from .._runtime.clock import Clock
from .propagation import propagated

# This share lies far above the rounding of any sum formed here.
_MARGIN = 1e-9
# With up to this many entries, propagation costs less than one LP.
_FEW_ENTRIES = 20_000
# A sum at a corner errs by less than this share of its terms.
_SUM_ERROR = 1e-13
# The ratios' values at all vertices form a dense table, which may have this many entries.
_MOST_VERTEX_VALUES = 4_000_000
# A denominator is clear of zero at a vertex if it is above this share of its terms at the corner.
_CLEAR_OF_ZERO = 1e-3


class Enclosure:
    """It holds a polyhedron in a box, and also in a simplex where rows with one-signed coefficients allow that.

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
        """It marks the upper bounds that follow from the rows and the lower bounds alone."""
        if region.matrix.nnz <= _FEW_ENTRIES or np.abs([self.lower, self.upper]).max() > tol.LOOSE_BOUND:
            self.lower, self.upper = propagated(replace(region, lower=self.lower, upper=self.upper), integer, clock)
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

    def signed_ranges(self, functions: Affine) -> tuple[Floats, Floats]:
        """Returns ranges that cross zero only where the box itself does, and never by their margin for rounding."""
        (low, high), (least, most) = self.ranges(functions), functions.corner_values(self.lower, self.upper)
        return np.where(least >= 0, np.maximum(low, 0.0), low), np.where(most <= 0, np.minimum(high, 0.0), high)

    def borrowed_floors(self, functions: Affine, lender: int, floor: float) -> Floats:
        """Returns what follows for the least value of each function from a floor of one of them.

        From its lowest corner a function rises along every variable. If along each it rises at least t times as fast as
        the lender does, it rises at least t times as far.
        """
        matrix, slopes = functions.matrix, functions.vector(lender)
        at_corner, along = functions.intervals(self.lower, self.upper)[0], slopes[matrix.indices]
        is_shared = matrix.data * along > 0
        factors = np.divide(matrix.data, along, out=np.full(len(along), np.inf), where=is_shared)
        covers = row_reduce(np.add, matrix, 1.0 * is_shared) == max(np.count_nonzero(slopes), 1)
        (rise,) = self._rises(functions.take(np.array([lender])), np.array([floor]))
        return at_corner + (1 - _MARGIN) * rise * np.where(covers, row_reduce(np.minimum, matrix, factors), 0.0)

    def floors_from_rows(self, functions: Affine, region: Polyhedron) -> Floats:
        """Returns the floor that each function can borrow from a row over just its variables, or minus infinity."""
        floors, lengths = np.full(len(functions), -np.inf), row_lengths(functions.matrix)
        functions = Affine(functions.matrix.sorted_indices(), functions.constant)
        for sign, sides in (1.0, region.row_lower), (-1.0, region.row_upper):
            candidates = np.flatnonzero(np.isfinite(sides) & np.isin(row_lengths(region.matrix), lengths[lengths > 0]))
            matrix = take_rows(region.matrix, candidates).sorted_indices()
            rows = Affine(matrix, -sides[candidates]).times(np.full(len(candidates), sign))
            # Each row is at least zero, and so lies this far above its lowest corner.
            rises = self._rises(rows, np.zeros(len(rows)))
            useful = np.flatnonzero(rises > 0)
            by_pattern = dict(zip(_patterns(take_rows(rows.matrix, useful)), useful.tolist()))
            lenders = np.array([by_pattern.get(key, -1) for key in _patterns(functions.matrix)] if by_pattern else [])
            if len(own := np.flatnonzero(lenders >= 0)):
                borrowers, lenders = functions.take(own), lenders[own]
                with np.errstate(divide="ignore", invalid="ignore"):
                    factors = borrowers.matrix.data / take_rows(rows.matrix, lenders).data
                least = np.fmax(row_reduce(np.minimum, borrowers.matrix, factors), 0.0)
                at_corner = borrowers.intervals(self.lower, self.upper)[0]
                floors[own] = np.fmax(floors[own], at_corner + (1 - _MARGIN) * rises[lenders] * least)
        return floors

    def _rises(self, functions: Affine, floors: Floats) -> Floats:
        """Returns how far at least each floor lies above the function's lowest corner, or 0."""
        with np.errstate(invalid="ignore"):
            corners = functions.corner_values(self.lower, self.upper)[0]
            rises = floors - corners - 2 * np.abs(corners - functions.intervals(self.lower, self.upper)[0])
        return np.where((rises > 0) & (rises < np.inf), rises, 0.0)

    def ratio_ranges(
        self, numerators: Affine, denominators: Affine, z_low: Floats, z_high: Floats
    ) -> tuple[Floats, Floats]:
        low, high = quotient_intervals(*self.ranges(numerators), z_low, z_high)
        least, most = self._mediant_ranges(numerators, denominators)
        low, high = np.maximum(low, least), np.minimum(high, most)
        if not self._spans_all or len(numerators) * len(self._edges) > _MOST_VERTEX_VALUES:
            return low, high
        # A ratio takes its extremes at vertices, if its denominator is positive at all of them.
        y, z = (self._at_vertices(functions) for functions in (numerators, denominators))
        safe = np.flatnonzero(
            z.min(axis=1) > _CLEAR_OF_ZERO * denominators.magnitudes(self._corner) + tol.ZERO_DENOMINATOR
        )
        values = y[safe] / z[safe]
        margin = _MARGIN * (
            np.abs(values).max(axis=1) + numerators.magnitudes(self._corner)[safe] / z[safe].min(axis=1)
        )
        low[safe] = np.maximum(low[safe], values.min(axis=1) - margin)
        high[safe] = np.minimum(high[safe], values.max(axis=1) + margin)
        return low, high

    def _at_vertices(self, functions: Affine) -> Floats:
        steps = np.column_stack([functions.matrix.toarray() * self._edges, np.zeros(len(functions))])
        return functions(self._corner)[:, None] + steps

    def _mediant_ranges(self, numerators: Affine, denominators: Affine) -> tuple[Floats, Floats]:
        """Returns ranges that hold however near zero a denominator comes.

        A quotient of sums lies between the least and the greatest quotient of their terms, if no term below the line is
        negative.
        """
        pairs, e, c = on_common_pattern(denominators.matrix, numerators.matrix)
        columns = pairs.indices
        from_upper = (e < 0) | ((e == 0) & np.isinf(self.lower[columns]))
        corner, way = np.where(from_upper, self.upper[columns], self.lower[columns]), np.where(from_upper, -1.0, 1.0)
        has_corner = row_reduce(np.add, pairs, 1.0 * np.isinf(corner)) == 0
        corner[np.isinf(corner)] = 0.0
        at_corner = []
        for entries, constant in (c, numerators.constant), (e, denominators.constant):
            size = row_reduce(np.add, pairs, np.abs(entries * corner)) + np.abs(constant)
            value = all_settled(row_reduce(np.add, pairs, entries * corner) + constant, size)
            at_corner.append((value, np.where(value == 0, 0.0, _SUM_ERROR * size)))
        (y, y_error), (z, z_error) = at_corner
        usable = has_corner & (z >= z_error)
        low, high = quotient_intervals(y - y_error, y + y_error, np.maximum(z - z_error, 0.0), np.abs(z) + z_error)
        with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
            slopes = c * way / np.abs(e)
            slopes[self.lower[columns] == self.upper[columns]] = np.nan
            low, high = (np.where((y == 0) & (z == 0), np.nan, end) for end in (low, high))
            low = np.fmin(low, row_reduce(np.fmin, pairs, slopes * (1 - np.sign(slopes) * tol.CANCELLED), np.nan))
            high = np.fmax(high, row_reduce(np.fmax, pairs, slopes * (1 + np.sign(slopes) * tol.CANCELLED), np.nan))
        return np.where(usable & (low < np.inf), low, -np.inf), np.where(usable & (high > -np.inf), high, np.inf)


def _patterns(matrix: Sparse) -> Iterator[bytes]:
    columns = matrix.indices.astype(np.int64)
    return (columns[first:last].tobytes() for first, last in pairwise(matrix.indptr.tolist()))


def _simplex_edges(region: Polyhedron) -> Floats:
    """Returns the edges that one weighted sum of the one-signed rows gives. They are infinite where it says nothing."""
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
