"""Convex quadratics `|F x + f|²` and norms `|F x + f|`, each of which holds one column up.

For any v, `|F x + f|² >= 2 v·(F x + f) - |v|²`, and for a unit v, `|F x + f| >= v·(F x + f)`. So a tangent is valid
wherever it was taken, and only its strength depends on a good point.

A form that rounding has left slightly indefinite is `|F x + f|² - deficit @ x²`. Its tangent is that of a convex form
which exceeds it by `m @ x²`, less a linear bound on that excess. Where it can be, m is zero on the variables that are
not at zero, and the tangent is then exact at its point.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sp

from .._algebra import tolerances as tol
from .._algebra.affine import Affine
from .._algebra.arrays import Floats, Ints, Mask
from .._algebra.products import cross_product, dense_cross_product
from .._algebra.semidefinite import is_definite
from .._runtime.clock import Clock

_OUTWARDS = 64 * tol.EPSILON
_DENSE_ENTRIES, _DENSE_SHARE = 10_000, 0.2
_MAGNIFICATIONS = 1.25, 2.0, 8.0, 256.0  # of the deficit, when only some variables bear it
_MOST_QR_WORK = 4e9  # multiplications; LAPACK cannot be interrupted, and does these within a second
_LONG_ROW = 50  # entries; shorter rows add little to a Gram matrix
_SMALL_GRAM = 250**2  # entries; a QP of that size is quickest when it is dense
_MOST_FILL = 10  # times the entries of the long rows; a larger Gram matrix is slower than a variable for each row

Tangent = tuple[Floats, float]
"""Entries on the quadratic's own columns, and a constant."""


