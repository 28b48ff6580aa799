"""Measures the variables from where a norm in a denominator is zero, such as the benchmark of an information ratio.

The ratio is often 0/0 there, and rounding alone would make that a pole. From the apex the norm is homogeneous, so its
tangents pass through the origin exactly, and the scale of the cone can be pinned.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from ..._clock import Clock
from ..._problem import Affine, Floats, Problem
from ..._quadratics import Quadratic
from .shifting import Shift

_NOISE, _WORST_CONDITION = 1e-11, 1e4


def shift_to_apex(problem: Problem, clock: Clock) -> Shift | None:
    norms = [q for q in problem.quadratics if q.is_root and q.column in problem.denominators.matrix.indices]
    if len(norms) != 1 or any(q.deficit is not None for q in problem.quadratics):
        return None
    if (origin := _apex(problem, norms[0])) is None:
        return None

    def settled(numbers: Floats, sizes: Floats) -> Floats:
        return np.where(np.abs(numbers) <= _NOISE * sizes, 0.0, numbers)

    shift = Shift(problem, origin, np.zeros(len(origin), dtype=bool))
    moved, terms = shift.problem, problem.rows.magnitudes(origin)
    tops, bottoms = (
        Affine(new.matrix, settled(new.constant, old.magnitudes(origin)))
        for new, old in ((moved.numerators, problem.numerators), (moved.denominators, problem.denominators))
    )
    quadratics = tuple(replace(q, constant=q.residuals(origin) * (q is not norms[0])) for q in problem.quadratics)
    shift.problem = replace(moved, numerators=tops, denominators=bottoms, quadratics=quadratics).with_region(
        row_lower=settled(moved.region.row_lower, terms), row_upper=settled(moved.region.row_upper, terms)
    )
    return shift


def _apex(problem: Problem, norm: Quadratic) -> Floats | None:
    """None unless the norm is zero at just one point, which is within the bounds and is not the origin."""
    own = norm.columns
    if not norm.constant.any() or sp.issparse(norm.matrix) or problem.integer[own].any():
        return None
    if np.isin(own, [quadratic.column for quadratic in problem.quadratics]).any():
        return None
    sizes = np.linalg.norm(norm.matrix, axis=0)
    if not sizes.all():
        return None
    point, _, rank, singular = np.linalg.lstsq(norm.matrix / sizes, -norm.constant, rcond=None)
    noise, origin = _NOISE * np.abs(point).max() / sizes, np.zeros(problem.variable_count)
    lower, upper, point = problem.region.lower[own], problem.region.upper[own], point / sizes
    origin[own] = np.where(
        np.abs(point - lower) <= noise, lower, np.where(np.abs(point - upper) <= noise, upper, point)
    )
    is_unique = rank == len(own) and singular[0] < _WORST_CONDITION * singular[-1]
    is_zero = np.linalg.norm(norm.residuals(origin)) <= _NOISE * np.linalg.norm(norm.constant)
    return origin if is_unique and is_zero and np.all((lower <= origin[own]) & (origin[own] <= upper)) else None
