"""Carries a known solution through the rewrites, for the checks of `debug_solution.py`."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from .._algebra import tolerances as tol
from .._algebra.arrays import Floats
from .._problem.problem import Problem
from .._runtime.clock import Clock
from .._runtime.status import Status, Unsupported
from .._search.debug_solution import TOLERANCE, LostSolution, is_within, lies_in
from .._search.outcome import Outcome
from .._search.settings import KnownPoint, Settings
from .search import Search

# A solution that misses a row by more than this share of its terms would set off false alarms.
_TIGHT = 1e-9
# With the variables of the model fixed, only the columns that rewrites added are left to search.
_COMPLETING_NODES = 200


def lies_in_part(known: KnownPoint, part: Problem, first_own_row: int) -> bool:
    """Says whether the point meets the bounds of a part, and its rows from this one on."""
    region = part.region.take_rows(np.arange(first_own_row, len(part.row_units)))
    return lies_in(region, np.where(np.isnan(known.values), np.clip(0.0, region.lower, region.upper), known.values))


def must_stay_in_part(known: KnownPoint, part: Problem, first_own_row: int) -> bool:
    """Beside a far origin, the tolerance on a part's own row would also take in points of the part next to it."""
    own = part.take_rows(np.arange(first_own_row, len(part.row_units))).region
    levels = own.matrix @ np.nan_to_num(known.values)
    is_inside = np.all((own.row_lower <= levels) & (levels <= own.row_upper))
    return bool(is_inside) and lies_in_part(known, part, first_own_row)


def completed(known: KnownPoint, problem: Problem, typed_rows: int, clock: Clock) -> KnownPoint | None:
    """Returns the point with values for the columns that reading and rewriting added, found by a search over those.

    Raises `LostSolution` if there are none as good as the point. Returns None if there are only nearly feasible ones.
    """

    def search(fixed: Problem) -> Outcome:
        return Search(fixed, Settings(), clock.apart(node_limit=_COMPLETING_NODES)).run()

    region, values = problem.region, np.full(problem.variable_count, np.nan)
    values[: len(known.values)] = known.values
    is_known = ~np.isnan(values)
    if not is_within(region.lower[is_known], values[is_known], region.upper[is_known]):
        raise LostSolution("reading and rewriting: a bound cuts off the known solution")
    lower, upper = (np.where(is_known, values, ends) for ends in (region.lower, region.upper))
    fixed, sizes = replace(region, lower=lower, upper=upper), _known_sizes(problem, values)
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
    # Dividing a typed row by one of its factors divides its miss by that factor too, however small its terms are.
    with np.errstate(all="ignore"):
        magnified = abs(problem.row_weights) @ np.nan_to_num(1 / np.abs(problem.denominators(values)), posinf=0.0)
    sizes[typed_rows:] += magnified[typed_rows:]
    try:
        loose = search(replace(problem, region=fixed.loosened(tol.ROW_PROMISE * (2 + sizes))))
    except Unsupported:  # The slack lets a denominator that is nearly zero take both signs.
        return None
    if loose.status in (Status.OPTIMAL, Status.INFEASIBLE) and sense * loose.bounds.bound > highest:
        raise LostSolution(f"reading and rewriting: the known value {known.value} has become {loose.bounds.bound}")
    return None


def _known_sizes(problem: Problem, values: Floats) -> Floats:
    """Returns the size of each row's terms, apart from those that hold a column with no value.

    A product that is rewritten as a ratio is divided by one factor, which magnifies what the point misses it by.
    """
    with np.errstate(all="ignore"):
        ratios = problem.numerators.magnitudes(values) / np.abs(problem.denominators(values))
    ratios = np.where(np.isfinite(ratios) & ~problem.is_shaped, ratios, 0.0)
    return problem.rows.magnitudes(np.nan_to_num(values)) + abs(problem.row_weights) @ ratios
