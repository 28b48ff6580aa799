"""Affine functions and polyhedra, as immutable and picklable arrays."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from . import tolerances as tol
from .arrays import (
    Floats,
    Ints,
    Mask,
    Sparse,
    row_lengths,
    row_reduce,
    scaled,
    stacked_rows,
    take_rows,
    widened,
    with_entries,
)


@dataclass(frozen=True, eq=False)
class Affine:
    """A list of affine functions: `matrix @ x + constant`."""

    matrix: Sparse
    constant: Floats

    @classmethod
    def of_vector(cls, coefficients: Floats, constant: float = 0.0) -> Affine:
        used = np.flatnonzero(coefficients)
        matrix = sp.csr_array((coefficients[used], used, [0, len(used)]), shape=(1, len(coefficients)))
        return cls(matrix, np.array([constant]))

    def __len__(self) -> int:
        return len(self.constant)

    def __call__(self, x: Floats) -> Floats:
        return self.matrix @ x + self.constant

    def __add__(self, other: Affine) -> Affine:
        return Affine(self.matrix + other.matrix, self.constant + other.constant)

    @classmethod
    def stacked(cls, *parts: Affine) -> Affine:
        matrix = stacked_rows(*(part.matrix for part in parts))
        return cls(matrix, np.concatenate([part.constant for part in parts]))

    def take(self, which: Ints) -> Affine:
        return Affine(take_rows(self.matrix, which), self.constant[which])

    def times(self, factors: Floats, columns: Floats | None = None) -> Affine:
        return Affine(scaled(self.matrix, factors, columns), self.constant * factors)

    def vector(self, index: int) -> Floats:
        """The coefficients of one function, dense."""
        span = slice(self.matrix.indptr[index], self.matrix.indptr[index + 1])
        dense = np.zeros(self.matrix.shape[1])
        dense[self.matrix.indices[span]] = self.matrix.data[span]
        return dense

    def magnitudes(self, x: Floats) -> Floats:
        """The size of each function's terms at x, before they cancel."""
        return self._absolute @ np.abs(x) + np.abs(self.constant)

    def intervals(self, lower: Floats, upper: Floats) -> tuple[Floats, Floats]:
        """Each function's range over a box, rounded outwards."""
        entries, columns = self.matrix.data, self.matrix.indices
        at_lower, at_upper = entries * lower[columns], entries * upper[columns]
        rounding = (row_lengths(self.matrix) + 1) * tol.EPSILON
        ends = []
        for terms, outwards in ((np.minimum(at_lower, at_upper), -1), (np.maximum(at_lower, at_upper), 1)):
            size = row_reduce(np.add, self.matrix, np.abs(terms)) + np.abs(self.constant)
            ends.append(row_reduce(np.add, self.matrix, terms) + self.constant + outwards * rounding * size)
        return ends[0], ends[1]

    def corner_values(self, lower: Floats, upper: Floats) -> tuple[Floats, Floats]:
        """Each function's least and greatest value over a box, exactly zero where its terms cancel."""
        terms = self.matrix.data * np.array([lower[self.matrix.indices], upper[self.matrix.indices]])
        ends = []
        for extreme in terms.min(axis=0), terms.max(axis=0):
            value = row_reduce(np.add, self.matrix, extreme) + self.constant
            size = row_reduce(np.add, self.matrix, np.abs(extreme)) + np.abs(self.constant)
            ends.append(np.where((np.abs(value) <= tol.CANCELLED * size) & np.isfinite(size), 0.0, value))
        return ends[0], ends[1]

    @cached_property
    def _absolute(self) -> Sparse:
        return with_entries(self.matrix, np.abs(self.matrix.data))


def quotient_intervals(y_low: Floats, y_high: Floats, z_low: Floats, z_high: Floats) -> tuple[Floats, Floats]:
    """The range of y / z over a box with z >= 0, rounded outwards."""
    z_low = np.abs(z_low)  # -0.0 would turn the sign of an infinite end
    with np.errstate(divide="ignore", invalid="ignore"):
        low = np.where(y_low == 0, 0.0, y_low / np.where(y_low < 0, z_low, z_high))
        high = np.where(y_high == 0, 0.0, y_high / np.where(y_high > 0, z_low, z_high))
    return low * (1 - np.sign(low) * tol.EPSILON), high * (1 + np.sign(high) * tol.EPSILON)


@dataclass(frozen=True, eq=False)
class Polyhedron:
    """`row_lower <= matrix @ x <= row_upper` and `lower <= x <= upper`."""

    matrix: Sparse
    row_lower: Floats
    row_upper: Floats
    lower: Floats
    upper: Floats

    def with_rows(self, matrix: Sparse, row_lower: Floats, row_upper: Floats) -> Polyhedron:
        if not len(row_lower):
            return self
        stacked = stacked_rows(self.matrix, matrix)
        lows, highs = np.concatenate([self.row_lower, row_lower]), np.concatenate([self.row_upper, row_upper])
        return replace(self, matrix=stacked, row_lower=lows, row_upper=highs)

    def loosened(self, slack: Floats | float) -> Polyhedron:
        return replace(self, row_lower=self.row_lower - slack, row_upper=self.row_upper + slack)

    def with_columns(self, count: int) -> Polyhedron:
        """Appends free variables that no row uses yet."""
        free = np.full(count, np.inf)
        lower, upper = np.concatenate([self.lower, -free]), np.concatenate([self.upper, free])
        return replace(self, matrix=widened(self.matrix, len(lower)), lower=lower, upper=upper)

    @property
    def has_side(self) -> Mask:
        return np.isfinite(self.row_lower) | np.isfinite(self.row_upper)

    def take_rows(self, which: Ints) -> Polyhedron:
        if len(which) == len(self.row_lower):
            return self
        lows, highs = self.row_lower[which], self.row_upper[which]
        return replace(self, matrix=take_rows(self.matrix, which), row_lower=lows, row_upper=highs)
