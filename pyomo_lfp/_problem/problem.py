"""The fractional program as immutable, picklable arrays."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import scipy.sparse as sp

from .._algebra import tolerances as tol
from .._algebra.affine import Affine, Polyhedron
from .._algebra.arrays import (
    Floats,
    Ints,
    Mask,
    Sparse,
    entry_rows,
    row_reduce,
    scaled,
    stacked_rows,
    take_rows,
)
from .shapes import Function, shape_derivatives

if TYPE_CHECKING:
    from .quadratics import Quadratic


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
    skips: bool = False
    """If so, a ratio is 0 where it is 0/0. No search takes such a problem before it has been rewritten."""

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
            ratios = self.quotients(self.numerators(x), self.denominators(x))
        return np.where(self.skipped(x), 0.0, ratios) if self.skips else ratios

    def skipped(self, x: Floats) -> Mask:
        """The ratios at 0/0. The numerator is zero as a row is met, but the denominator must be so exactly."""
        y, z = self.numerators, self.denominators
        is_nothing = np.abs(y(x)) <= tol.ROW_PROMISE + tol.ROW_ROUNDING * y.magnitudes(x)
        return is_nothing & (np.abs(z(x)) <= tol.CANCELLED * z.magnitudes(x))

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
        denominators = self.denominators
        noise = tol.ZERO_DENOMINATOR * np.minimum(denominators.magnitudes(np.ones(len(x))), 1.0)
        return np.abs(denominators(x)) <= noise + tol.SMALLEST_DENOMINATOR * denominators.magnitudes(x)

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
            row_weights=stacked_rows(self.row_weights, no_ratios),
            row_units=np.append(self.row_units, np.full(len(lower), tol.ROW_PROMISE)),
            defines=None if self.defines is None else np.append(self.defines, np.full(len(lower), -1)),
        )

    def linear_region(self) -> Polyhedron:
        """The bounds, and the rows that hold no ratio."""
        return self.region.take_rows(np.flatnonzero(np.diff(self.row_weights.indptr) == 0))

    def take_rows(self, which: Ints) -> Problem:
        region, defines = self.region.take_rows(which), None if self.defines is None else self.defines[which]
        weights, units = take_rows(self.row_weights, which), self.row_units[which]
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
