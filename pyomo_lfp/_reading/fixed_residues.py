"""Keeps the last digits of a fixed value from deciding an integer.

A value that comes from an earlier solve meets its rows only to that solve's tolerance. Where the rest of a row is over
integers, as in `fixed + 0.1 * on >= 2.9`, what is left on the side would be scaled up and cost a whole step.
"""

from __future__ import annotations

import numpy as np

from .._algebra import tolerances as tol
from .._algebra.arrays import Floats, row_reduce
from .._problem.problem import Problem


def without_fixed_residues(problem: Problem, sizes: Floats, allowances: Floats) -> Problem:
    """Returns the problem with each such side at zero. `sizes` are those of the constants that made the sides."""
    region, matrix = problem.region, problem.region.matrix
    is_whole = row_reduce(np.minimum, matrix, 1.0 * problem.integer[matrix.indices]) > 0
    is_whole &= np.diff(problem.row_weights.indptr) == 0
    least_steps = row_reduce(np.minimum, matrix, np.abs(matrix.data))
    noise = is_whole * np.minimum(np.minimum(allowances, tol.ROW * sizes), tol.INTEGRALITY * least_steps)
    lower, upper = (np.where(np.abs(sides) <= noise, 0.0, sides) for sides in (region.row_lower, region.row_upper))
    return problem.with_region(row_lower=lower, row_upper=upper)
