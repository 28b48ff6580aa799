"""Substitutes out a maximum of ratios that only one row holds down: `abs(r) <= t` becomes `r <= t` and `-r <= t`."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from ..._algebra.affine import Affine
from ..._algebra.arrays import Floats, Ints, Mask, entry_rows, without_columns
from ..._algebra.rounding import settled_product
from ..._problem.helpers import Helpers
from ..._problem.problem import Problem
from ..._runtime.clock import Clock


class LoneMaxima:
    """Each row that holds a helper up is added to the one that holds it down. The helper stays, fixed at zero."""

    def __init__(self, original: Problem, is_gone: Mask, pieces: Ints, limits: Ints, factors: Floats) -> None:
        region, count = original.region, len(original.row_units)
        self._helpers, self._is_gone, self._lower = Helpers(original), is_gone, region.lower
        own = np.arange(count)
        places = np.append(own, pieces), np.append(own, limits)
        entries = np.append(np.ones(count), np.ones(len(pieces)))
        entries[pieces] = factors
        mixing = sp.csr_array((entries, places), shape=(count, count))
        row_lower, row_upper = region.row_lower.copy(), region.row_upper.copy()
        sides = factors * np.where(np.isfinite(row_lower[pieces]), row_lower[pieces], row_upper[pieces])
        row_lower[pieces], row_upper[pieces] = region.row_lower[limits] + sides, region.row_upper[limits] + sides
        defines, units = original.defined_columns.copy(), original.row_units.copy()
        defines[pieces], units[pieces] = defines[limits], units[limits]
        mixed = replace(original, row_weights=settled_product(mixing, original.row_weights), row_units=units)
        mixed = replace(mixed, defines=defines).with_region(
            matrix=without_columns(settled_product(mixing, region.matrix), is_gone),
            row_lower=row_lower,
            row_upper=row_upper,
            lower=np.where(is_gone, 0.0, region.lower),
            upper=np.where(is_gone, 0.0, region.upper),
        )
        self.problem = mixed.take_rows(np.setdiff1d(own, limits))

    def project(self, x: Floats) -> Floats:
        return np.where(self._is_gone, 0.0, x)

    def restore(self, x: Floats) -> Floats:
        lowest = np.where(self._is_gone, np.maximum(self._lower, -1e100), x)
        return np.where(self._is_gone, self._helpers.repaired(self._helpers.repaired(lowest)), x)


def eliminate_maxima(problem: Problem, clock: Clock) -> LoneMaxima | None:
    """A helper's bounds hold for the function that it stands for, so they can go with it."""
    if problem.defines is None or not problem.row_weights.nnz:
        return None
    region, n, defines = problem.region, problem.variable_count, problem.defines
    rows, columns, entries = entry_rows(region.matrix), region.matrix.indices, region.matrix.data
    has_low, has_high = np.isfinite(region.row_lower)[rows], np.isfinite(region.row_upper)[rows]
    holds_up, holds_down = np.where(entries > 0, has_low, has_high), np.where(entries > 0, has_high, has_low)
    is_piece = (defines[rows] == columns) & holds_up & ~holds_down
    has_ratio = np.diff(problem.row_weights.indptr)[rows] > 0

    def count(which: Mask) -> Ints:
        return np.bincount(columns[which], minlength=n)

    is_limit = ~is_piece & holds_down & ~holds_up & ~has_ratio & (defines[rows] != columns)
    is_gone = (count(is_piece) > 1) & (count(is_piece & has_ratio) > 0) & (count(is_limit) == 1)
    is_gone &= (count(~is_piece) == 1) & (problem.cost == 0) & ~problem.integer & ~problem.in_quadratics
    is_gone[Affine.stacked(problem.numerators, problem.denominators).matrix.indices] = False
    # A row with two such helpers would become one for each pair of their pieces.
    is_crowded = np.bincount(rows[is_gone[columns]], minlength=len(defines)) > 1
    is_gone[columns[is_crowded[rows] & ~is_piece]] = False
    if not is_gone.any():
        return None
    place_of_limit, pieces = np.zeros(n, dtype=int), np.flatnonzero(is_piece & is_gone[columns])
    place_of_limit[columns[is_limit]] = np.flatnonzero(is_limit)
    limits = place_of_limit[columns[pieces]]
    return LoneMaxima(problem, is_gone, rows[pieces], rows[limits], -entries[limits] / entries[pieces])
