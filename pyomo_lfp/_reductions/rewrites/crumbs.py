"""Makes a ratio that the search has left out exactly 0/0, so that no crumb of an LP's tolerance gives it a value."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..._algebra import tolerances as tol
from ..._algebra.arrays import Floats
from ..._algebra.echelon import row_of
from ..._problem.problem import Problem
from .extras import Extras


def clear_idle_ratios(problem: Problem, extras: Extras, ratios: Sequence[int], x: Floats) -> None:
    """Changes x by less than the tolerance on a row. The columns of functions are left to be worked out."""
    is_movable, region = ~problem.integer, problem.region
    is_movable[[definition.column for definition in extras.definitions]] = False
    for part in problem.denominators, problem.numerators:
        for i in ratios:
            entries = row_of(part.matrix, i)
            columns, slopes = np.array(list(entries), dtype=int), np.array(list(entries.values()))
            if not len(columns) or not np.isfinite(x[columns]).all():
                continue
            can_move = is_movable[columns]
            for ends in np.zeros(len(columns)), region.lower[columns], region.upper[columns]:
                is_near = np.abs(x[columns] - ends) * np.maximum(np.abs(slopes), 1.0) <= tol.ROW_PROMISE / 10
                snapped = np.where(
                    can_move & is_near, np.clip(ends, region.lower[columns], region.upper[columns]), x[columns]
                )
                if abs(slopes @ snapped + part.constant[i]) <= abs(slopes @ x[columns] + part.constant[i]):
                    x[columns] = snapped
            # Terms that cancel, as in a net flow, are made to do so exactly.
            moved = x[columns] - (slopes @ x[columns] + part.constant[i]) / slopes
            can_move &= (moved >= region.lower[columns]) & (moved <= region.upper[columns])
            for k in np.flatnonzero(can_move & (np.abs(moved - x[columns]) <= tol.ROW_PROMISE / 10))[:1]:
                x[columns[k]] = moved[k]
            # A later ratio must not undo this one.
            is_movable[columns] = False
