"""Finds out whether a point with a ratio at 0/0, which is excluded unless it is skipped, would have been better."""

from __future__ import annotations

import math
from contextlib import suppress
from dataclasses import replace

import numpy as np

from ..._algebra.arrays import Floats
from ..._reductions.rewrites.draft import DENOMINATOR, Draft, atom
from ..._reductions.rewrites.ranges import Ranges
from ..._runtime.clock import Clock
from ..._runtime.status import MipSolverError, Status, Stop, Unsupported
from ..._search.outcome import ExcludedPoint, Outcome
from ..._search.settings import Settings, Switches
from ..attempt import Again, Attempt, Result, Task

# The search only serves a warning, so it gets few nodes.
_MOST_NODES = 200
# It gets half as long as the solve took, but at least this long.
_LEAST_SECONDS = 1.0
# An infeasible model has nothing else to show, so there it gets at least this long.
_SECONDS_IF_INFEASIBLE = 3.0
# For up to this many ratios, LPs that show their denominators to stay clear of zero cost less than the search.
_MOST_LPS = 20


def search_at_zero_over_zero(result: Result, again: Again) -> Result:
    """Returns the same result, with a note of any better point that a short search finds where 0/0 is skipped."""
    task, outcome = result.attempt.task, result.outcome
    if task.model is None or task.settings.skips or not (ratios := _ratios_that_may_be_idle(task, outcome)):
        return result
    least = _SECONDS_IF_INFEASIBLE if outcome.status is Status.INFEASIBLE else _LEAST_SECONDS
    brief = task.clock.apart(max(task.clock.elapsed / 2, least), _MOST_NODES)
    own, best = task.settings, outcome.bounds.value(task.sense)
    if best < math.inf and not outcome.is_only_approached:
        best -= own.abs_gap + own.rel_gap * abs(best)
    settings = Settings(abs_gap=own.abs_gap, rel_gap=own.rel_gap, switches=Switches(own.switches.disabled))
    # Where the best value is only approached, a point that attains it is news too.
    cutoff = best + 2 * own.gap_at(best) if outcome.is_only_approached else best
    with suppress(Stop, Unsupported, MipSolverError):
        if len(ratios) > _MOST_LPS or _can_vanish(task, ratios, outcome.point, brief):
            skipping = task.model.read_skipping(replace(settings, lapses=True, skips=True, cutoff=cutoff), brief)
            found = again(Attempt(skipping)) if skipping else None
            if found and found.outcome.point is not None and found.outcome.bounds.value(task.sense) < best:
                excluded = _excluded_point(found.attempt.task, found.outcome, own.lapses, best < math.inf)
                return result.but(replace(outcome, excluded=excluded))
    return result


def _ratios_that_may_be_idle(task: Task, outcome: Outcome) -> list[int]:
    problem, extras = task.problem, task.extras
    if outcome.status not in (Status.OPTIMAL, Status.INFEASIBLE) or not problem.ratio_count:
        return []
    if outcome.status is Status.OPTIMAL and not len(outcome.vanishing_ratios) and not problem.has_integers:
        return []
    region = problem.region
    y, z = (part.intervals(region.lower, region.upper) for part in (problem.numerators, problem.denominators))
    may_vanish = (z[0] <= 0) & (z[1] >= 0) & (bool(extras.definitions) | ((y[0] <= 0) & (y[1] >= 0)))
    lapsing = Draft(problem, extras, task.allowances).single_ratio_rows() if task.settings.lapses else {}
    places = {(row, i) for row, i in extras.ratio_places if may_vanish[i] and row not in lapsing}
    # To leave out the objective's only ratio is to do nothing at all, which nobody is after.
    if outcome.status is Status.OPTIMAL and _is_sole_objective(task):
        places = {(row, i) for row, i in places if row >= 0}
    return sorted({i for _, i in places})


def _is_sole_objective(task: Task) -> bool:
    return np.count_nonzero(task.problem.weights) == 1 and not task.problem.cost.any()


def _can_vanish(task: Task, ratios: list[int], point: Floats | None, clock: Clock) -> bool:
    """A known point shows on which side of zero a denominator can be, which spares the LP for that side."""
    ranges = Ranges(Draft(task.problem, task.extras, task.allowances), clock)
    levels = np.zeros(task.problem.ratio_count) if point is None else task.problem.denominators(point)

    def can_reach_zero(ratio: int, side: float) -> bool:
        z = ranges.linear([atom(DENOMINATOR, ratio)]).times(np.array([side]))
        return side * levels[ratio] < 0 or ranges.least(z) <= 0

    return any(can_reach_zero(ratio, 1.0) and can_reach_zero(ratio, -1.0) for ratio in ratios)


def _excluded_point(skipping: Task, found: Outcome, lapses: bool, is_feasible: bool) -> ExcludedPoint | None:
    assert found.point is not None and found.bounds.incumbent is not None
    problem, extras = skipping.problem, skipping.extras
    places, bare = _idle_places(skipping, found.point), Draft(problem, extras, skipping.allowances).single_ratio_rows()
    places = [(row, i) for row, i in places if not (lapses and row in bare)]
    in_objective = set(np.flatnonzero(problem.weights).tolist())
    is_pointless = is_feasible and in_objective and not problem.cost.any() and in_objective <= {i for _, i in places}
    if not places or is_pointless:
        return None
    sources = [extras.ratio_sources[i] for i in dict.fromkeys(i for _, i in places)]
    would_hold = all(row in bare and row in extras.lone_ratios for row, _ in places)
    return ExcludedPoint(found.bounds.incumbent, sources, would_hold)


def _idle_places(task: Task, x: Floats) -> list[tuple[int, int]]:
    is_idle, conditions = task.problem.vanishing_denominators(x), task.extras.conditions
    places = (place for place in task.extras.ratio_places if is_idle[place[1]])
    return [(row, i) for row, i in places if row not in conditions or x[conditions[row][0]] > 0.5]
