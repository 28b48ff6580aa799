"""Convex quadratic programs by HiGHS's active-set method. The point is advice: nothing is proved from it."""

from __future__ import annotations

import highspy
import numpy as np
import scipy.sparse as sp

from .._clock import Clock
from .._outcome import Stop
from .._problem import Floats, Polyhedron
from .engine import checked, load, new_highs

_MAGNIFICATIONS = 1024.0, 1.0  # of the objective: HiGHS's tolerances are absolute, and a tangent needs more digits
_REGULARISATION = 1e-7  # what HiGHS adds to the Hessian's diagonal
_CENTRE = 0.7303  # HiGHS fails where its first point has entries near zero, so the centre is moved to here
_BASE_WORK, _STEP_WORK = 1e-3, 2e-8


def qp_step(region: Polyhedron, cost: Floats, hessian: sp.csc_array, centre: Floats, clock: Clock) -> Floats | None:
    """The point that minimises `cost @ d + d @ hessian @ d / 2`, where d is its distance from the centre.

    Only the Hessian's lower triangle is given.
    """
    matrix, (height, width) = region.matrix, region.matrix.shape
    origin, moved = centre - _CENTRE, np.full(width, _CENTRE)
    cost = cost - (hessian @ moved + moved @ hessian - hessian.diagonal() * moved)
    sides = np.array([region.row_lower, region.row_upper]) - matrix @ origin
    shifted = Polyhedron(matrix, sides[0], sides[1], region.lower - origin, region.upper - origin)
    for factor in _MAGNIFICATIONS:
        clock.check()
        limits = {"time_limit": clock.remaining, "qp_iteration_limit": 200 + 5 * (height + width)}
        highs = new_highs({"output_flag": False, "large_matrix_value": 1e30} | limits)
        try:
            load(highs, shifted, factor * cost - _REGULARISATION * moved)
            checked(highs.passHessian(width, hessian.nnz, 1, hessian.indptr, hessian.indices, factor * hessian.data))
        except Stop:
            return None
        highs.run()
        steps = max(highs.getInfoValue("qp_iteration_count")[1], 0)
        clock.work += _BASE_WORK + _STEP_WORK * steps * (matrix.nnz + hessian.nnz)
        if highs.getModelStatus() == highspy.HighsModelStatus.kOptimal:
            point = np.clip(origin + highs.getSolution().col_value, region.lower, region.upper)
            return point if np.isfinite(point).all() else None
    return None
