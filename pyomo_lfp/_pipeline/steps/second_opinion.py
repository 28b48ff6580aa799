"""Tries a search's verdict on the problem before presolve, and searches again if a point refutes it."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np

from ..._algebra import tolerances as tol
from ..._algebra.arrays import Floats, Mask, entry_rows
from ..._default.table import PRESOLVE
from ..._lp.mip import MipEffort, solve_mip
from ..._problem.problem import Problem
from ..._reductions.chain import STEPS, Chain
from ..._reductions.presolve.scaling import Scaling
from ..._runtime.clock import Share
from ..._runtime.status import Status, Stop, Unsupported
from ..._search.outcome import Bounds, Outcome
from ..._search.settings import Settings, Switches
from ..attempt import Again, Attempt, Result
from ..misses import Misses
from ..search import Search

# What presolve shows at once can take a search without it very long, so a confirming search gets this many nodes.
_CONFIRMING_NODES = 200
# It also gets twice the work of the solve so far, and this much more.
_CONFIRMING_WORK = 0.5
# A point refutes a bound only if it is lower by this share of the objective's terms, which rounding cannot explain.
_REFUTING_MARGIN = 1e-9
# The denominator of a ratio with no numerator must be this many times the largest miss.
_GUARD_CLEARANCE = 1e3


def get_second_opinion(result: Result, again: Again) -> Result:
    """Returns the result if no check refutes it, and otherwise that of a search which shares less with the first."""
    if result.attempt.rewritten is None or result.outcome.refusal:
        return result
    try:
        return result.but(SecondOpinion(result.attempt, again).on(result.outcome))
    except Unsupported as refusal:
        return result.but(Outcome.refused(refusal, result.attempt.task.sense))


class SecondOpinion:
    def __init__(self, attempt: Attempt, again: Again) -> None:
        assert attempt.rewritten is not None
        self._attempt, self._again, self._clock = attempt, again, attempt.task.clock
        self._problem, self._settings = attempt.rewritten.problem, attempt.rewritten.settings
        self._allowances, self._current = attempt.rewritten.allowances, attempt.rewritten.current
        self._earlier = attempt.rewritten.reductions

    def on(self, outcome: Outcome) -> Outcome:
        """Returns the outcome, or a better one.

        Raises `Unsupported` if a problem that was called infeasible has a denominator that takes both signs.
        """
        with self._clock.charged_to("checking the verdict"), np.errstate(all="ignore"):
            if outcome.status is Status.UNBOUNDED:
                return self._bounded_after_all() or outcome
            try:
                witness = self._witness(outcome)
            except Stop as stop:
                return self._unchecked(outcome, stop.status)
        if witness is None and self._keeps_promise(outcome):
            return outcome
        self._clock.say("A check without presolve refutes the result, so the search starts again.")
        second = self._search_again(witness)
        return self._without_needless_misses(second) if outcome.status is Status.INFEASIBLE else second

    def _unchecked(self, infeasible: Outcome, limit: Status) -> Outcome:
        """Withholds a verdict that rounding alone may have caused. A part has no allowances, as the whole has them."""
        if not self._attempt.task.allowances.any():
            return infeasible
        return Outcome(limit, replace(infeasible.bounds, bound=-math.inf * self._attempt.task.sense))

    def _without_needless_misses(self, second: Outcome) -> Outcome:
        """Searches once more if a ratio may live on a loosened row, with no row looser than it must be."""
        if second.point is None or second.status.is_limit:
            return second
        try:
            with self._clock.charged_to("checking the verdict"), np.errstate(all="ignore"):
                misses = self._misses_of(second.point)
                if not (misses and misses.may_sustain_a_ratio() and (least := misses.least())):
                    return second
                problem = self._loosened(*least)
        except Stop as stop:
            return replace(second, status=stop.status)
        self._clock.say("That point may owe a ratio to the rounding of a constraint, so the search starts again.")
        third = self._again(self._attempt.searching(self._settings, None, problem)).outcome
        if third.status is Status.INFEASIBLE and (near := misses.held_near(problem)) is not None:
            # A large total rounds away the last digits of a ratio, and a limit may be met with none to spare.
            try:
                with self._clock.charged_to("checking the verdict"):
                    fourth = self._short_search(near, with_presolve=True)
                    if fourth is not None and fourth.point is None:
                        self._stop_if_cut_short(fourth)
            except Stop as stop:
                return replace(second, status=stop.status)
            if fourth is None or fourth.status is not Status.INFEASIBLE:
                return second
        return third if self._keeps_promise(third) else second

    def _misses_of(self, x: Floats) -> Misses | None:
        excesses, rounding = self._problem.excesses(x), 4 * tol.ROW_ROUNDING * self._problem.row_magnitudes(x)
        # A ratio at its pole makes its row's terms infinite, which excuses nothing.
        promised = np.maximum(self._allowances, tol.ROW_PROMISE) + np.nan_to_num(rounding, posinf=0.0)
        is_slight = np.all(excesses <= promised) and np.any(excesses > 0)
        return Misses(self._problem, self._allowances, x, self._clock) if is_slight else None

    def _bounded_after_all(self) -> Outcome | None:
        """Returns the optimum of a search without presolve, unless the usual search can show a point that beats it."""
        second, problem = self._short_search(self._problem), self._problem
        if second is None or second.status is not Status.OPTIMAL or not self._keeps_promise(second):
            return None
        bound = second.bounds.bound * problem.objective_unit
        floored = replace(problem, floor=bound - max(abs(bound), 100 * self._settings.abs_gap))
        point = Search(floored, self._settings, self._clock, self._earlier).run().point
        return second if point is None or problem.objective(point) >= bound - self._settings.abs_gap else None

    def _witness(self, outcome: Outcome) -> Floats | None:
        """Returns a feasible point that the outcome says cannot exist, if one is easily found.

        Raises `Stop` if a limit of the whole solve ends the check of an infeasible problem.
        """
        region = self._problem.region
        corners = (np.where(np.isfinite(end), end, 0.0) for end in (region.lower, region.upper))
        witness = self._refuting(outcome, [self._current, *corners, *outcome.rejected])
        if witness is not None or outcome.status is not Status.INFEASIBLE:
            return witness
        slack = self._allowances / 2
        loose = self._problem.with_region(row_lower=region.row_lower - slack, row_upper=region.row_upper + slack)
        effort = MipEffort(node_limit=_CONFIRMING_NODES)
        linear = solve_mip(loose.linear_region(), loose.integer, 0 * loose.cost, self._clock, effort)
        if not linear.points:
            self._clock.check()
            # The MIP solver can fail on large totals, which confirms nothing.
            if linear.bound > -math.inf or linear.is_cut_short:
                return None
        if (witness := self._refuting(outcome, self._with_least_misses(linear.points))) is not None:
            return witness
        if (second := self._short_search(loose)) is None:
            # Scaling can hide one side of a denominator, and all the points there. This raises if both sides are real.
            Chain(self._problem, self._clock, [step for step in STEPS if step is not Scaling], False, self._earlier)
            return None
        witness = self._witness_in(second, outcome)
        # A large side gives a linear row this allowance too, so only the rows with ratios tell of fixed values.
        has_ratio = np.diff(loose.row_weights.indptr) > 0
        has_fixed_values = self._allowances[has_ratio].max(initial=0.0) >= tol.ROW_PROMISE / 2
        if second.point is None and second.status is not Status.INFEASIBLE and has_fixed_values:
            # Fixed values can leave a sliver of room, which a search may find only with presolve and scaling.
            third = self._short_search(loose, with_presolve=True)
            return None if third is None else self._witness_in(third, outcome)
        return witness

    def _witness_in(self, short: Outcome, outcome: Outcome) -> Floats | None:
        witness = self._refuting(outcome, self._with_least_misses([] if short.point is None else [short.point]))
        if witness is None:
            self._stop_if_cut_short(short)
        return witness

    def _stop_if_cut_short(self, short: Outcome) -> None:
        """Raises `Stop` if a limit of the whole solve ended the short search, but not if its own share did."""
        if short.status.is_limit:
            self._clock.check()
            if self._clock.nodes >= self._clock.node_limit:
                raise Stop(Status.NODE_LIMIT)

    def _with_least_misses(self, points: Iterable[Floats]) -> Iterator[Floats]:
        """A row that a rewrite has multiplied out can hold within its allowance, while the row as read does not."""
        for x in map(self._problem.rounded, points):
            yield x
            if (misses := self._misses_of(x)) and (least := misses.least()):
                yield least[0]

    def _refuting(self, outcome: Outcome, candidates: Iterable[Floats]) -> Floats | None:
        problem, is_empty = self._problem, outcome.status is Status.INFEASIBLE
        bound = outcome.bounds.bound * problem.objective_unit
        for x in map(problem.rounded, candidates):
            # Rounding puts a point within its bounds, unless those hold no point at all.
            if np.any((x < problem.region.lower) | (x > problem.region.upper)):
                continue
            value = problem.objective(x)
            if not -math.inf < value < bound - _REFUTING_MARGIN * (abs(value) + problem.objective_magnitude(x)):
                continue
            # Only against infeasibility may a point use the tolerance: elsewhere that could pay for itself.
            allowed = tol.CANCELLED * problem.row_magnitudes(x) + self._allowances * is_empty
            clearance = 10 * tol.SMALLEST_DENOMINATOR if is_empty else tol.ROW_PROMISE
            terms = problem.denominators.magnitudes(_sizes(problem, x))
            is_defined = np.abs(problem.denominators(x)) > clearance * terms
            # A denominator that only keeps a point off some edge must not owe its value to a missed row.
            is_guard = problem.numerators.magnitudes(np.ones(len(x))) == 0
            is_guard &= problem.denominators(x) != problem.denominators.constant
            debt = _GUARD_CLEARANCE * problem.excesses(x).max(initial=0.0)
            is_defined &= ~(is_guard & (np.abs(problem.denominators(x)) <= debt))
            holds = np.all(problem.excesses(x) <= allowed) and problem.quadratic_excess(x) <= 0
            if holds and is_defined.all() and self._is_accepted(x):
                return x
        return None

    def _is_accepted(self, x: Floats) -> bool:
        if self._settings.accepts is None:
            return True
        for reduction in reversed(self._earlier):
            x = reduction.restore(x)
        return self._settings.accepts(x)

    def _keeps_promise(self, outcome: Outcome) -> bool:
        problem, x = self._problem, outcome.point
        if x is None:
            return True
        with np.errstate(all="ignore"):
            # A row that the user never typed is no part of the promise.
            excess = np.where(problem.row_units > tol.NO_PROMISE, problem.excesses(x), 0.0)
            if excess.max(initial=0.0) > tol.ROW_PROMISE:
                excess -= 4 * tol.ROW_ROUNDING * problem.row_magnitudes(x)
            return bool(np.all(excess <= tol.ROW_PROMISE)) and math.isfinite(problem.objective(x))

    def _short_search(self, problem: Problem, with_presolve: bool = False) -> Outcome | None:
        """Unless asked, it shares no presolve step with the first search, scaling included."""
        own = self._settings
        plain = Settings(
            abs_gap=own.abs_gap,
            rel_gap=own.rel_gap,
            switches=Switches(own.switches.disabled),
            depth=own.depth,
            solve_subproblem=own.solve_subproblem,
        )
        try:
            with self._clock.within(Share(nodes=_CONFIRMING_NODES, work=_CONFIRMING_WORK + 2 * self._clock.work)):
                return Search(problem, plain if with_presolve else plain.without(PRESOLVE), self._clock).run()
        except Unsupported:
            return None

    def _loosened(self, x: Floats, is_missed: Mask) -> Problem:
        """Returns the problem with these rows loosened to hold x."""
        problem, region = self._problem, self._problem.region
        # The level of a row that x misses is itself rounded, perhaps to the wrong side.
        levels, room = problem.activities(x), tol.CANCELLED * problem.row_magnitudes(x)
        # A guard makes a ratio miss its limit everywhere, and the point's own miss would keep only its like.
        has_ratio = np.diff(problem.row_weights.indptr) > 0
        room = np.where(has_ratio, np.maximum(room, self._allowances / 2 - problem.excesses(x)), room)
        return problem.with_region(
            row_lower=np.where(is_missed, np.minimum(region.row_lower, levels - room), region.row_lower),
            row_upper=np.where(is_missed, np.maximum(region.row_upper, levels + room), region.row_upper),
        )

    def _search_again(self, witness: Floats | None) -> Outcome:
        """Searches with the rows loosened to hold the witness, and then without presolve."""
        problem, sense = self._problem, self._problem.objective_unit
        if witness is not None:
            problem = self._loosened(witness, problem.excesses(witness) > 0)
        was_loosened = witness is not None and bool(np.any(self._problem.excesses(witness) > 0))
        candidates = [] if witness is None else [witness]
        for settings in [self._settings] * was_loosened + [self._settings.without(PRESOLVE)]:
            outcome = self._again(self._attempt.searching(settings, witness, problem)).outcome
            has_answer = outcome.point is not None or outcome.status in (Status.UNBOUNDED, Status.CUTOFF)
            is_sound = has_answer and self._refuting(outcome, candidates) is None and self._keeps_promise(outcome)
            if is_sound or outcome.refusal:
                return outcome
        value = None if witness is None else sense * problem.objective(witness)
        status = outcome.status if outcome.status.is_limit else Status.STALLED
        return Outcome(status, Bounds(value, -math.inf * sense, self._clock.nodes, self._clock.iterations), witness)


def _sizes(problem: Problem, x: Floats) -> Floats:
    """Returns each variable's size. One that only names a sum has that sum's size, since it carries its rounding."""
    region, matrix, sizes = problem.region, problem.region.matrix, np.abs(x)
    rows, is_name = entry_rows(matrix), np.bincount(matrix.indices, minlength=len(x)) == 1
    places = np.flatnonzero(is_name[matrix.indices] & (region.row_lower == region.row_upper)[rows])
    sizes[matrix.indices[places]] = problem.row_magnitudes(x)[rows[places]] / np.abs(matrix.data[places])
    return sizes
