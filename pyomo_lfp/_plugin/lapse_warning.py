"""Tells the user when a point with 0/0 in a row, which is excluded by default, would have been better."""

from __future__ import annotations

import math
from contextlib import suppress

import numpy as np

from .._pipeline.outcome import Outcome, Settings
from .._pipeline.solve import Solve
from .._reading.errors import describe
from .._reading.reader import Reading
from .._reductions.rewrites.draft import DENOMINATOR, Draft, atom
from .._reductions.rewrites.ranges import Ranges
from .._runtime.clock import Clock
from .._runtime.status import Status, Stop, Unsupported

_MOST_NODES, _MOST_LPS, _LEAST_SECONDS = 200, 20, 1.0


def _can_vanish(reading: Reading, ratios: list[int], clock: Clock) -> bool:
    ranges = Ranges(Draft(reading.problem, reading.extras, reading.row_allowances), clock)
    bottoms = (ranges.linear([atom(DENOMINATOR, ratio)]) for ratio in ratios)
    return any(ranges.least(z) <= 0 and ranges.least(z.times(-np.ones(1))) <= 0 for z in bottoms)


def lapse_warning(reading: Reading, outcome: Outcome, settings: Settings, clock: Clock) -> str | None:
    """A short second search, and only if the denominator of such a row can reach zero."""
    problem, sense = reading.problem, reading.problem.objective_unit
    if outcome.status not in (Status.OPTIMAL, Status.INFEASIBLE):
        return None
    single = Draft(problem, reading.extras, reading.row_allowances).single_ratio_rows()
    always = {i for row, i in reading.extras.ratio_places if row not in single and row not in reading.extras.conditions}
    if not (rows := {row: i for row, (i, _) in single.items() if i not in always}):
        return None
    low, high = problem.denominators.intervals(problem.region.lower, problem.region.upper)
    rows = {
        row: ratio for row, ratio in rows.items() if low[ratio] <= 0 <= high[ratio] and row < len(reading.constraints)
    }
    if not rows or (
        outcome.status is Status.OPTIMAL and not len(outcome.vanishing_ratios) and not problem.has_integers
    ):
        return None
    brief = Clock(min(max(clock.elapsed / 2, _LEAST_SECONDS), clock.remaining), _MOST_NODES)
    plain = Settings(abs_gap=settings.abs_gap, rel_gap=settings.rel_gap, lapses=True)
    with suppress(Stop, Unsupported):
        if len(rows) <= _MOST_LPS and not _can_vanish(reading, list(rows.values()), brief):
            return None
        start = np.zeros(problem.variable_count) if outcome.point is None else np.nan_to_num(outcome.point)
        other = Solve(problem, reading.extras, reading.row_allowances, plain, brief).run(start, True)
        if other.point is None or other.bounds.incumbent is None:
            return None
        best = math.inf if outcome.bounds.incumbent is None else sense * outcome.bounds.incumbent
        margin = (
            0.0 if outcome.is_only_approached or best == math.inf else settings.abs_gap + settings.rel_gap * abs(best)
        )
        vanishes, conditions = problem.vanishing_denominators(other.point), reading.extras.conditions
        for row, ratio in rows.items():
            is_on = row not in conditions or other.point[conditions[row][0]] > 0.5
            if sense * other.bounds.incumbent < best - margin and is_on and vanishes[ratio]:
                return (
                    f"A point with the value {other.bounds.incumbent:.10g} was excluded because the ratio of "
                    f"{describe(reading.constraints[row])} is 0/0 there. If the constraint should then hold, pass "
                    "zero_over_zero='holds'."
                )
    return None
