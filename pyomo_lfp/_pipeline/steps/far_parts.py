"""Searches the parts beyond the usual sizes of the variables, with the near part's bound as their cutoff."""

from __future__ import annotations

import math
from dataclasses import replace

from ..._runtime.status import Status
from ..._search.outcome import Bounds
from ..attempt import Again, Attempt, Result

# A far point replaces a near one only if it is better by this share of the gap, since big Ms make it less accurate.
_LEAST_GAIN = 0.01


def search_far_parts(result: Result, again: Again) -> Result:
    """Returns the result for the whole task, given that of its near part."""
    (attempt, best), task = result, result.attempt.task
    if not attempt.far_parts or best.refusal:
        return result
    if best.point is None and not best.status.is_limit:
        # With no optimum to measure the far parts against, the division gains nothing.
        task.live.search = task.live.elsewhere = None
        return again(Attempt(task, task.problem))
    sense, gap_at = task.sense, task.settings.gap_at
    status, bound = best.status, sense * best.bounds.bound
    for part in attempt.far_parts:
        task.live.elsewhere = Bounds(best.bounds.incumbent, -math.inf * sense)
        task.clock.say("The search goes on beyond the usual sizes of the variables, up to their bounds.")
        far = again(Attempt(replace(task, settings=replace(task.settings, cutoff=bound), is_start=False), part)).outcome
        if far.refusal:
            return result.but(far)
        if sense * far.bounds.bound < bound and far.status not in (Status.OPTIMAL, Status.CUTOFF):
            status = far.status
        bound, value = min(bound, sense * far.bounds.bound), best.bounds.value(sense)
        if status is Status.UNBOUNDED or far.bounds.value(sense) < value - _LEAST_GAIN * gap_at(value):
            best = far
    value = best.bounds.value(sense)
    if value < math.inf and value - bound <= gap_at(value):
        status = Status.OPTIMAL
    bounds = Bounds(best.bounds.incumbent, sense * bound, task.clock.nodes, task.clock.iterations)
    return result.but(replace(best, status=status, bounds=bounds))
