"""Keeps the last digits of a fixed value from deciding an integer.

A value that comes from an earlier solve meets its rows only to that solve's tolerance. What is left on the side would
be scaled up and cost a whole step in `fixed + 0.1 * on >= 2.9`, or switch on the plant in `fixed + made >= 2.9`.
"""

from __future__ import annotations

import numpy as np

from .._algebra import tolerances as tol
from .._algebra.arrays import Floats, row_reduce
from .._problem.problem import Problem

# In a row with continuous variables, a residue above this share of the constants may be meant as a guard.
_LAST_DIGITS = 1e-12


def without_fixed_residues(problem: Problem, sizes: Floats, allowances: Floats) -> Problem:
    """Returns the problem with each such row loosened to hold zero. `sizes` are those of the sides' constants."""
    region, matrix = problem.region, problem.region.matrix
    is_whole = row_reduce(np.minimum, matrix, 1.0 * problem.integer[matrix.indices]) > 0
    least_steps = row_reduce(np.minimum, matrix, np.abs(matrix.data))
    noise = np.where(is_whole, np.minimum(tol.ROW * sizes, tol.INTEGRALITY * least_steps), _LAST_DIGITS * sizes)
    noise = np.minimum(noise, allowances) * (np.diff(problem.row_weights.indptr) == 0)
    # No side is tightened, since terms of both signs can fit into any slack.
    lower = np.where(region.row_lower <= noise, np.minimum(region.row_lower, 0.0), region.row_lower)
    upper = np.where(region.row_upper >= -noise, np.maximum(region.row_upper, 0.0), region.row_upper)
    return problem.with_region(row_lower=lower, row_upper=upper)
