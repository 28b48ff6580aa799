"""The fractional program as immutable, picklable arrays."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from . import _tolerances as tol
from ._shapes import Function, shape_derivatives

if TYPE_CHECKING:
    from ._quadratics import Quadratic

Floats: TypeAlias = NDArray[np.floating[Any]]
Ints: TypeAlias = NDArray[np.integer[Any]]
Mask: TypeAlias = NDArray[np.bool_]
Sparse: TypeAlias = sp.csr_array


def with_entries(matrix: Sparse, entries: Floats) -> Sparse:
    """The sparsity pattern of `matrix`, holding other entries.

    SciPy sorts a matrix in place when it sees fit, so only a sorted one may share its arrays with another.
    """
    parts = entries, matrix.indices, matrix.indptr
    return sp.csr_array(parts, shape=matrix.shape, copy=not matrix.has_canonical_format)


def scaled(matrix: Sparse, rows: Floats | None = None, columns: Floats | None = None) -> Sparse:
    entries = matrix.data
    if rows is not None:
        entries = entries * np.repeat(rows, np.diff(matrix.indptr))
    if columns is not None:
        entries = entries * columns[matrix.indices]
    return with_entries(matrix, entries)


def entry_rows(matrix: Sparse) -> Ints:
    """The row of each stored entry."""
    return np.repeat(np.arange(matrix.shape[0]), np.diff(matrix.indptr))


def without_columns(matrix: Sparse, dropped: Mask) -> Sparse:
    """The same shape, with those columns empty."""
    matrix = scaled(matrix, columns=np.where(dropped, 0.0, 1.0)).copy()
    matrix.eliminate_zeros()
    return matrix


def without_rows(matrix: Sparse, kept: Floats) -> Sparse:
    """The same shape, with the rows empty where `kept` is 0."""
    matrix = scaled(matrix, kept).copy()
    matrix.eliminate_zeros()
    return matrix


def row_reduce(operation: np.ufunc, matrix: Sparse, entries: Floats, empty: float = 0.0) -> Floats:
    """Reduces `entries`, laid out like the matrix's own, along each row."""
    filled = np.diff(matrix.indptr) > 0
    result = np.full(matrix.shape[0], empty)
    if len(entries):
        result[filled] = operation.reduceat(entries, matrix.indptr[:-1][filled])
    return result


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
        matrix = sp.vstack([part.matrix for part in parts], format="csr")
        return cls(matrix, np.concatenate([part.constant for part in parts]))

    def take(self, which: Ints) -> Affine:
        return Affine(self.matrix[which], self.constant[which])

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
        rounding = (np.diff(self.matrix.indptr) + 1) * tol.EPSILON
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
        stacked = sp.vstack([self.matrix, matrix], format="csr")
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
        return replace(self, matrix=self.matrix[which], row_lower=lows, row_upper=highs)


def widened(matrix: Sparse, width: int, first: int = 0) -> Sparse:
    """`matrix` among empty columns, starting at column `first`."""
    indices = matrix.indices + first if first else matrix.indices
    parts = matrix.data, indices, matrix.indptr
    return sp.csr_array(parts, shape=(matrix.shape[0], width), copy=not matrix.has_canonical_format)


def with_column(matrix: Sparse, column: Floats) -> Sparse:
    """`matrix` and one more column."""
    rows, (height, width) = np.flatnonzero(column), matrix.shape
    ends, starts = matrix.indptr[rows + 1], matrix.indptr + np.append(0, np.cumsum(column != 0))
    entries, indices = np.insert(matrix.data, ends, column[rows]), np.insert(matrix.indices, ends, width)
    return sp.csr_array((entries, indices, starts.astype(indices.dtype)), shape=(height, width + 1))


