"""Least values where the sign matters, so that the allowance in a safe bound must not pass for a negative value."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from .._algebra import tolerances as tol
from .._algebra.affine import Affine, Polyhedron
from .._algebra.arrays import Floats, Mask
from .._algebra.rounding import power_of_two
from .._lp.mip import solve_mip
from .._lp.solver import Lp
from .._runtime.clock import Clock
from .._runtime.status import Status, Stop
from .range_lp import RangeLp

# A safe bound this far below zero may be all allowance.
_LP_DOUBT = 1e-6
# An LP that ends exactly at zero leaves an allowance below this share of the function's terms.
_ALLOWANCE = 1e-2 * tol.LP_FEASIBILITY
# A miss in a row can move a function by this many times as much.
_MAGNIFICATION = 1e3


def least_over(range_lp: RangeLp, function: Affine, clock: Clock) -> float:
    """Returns a safe bound, which is infinite if the region is empty. One within the LP's allowance of zero is zero."""
    try:
        least = range_lp.least(function.vector(0), function.constant[0])
    except Stop as stop:
        clock.check()
        return math.inf if stop.status is Status.INFEASIBLE else -math.inf
    size = 0.0 if range_lp.last_point is None else function.magnitudes(np.abs(range_lp.last_point) + 1)[0]
    return 0.0 if abs(least) < _ALLOWANCE * size else least


def least_or_zero(function: Affine, range_lp: RangeLp, linear: Polyhedron) -> float:
    """Returns a bound that is negative only if the LP's point shows that. Raises `Stop` as `RangeLp.least` does."""
    bound = range_lp.least(function.vector(0), function.constant[0])
    return _zero_unless_shown(bound, function, range_lp.last_point, linear)


def integer_least(function: Affine, linear: Polyhedron, integer: Mask, clock: Clock) -> float:
    """Returns the same kind of bound over the integer points, by a MIP. It is infinite if there are none."""
    answer = solve_mip(linear, integer, function.vector(0), clock)
    clock.check()
    bound = answer.bound + function.constant[0]
    if bound >= 0 or not answer.points:
        return bound if bound > _LP_DOUBT else min(bound, 0.0)
    # The MIP's own point misses rows by enough to explain away a small value that is real, and an LP's does not.
    lower, upper = (np.where(integer, np.round(answer.points[0]), ends) for ends in (linear.lower, linear.upper))
    fixed = replace(linear, lower=lower, upper=upper)
    cost = function.vector(0)
    point = Lp.over(fixed, clock).minimize(cost / power_of_two(np.abs(cost).max() or 1.0)).point
    return _zero_unless_shown(bound, function, point, fixed)


def _zero_unless_shown(bound: float, function: Affine, point: Floats | None, linear: Polyhedron) -> float:
    """A bound just below zero is zero, unless its point is negative by more than its own terms and rows explain."""
    if bound >= 0 or point is None:
        return bound
    x = np.clip(point, linear.lower, linear.upper)
    levels, terms = linear.matrix @ x, function.magnitudes(x)[0]
    violation = np.maximum(linear.row_lower - levels, levels - linear.row_upper).max(initial=0.0)
    # A point that is far outside the region explains nothing.
    is_shown = function(x)[0] < -(_MAGNIFICATION * min(violation, tol.ROW_PROMISE) + tol.SMALLEST_DENOMINATOR * terms)
    return bound if is_shown or bound < -_LP_DOUBT * max(terms, 1.0) else 0.0
