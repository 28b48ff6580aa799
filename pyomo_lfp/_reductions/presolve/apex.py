"""Measures the variables from where a norm in a denominator is zero, such as the benchmark of an information ratio.

The ratio is often 0/0 there, and rounding alone would make that a pole. From the apex the norm is homogeneous, so its
tangents pass through the origin exactly, and the scale of the cone can be pinned. Variables that equations tie to the
norm's own, as `active == weight - benchmark` does, move with them.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from ..._algebra.affine import Affine
from ..._algebra.arrays import Floats, Ints, Mask
from ..._algebra.least_squares import least_squares
from ..._problem.problem import Problem
from ..._problem.quadratics import Quadratic, typed_centre
from ..._runtime.clock import Clock
from .shifting import Shift

_NOISE = 1e-11  # of the terms of a sum; the apex is found through factors, and is no more accurate than this
_BALANCING_PASSES = 20  # of rows and columns in turn; a rough balance is enough


def shift_to_apex(problem: Problem, clock: Clock) -> Shift | None:
    if not problem.quadratics or any(q.deficit is not None for q in problem.quadratics):
        return None
    norms = norms_in_denominators(problem)
    if len(norms) != 1 or (origin := _apex(problem, norms[0], clock)) is None:
        return None

    def settled(numbers: Floats, sizes: Floats) -> Floats:
        return np.where(np.abs(numbers) <= _NOISE * sizes, 0.0, numbers)

    shift = Shift(problem, origin, np.zeros(len(origin), dtype=bool))
    moved, terms = shift.problem, problem.rows.magnitudes(origin)
    numerators, denominators = (
        Affine(new.matrix, settled(new.constant, old.magnitudes(origin)))
        for new, old in ((moved.numerators, problem.numerators), (moved.denominators, problem.denominators))
    )

    def shifted(quadratic: Quadratic) -> Quadratic:
        sizes = abs(quadratic.matrix) @ np.abs(origin[quadratic.columns])
        constant = settled(quadratic.residuals(origin), sizes) * (quadratic is not norms[0])
        centre = None if quadratic.centre is None else quadratic.centre - origin[quadratic.columns]
        return replace(quadratic, constant=constant, centre=centre)

    quadratics = tuple(map(shifted, problem.quadratics))
    shift.problem = replace(moved, numerators=numerators, denominators=denominators, quadratics=quadratics).with_region(
        row_lower=settled(moved.region.row_lower, terms), row_upper=settled(moved.region.row_upper, terms)
    )
    return shift


def norms_in_denominators(problem: Problem) -> list[Quadratic]:
    """Returns those whose columns stand in one, or in the equation or the definition of a variable that does."""
    is_marked = np.zeros(problem.variable_count, dtype=bool)
    is_marked[problem.denominators.matrix.indices] = True
    ties = abs(problem.region.matrix[_ties(problem)])
    is_marked |= (ties @ (1.0 * is_marked)) @ ties > 0
    return [quadratic for quadratic in problem.quadratics if quadratic.is_root and is_marked[quadratic.column]]


def _ties(problem: Problem) -> Ints:
    """Returns the linear rows that are equations, or that define a helper."""
    region = problem.region
    is_tie = (region.row_lower == region.row_upper) | ((problem.defined_columns >= 0) & region.has_side)
    return np.flatnonzero(is_tie & (np.diff(problem.row_weights.indptr) == 0))


def _apex(problem: Problem, norm: Quadratic, clock: Clock) -> Floats | None:
    """Returns a point within the bounds, other than the origin, at which the norm is zero, if it finds one."""
    region, rows = problem.region, _ties(problem)
    is_pinned = problem.integer.copy()
    is_pinned[[quadratic.column for quadratic in problem.quadratics]] = True
    if is_pinned[norm.columns].any():
        return None
    residuals = norm.over_all(problem.variable_count)
    sides = np.where(np.isfinite(region.row_lower), region.row_lower, region.row_upper)
    ties = Affine(region.matrix[rows], -sides[rows])
    ties = ties.take(_linked(ties, np.append(norm.columns, norm.column)))
    is_pinned[norm.columns] = not norm.constant.any()  # the norm is then zero at the origin, and only its ties may move
    for functions in (Affine.stacked(residuals, ties), residuals) if norm.constant.any() else (ties,):
        if (origin := _zero(problem, functions, is_pinned, clock)) is not None:
            return origin if origin.any() else None
    return None


def _linked(ties: Affine, columns: Ints) -> Ints:
    """Returns the ties that reach these columns, directly or through one another."""
    width = ties.matrix.shape[1]
    links = sp.block_array([[None, ties.matrix.T], [ties.matrix, None]], format="csr")
    labels = connected_components(links, directed=False)[1]
    return np.flatnonzero(np.isin(labels[width:], labels[columns]))


def _zero(problem: Problem, functions: Affine, is_pinned: Mask, clock: Clock) -> Floats | None:
    """Returns a point within the bounds at which all the functions and the pinned variables are zero, or None."""
    moving = np.setdiff1d(functions.matrix.indices, np.flatnonzero(is_pinned))
    functions = _equilibrated(Affine(functions.matrix[:, moving], functions.constant))
    start = typed_centre(problem.quadratics, problem.variable_count)[moving]
    point = start + least_squares(Affine(functions.matrix, functions(start)), clock)
    sizes = np.sqrt((functions.matrix**2).sum(axis=0))
    if not sizes.all():
        return None
    lower, upper = problem.region.lower[moving], problem.region.upper[moving]
    noise = _NOISE * np.abs(point * sizes).max(initial=0.0) / sizes
    for level in 0.0, upper, lower:
        point = np.where(np.abs(point - level) <= noise, level, point)
    is_zero = np.all(np.abs(functions(point)) <= _NOISE * functions.magnitudes(point))
    if not (is_zero and np.all((lower <= point) & (point <= upper))):
        return None
    origin = np.zeros(problem.variable_count)
    origin[moving] = point
    return origin


def _equilibrated(functions: Affine) -> Affine:
    """Returns multiples of the functions whose sizes hardly depend on the units of the rows or of the variables."""
    sizes, factors = abs(functions.matrix), np.ones(len(functions))
    for _ in range(_BALANCING_PASSES):
        sums = sizes @ (1 / np.maximum(factors @ sizes, np.finfo(float).tiny))
        factors = 1 / np.where(sums > 0, sums, 1.0)
    return functions.times(factors)