@dataclass(frozen=True, eq=False)
class Problem:
    """Minimise `cost @ x + offset + weights @ r`, where `r = numerators(x) / denominators(x)`.

    The rows are those of `region`, each with `row_weights @ r` added. No denominator may be zero, even that of
    a ratio with no weight anywhere. An objective value below `floor` counts as `floor`.
    The units undo scaling: the user's objective is `objective_unit` times ours.
    """

    region: Polyhedron
    integer: Mask
    cost: Floats
    offset: float
    weights: Floats
    numerators: Affine
    denominators: Affine
    row_weights: Sparse
    objective_unit: float
    denominator_units: Floats
    row_units: Floats
    floor: float = -np.inf
    shapes: Floats | None = None
    """A `Shape` for each ratio, if any ratio has one."""
    quadratics: tuple[Quadratic, ...] = ()
    """Each is a further constraint: its column is at least its value."""
    defines: Ints | None = None
    """For each row, the helper column that it defines, or -1."""

    @property
    def defined_columns(self) -> Ints:
        return np.full(len(self.row_units), -1) if self.defines is None else self.defines

    @property
    def has_curves(self) -> bool:
        return self.has_shapes or bool(self.quadratics)

    @cached_property
    def in_quadratics(self) -> Mask:
        """The columns that no step may substitute or shift."""
        is_used = np.zeros(self.variable_count, dtype=bool)
        for quadratic in self.quadratics:
            is_used[quadratic.columns] = is_used[quadratic.column] = True
        return is_used

    def quadratic_excess(self, x: Floats) -> float:
        """The most by which a quadratic exceeds its column, beyond rounding."""
        return max((q.value(x) * (1 - tol.ROW_ROUNDING) - x[q.column] for q in self.quadratics), default=0.0)

    @cached_property
    def is_shaped(self) -> Mask:
        return np.zeros(self.ratio_count, dtype=bool) if self.shapes is None else self.shapes[:, 0] != Function.NONE

    @cached_property
    def has_shapes(self) -> bool:
        return bool(self.is_shaped.any())

    def quotients(self, y: Floats, z: Floats) -> Floats:
        """The ratios' values at these numerators and denominators."""
        if self.shapes is None:
            return y / z
        units = self.denominator_units
        values = np.where(self.is_shaped, shape_derivatives(self.shapes, z * units, 0), 0.0)
        return np.where(self.is_shaped, y * units * values, y / z)

    def slopes(self, y: Floats, z: Floats) -> Floats:
        """Of the ratios, along their denominators. A shape that is all but vertical counts as merely steep."""
        if self.shapes is None:
            return -y / z**2
        units = self.denominator_units
        slopes = shape_derivatives(self.shapes, z * units * (1 + tol.LP_FEASIBILITY), 1)
        slopes = y * units**2 * np.where(self.is_shaped, slopes, 0.0)
        return np.where(self.is_shaped, np.nan_to_num(slopes, posinf=tol.FARTHEST, neginf=-tol.FARTHEST), -y / z**2)

    @property
    def variable_count(self) -> int:
        return len(self.cost)

    @property
    def ratio_count(self) -> int:
        return len(self.weights)

    @cached_property
    def has_integers(self) -> bool:
        return bool(self.integer.any())

    @cached_property
    def rows(self) -> Affine:
        """The linear part of every row."""
        return Affine(self.region.matrix, np.zeros(len(self.row_units)))

    def ratios(self, x: Floats) -> Floats:
        with np.errstate(divide="ignore", invalid="ignore"):
            return self.quotients(self.numerators(x), self.denominators(x))

    def objective(self, x: Floats) -> float:
        return float(self.cost @ x + self.offset + self.weights @ self.ratios(x))

    def objective_magnitude(self, x: Floats) -> float:
        return float(np.abs(self.cost) @ np.abs(x) + abs(self.offset) + np.abs(self.weights) @ np.abs(self.ratios(x)))

    def ratio_gradient(self, x: Floats, weights: Floats) -> Floats:
        """The gradient of `weights @ ratios(x)`."""
        y, z = self.numerators(x), self.denominators(x)
        return (weights / z) @ self.numerators.matrix + (weights * self.slopes(y, z)) @ self.denominators.matrix

    def activities(self, x: Floats) -> Floats:
        linear = self.region.matrix @ x
        return linear + self.row_weights @ self.ratios(x) if self.row_weights.nnz else linear

    def rounded(self, x: Floats) -> Floats:
        """x with its bounds and integrality met exactly."""
        if self.has_integers:
            x = np.where(self.integer, np.round(x), x)
        return np.clip(x, self.region.lower, self.region.upper)

    def excesses(self, x: Floats) -> Floats:
        """How far each row is missed; negative where it has room."""
        activities = self.activities(x)
        return np.maximum(self.region.row_lower - activities, activities - self.region.row_upper)

    def row_magnitudes(self, x: Floats) -> Floats:
        return self.rows.magnitudes(x) + abs(self.row_weights) @ np.abs(self.ratios(x))

    def vanishing_denominators(self, x: Floats) -> Mask:
        """Those that an LP cannot tell from zero at x."""
        bottoms = self.denominators
        noise = tol.ZERO_DENOMINATOR * np.minimum(bottoms.magnitudes(np.ones(len(x))), 1.0)
        return np.abs(bottoms(x)) <= noise + tol.SMALLEST_DENOMINATOR * bottoms.magnitudes(x)

    def is_feasible(self, x: Floats) -> bool:
        """Whether a rounded point meets every row, with every denominator clear of zero."""
        z = np.abs(self.denominators(x))
        if not np.all(z > tol.SMALLEST_DENOMINATOR * self.denominators.magnitudes(x)):
            return False
        if self.quadratics and not self.quadratic_excess(x) <= tol.ROW:
            return False
        excess, promised = self.excesses(x), 0.4 * tol.ROW_PROMISE / self.row_units
        allowed = np.minimum(tol.ROW, promised)
        if not np.all(excess <= allowed) or np.abs(x).max() > tol.FAR_POINT:
            terms = self.row_magnitudes(x)
            most = np.maximum(tol.ROW, promised) - tol.EPSILON * terms
            if not np.all(excess <= np.minimum(np.maximum(tol.ROW_ROUNDING * terms, allowed), most)):
                return False
        return self._owes_nothing(x, z, excess)

    def _owes_nothing(self, x: Floats, z: Floats, excess: Floats) -> bool:
        """A tiny denominator magnifies whatever its ratio's variables owe to a violated row."""
        matrix = self.region.matrix
        small = np.flatnonzero(z < min(tol.DENOMINATOR_CLEARANCE * excess.max(initial=0.0), 1e-4))
        if not len(small):
            return True
        misses = np.where(excess > tol.CANCELLED * self.rows.magnitudes(x), excess, 0.0)
        owed = self._debts(x, misses)
        # A variable that names a sum is in no violated row itself, so the debts pass through the tight rows once.
        passed_on = row_reduce(np.maximum, matrix, np.abs(matrix.data) * owed[matrix.indices]) + np.minimum(excess, 0.0)
        owed = self._debts(x, np.maximum(misses, passed_on))
        doubt = sum(abs(part.matrix[small]) @ owed for part in (self.numerators, self.denominators))
        return bool(np.all(z[small] >= tol.DENOMINATOR_CLEARANCE * doubt))

    def _debts(self, x: Floats, misses: Floats) -> Floats:
        """Returns how far each continuous variable might have to move to mend rows that are missed by this much."""
        matrix, owed = self.region.matrix, np.zeros(len(x))
        np.maximum.at(owed, matrix.indices, misses[entry_rows(matrix)] / np.maximum(np.abs(matrix.data), 1.0))
        # A variable at zero owes nothing, unless it could go on to a bound nearby.
        room = np.minimum(x - self.region.lower, self.region.upper - x)
        most = np.maximum(np.abs(x), np.where(room < np.inf, room, 0.0))
        return np.where(self.integer, 0.0, np.minimum(owed, most))

    def with_region(self, **changes: Any) -> Problem:
        return replace(self, region=replace(self.region, **changes))

    def with_rows(self, matrix: Sparse, lower: Floats, upper: Floats) -> Problem:
        """With more rows, which are linear."""
        no_ratios = sp.csr_array((len(lower), self.ratio_count))
        return replace(
            self,
            region=self.region.with_rows(matrix, lower, upper),
            row_weights=sp.vstack([self.row_weights, no_ratios], format="csr"),
            row_units=np.append(self.row_units, np.full(len(lower), tol.ROW_PROMISE)),
            defines=None if self.defines is None else np.append(self.defines, np.full(len(lower), -1)),
        )

    def linear_region(self) -> Polyhedron:
        """The bounds, and the rows that hold no ratio."""
        return self.region.take_rows(np.flatnonzero(np.diff(self.row_weights.indptr) == 0))

    def take_rows(self, which: Ints) -> Problem:
        region, defines = self.region.take_rows(which), None if self.defines is None else self.defines[which]
        weights, units = self.row_weights[which], self.row_units[which]
        return replace(self, region=region, row_weights=weights, row_units=units, defines=defines)

    def take_ratios(self, which: Ints) -> Problem:
        if len(which) == self.ratio_count:
            return self
        return replace(
            self,
            weights=self.weights[which],
            numerators=self.numerators.take(which),
            denominators=self.denominators.take(which),
            denominator_units=self.denominator_units[which],
            row_weights=self.row_weights[:, which],
            shapes=None if self.shapes is None else self.shapes[which],
        )

    def with_signs(self, numerator_signs: Floats, denominator_signs: Floats) -> Problem:
        """The same problem with some numerators and denominators negated, and the weights to match."""
        flips = numerator_signs * denominator_signs
        if np.all(numerator_signs > 0) and np.all(denominator_signs > 0):
            return self
        return replace(
            self,
            numerators=self.numerators.times(numerator_signs),
            denominators=self.denominators.times(denominator_signs),
            denominator_units=self.denominator_units * denominator_signs,
            weights=self.weights * flips,
            row_weights=scaled(self.row_weights, columns=flips),
        )
