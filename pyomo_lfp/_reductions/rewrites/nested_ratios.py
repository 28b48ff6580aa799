"""Ratios inside other terms. An inner sum of ratios gets a column of its own, unless the model has named it."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..._algebra.echelon import row_of
from .draft import COLUMN, ROW, Draft, atom
from .extras import Definition
from .locks import Locks
from .ranges import Ranges

# A range that follows from others is widened by this share, which covers their rounding.
_ROOM = 1e-9


def rewrite_inner_ratios(draft: Draft, definitions: Sequence[Definition], locks: Locks) -> None:
    for definition in definitions:
        column = atom(COLUMN, definition.column)
        draft.require(column - draft.argument(definition.arguments[0]), *locks.sides(definition.column), defines=column)


def bound_names(draft: Draft, ranges: Ranges) -> None:
    """Gives an open variable in an argument the range of the ratios that an equation makes it the name of."""
    problem, region, extras = draft.problem, draft.problem.region, draft.extras
    is_naming = (region.row_lower == region.row_upper) & (np.diff(region.matrix.indptr) == 1)
    is_naming &= np.diff(problem.row_weights.indptr) > 0
    is_naming[extras.optional_rows] = False
    if not (is_naming.any() and extras.definitions):
        return
    in_arguments = set(region.matrix[sorted(extras.argument_rows())].indices.tolist())
    in_arguments -= {definition.column for definition in extras.definitions}
    for row in np.flatnonzero(is_naming).tolist():
        ((column, entry),) = row_of(region.matrix, row).items()
        if column in in_arguments and np.isinf(ranges.upper[column] - ranges.lower[column]):
            value = atom(COLUMN, column) - (atom(ROW, row) - region.row_lower[row]) * (1 / entry)
            below, above = ranges.highs([value * -1.0, value], [extras.definitions[0].source] * 2, must_be_finite=False)
            low = max(-below - _ROOM * abs(below), region.lower[column])
            high = min(above + _ROOM * abs(above), region.upper[column])
            if low <= high and not problem.integer[column]:
                ranges.bound([column], np.array([low]), np.array([high]))
