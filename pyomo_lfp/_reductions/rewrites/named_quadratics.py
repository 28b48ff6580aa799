"""The root of a variable that only names a convex quadratic, as in `variance == sum(...)`, is that quadratic's norm."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..._problem import Problem
from ..._shapes import Function, Shape
from .extras import Definition, Extras, Kind

_ROOT = Shape(Function.POWER, 0.5)


class Name(NamedTuple):
    """An equation says that a variable is `factor` times a quadratic's column."""

    factor: float
    definition: Definition


def names_of_quadratics(problem: Problem, extras: Extras) -> dict[int, Name]:
    """By the variable's column."""
    quadratics = {definition.column: definition for definition in extras.definitions if definition.quadratic}
    if not quadratics:
        return {}
    region, names, helpers = problem.region, {}, {definition.column for definition in extras.definitions}
    is_pair = (np.diff(region.matrix.indptr) == 2) & (np.diff(problem.row_weights.indptr) == 0)
    for row in np.flatnonzero(is_pair & (region.row_lower == 0) & (region.row_upper == 0)).tolist():
        span = slice(*region.matrix.indptr[row : row + 2])
        pairs = list(zip(region.matrix.indices[span].tolist(), region.matrix.data[span].tolist()))
        for (column, own), (other, entry) in () if row in extras.conditions else (pairs, pairs[::-1]):
            if other in quadratics and column not in helpers and not problem.integer[column]:
                names[column] = Name(-entry / own, quadratics[other])
    return names


def with_norms(problem: Problem, extras: Extras, names: dict[int, Name]) -> Extras:
    matrix, definitions = problem.region.matrix, list(extras.definitions)
    for k, definition in enumerate(definitions):
        if definition.shape != _ROOT or extras.constants[row := definition.arguments[0]]:
            continue
        first, last = matrix.indptr[row : row + 2]
        has_ratio = problem.row_weights.indptr[row + 1] > problem.row_weights.indptr[row]
        if last != first + 1 or has_ratio or (name := names.get(int(matrix.indices[first]))) is None:
            continue
        square, factor = name.definition.quadratic, name.factor * float(matrix.data[first])
        if square and not square.is_root and factor > 0 and name.definition.level == 1:
            size, deficit = math.sqrt(factor), None if square.deficit is None else square.deficit * factor
            norm = replace(square, matrix=square.matrix * size, constant=square.constant * size, deficit=deficit)
            norm = replace(norm, column=definition.column, is_root=True)
            definitions[k] = definition._replace(kind=Kind.QUADRATIC, arguments=(), shape=None, quadratic=norm)
    return replace(extras, definitions=definitions)
