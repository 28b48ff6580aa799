"""Convex quadratic programs by HiGHS's active-set method. The point is advice: nothing is proved from it."""

from __future__ import annotations

import highspy
import numpy as np
import scipy.sparse as sp

from .._clock import Clock
from .._problem import Floats, Polyhedron
from .engine import new_highs

_MAGNIFICATION = 1024.0  # HiGHS's tolerances on a QP's gradient are absolute, and a tangent needs more digits
_BASE_WORK, _STEP_WORK = 1e-3, 2e-8


def qp_step(region: Polyhedron, cost: Floats, hessian: sp.csc_array, centre: Floats, clock: Clock) -> Floats | None:
    """The point that minimises `cost @ d + d @ hessian @ d / 2`, where d is its distance from the centre.

    Only the Hessian's lower triangle is given. In terms of d, HiGHS's regularisation vanishes as the steps converge.
    """
    clock.check()
    matrix, (height, width) = region.matrix, region.matrix.shape
    limits = {"time_limit": clock.remaining, "qp_iteration_limit": 200 + 10 * (height + width)}
    highs, levels = new_highs({"output_flag": False, "large_matrix_value": 1e30} | limits), matrix @ centre
    sides = region.row_lower - levels, region.row_upper - levels
    statuses = (
        highs.addVars(width, region.lower - centre, region.upper - centre),
        highs.changeColsCost(width, np.arange(width), _MAGNIFICATION * cost),
        highs.addRows(height, *sides, matrix.nnz, matrix.indptr, matrix.indices, matrix.data),
        highs.passHessian(width, hessian.nnz, 1, hessian.indptr, hessian.indices, _MAGNIFICATION * hessian.data),
    )
    if highspy.HighsStatus.kError in statuses:
        return None
    try:
        highs.run()
    except (RuntimeError, ValueError, MemoryError):
        return None
    steps = max(highs.getInfoValue("qp_iteration_count")[1], 0)
    clock.work += _BASE_WORK + _STEP_WORK * steps * (matrix.nnz + hessian.nnz)
    if highs.getModelStatus() != highspy.HighsModelStatus.kOptimal:
        return None
    point = np.clip(centre + highs.getSolution().col_value, region.lower, region.upper)
    return point if np.isfinite(point).all() else None
