"""Writes out, inside the ratios, variables that only name a sum, as in `pull == sum of sites' weights`.

The ratios then show what they have in common, and which of them are over integers.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from ..._algebra import tolerances as tol
from ..._algebra.affine import Affine
from ..._algebra.arrays import Floats, Ints, entry_rows, row_reduce, without_columns
from ..._algebra.rounding import settled_affine_sum
from ..._lp.restart_engine import is_large
from ..._problem.problem import Problem
from ..._runtime.clock import Clock


class SumSubstitution:
    """Each name is left behind, fixed at zero. Its row stays only to hold bounds that the integers could break."""

    def __init__(self, original: Problem, rows: Ints, columns: Ints, entries: Floats) -> None:
        region, self._columns = original.region, columns
        is_name = np.isin(np.arange(original.variable_count), columns)
        matrix = without_columns(region.matrix, is_name)
        self._sums = sums = Affine(matrix[rows], -region.row_lower[rows]).times(-1 / entries)

        def written_out(functions: Affine) -> Affine:
            uses = functions.matrix[:, columns]
            rest = Affine(without_columns(functions.matrix, is_name), functions.constant)
            return settled_affine_sum(rest, Affine(sp.csr_array(uses @ sums.matrix), uses @ sums.constant))

        objective = written_out(Affine.of_vector(original.cost, original.offset))
        reduced = replace(
            original,
            cost=objective.vector(0),
            offset=float(objective.constant[0]),
            numerators=written_out(original.numerators),
            denominators=written_out(original.denominators),
        )
        lower, upper = np.where(is_name, 0.0, region.lower), np.where(is_name, 0.0, region.upper)
        reduced = reduced.with_region(lower=lower, upper=upper).take_rows(np.delete(np.arange(matrix.shape[0]), rows))
        (least, most), low, high = sums.intervals(lower, upper), region.lower[columns], region.upper[columns]
        slack = tol.SMALLEST_DENOMINATOR * np.minimum(most - least, 1.0)
        binds = np.flatnonzero((least < low - slack) | (most > high + slack))
        self.problem = reduced.with_rows(sums.matrix[binds], *((end - sums.constant)[binds] for end in (low, high)))

    def project(self, x: Floats) -> Floats:
        x = x.copy()
        x[self._columns] = 0.0
        return x

    def restore(self, x: Floats) -> Floats:
        x = x.copy()
        x[self._columns] = self._sums(x)
        return x


def substitute_sums(problem: Problem, clock: Clock) -> SumSubstitution | None:
    region, n, matrix = problem.region, problem.variable_count, problem.region.matrix
    is_name = (np.bincount(matrix.indices, minlength=n) == 1) & ~problem.integer & ~problem.in_quadratics
    in_numerators, in_denominators = (
        np.bincount(part.matrix.indices, minlength=n) > 0 for part in (problem.numerators, problem.denominators)
    )
    # The search on a large LP sees the same outputs either way, and a name with bounds would leave its row behind.
    is_free = np.isinf(region.lower) & np.isinf(region.upper) & (in_numerators | in_denominators)
    is_free &= ~np.isin(np.arange(n), problem.defined_columns) & (not is_large(region))
    if not np.any(is_name & (is_free | (in_denominators & problem.has_integers))):
        return None
    defines = (region.row_lower == region.row_upper) & (np.diff(problem.row_weights.indptr) == 0)
    defines &= np.diff(matrix.indptr) > 1
    is_over_integers = row_reduce(np.add, matrix, 1.0 * ~problem.integer[matrix.indices]) == 1
    rows, columns = entry_rows(matrix), matrix.indices
    is_taken = is_free[columns] | (in_denominators[columns] & is_over_integers[rows])
    places = np.flatnonzero(is_name[columns] & defines[rows] & is_taken)
    places = places[np.unique(rows[places], return_index=True)[1]]
    return SumSubstitution(problem, rows[places], columns[places], matrix.data[places]) if len(places) else None
