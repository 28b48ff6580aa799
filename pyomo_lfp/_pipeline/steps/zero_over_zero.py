"""Finds out whether a point with 0/0 in a row, which is excluded by default, would have been better."""

from __future__ import annotations

import math
from contextlib import suppress
from dataclasses import replace

import numpy as np

from ..._reductions.rewrites.draft import DENOMINATOR, Draft, atom
from ..._reductions.rewrites.ranges import Ranges
from ..._runtime.clock import Clock
from ..._runtime.status import Status, Stop, Unsupported
from ..._search.outcome import ExcludedPoint, Outcome
from ..._search.settings import Settings, Switches
from ..attempt import Again, Attempt, Result, Task

# The search only serves a warning, so it gets few nodes.
_MOST_NODES = 200
# It gets half as long as the solve took, but at least this long.
_LEAST_SECONDS = 1.0
# For up to this many rows, LPs that show their denominators to stay clear of zero cost less than the search.
_MOST_LPS = 20


def search_at_zero_over_zero(result: Result, again: Again) -> Result:
    """Returns the same result, with a note of any better point that a short search with lapsing rows finds."""
    task, outcome = result.attempt.task, result.outcome
    if task.settings.lapses or not (rows := _rows_that_may_lapse(task, outcome)):
        return result
    brief = Clock(min(max(task.clock.elapsed / 2, _LEAST_SECONDS), task.clock.remaining), _MOST_NODES)
    own = task.settings
    settings = Settings(abs_gap=own.abs_gap, rel_gap=own.rel_gap, switches=Switches(own.switches.disabled), lapses=True)
    start = np.zeros(task.problem.variable_count) if outcome.point is None else np.nan_to_num(outcome.point)
    with suppress(Stop, Unsupported):
        if len(rows) > _MOST_LPS or _can_vanish(task, list(rows.values()), brief):
            lapsing = Task(task.problem, task.extras, task.allowances, settings, brief, start, is_start=True)
            excluded = _excluded_point(task, rows, outcome, again(Attempt(lapsing)).outcome)
            return result.but(replace(outcome, excluded=excluded))
    return result


def _rows_that_may_lapse(task: Task, outcome: Outcome) -> dict[int, int]:
    """Returns each constraint on a single ratio that might be 0/0 and is needed nowhere else, with that ratio."""
    problem, extras = task.problem, task.extras
    if task.model is None or outcome.status not in (Status.OPTIMAL, Status.INFEASIBLE):
        return {}
    if outcome.status is Status.OPTIMAL and not len(outcome.vanishing_ratios) and not problem.has_integers:
        return {}
    single = Draft(problem, extras, task.allowances).single_ratio_rows()
    always_needed = {i for row, i in extras.ratio_places if row not in single and row not in extras.conditions}
    low, high = problem.denominators.intervals(problem.region.lower, problem.region.upper)
    return {
        row: i
        for row, (i, _) in single.items()
        if i not in always_needed and low[i] <= 0 <= high[i] and row < task.model.constraint_count
    }


def _can_vanish(task: Task, ratios: list[int], clock: Clock) -> bool:
    ranges = Ranges(Draft(task.problem, task.extras, task.allowances), clock)
    denominators = (ranges.linear([atom(DENOMINATOR, ratio)]) for ratio in ratios)
    return any(ranges.least(z) <= 0 and ranges.least(z.times(-np.ones(1))) <= 0 for z in denominators)


def _excluded_point(task: Task, rows: dict[int, int], outcome: Outcome, lapsing: Outcome) -> ExcludedPoint | None:
    best, settings, conditions = outcome.bounds.value(task.sense), task.settings, task.extras.conditions
    if best < math.inf and not outcome.is_only_approached:
        best -= settings.abs_gap + settings.rel_gap * abs(best)
    if lapsing.point is None or lapsing.bounds.incumbent is None or lapsing.bounds.value(task.sense) >= best:
        return None
    vanishes = task.problem.vanishing_denominators(lapsing.point)
    for row, ratio in rows.items():
        is_on = row not in conditions or lapsing.point[conditions[row][0]] > 0.5
        if is_on and vanishes[ratio]:
            return ExcludedPoint(row, lapsing.bounds.incumbent)
    return None
