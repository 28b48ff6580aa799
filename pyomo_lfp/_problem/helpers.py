"""Puts helper columns back on their definitions, so that a point is judged on the model as typed.

An LP's point misses a curve by whatever its tangents allow. Its own variables may be excellent all the same.
"""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp

from .._algebra.arrays import Floats
from .problem import Problem

_MOST_PASSES = 12  # each settles one more level of nested terms
_SETTLED = 1e-14


class Helpers:
    """Each defining row is affine in its helper, which stands in the linear part or in a numerator."""

    def __init__(self, problem: Problem) -> None:
        defines = problem.defined_columns
        rows = np.flatnonzero(defines >= 0)
        self._problem, self._rows, self._columns = problem, problem.take_rows(rows), defines[rows]
        shape = len(rows), problem.variable_count
        own = sp.csr_array((np.ones(len(rows)), self._columns, np.arange(len(rows) + 1)), shape=shape)
        self._entries = self._rows.region.matrix.multiply(own).sum(axis=1)
        self._over_denominators = sp.csr_array(self._rows.row_weights.multiply(own @ problem.numerators.matrix.T))
        self._sides = np.array([self._rows.region.row_lower, self._rows.region.row_upper])

    @classmethod
    def of(cls, problem: Problem) -> Helpers | None:
        """None if an LP's point meets every definition by itself."""
        if problem.defines is None and not problem.quadratics:
            return None
        is_curved = (problem.defined_columns >= 0) & (np.diff(problem.row_weights.indptr) > 0)
        return cls(problem) if problem.quadratics or is_curved.any() else None

    def repaired(self, x: Floats) -> Floats:
        """With each helper moved no further than its definition demands."""
        region = self._problem.region
        with np.errstate(all="ignore"):
            for _ in range(_MOST_PASSES):
                low, high = self._limits(x)
                x, before = np.clip(np.maximum(np.minimum(x, high), low), region.lower, region.upper), x
                if np.all(np.abs(x - before) <= _SETTLED * np.abs(x)):
                    break
        return x

    def _limits(self, x: Floats) -> tuple[Floats, Floats]:
        low, high = np.full(len(x), -np.inf), np.full(len(x), np.inf)
        if len(self._columns):
            slopes = self._entries
            if self._over_denominators.nnz:
                slopes = slopes + self._over_denominators @ (1 / self._problem.denominators(x))
            ends = x[self._columns] + (self._sides - self._rows.activities(x)) / slopes
            ends = np.where(np.isfinite(ends), ends, np.nan)
            np.fmax.at(low, self._columns, np.where(slopes > 0, ends[0], ends[1]))
            np.fmin.at(high, self._columns, np.where(slopes > 0, ends[1], ends[0]))
        for quadratic in self._problem.quadratics:
            low[quadratic.column] = quadratic.value(x)
        return low, high
