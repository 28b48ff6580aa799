"""Makes a ratio that the search has left out exactly 0/0, so that no crumb of an LP's tolerance gives it a value."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..._algebra import tolerances as tol
from ..._algebra.arrays import Floats
from ..._algebra.echelon import row_of
from ..._algebra.rounding import settled
from ..._problem.problem import Problem
from .extras import Extras

# A move may change any row or ratio by this much, which leaves most of the promise to the search.
_LARGEST_CHANGE = tol.ROW_PROMISE / 10


def clear_idle_ratios(problem: Problem, extras: Extras, ratios: Sequence[int], x: Floats) -> None:
    """The columns of functions are left to be worked out."""
    region, reach = problem.region, _reach(problem)
    reach[problem.integer] = reach[[definition.column for definition in extras.definitions]] = 0.0
    for part in problem.denominators, problem.numerators:
        for i in ratios:
            entries, constant = row_of(part.matrix, i), part.constant[i]
            columns, slopes = np.array(list(entries), dtype=int), np.array(list(entries.values()))
            lower, upper, values = region.lower[columns], region.upper[columns], x[columns]
            if not len(columns) or not np.isfinite(values).all():
                continue
            for ends in np.clip(0.0, lower, upper), lower, upper:
                snapped = np.where(np.abs(values - ends) <= reach[columns], ends, values)
                # Beside a far origin the sum is only known to its rounding.
                noise = tol.CANCELLED * abs(constant)
                if abs(slopes @ snapped + constant) <= abs(slopes @ values + constant) + noise:
                    values = snapped
            # Terms that cancel, as in a net flow, are made to do so exactly.
            moved = values - settled(slopes @ values + constant, abs(constant)) / slopes
            can_move = (moved >= lower) & (moved <= upper) & (np.abs(moved - values) <= reach[columns])
            for k in np.flatnonzero(can_move)[:1]:
                values[k] = moved[k]
            # A later ratio must not undo this one.
            x[columns], reach[columns] = values, 0.0


def _reach(problem: Problem) -> Floats:
    """Returns how far each variable may move, whatever its unit."""
    largest = np.abs(problem.cost)
    for matrix in problem.region.matrix, problem.numerators.matrix, problem.denominators.matrix:
        np.maximum.at(largest, matrix.indices, np.abs(matrix.data))
    return _LARGEST_CHANGE / np.where(largest > 0, largest, 1.0)
