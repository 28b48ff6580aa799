"""Blocks that share no column, each with one ratio, as arrays that can be pickled."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..._algebra import tolerances as tol
from ..._algebra.affine import Polyhedron
from ..._algebra.arrays import Floats, Ints, Mask


def is_in_range(z: Floats, ranges: Floats) -> Mask:
    """Marks the denominators that miss their ranges by no more than the LPs' own points do."""
    return np.maximum(ranges[0] - z, z - ranges[1]) <= tol.ROW * (1 + z)


def opened(reach: Floats) -> Floats:
    """Drops the bounds that propagation has left very far away, which would only cost an LP's points their digits."""
    return np.where(np.abs(reach) < tol.HUGE_BOUND, reach, [[-np.inf], [np.inf]])


@dataclass(frozen=True, eq=False)
class Blocks:
    region: Polyhedron
    """Its columns and rows come block after block."""
    of_column: Ints
    of_row: Ints
    coefficients: Floats
    """The first row has each column's coefficient in its block's numerator, and the second in its denominator."""
    constants: Floats
    """They hold the constants of the numerators and of the denominators likewise."""
    ratio_ranges: Floats

    @property
    def count(self) -> int:
        return self.constants.shape[1]

    @property
    def width(self) -> int:
        return len(self.of_column)

    @cached_property
    def starts(self) -> Ints:
        """They give each block's first column."""
        return np.searchsorted(self.of_column, np.arange(self.count))

    @property
    def has_columns_in_each(self) -> bool:
        return bool(np.bincount(self.of_column, minlength=self.count).all())

    def sums(self, terms: Floats) -> Floats:
        """Returns the sum over each block's columns, for each row if there are several. No block may be empty."""
        return np.add.reduceat(terms, self.starts, axis=-1)

    def outputs(self, x: Floats) -> tuple[Floats, Floats]:
        """Returns the numerators and the denominators."""
        y, z = self.sums(self.coefficients[0] * x), self.sums(self.coefficients[1] * x)
        return y + self.constants[0], z + self.constants[1]

    def gradient(self, x: Floats, weights: Floats) -> Floats:
        """Returns the gradient of `weights @ ratios`."""
        y, z = self.outputs(x)
        return (weights / z)[self.of_column] * (self.coefficients[0] - (y / z)[self.of_column] * self.coefficients[1])

    def columns_of(self, which: slice) -> slice:
        return slice(*np.searchsorted(self.of_column, [which.start, which.stop]).tolist())

    def take(self, which: slice) -> Blocks:
        region, columns = self.region, self.columns_of(which)
        rows = slice(*np.searchsorted(self.of_row, [which.start, which.stop]).tolist())
        sides, bounds = (region.row_lower[rows], region.row_upper[rows]), (region.lower[columns], region.upper[columns])
        return Blocks(
            Polyhedron(region.matrix[rows, columns], *sides, *bounds),
            self.of_column[columns] - which.start,
            self.of_row[rows] - which.start,
            self.coefficients[:, columns],
            self.constants[:, which],
            self.ratio_ranges[:, which],
        )
