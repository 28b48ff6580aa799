"""Solves a problem through its rewrites, and answers in terms of the model as typed."""

from __future__ import annotations

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace

import numpy as np

from . import _tolerances as tol
from ._clock import Clock
from ._driver import Bounds, Outcome, Settings
from ._outcome import Status, Stop, Unsupported
from ._problem import Floats, Problem
from ._rewrites.chain import Rewriting
from ._rewrites.draft import Draft
from ._rewrites.extras import CannotRewrite, Extras, Source
from ._rewrites.generous_bounds import near_and_far_parts
from ._verdicts import CheckedSolve


class RewrittenSolve:
    """With `lapses`, a row on a single ratio holds at 0/0."""

    def __init__(
        self, problem: Problem, extras: Extras, allowances: Floats, settings: Settings, clock: Clock, lapses: bool
    ) -> None:
        self._problem, self._extras, self._allowances = problem, extras, allowances
        self._settings, self._clock, self._lapses = settings, clock, lapses
        self._solve: CheckedSolve | None = None
        self._sense, self._bound_elsewhere = problem.objective_unit, math.inf
        self._best_elsewhere: float | None = None

    def bounds(self) -> Bounds:
        bounds = self._solve.bounds() if self._solve else Bounds(None, -math.inf * self._sense)
        values = [value for value in (bounds.incumbent, self._best_elsewhere) if value is not None]
        bound = self._sense * min(self._sense * bounds.bound, self._bound_elsewhere)
        return replace(bounds, incumbent=min(values, key=lambda v: self._sense * v, default=None), bound=bound)

    def run(self, current: Floats, is_start: bool, on_progress: Callable[[], None]) -> Outcome:
        if not (self._extras or self._lapses):
            self._solve = CheckedSolve(self._problem, self._allowances, self._settings, self._clock)
            outcome = self._solve.run(current, is_start, on_progress)
            outcome.multiplier_source = None if outcome.point is None else (self._problem, outcome.point)
            return outcome
        parts = []
        with suppress(Stop), self._clock.statistics.charged_to("rewriting"):
            parts = near_and_far_parts(Draft(self._problem, self._extras, self._allowances), self._clock)
        merged = self._run_in_parts(parts, current, is_start, on_progress) if parts else None
        return merged or self._run_part(self._problem, self._settings, current, is_start, on_progress)

    def _run_in_parts(
        self, parts: list[Problem], current: Floats, is_start: bool, on_progress: Callable[[], None]
    ) -> Outcome | None:
        """None if the near part has no optimum to measure the far ones against."""
        settings, sense, self._bound_elsewhere = self._settings, self._sense, -math.inf
        best = self._run_part(parts[0], settings, current, is_start, on_progress)
        if best.bounds.incumbent is None and best.status in (Status.INFEASIBLE, Status.STALLED, Status.UNBOUNDED):
            self._bound_elsewhere = math.inf
            return None
        status, bound = best.status, sense * best.bounds.bound
        for part in parts[1:]:
            self._best_elsewhere = best.bounds.incumbent
            self._clock.say("The search goes on beyond the usual sizes of the variables, up to their bounds.")
            far = self._run_part(part, replace(settings, cutoff=bound), current, False, on_progress)
            if sense * far.bounds.bound < bound and far.status is not Status.OPTIMAL:
                status = far.status
            bound = min(bound, sense * far.bounds.bound)
            values = [math.inf if b.incumbent is None else sense * b.incumbent for b in (far.bounds, best.bounds)]
            if status is Status.UNBOUNDED or values[0] < values[1] - self._gap(values[1]) / 100:
                best = far
        value = math.inf if best.bounds.incumbent is None else sense * best.bounds.incumbent
        if value < math.inf and value - bound <= 1.01 * self._gap(value):
            status = Status.OPTIMAL
        bounds = Bounds(best.bounds.incumbent, sense * bound, self._clock.nodes, self._clock.iterations)
        return replace(best, status=status, bounds=bounds)

    def _gap(self, value: float) -> float:
        settings = self._settings
        return max(settings.abs_gap, settings.rel_gap * abs(value), tol.GAP_RESOLUTION * (1 + abs(value)))

    def _run_part(
        self, part: Problem, settings: Settings, current: Floats, is_start: bool, on_progress: Callable[[], None]
    ) -> Outcome:
        in_denominators = np.isin(
            [d.column for d in self._extras.definitions], self._problem.denominators.matrix.indices
        )
        if in_denominators.any():
            try:
                outcome = self._attempt(part, settings, current, is_start, on_progress, is_hopeful=True)
                if outcome.status not in (Status.STALLED, Status.UNBOUNDED):
                    return outcome
            except CannotRewrite:
                raise
            except Unsupported:
                pass
            self._clock.say("A denominator needs its terms exactly, so the search starts again.")
        return self._attempt(part, settings, current, is_start, on_progress, is_hopeful=False)

    def _attempt(
        self,
        part: Problem,
        settings: Settings,
        current: Floats,
        is_start: bool,
        on_progress: Callable[[], None],
        is_hopeful: bool,
    ) -> Outcome:
        try:
            with self._clock.statistics.charged_to("rewriting"):
                allowances = np.append(self._allowances, np.zeros(len(part.row_units) - len(self._allowances)))
                rewriting = Rewriting(part, self._extras, allowances, self._clock, self._lapses, is_hopeful)
        except Stop as stop:
            is_empty = stop.status is Status.INFEASIBLE
            return Outcome(
                stop.status, Bounds(None, (math.inf if is_empty else -math.inf) * self._problem.objective_unit)
            )
        if made := [f"{count} {name}" for name, count in rewriting.counts.items() if count]:
            self._clock.say(f"Rewritten   {', '.join(made)}")
        problem = rewriting.problem
        # The rest of the gap is for putting each helper on its definition, and a root's argument into its domain.
        share = 0.5 if problem.has_shapes else 0.8 if self._extras.definitions else 1.0
        settings = replace(settings, abs_gap=share * settings.abs_gap, rel_gap=share * settings.rel_gap)
        if not is_hopeful:
            settings = replace(settings, accepts=lambda x: self._holds(rewriting.restore(x), rewriting.lapsed))
        self._solve = CheckedSolve(problem, rewriting.allowances, settings, self._clock)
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
        return self._as_typed(outcome, rewriting.restore(outcome.point), rewriting.lapsed)

    def _holds(self, x: Floats, lapsed: dict[int, int]) -> bool:
        """Whether x meets every row of the model as typed that counts there."""
        problem, is_on = self._problem, self._problem.region.has_side
        for row, (indicator, _) in self._extras.conditions.items():
            is_on[row] &= x[indicator] > 0.5
        with np.errstate(all="ignore"):
            excess = problem.excesses(x) - 4 * tol.ROW_ROUNDING * problem.row_magnitudes(x)
            is_on[list(lapsed)] &= ~problem.vanishing_denominators(x)[list(lapsed.values())]
        return bool(np.all((excess <= tol.ROW_PROMISE) | ~is_on))

    def _as_typed(self, outcome: Outcome, x: Floats, lapsed: dict[int, int]) -> Outcome:
        """With the model's own value at x. An optimum whose helpers were off their definitions is none."""
        problem, sense, bounds = self._problem, self._problem.objective_unit, outcome.bounds
        with np.errstate(all="ignore"):
            ratios, own = problem.ratios(x), np.flatnonzero(problem.cost)
            value = float(problem.cost[own] @ x[own] + problem.weights @ np.where(problem.weights, ratios, 0))
        if not (math.isfinite(value) and self._holds(x, lapsed)):
            status = Status.STALLED if outcome.status is Status.OPTIMAL else outcome.status
            return Outcome(status, replace(bounds, incumbent=None))
        value += problem.offset
        bound, gap = min(sense * bounds.bound, value), self._gap(value)
        if outcome.status is Status.OPTIMAL and value - bound > max(gap, abs((bounds.incumbent or 0) - bounds.bound)):
            outcome.status = Status.STALLED
        outcome.point, outcome.bounds = x, replace(bounds, incumbent=sense * value, bound=sense * bound)
        return outcome
