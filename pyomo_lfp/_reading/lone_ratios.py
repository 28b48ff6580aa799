"""Finds the constraints that lapse where 0/0 is skipped."""

from __future__ import annotations

import numpy as np

from .._algebra import tolerances as tol
from .._algebra.echelon import row_of
from .._problem.problem import Problem
from .._reductions.rewrites.extras import Extras, Kind

# It stands for ratios that never let their constraint lapse, such as one in a product.
_SEVERAL = frozenset({-1, -2})


def find_lone_ratios(problem: Problem, extras: Extras, constraint_count: int) -> dict[int, int]:
    """Returns each constraint whose one ratio may be 0/0. It may stand under abs, min, max or a curve."""
    under: dict[int, frozenset[int]] = {}

    def ratios_in(row: int) -> frozenset[int]:
        nested = (under.get(column, frozenset()) for column in row_of(problem.region.matrix, row))
        return frozenset(row_of(problem.row_weights, row)).union(*nested)

    for definition in sorted(extras.definitions, key=lambda definition: definition.level):
        if ratios := frozenset[int]().union(*map(ratios_in, definition.arguments)):
            is_transparent = definition.kind in (Kind.MAXIMUM, Kind.CURVE) and len(ratios) == 1
            under[definition.column] = ratios if is_transparent else _SEVERAL
    is_under = np.isin(np.arange(problem.variable_count), list(under))
    has_ratio = (np.diff(problem.row_weights.indptr) > 0) | (abs(problem.region.matrix) @ (1.0 * is_under) > 0)
    found = {row: ratios_in(row) for row in np.flatnonzero(has_ratio[:constraint_count]).tolist()}
    low, high = problem.denominators.intervals(problem.region.lower, problem.region.upper)
    lone = {row: min(ratios) for row, ratios in found.items() if len(ratios) == 1}
    return {row: i for row, i in lone.items() if low[i] <= tol.ZERO_DENOMINATOR and high[i] >= -tol.ZERO_DENOMINATOR}
