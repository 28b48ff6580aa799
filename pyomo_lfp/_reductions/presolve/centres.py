"""Measures the variables of convex quadratics from the point at which those are least, if that is far from zero.

A tracking variance in money may be 1e14 at the origin and 3 at the optimum. From the origin, every tangent would be a
difference of huge terms, and scaling would take its size from them. Any shift is exact, so the centre may be rough.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..._algebra.affine import Affine
from ..._algebra.least_squares import least_squares
from ..._problem.problem import Problem
from ..._problem.quadratics import typed_centre
from ..._runtime.clock import Clock
from .shifting import Shift

_LARGE_RESIDUALS = 100.0  # at the origin; the LPs' tolerances on their squares are then as large as the usual gap
_FAR = 1e3  # from the origin; a variable there loses digits to the LPs' tolerances, however small its weight
_LEFT = 0.01  # of the residuals at the origin; a shift that leaves more of them gains too few digits
_NOISE = 1e-14  # of a residual's terms; scaling must not take what rounding leaves for the size of a quadratic


def shift_to_centres(problem: Problem, clock: Clock) -> Shift | None:
    quadratics = problem.quadratics
    if not any(q.constant.any() for q in quadratics) or any(q.deficit is not None for q in quadratics):
        return None
    residuals = Affine.stacked(*(quadratic.over_all(problem.variable_count) for quadratic in quadratics))
    moving = np.setdiff1d(residuals.matrix.indices, [quadratic.column for quadratic in quadratics])
    origin = np.zeros(problem.variable_count)
    origin[moving] = typed_centre(quadratics, len(origin))[moving]
    origin[moving] += least_squares(Affine(residuals.matrix[:, moving], residuals(origin)), clock)
    origin[moving] = problem.rounded(origin)[moving]
    before, after = np.linalg.norm(residuals.constant), residuals(origin)
    if (before < _LARGE_RESIDUALS and np.abs(origin).max() < _FAR) or not np.linalg.norm(after) <= _LEFT * before:
        return None
    after[np.abs(after) <= _NOISE * residuals.magnitudes(origin) * (np.diff(residuals.matrix.indptr) > 0)] = 0.0
    constants = np.split(after, np.cumsum([len(quadratic.constant) for quadratic in quadratics])[:-1])
    shift = Shift(problem, origin, np.zeros(len(origin), dtype=bool))
    moved = tuple(
        replace(quadratic, constant=constant, centre=None) for quadratic, constant in zip(quadratics, constants)
    )
    shift.problem = replace(shift.problem, quadratics=moved)
    return shift
