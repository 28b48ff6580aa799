"""Finds the variables that only name convex quadratics, as in `variance == 0.01 + 12 * sum(...)`.

A name's equation holds quadratics, norms or squares, all with one sign, and any linear terms. It may hold them through
other names. No name stands inside such a term, so all of them can be worked out once the terms have their values.
"""

from __future__ import annotations

from collections import deque
from typing import NamedTuple

import numpy as np

from ..._algebra.arrays import Floats, Ints, Mask
from ..._problem.problem import Problem
from ..._problem.shapes import Function, Shape
from ..._runtime.clock import Clock
from .extras import Definition, Extras

ROOT = Shape(Function.POWER, 0.5)
_SQUARE = Shape(Function.POWER, 2.0)


class Name(NamedTuple):
    """The equation in `row` says that `x[column] == entries @ x[others] + constant`."""

    column: int
    row: int
    others: Ints
    entries: Floats
    constant: float
    sign: float
    """This is 1 if the name is convex, and -1 if it is concave."""
    has_quadratic: bool
    """This is False if each of its terms is a curve."""


def convex_terms(problem: Problem, extras: Extras) -> dict[int, Definition]:
    """Returns the quadratics, the norms and the squares of linear terms, by their columns."""
    has_ratio = np.diff(problem.row_weights.indptr) > 0
    return {
        definition.column: definition
        for definition in extras.definitions
        if definition.quadratic or (definition.shape == _SQUARE and not has_ratio[definition.arguments[0]])
    }


def columns_under(problem: Problem, definition: Definition) -> Ints:
    """Returns the columns in its arguments, or in its quadratic."""
    if definition.quadratic:
        return definition.quadratic.columns
    parts, uses = [], problem.row_weights
    for row in definition.arguments:
        parts.append(problem.region.matrix.indices[slice(*problem.region.matrix.indptr[row : row + 2])])
        for ratio in uses.indices[slice(*uses.indptr[row : row + 2])].tolist():
            for matrix in problem.numerators.matrix, problem.denominators.matrix:
                parts.append(matrix.indices[slice(*matrix.indptr[ratio : ratio + 2])])
    return np.concatenate(parts)


def find_names(problem: Problem, extras: Extras, clock: Clock) -> dict[int, Name]:
    """Returns them by their columns, each after the names in its own equation."""
    region, terms = problem.region, convex_terms(problem, extras)
    is_equation = (region.row_lower == region.row_upper) & (np.diff(problem.row_weights.indptr) == 0)
    is_equation[extras.optional_rows] = False
    if not (terms and is_equation.any()):
        return {}
    signs, has_quadratic = np.zeros(problem.variable_count), np.zeros(problem.variable_count, dtype=bool)
    signs[list(terms)] = 1.0
    has_quadratic[[column for column, definition in terms.items() if definition.quadratic]] = True
    is_function = np.zeros(problem.variable_count, dtype=bool)
    is_function[[definition.column for definition in extras.definitions]] = True
    rows = np.flatnonzero(is_equation & (abs(region.matrix) @ (1.0 * (is_function & (signs == 0))) == 0))
    by_column = region.matrix[rows].tocsc()
    waiting = deque(rows[abs(by_column) @ signs > 0].tolist())
    if not waiting:
        return {}
    is_free = ~(is_function | problem.integer | _inside(problem, extras, terms, clock))
    ranks, seen, names = _ranks(problem, extras, np.diff(by_column.indptr)), set(waiting), {}
    while waiting:
        clock.check()
        span = slice(*region.matrix.indptr[(row := waiting.popleft()) :][:2])
        columns, entries = region.matrix.indices[span], region.matrix.data[span]
        bends, choices = np.unique(np.sign(entries * signs[columns])[signs[columns] != 0]), is_free[columns]
        if len(bends) != 1 or not choices.any():
            continue
        own = np.flatnonzero(choices)[ranks[columns[choices]].argmin()]
        column, others, entry = int(columns[own]), np.delete(columns, own), float(entries[own])
        signs[column], has_quadratic[column] = -bends[0] * np.sign(entry), has_quadratic[others].any()
        value = -np.delete(entries, own) / entry, float(region.row_lower[row]) / entry
        names[column] = Name(column, row, others, *value, float(signs[column]), bool(has_quadratic[column]))
        is_free[columns] = False  # no later name may change the value of this one
        further = set(rows[by_column.indices[slice(*by_column.indptr[column : column + 2])]].tolist()) - seen
        waiting += sorted(further)
        seen |= further
    return names


def _inside(problem: Problem, extras: Extras, terms: dict[int, Definition], clock: Clock) -> Mask:
    """Marks the columns on which some convex term depends."""
    is_inside = np.zeros(problem.variable_count, dtype=bool)
    for definition in sorted(extras.definitions, key=lambda definition: -definition.level):
        clock.check()
        if definition.column in terms or is_inside[definition.column]:
            is_inside[columns_under(problem, definition)] = True
    return is_inside


def _ranks(problem: Problem, extras: Extras, equation_counts: Ints) -> Floats:
    """Of the variables in one equation, the lowest is its name: one under a root, or else one in few equations."""
    ranks = equation_counts.astype(float)
    for definition in extras.definitions:
        if definition.shape == ROOT:
            ranks[columns_under(problem, definition)] = 0.0
    return ranks
