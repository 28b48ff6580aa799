"""Barycentric coordinates: a point is a list of shares, and an affine function a list of values at the vertices."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from ..._algebra import tolerances as tol
from ..._algebra.affine import Affine
from ..._algebra.arrays import Floats, Ints
from ..._reductions.presolve.presolved import Presolved
from .simplex import Simplex


class Values(NamedTuple):
    """They hold some functions' values at each vertex, and for each function a bound on the rounding in any mix."""

    at: Floats
    error: Floats

    def normalised(self) -> Values:
        sizes = np.sqrt((self.at**2).mean(axis=1)) + self.error + 1e-100
        return Values(self.at / sizes[:, None], (self.error + tol.EPSILON * np.abs(self.at).max(axis=1)) / sizes)


class Frame:
    """It holds the problem's functions at the vertices of the simplex, of which the corner is the last."""

    def __init__(self, presolved: Presolved, simplex: Simplex) -> None:
        core, region = presolved.core, presolved.linear
        self._simplex, (self._lower, self._upper) = simplex, presolved.implied
        self.rounding = (len(self._lower) + 2 * len(region.row_lower) + 4 * core.ratio_count + 60) * tol.EPSILON
        """It is relative to the terms of any sum formed here."""
        equations = Affine(region.matrix[simplex.equations], -region.row_upper[simplex.equations])
        self._equations = self._from_lower(equations)
        self._inverse = np.linalg.inv(self._equations.at[:, simplex.pivots])
        self.y, self.z = self._values(core.numerators.times(core.weights)), self._values(core.denominators)
        (linear,), (error,) = self._values(Affine.of_vector(core.cost, core.offset))
        self.linear: Floats = linear - error
        self.rows = self._values(_sides(presolved, simplex.pivots, simplex.equations)).normalised()
        """Each is at most zero."""

    def shares(self, point: Floats) -> Floats:
        steps = (point - self._lower)[self._simplex.free] / self._simplex.edges
        shares = np.maximum(np.append(steps, 1 - steps.sum()), 0.0)
        return shares / shares.sum()

    def _from_lower(self, functions: Affine) -> Values:
        """Returns the slopes, then the value at the lower bounds. The error covers rounding over the whole box."""
        reach = np.abs(self._lower) + np.abs(self._upper)
        table = np.column_stack([functions.matrix.toarray(), functions(self._lower)])
        return Values(table, self.rounding * functions.magnitudes(reach))

    def _values(self, functions: Affine) -> Values:
        (free, edges, pivots, _), (table, error) = self._simplex, self._from_lower(functions)
        multiples = table[:, pivots] @ self._inverse
        table -= multiples @ self._equations.at
        error += (
            np.abs(multiples) @ self._equations.error + np.abs(table[:, pivots]) @ (self._upper - self._lower)[pivots]
        )
        steps, corner = np.column_stack([table[:, free] * edges, np.zeros(len(table))]), table[:, -1:]
        error += 4 * tol.EPSILON * (np.abs(steps) + np.abs(corner)).max(axis=1)
        at = corner + steps
        return Values(at, 2 * error + self.rounding * np.abs(at).max(axis=1))


def _sides(presolved: Presolved, pivots: Ints, solved: Ints) -> Affine:
    """Returns the rows but the `solved` ones, the upper bounds that they do not imply, and the pivots' lower bounds."""
    region, (lower, upper) = presolved.linear, presolved.implied
    capped, floored = (
        np.setdiff1d(np.flatnonzero(np.isfinite(s)), solved) for s in (region.row_upper, region.row_lower)
    )
    bounded = np.flatnonzero((region.upper <= upper) & (lower < upper))
    identity = sp.eye_array(len(lower), format="csr")
    parts = region.matrix[capped], -region.matrix[floored], identity[bounded], -identity[pivots]
    constants = -region.row_upper[capped], region.row_lower[floored], -region.upper[bounded], lower[pivots]
    return Affine(sp.vstack(parts, format="csr"), np.concatenate(constants))
