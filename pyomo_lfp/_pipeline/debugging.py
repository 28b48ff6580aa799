"""Carries a known solution through the rewrites and presolve, for the checks of `debug_solution.py`."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from .._algebra import tolerances as tol
from .._algebra.affine import Affine, Polyhedron
from .._algebra.arrays import Floats
from .._problem.problem import Problem
from .._reductions.chain import Chain
from .._runtime.status import Status, Unsupported
from .._search.debug_solution import TOLERANCE, DebugSolution, LostSolution, is_within, lies_in
from .outcome import KnownPoint, Outcome

# A solution that misses a row by more than this share of its terms would set off false alarms.
_TIGHT = 1e-9
# Below this, a scaled denominator magnifies the solution's own small errors beyond the checks' tolerance.
_SMALLEST_DENOMINATOR = 1e-4


def lies_in_part(known: KnownPoint, part: Problem, first_own_row: int) -> bool:
    """Says whether the point meets the bounds of a part, and its rows from this one on."""
    region = part.region.take_rows(np.arange(first_own_row, len(part.row_units)))
    return lies_in(region, np.where(np.isnan(known.values), np.clip(0.0, region.lower, region.upper), known.values))


def completed(known: KnownPoint, problem: Problem, search: Callable[[Problem], Outcome]) -> KnownPoint | None:
    """Returns the point with values for the columns that reading and rewriting added, found by a search over those.

    Raises `LostSolution` if there are none as good as the point. Returns None if there are only nearly feasible ones.
    """
    region, values = problem.region, np.full(problem.variable_count, np.nan)
    values[: len(known.values)] = known.values
    is_known = ~np.isnan(values)
    if not is_within(region.lower[is_known], values[is_known], region.upper[is_known]):
        raise LostSolution("reading and rewriting: a bound cuts off the known solution")
    lower, upper = (np.where(is_known, values, ends) for ends in (region.lower, region.upper))
    fixed, sizes = replace(region, lower=lower, upper=upper), problem.rows.magnitudes(np.nan_to_num(values))
    sides = np.abs([region.row_lower, region.row_upper])
    sizes += np.where(np.isfinite(sides), sides, 0.0).max(axis=0)
    sense = problem.objective_unit
    highest = sense * known.value + TOLERANCE * (1 + abs(known.value))
    if is_known.all() and problem.objective(values) <= highest and np.all(problem.excesses(values) <= tol.ROW):
        return known._replace(values=values)
    for slack in 0.0, np.minimum(_TIGHT * sizes, tol.ROW):
        tight = search(replace(problem, region=fixed.loosened(slack)))
        if tight.point is not None and tight.bounds.value(sense) <= highest:
            return known._replace(values=tight.point)
    try:
        loose = search(replace(problem, region=fixed.loosened(tol.ROW_PROMISE * (2 + sizes))))
    except Unsupported:  # The slack lets a denominator that is nearly zero take both signs.
        return None
    if loose.status in (Status.OPTIMAL, Status.INFEASIBLE) and sense * loose.bounds.bound > highest:
        raise LostSolution(f"reading and rewriting: the known value {known.value} has become {loose.bounds.bound}")
    return None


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
