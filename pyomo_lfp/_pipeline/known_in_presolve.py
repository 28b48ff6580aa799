"""Carries a known solution through presolve, for the checks of `debug_solution.py`."""

from __future__ import annotations

import math

import numpy as np

from .._algebra import tolerances as tol
from .._algebra.affine import Affine, Polyhedron
from .._algebra.arrays import Floats
from .._problem.problem import Problem
from .._reductions.chain import Chain
from .._search.debug_solution import DebugSolution, LostSolution
from .._search.settings import KnownPoint

# Below this, a scaled denominator magnifies the solution's own small errors beyond the checks' tolerance.
_SMALLEST_DENOMINATOR = 1e-4


def presolved_solution(known: KnownPoint, problem: Problem, chain: Chain) -> DebugSolution | None:
    """Returns the point in the presolved problem, once every step is seen to keep it. None if it cannot serve."""
    x, last = chain.project(known.values), chain.presolved.problem
    if np.any(np.abs(last.denominators(x)) < _SMALLEST_DENOMINATOR) or not math.isfinite(last.objective(x)):
        return None
    # The search may rightly drop a point that misses a row by more than its LPs allow.
    is_missed = np.any(_misses(chain.presolved.linear, x) > tol.LP_FEASIBILITY / 2)
    if is_missed and _is_own_fault(problem, known.values, last, x):
        return None
    debug = DebugSolution(problem, known.values)
    for reduction in chain.own_reductions:
        debug = debug.reduced(reduction.problem, reduction.project, type(reduction).__name__)
    debug = debug.reduced(last, lambda x: x, "signs of the denominators")
    debug.check_ranges(chain.presolved, "presolve")
    return debug


def refute_infeasibility(known: KnownPoint, problem: Problem) -> None:
    """Raises `LostSolution`, unless the point needs the tolerance on rows, which only the second opinion grants."""
    # A guard can keep a ratio from its limit by less than rounding, and the search may be exact enough to see that.
    is_limit = (np.diff(problem.row_weights.indptr) > 0) & (problem.region.row_lower < problem.region.row_upper)
    if np.all(problem.excesses(known.values) <= tol.CANCELLED * problem.row_magnitudes(known.values) * ~is_limit):
        raise LostSolution("the search: a problem with a known solution is called infeasible")


def _misses(linear: Polyhedron, x: Floats) -> Floats:
    """Returns how far each row is missed, beyond rounding."""
    rows = Affine(linear.matrix, np.zeros(len(linear.row_lower)))
    return np.maximum(linear.row_lower - rows(x), rows(x) - linear.row_upper) - tol.CANCELLED * rows.magnitudes(x)


def _is_own_fault(problem: Problem, values: Floats, presolved: Problem, x: Floats) -> bool:
    """Says whether the point missed a row before presolve, or misses one now only by its own rounding, scaled up."""
    rounding = tol.CANCELLED * problem.row_magnitudes(values)
    if np.any(problem.excesses(values) > rounding):
        return True
    excesses = presolved.excesses(x)
    is_missed = excesses > tol.LP_FEASIBILITY / 2
    return bool(is_missed.any() and np.all((excesses * presolved.row_units)[is_missed] <= rounding.max(initial=0.0)))
