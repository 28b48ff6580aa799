"""One solve, from the problem as read to a verdict on it.

1. Generous bounds that would become big Ms divide the problem into a near part and far ones.
2. Each part is rewritten, first optimistically if that can help.
3. The rewritten problem is presolved and searched.
4. The verdict gets a second opinion.
5. The point is judged on the model as typed.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np

from .._algebra.arrays import Floats
from .._problem.problem import Problem
from .._reductions.reduction import Reduction
from .._reductions.rewrites.draft import Draft
from .._reductions.rewrites.extras import CannotRewrite, Extras, Source
from .._reductions.rewrites.generous_bounds import near_and_far_parts
from .._reductions.rewrites.named_quadratics import find_names
from .._reductions.rewrites.rewriting import Rewriting
from .._runtime.clock import Clock
from .._runtime.status import Status, Stop, Unsupported
from .._search.debug_solution import LostSolution
from .as_typed import AsTyped
from .debugging import completed, lies_in_part
from .outcome import Bounds, Outcome, Settings
from .search import Search
from .verdicts import SecondOpinion

# With the variables of the model fixed, only the columns that rewrites added are left to search.
_COMPLETING_NODES = 200
# An optimum is proved already when it is sharpened, so that may only about double the work.
_SHARPENING_NODES = 100
_SHARPENING_WORK = 0.5
_MOST_SHARPENINGS = 3
# A gap beyond this share of the objective's terms shows that scaling has misjudged their size.
_COARSE = 2e-5


def _has_lost_its_digits(problem: Problem, outcome: Outcome, settings: Settings) -> bool:
    """Says whether an optimum that is shown not to be zero has been proved only to a large share of its terms."""
    value, bound = outcome.bounds.incumbent, outcome.bounds.bound
    if outcome.status is not Status.OPTIMAL or outcome.point is None or outcome.is_only_approached or value is None:
        return False
    allowed = max(_COARSE * problem.objective_magnitude(outcome.point), settings.rel_gap * abs(value))
    return value * bound > 0 and abs(value - bound) > allowed


class Solve:
    """`allowances` say how far each row may be missed before the problem is called infeasible."""

    def __init__(self, problem: Problem, extras: Extras, allowances: Floats, settings: Settings, clock: Clock) -> None:
        self._problem, self._extras, self._allowances = problem, extras, allowances
        self._settings, self._clock, self._sense = settings, clock, problem.objective_unit
        self._search: Search | None = None
        self._elsewhere = Bounds(None, math.inf * self._sense)
        self._on_progress: Callable[[], None] = lambda: None

    def bounds(self) -> Bounds:
        """At any moment of the solve."""
        own = self._search.bounds() if self._search else Bounds(None, -math.inf * self._sense)
        return own.joined(self._elsewhere, self._sense)

    def run(self, current: Floats, is_start: bool, on_progress: Callable[[], None] = lambda: None) -> Outcome:
        """`current` holds the variables' values from before the solve. Raises `Unsupported`."""
        self._on_progress = on_progress
        if not (self._extras or self._settings.lapses):
            outcome = self._checked_search(self._problem, self._allowances, self._settings, current, is_start)
            outcome.multiplier_source = None if outcome.point is None else (self._problem, outcome.point)
            return outcome
        parts = []
        with suppress(Stop), self._clock.charged_to("rewriting"):
            parts = near_and_far_parts(Draft(self._problem, self._extras, self._allowances), self._clock)
        outcome_of_parts = self._solve_in_parts(parts, current, is_start) if parts else None
        return outcome_of_parts or self._solve_part(self._problem, self._settings, current, is_start)

    def _solve_in_parts(self, parts: list[Problem], current: Floats, is_start: bool) -> Outcome | None:
        """None if the near part has no optimum to measure the far ones against."""
        settings, sense, row_count = self._settings, self._sense, len(self._problem.row_units)
        if settings.known and not any(lies_in_part(settings.known, part, row_count) for part in parts):
            raise LostSolution("generous bounds: no part holds the known solution")
        self._elsewhere = Bounds(None, -math.inf * sense)
        best = self._solve_part(parts[0], settings, current, is_start)
        if best.point is None and best.status in (Status.INFEASIBLE, Status.STALLED, Status.UNBOUNDED):
            self._search, self._elsewhere = None, Bounds(None, math.inf * sense)
            return None
        status, bound = best.status, sense * best.bounds.bound
        for part in parts[1:]:
            self._elsewhere = replace(self._elsewhere, incumbent=best.bounds.incumbent)
            self._clock.say("The search goes on beyond the usual sizes of the variables, up to their bounds.")
            far = self._solve_part(part, replace(settings, cutoff=bound), current, False)
            if sense * far.bounds.bound < bound and far.status is not Status.OPTIMAL:
                status = far.status
            bound, value = min(bound, sense * far.bounds.bound), best.bounds.value(sense)
            if status is Status.UNBOUNDED or far.bounds.value(sense) < value - settings.gap_at(value) / 100:
                best = far
        value = best.bounds.value(sense)
        if value < math.inf and value - bound <= settings.gap_at(value):
            status = Status.OPTIMAL
        bounds = Bounds(best.bounds.incumbent, sense * bound, self._clock.nodes, self._clock.iterations)
        return replace(best, status=status, bounds=bounds)

    def _solve_part(self, part: Problem, settings: Settings, current: Floats, is_start: bool) -> Outcome:
        if settings.known and not lies_in_part(settings.known, part, len(self._problem.row_units)):
            settings = replace(settings, known=None)
        definitions = self._extras.definitions
        names = [name.column for name in find_names(part, self._extras, Clock()).values() if not name.has_quadratic]
        in_denominators = np.isin(
            [d.column for d in definitions if not d.quadratic] + names, part.denominators.matrix.indices
        )
        if any(definition.quadratic for definition in definitions) and not in_denominators.any():
            return self._solve_rewritten(part, settings, current, is_start, is_optimistic=True)
        if in_denominators.any():
            try:
                outcome = self._solve_rewritten(part, settings, current, is_start, is_optimistic=True)
                if outcome.status not in (Status.STALLED, Status.UNBOUNDED):
                    return outcome
            except CannotRewrite:
                raise
            except Unsupported:
                pass
            self._clock.say("A denominator needs its terms exactly, so the search starts again.")
        return self._solve_rewritten(part, settings, current, is_start, is_optimistic=False)

    def _solve_rewritten(
        self, part: Problem, settings: Settings, current: Floats, is_start: bool, is_optimistic: bool
    ) -> Outcome:
        allowances = np.append(self._allowances, np.zeros(len(part.row_units) - len(self._allowances)))
        try:
            with self._clock.charged_to("rewriting"):
                rewriting = Rewriting(part, self._extras, allowances, self._clock, settings.lapses, is_optimistic)
        except Stop as stop:
            if settings.known and stop.status is Status.INFEASIBLE:
                raise LostSolution("rewriting: a problem with a known solution is called infeasible") from None
            return Outcome(
                stop.status, Bounds(None, math.inf * self._sense * (2 * (stop.status is Status.INFEASIBLE) - 1))
            )
        if made := [f"{count} {name}" for name, count in rewriting.counts.items() if count]:
            self._clock.say(f"Rewritten   {', '.join(made)}")
        problem, typed = rewriting.problem, AsTyped(self._problem, self._extras, rewriting.lapsed)
        # The rest of the gap is for putting each helper on its definition, and a root's argument into its domain.
        share = 0.5 if problem.has_curves else 0.8 if self._extras.definitions else 1.0
        inner = replace(settings, abs_gap=share * settings.abs_gap, rel_gap=share * settings.rel_gap)
        inner = replace(inner, accepts=None if is_optimistic else typed.holds)
        start = np.nan_to_num(rewriting.project(current))
        try:
            outcome = self._checked_search(problem, rewriting.allowances, inner, start, is_start, [rewriting])
        except Unsupported as error:
            source = error.ratio if error.ratio is None else rewriting.ratio_sources.get(error.ratio, error.ratio)
            if isinstance(source, Source):
                raise CannotRewrite(error.reason, source) from None
            raise Unsupported(error.reason, source) from None
        if outcome.status is Status.UNBOUNDED and not rewriting.is_exact:
            outcome.status = Status.STALLED
        if outcome.point is None:
            return outcome
        outcome.multiplier_source = (problem, outcome.point) if rewriting.keeps_rows else None
        x, relaxed = rewriting.restore(outcome.point), outcome.point
        outcome = typed.judged(outcome, x, settings)
        if outcome.status is Status.STALLED:
            outcome.pressed_up = [
                d for d in self._extras.definitions if d.quadratic and relaxed[d.column] > (1 + 1e-6) * abs(x[d.column])
            ]
        return outcome

    def _checked_search(
        self,
        problem: Problem,
        allowances: Floats,
        settings: Settings,
        current: Floats,
        is_start: bool,
        earlier: Sequence[Reduction] = (),
    ) -> Outcome:
        def search(problem: Problem, settings: Settings, start: Floats | None) -> Outcome:
            self._search = Search(problem, settings, self._clock, earlier)
            return self._search.run(start, self._on_progress)

        def complete(fixed: Problem) -> Outcome:
            return Search(fixed, Settings(), Clock(self._clock.remaining, _COMPLETING_NODES)).run()

        if settings.known:
            settings = replace(settings, known=completed(settings.known, problem, complete))
        outcome = search(problem, settings, current if is_start else None)
        if (
            outcome.status is Status.STALLED
            and problem.has_curves
            and outcome.point is not None
            and not outcome.runaway
        ):
            # Under a curve, a generous bound can put the scale far from the optimum.
            self._clock.say("The search starts again, scaled at its best point.")
            again = search(problem, replace(settings, scale_at=outcome.point), outcome.point)
            outcome = again if again.status is Status.OPTIMAL else outcome
        for _ in range(_MOST_SHARPENINGS):
            if not (settings.scales_abs_gap and _has_lost_its_digits(problem, outcome, settings)):
                break
            self._clock.say("The objective is far smaller than expected, so the search starts again at that scale.")
            with self._clock.within_effort(self._clock.nodes + _SHARPENING_NODES, self._clock.work + _SHARPENING_WORK):
                again = search(problem, replace(settings, scale_at=outcome.point), outcome.point)
            if again.status is not Status.OPTIMAL:
                break
            outcome = again
        return SecondOpinion(problem, allowances, settings, self._clock, earlier).on(outcome, current, search)
