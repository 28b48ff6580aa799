"""Solves a problem through its rewrites, and answers in terms of the model as typed."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from . import _tolerances as tol
from ._clock import Clock
from ._driver import Bounds, Outcome, Settings
from ._outcome import Status, Stop, Unsupported
from ._problem import Floats, Problem
from ._rewrites.chain import Rewriting
from ._rewrites.extras import CannotRewrite, Extras, Source
from ._verdicts import CheckedSolve


class RewrittenSolve:
    """With `lapses`, a row on a single ratio holds at 0/0."""

    def __init__(
        self, problem: Problem, extras: Extras, allowances: Floats, settings: Settings, clock: Clock, lapses: bool
    ) -> None:
        self._problem, self._extras, self._allowances = problem, extras, allowances
        self._settings, self._clock, self._lapses = settings, clock, lapses
        self._solve: CheckedSolve | None = None

    def bounds(self) -> Bounds:
        return self._solve.bounds() if self._solve else Bounds(None, -math.inf * self._problem.objective_unit)

    def run(self, current: Floats, is_start: bool, on_progress: Callable[[], None]) -> Outcome:
        if not (self._extras or self._lapses):
            self._solve = CheckedSolve(self._problem, self._allowances, self._settings, self._clock)
            outcome = self._solve.run(current, is_start, on_progress)
            outcome.multiplier_source = None if outcome.point is None else (self._problem, outcome.point)
            return outcome
        in_denominators = np.isin(
            [d.column for d in self._extras.definitions], self._problem.denominators.matrix.indices
        )
        if in_denominators.any():
            try:
                outcome = self._attempt(current, is_start, on_progress, is_hopeful=True)
                if outcome.status not in (Status.STALLED, Status.UNBOUNDED):
                    return outcome
            except CannotRewrite:
                raise
            except Unsupported:
                pass
            self._clock.say("A denominator needs its terms exactly, so the search starts again.")
        return self._attempt(current, is_start, on_progress, is_hopeful=False)

    def _attempt(self, current: Floats, is_start: bool, on_progress: Callable[[], None], is_hopeful: bool) -> Outcome:
        try:
            with self._clock.statistics.charged_to("rewriting"):
                rewriting = Rewriting(self._problem, self._extras, self._clock, self._lapses, is_hopeful)
        except Stop as stop:
            is_empty = stop.status is Status.INFEASIBLE
            return Outcome(
                stop.status, Bounds(None, (math.inf if is_empty else -math.inf) * self._problem.objective_unit)
            )
        if made := [f"{count} {name}" for name, count in rewriting.counts.items() if count]:
            self._clock.say(f"Rewritten   {', '.join(made)}")
        problem = rewriting.problem
        allowances = np.full(len(problem.row_units), tol.LP_FEASIBILITY)
        allowances[: len(self._allowances)] = self._allowances
        settings = self._settings
        if problem.has_shapes:  # the rest of the gap is for moving a root's argument into its domain
            settings = replace(settings, abs_gap=settings.abs_gap / 2, rel_gap=settings.rel_gap / 2)
        self._solve = CheckedSolve(problem, allowances, settings, self._clock)
        try:
            outcome = self._solve.run(np.nan_to_num(rewriting.extend(current)), is_start, on_progress)
        except Unsupported as error:
            source = error.ratio if error.ratio is None else rewriting.ratio_sources.get(error.ratio, error.ratio)
            if isinstance(source, Source):
                raise CannotRewrite(error.reason, source) from None
            raise Unsupported(error.reason, source) from None
        if outcome.point is None:
            return outcome
        keeps_rows = not any(rewriting.counts[name] for name in ("ratios typed as products", "rows that lapse at 0/0"))
        outcome.multiplier_source = (problem, outcome.point) if keeps_rows else None
        return self._as_typed(outcome, rewriting.restore(outcome.point))

    def _as_typed(self, outcome: Outcome, x: Floats) -> Outcome:
        """With the model's own value at x. An optimum whose helpers were off their definitions is none."""
        problem, sense, bounds = self._problem, self._problem.objective_unit, outcome.bounds
        is_on = problem.region.has_side
        for row, (indicator, _) in self._extras.conditions.items():
            is_on[row] &= x[indicator] > 0.5
        with np.errstate(all="ignore"):
            ratios, own = problem.ratios(x), np.flatnonzero(problem.cost)
            value = float(problem.cost[own] @ x[own] + problem.weights @ np.where(problem.weights, ratios, 0))
            excess = problem.excesses(x) - 4 * tol.ROW_ROUNDING * problem.row_magnitudes(x)
        has_lapsed = self._lapses & (problem.rows.magnitudes(np.ones(len(x))) == 0) & ~np.isfinite(excess)
        if not (math.isfinite(value) and np.all((excess <= tol.ROW_PROMISE) | ~is_on | has_lapsed)):
            status = Status.STALLED if outcome.status is Status.OPTIMAL else outcome.status
            return Outcome(status, replace(bounds, incumbent=None))
        value += problem.offset
        bound, settings = min(sense * bounds.bound, value), self._settings
        gap = max(settings.abs_gap, settings.rel_gap * abs(value), tol.GAP_RESOLUTION * (1 + abs(value)))
        if outcome.status is Status.OPTIMAL and value - bound > max(gap, abs((bounds.incumbent or 0) - bounds.bound)):
            outcome.status = Status.STALLED
        outcome.point, outcome.bounds = x, replace(bounds, incumbent=sense * value, bound=sense * bound)
        return outcome
