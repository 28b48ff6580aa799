"""Drops the linear rows that bounds can stand for, since each pivot of every later LP would pay for them.

A row with one entry becomes a bound, and a row that cannot bind goes. A variable that is fixed at zero leaves its rows,
which may make more of either kind. Only steps that need no rounding are taken, so the feasible set is exactly the same.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..._algebra.affine import Affine, Polyhedron
from ..._algebra.arrays import Mask, entry_rows, row_lengths, with_entries
from ..._problem.problem import Problem
from ..._runtime.clock import Clock
from ..reduction import SamePoints

# With fewer rows than this, the LPs gain less than this step costs.
_FEWEST_ROWS = 100
# A chain of rows can give up one link in each pass, and the first few passes find nearly all.
_MOST_PASSES = 4
# Scaling would blow up a range below this share of its ends, which two rows may leave by rounding alone.
_NARROWEST = 1e-6


def drop_redundant_rows(problem: Problem, clock: Clock) -> SamePoints | None:
    """Integers are left to the MIP solver's own presolve, and rows that hold a ratio or define a helper stay."""
    is_plain = (row_lengths(problem.row_weights) == 0) & (problem.defined_columns < 0)
    if problem.has_integers or problem.has_curves or is_plain.sum() < _FEWEST_ROWS:
        return None
    region, is_dropped = problem.region, np.zeros(len(is_plain), dtype=bool)
    for _ in clock.each(range(_MOST_PASSES)):
        region = _with_bounds_from_rows(_without_zero_columns(region, is_plain), is_plain & ~is_dropped)
        is_redundant = is_plain & _cannot_bind(region)
        if not np.any(is_redundant & ~is_dropped):
            break
        is_dropped |= is_redundant
    if not is_dropped.any():
        return None
    return SamePoints(replace(problem, region=region).take_rows(np.flatnonzero(~is_dropped)))


def _without_zero_columns(region: Polyhedron, rows: Mask) -> Polyhedron:
    matrix, is_zero = region.matrix, (region.lower == 0) & (region.upper == 0)
    is_gone = is_zero[matrix.indices] & rows[entry_rows(matrix)]
    if not is_gone.any():
        return region
    matrix = with_entries(matrix, np.where(is_gone, 0.0, matrix.data)).copy()
    matrix.eliminate_zeros()
    return replace(region, matrix=matrix)


def _with_bounds_from_rows(region: Polyhedron, rows: Mask) -> Polyhedron:
    """Bounds that would cross or leave a sliver stay rows, whose tolerance then decides."""
    singles = np.flatnonzero(rows & (row_lengths(region.matrix) == 1))
    places = region.matrix.indptr[singles]
    columns, entries = region.matrix.indices[places], region.matrix.data[places]
    sides = np.array([region.row_lower[singles], region.row_upper[singles]])
    is_exact = (np.abs(np.frexp(entries)[0]) == 0.5) | np.all((sides == 0) | np.isinf(sides), axis=0)
    ends, lower, upper = np.sort(sides / entries, axis=0) + 0.0, region.lower.copy(), region.upper.copy()
    np.maximum.at(lower, columns[is_exact], ends[0, is_exact])
    np.minimum.at(upper, columns[is_exact], ends[1, is_exact])
    is_clear = (lower == upper) | (upper - lower >= _NARROWEST * np.maximum(np.maximum(-lower, upper), 1.0))
    return replace(region, lower=np.where(is_clear, lower, region.lower), upper=np.where(is_clear, upper, region.upper))


def _cannot_bind(region: Polyhedron) -> Mask:
    matrix, lengths = region.matrix, row_lengths(region.matrix)
    low, high = Affine(matrix, np.zeros(len(lengths))).intervals(region.lower, region.upper)
    # Those ranges are rounded outwards, but a product with a power of two is exact.
    singles = np.flatnonzero(lengths == 1)
    singles = singles[np.abs(np.frexp(matrix.data[matrix.indptr[singles]])[0]) == 0.5]
    columns, entries = matrix.indices[matrix.indptr[singles]], matrix.data[matrix.indptr[singles]]
    low[singles], high[singles] = np.sort(entries * np.array([region.lower[columns], region.upper[columns]]), axis=0)
    return (low >= region.row_lower) & (high <= region.row_upper)