@dataclass(frozen=True, eq=False)
class Quadratic:
    column: int
    columns: Ints
    matrix: Any
    """F, over `columns` alone. It is dense unless it is large and mostly empty."""
    constant: Floats
    is_root: bool
    deficit: Floats | None = None
    centre: Floats | None = None
    """The products were typed about this point. Far from it they lose digits, even where a singular F is flat."""
    _gram: list[Any] = field(default_factory=list, init=False, repr=False)

    @classmethod
    def of(
        cls, columns: Ints, matrix: Any, constant: Floats, is_root: bool, deficit: Floats | None, clock: Clock
    ) -> Quadratic:
        """With no column yet. A tall F gives way to the triangle of its QR factors, which has the same norms."""
        matrix, (height, width) = sp.csr_array(matrix), matrix.shape
        if height * width <= _DENSE_ENTRIES or matrix.nnz >= _DENSE_SHARE * height * width:
            matrix = matrix.toarray()
            if height > 2 * width + 2 and height * width**2 <= _MOST_QR_WORK:
                clock.check()
                matrix, constant = _triangle(matrix, constant)
        return cls(-1, columns, matrix, constant, is_root, deficit)

    def residuals(self, x: Floats) -> Floats:
        return self.matrix @ x[self.columns] + self.constant

    def over_all(self, width: int) -> Affine:
        """Returns the residuals as functions of all of a problem's variables."""
        own = sp.csr_array(self.matrix)
        parts = own.data, self.columns[own.indices], own.indptr
        return Affine(sp.csr_array(parts, shape=(own.shape[0], width), copy=True), self.constant)

    def value(self, x: Floats) -> float:
        v = self.residuals(x)
        return self._of_square(float(v @ v - (0.0 if self.deficit is None else self.deficit @ x[self.columns] ** 2)))

    def residual_ranges(self, lower: Floats, upper: Floats) -> tuple[Floats, Floats]:
        return Affine(sp.csr_array(self.matrix), self.constant).corner_values(lower[self.columns], upper[self.columns])

    def range_over(self, lower: Floats, upper: Floats) -> tuple[float, float]:
        low, high = self.residual_ranges(lower, upper)
        least, most = float((np.clip(0.0, low, high) ** 2).sum()), float((np.maximum(-low, high) ** 2).sum())
        if self.deficit is not None:
            used = self.deficit > 0
            least -= float(self.deficit[used] @ np.maximum(-lower, upper)[self.columns[used]] ** 2)
        return self._of_square(least - 1e-12 * abs(least)), self._of_square(most * (1 + 1e-12))

    def scaled(self, units: Floats) -> Quadratic:
        """For variables that are measured in these units."""
        own, size = units[self.columns], units[self.column] if self.is_root else math.sqrt(units[self.column])
        matrix = self.matrix @ sp.diags_array(own / size)
        deficit = None if self.deficit is None else self.deficit * (own / size) ** 2
        centre = None if self.centre is None else self.centre / own
        return replace(self, matrix=matrix, constant=self.constant / size, deficit=deficit, centre=centre)

    @cached_property
    def long_rows(self) -> Mask:
        """Marks the rows of F that would make its Gram matrix far larger than F, as the factors of a market do."""
        is_entry = self.matrix != 0
        lengths = np.asarray(is_entry.sum(axis=1), dtype=float)
        is_long = lengths > _LONG_ROW
        fill = min(lengths[is_long] @ lengths[is_long], np.count_nonzero(1.0 * is_long @ is_entry) ** 2)
        return is_long & (self.deficit is None and fill > max(_MOST_FILL * lengths[is_long].sum(), _SMALL_GRAM))

    def gram(self, clock: Clock) -> Any:
        """Returns F'F without the `long_rows`, and keeps it for the next call. It is dense only if F is."""
        if not self._gram:
            rows = self.matrix[~self.long_rows]
            if sp.issparse(rows) or self.long_rows.any():
                self._gram.append(cross_product(sp.csr_array(rows), sp.csr_array(rows), clock))
            else:
                self._gram.append(dense_cross_product(rows, rows, clock))
        return self._gram[0]

    def gradient(self, x: Floats) -> Floats:
        """On its own columns. Where a norm is zero, so is this."""
        half = self.residuals(x) @ self.matrix - (0.0 if self.deficit is None else self.deficit * x[self.columns])
        return half / (self.value(x) or math.inf) if self.is_root else 2 * half

    def tangent(
        self, x: Floats, lower: Floats, upper: Floats, target: Floats | None = None, clock: Clock | None = None
    ) -> Tangent | None:
        """An affine function that is nowhere above this one within the bounds. None if no useful one is known at x.

        A deficit is charged, if it can be, only to variables that are also zero at the `target` to be cut off.
        """
        v, own = self.residuals(x), x[self.columns]
        entries, constant, square = v @ self.matrix, float(v @ self.constant), float(v @ v)
        excess: Floats = np.zeros(len(own))
        rounding = _OUTWARDS * float(np.abs(v) @ np.abs(self.constant))
        if self.deficit is not None:
            low, high = lower[self.columns], upper[self.columns]
            is_at_zero = (np.abs(own) <= tol.LP_FEASIBILITY) & ((low == 0) | (high == 0))
            is_spared = np.abs((x if target is None else target)[self.columns]) > tol.LP_FEASIBILITY
            excess = self._convexifier([is_at_zero & ~is_spared, is_at_zero], clock or Clock())
            entries = entries + (excess - self.deficit) * own
            square += float((excess - self.deficit) @ own**2)
        if not (0 < square < math.inf):
            return None
        factor = (1 - _OUTWARDS) / math.sqrt(square) if self.is_root else 2.0
        entries, constant = factor * entries, factor * (constant - rounding)
        constant -= 0.0 if self.is_root else square * (1 + _OUTWARDS)
        if len(used := np.flatnonzero(excess)):
            slopes, heights = self._secants(low[used], high[used])
            prices = np.sqrt(excess[used]) if self.is_root else excess[used]
            entries[used] -= prices * slopes
            constant -= float(prices @ heights)
        return (entries, constant) if math.isfinite(constant + entries.sum()) else None

    def _of_square(self, square: float) -> float:
        return math.sqrt(max(square, 0.0)) if self.is_root else float(square)

    def _convexifier(self, choices: list[Mask], clock: Clock) -> Floats:
        assert self.deficit is not None
        if self.is_root and (self.constant @ self.matrix).any():
            return self.deficit  # the root of a convex form need not be convex unless it is least at the origin
        gram = self.gram(clock)
        diagonal_matrix = sp.diags_array if sp.issparse(gram) else np.diag
        for bears, magnification in itertools.product(choices, _MAGNIFICATIONS):
            clock.check()
            excess = magnification * self.deficit * bears
            if is_definite(gram + diagonal_matrix(excess - self.deficit), clock):
                return excess
        return self.deficit

    def _secants(self, low: Floats, high: Floats) -> tuple[Floats, Floats]:
        """The slopes and heights of lines above `|x|` for a norm, and else above `x²`."""
        with np.errstate(all="ignore"):
            if not self.is_root:
                return low + high, -low * high
            slopes = np.where(low >= 0, 1.0, np.where(high <= 0, -1.0, (high + low) / (high - low)))
            return slopes, np.where((low >= 0) | (high <= 0), 0.0, high * (1 - slopes))


def typed_centre(quadratics: Iterable[Quadratic], width: int) -> Floats:
    """Returns a point of a problem that has each variable at the centre of one of its quadratics, or else at zero."""
    point = np.zeros(width)
    for quadratic in quadratics:
        if quadratic.centre is not None:
            point[quadratic.columns] = quadratic.centre
    return point


def _triangle(matrix: Floats, constant: Floats) -> tuple[Floats, Floats]:
    """Returns fewer rows with the same norms. A constant that was typed alone is never taken for rounding."""
    is_alone = ~matrix.any(axis=1)
    triangle: Any = np.linalg.qr(np.column_stack([matrix, constant * ~is_alone]), mode="r")
    least = abs(triangle[-1, -1])
    least *= least > _OUTWARDS * np.linalg.norm(triangle[:, -1])
    triangle[-1, -1] = math.hypot(least, np.linalg.norm(constant[is_alone]))
    return triangle[:, :-1], triangle[:, -1]
