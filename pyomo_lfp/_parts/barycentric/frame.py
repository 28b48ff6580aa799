"""A simplex around the region. A point is then a list of shares, and an affine function one of values at vertices."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from ..._algebra import tolerances as tol
from ..._algebra.affine import Affine
from ..._algebra.arrays import Floats, Ints
from ..._reductions.presolve.presolved import Presolved
from .simplex import Simplex, Unsuitable

_MOST_SCALE_ERROR = 1e-7


class Values(NamedTuple):
    """Of some functions at each vertex, and for each function a bound on the rounding in any mix of them."""

    at: Floats
    error: Floats

    def take(self, which: Ints) -> Values:
        return Values(self.at[which], self.error[which])

    def normalised(self) -> Values:
        sizes = np.sqrt((self.at**2).mean(axis=1)) + self.error + 1e-100
        return Values(self.at / sizes[:, None], (self.error + tol.EPSILON * np.abs(self.at).max(axis=1)) / sizes)


class Frame:
    """The corner is the last vertex.

    With a `mean`, every function is divided by it, as in the spatial search's projection. Ratios keep their values.
    """

    def __init__(self, presolved: Presolved, simplex: Simplex, mean: Affine | None) -> None:
        core, region = presolved.core, presolved.linear
        self.simplex, (self._lower, self._upper) = simplex, presolved.implied
        self.rounding = (len(self._lower) + 2 * len(region.row_lower) + 4 * core.ratio_count + 60) * tol.EPSILON
        """Relative to the terms of any sum formed here."""
        self._equations = self._from_lower(
            Affine(region.matrix[simplex.equations], -region.row_upper[simplex.equations])
        )
        self._inverse = np.linalg.inv(self._equations.at[:, simplex.pivots])
        self._scales = np.ones(len(simplex.free) + 1)
        self.scale_error = 0.0
        """By what share a denominator here can differ from the spatial search's."""
        if mean is not None:
            (self._scales,), (error,) = self._values(mean)
            if not self._scales.min() * _MOST_SCALE_ERROR > error:
                raise Unsuitable
            self.scale_error = 2 * error / self._scales.min()
        self.y, self.z = self._values(core.numerators.times(core.weights)), self._values(core.denominators)
        (linear,), (error,) = self._values(Affine.of_vector(core.cost, core.offset))
        self.linear: Floats = linear - error if mean is None else np.full(len(linear), core.offset)
        self.rows = self._values(sides(presolved, simplex.pivots, simplex.equations)).normalised()
        """Each is at most zero."""

    def point(self, shares: Floats) -> Floats:
        shares, rises = np.maximum(shares, 0.0) / self._scales, np.zeros(len(self._lower))
        rises[self.simplex.free] = shares[:-1] / shares.sum() * self.simplex.edges
        rises[self.simplex.pivots] = -self._inverse @ (self._equations.at @ np.append(rises, 1.0))
        return self._lower + rises

    def shares(self, point: Floats) -> Floats:
        steps = (point - self._lower)[self.simplex.free] / self.simplex.edges
        shares = np.maximum(np.append(steps, 1 - steps.sum()), 0.0) * self._scales
        return shares / shares.sum()

    def _from_lower(self, functions: Affine) -> Values:
        """The slopes, then the value at the lower bounds. The error covers the rounding of terms over the whole box."""
        reach = np.abs(self._lower) + np.abs(self._upper)
        table = np.column_stack([functions.matrix.toarray(), functions(self._lower)])
        return Values(table, self.rounding * functions.magnitudes(reach))

    def _values(self, functions: Affine) -> Values:
        (free, edges, pivots, _), (table, error) = self.simplex, self._from_lower(functions)
        multiples = table[:, pivots] @ self._inverse
        table -= multiples @ self._equations.at
        error += (
            np.abs(multiples) @ self._equations.error + np.abs(table[:, pivots]) @ (self._upper - self._lower)[pivots]
        )
        steps, corner = np.column_stack([table[:, free] * edges, np.zeros(len(table))]), table[:, -1:]
        error += 4 * tol.EPSILON * (np.abs(steps) + np.abs(corner)).max(axis=1)
        at = (corner + steps) / self._scales
        return Values(at, 2 * error / self._scales.min() + self.rounding * np.abs(at).max(axis=1))


def sides(presolved: Presolved, pivots: Ints, solved: Ints) -> Affine:
    """The rows but the `solved` ones, the upper bounds that they do not imply, and the lower bounds of the `pivots`."""
    region, (lower, upper) = presolved.linear, presolved.implied
    capped, floored = (
        np.setdiff1d(np.flatnonzero(np.isfinite(s)), solved) for s in (region.row_upper, region.row_lower)
    )
    bounded, identity = (
        np.flatnonzero((region.upper <= upper) & (lower < upper)),
        sp.eye_array(len(lower), format="csr"),
    )
    parts = region.matrix[capped], -region.matrix[floored], identity[bounded], -identity[pivots]
    constants = -region.row_upper[capped], region.row_lower[floored], -region.upper[bounded], lower[pivots]
    return Affine(sp.vstack(parts, format="csr"), np.concatenate(constants))
