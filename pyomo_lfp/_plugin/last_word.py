"""Gives the user's own expressions the last word on a point, so that a fault in reading cannot become a verdict.

Every objective and constraint that was multiplied out, factored or rewritten is evaluated as typed. Where rounding
alone is at fault, as under the root of a variance that should be zero, a point a few digits away is taken instead.
"""

from __future__ import annotations

import itertools
import math
from dataclasses import replace

import numpy as np
from pyomo.core.expr.visitor import identify_variables

from .._algebra import tolerances as tol
from .._algebra.arrays import Floats, entry_rows
from .._reading.errors import describe
from .._reading.evaluation import Evaluation
from .._reading.reader import Reading, Typed
from .._runtime.clock import Clock
from .._runtime.status import Status
from .._search.outcome import Outcome
from .._search.settings import Settings
from .thresholds import onto_chosen_sides

# As shares of each variable's value. The largest can undo what the tolerance on a row allows.
_NUDGES = np.geomspace(2 * tol.EPSILON, 1e-6, 60)
_HALVINGS = 30
# A repair may go on this long past the time limit, since without it the point would be lost.
_REPAIR_SECONDS = 0.5
_ADVICE = "Measure its variables from an origin near their values, or in units that bring them near 1."


class LastWord:
    def __init__(self, reading: Reading, settings: Settings, clock: Clock) -> None:
        self._reading, self._settings, self._clock = reading, settings, clock
        self._objective = next((typed for typed in reading.typed if typed.row < 0), None)
        self._columns = list(reading.own_variables)

    def on(self, outcome: Outcome) -> Outcome:
        """Returns the outcome with the typed objective's value. It is optimal only if the typed model agrees."""
        if outcome.point is None or not self._reading.typed:
            return outcome
        point, evaluation, fault = self.checked(outcome.point)
        if fault:
            return _contradicted(replace(outcome, point=None), None, outcome.bounds.bound, fault)
        was_repaired = not np.array_equal(point, self._as_loaded(outcome.point), equal_nan=True)
        outcome.point = point
        if self._objective is None:
            return outcome
        return self._with_typed_value(outcome, self._objective, evaluation, was_repaired)

    def checked(self, point: Floats) -> tuple[Floats, Evaluation, str]:
        """Returns the point, repaired if need be, with its evaluation and with what is still wrong, if anything."""
        point = onto_chosen_sides(self._reading, self._as_loaded(point))
        evaluation = self._at(point)
        if (broken := self._first_broken(point, evaluation)) is None:
            return point, evaluation, ""
        if repaired := self._repaired(point, broken):
            return *repaired, ""
        miss = _miss(broken, evaluation.value(broken.expression))
        fault = "has no value" if math.isnan(miss) else f"is missed by {miss:.3g}"
        return point, evaluation, f"As typed, {describe(broken.component)} {fault} at the best point found."

    def misread_goal(self, evaluation: Evaluation, row: int, value: float, gap: float) -> str:
        """Returns how the typed value of the goal in this row contradicts ours by more than the gap, if it does."""
        for typed in (typed for typed in self._reading.typed if typed.row == row):
            typed_value = evaluation.value(typed.expression)
            if abs(typed_value - value) > max(gap, _rounding(typed, evaluation)):
                return _other_value(typed, typed_value, value)
        return ""

    def _as_loaded(self, point: Floats) -> Floats:
        """Adding a far origin rounds a variable. One that an equation defines, and that has no origin, follows suit."""
        reading, region = self._reading, self._reading.problem.region
        if reading.origins is None:
            return point
        loaded, matrix = reading.point_at(reading.model_values(point)), region.matrix
        is_name = (np.bincount(matrix.indices, minlength=len(point)) == 1) & (reading.origins == 0)
        is_name &= ~reading.problem.integer & np.isin(np.arange(len(point)), self._columns)
        rows = entry_rows(matrix)
        places = np.flatnonzero(is_name[matrix.indices] & (region.row_lower == region.row_upper)[rows])
        places = places[np.unique(rows[places], return_index=True)[1]]
        with np.errstate(invalid="ignore"):
            changes = reading.problem.activities(loaded) - reading.problem.activities(point)
        names = matrix.indices[places]
        loaded[names] -= np.nan_to_num(changes[rows[places]], posinf=0.0, neginf=0.0) / matrix.data[places]
        loaded[names] = np.clip(loaded[names], region.lower[names], region.upper[names])
        return loaded

    def _at(self, point: Floats) -> Evaluation:
        values = self._reading.model_values(point)[self._columns].tolist()
        return Evaluation(dict(zip(map(id, self._reading.own_variables.values()), values)), self._reading.problem.skips)

    def _first_broken(self, point: Floats, evaluation: Evaluation) -> Typed | None:
        conditions = self._reading.extras.conditions
        for typed in self._reading.typed:
            if typed.row in conditions and point[conditions[typed.row][0]] < 0.5:
                continue
            miss = _miss(typed, evaluation.value(typed.expression))
            if miss <= tol.ROW_PROMISE or self._has_lapsed(typed, point):
                continue
            if not miss <= _rounding(typed, evaluation):
                return typed
        return None

    def _has_lapsed(self, typed: Typed, point: Floats) -> bool:
        if not self._settings.lapses:
            return False
        if self._reading.problem.skips:
            ratio = self._reading.extras.lone_ratios.get(typed.row)
            return ratio is not None and self._reading.problem.skipped(point)[ratio]
        ratios = [ratio for row, ratio in self._reading.extras.ratio_places if row == typed.row]
        return typed.row >= 0 and len(ratios) == 1 and self._reading.problem.vanishing_denominators(point)[ratios[0]]

    def _repaired(self, point: Floats, broken: Typed) -> tuple[Floats, Evaluation] | None:
        """Moves the continuous variables of the broken component by ever larger steps, in seeded directions."""
        problem, own = self._reading.problem, set(map(id, identify_variables(broken.expression)))
        columns = [j for j, v in self._reading.own_variables.items() if id(v) in own and not problem.integer[j]]
        rng, deadline = np.random.default_rng(0), self._clock.elapsed + max(self._clock.remaining, _REPAIR_SECONDS)
        is_plain = np.ones(len(problem.row_units), dtype=bool)
        is_plain[[typed.row for typed in self._reading.typed if typed.row >= 0]] = False
        allowed = np.maximum(np.nan_to_num(problem.excesses(point)), tol.ROW_PROMISE / 2)
        values = np.abs(self._reading.model_values(point)[columns])
        # A variable that is exactly zero is moved only if nothing else helps.
        widths = np.minimum((problem.region.upper - problem.region.lower)[columns], 1.0)
        scales = [values] if values.all() else [values, np.where(values > 0, values, widths)]
        for sizes, nudge in itertools.product(scales, _NUDGES) if columns else ():
            if self._clock.elapsed > deadline:
                break
            moved = point.copy()
            moved[columns] += nudge * sizes * rng.uniform(-1, 1, len(columns))
            moved[columns] = problem.rounded(moved)[columns]
            if not self._first_broken(moved, self._at(moved)):
                moved = self._drawn_back(moved, point, deadline)
                if not np.any(is_plain & (problem.excesses(moved) > allowed)):
                    return moved, self._at(moved)
        return None

    def _drawn_back(self, good: Floats, bad: Floats, deadline: float) -> Floats:
        """Bisects towards the edge of the domain, since a root turns a small step inside it into a large cost."""
        for _ in range(_HALVINGS):
            middle = (good + bad) / 2
            if self._clock.elapsed > deadline or np.array_equal(middle, good) or np.array_equal(middle, bad):
                break
            good, bad = (good, middle) if self._first_broken(middle, self._at(middle)) else (middle, bad)
        return good

    def _with_typed_value(
        self, outcome: Outcome, objective: Typed, evaluation: Evaluation, was_repaired: bool
    ) -> Outcome:
        """The bound must not exceed the typed value, and an optimum must still be within its gap of the bound."""
        sense, bounds, typed_value = (
            self._reading.problem.objective_unit,
            outcome.bounds,
            evaluation.value(objective.expression),
        )
        value, bound, read = sense * typed_value, sense * bounds.bound, bounds.value(sense)
        allowed = max(self._settings.gap_at(value), read - bound if outcome.status is Status.OPTIMAL else 0.0)
        is_refuted, is_open = value < bound - allowed, outcome.status is Status.OPTIMAL and value > bound + allowed
        if (is_refuted or is_open) and abs(value - read) > _rounding(objective, evaluation):
            fault = _other_value(objective, typed_value, sense * read)
            # A repair that beats the bound has turned 0/0 into a number, so it has failed.
            if is_refuted and was_repaired:
                return _contradicted(replace(outcome, point=None), None, bounds.bound, fault)
            # A reading that is too high here may be too high anywhere, so its bound proves nothing.
            return _contradicted(outcome, typed_value, -math.inf * sense if is_refuted else bounds.bound, fault)
        outcome.bounds = replace(bounds, incumbent=typed_value + 0.0, bound=sense * min(bound, value) + 0.0)
        return outcome


def _rounding(typed: Typed, evaluation: Evaluation) -> float:
    """Returns how far rounding alone can set the typed value apart from ours."""
    return 4 * tol.ROW_ROUNDING * evaluation.size(typed.expression)


def _other_value(typed: Typed, typed_value: float, read_value: float) -> str:
    subject = f"As typed, {describe(typed.component)} is {typed_value:.10g} at the best point found"
    return f"{subject}, and as it was read it is {read_value:.10g}."


def _miss(typed: Typed, level: float) -> float:
    """Returns NaN if the expression has no finite value."""
    return max(typed.low - level, level - typed.high, 0.0) if math.isfinite(level) else math.nan


def _contradicted(outcome: Outcome, value: float | None, bound: float, fault: str) -> Outcome:
    status = Status.STALLED if outcome.status is Status.OPTIMAL else outcome.status
    bounds = replace(outcome.bounds, incumbent=value, bound=bound)
    return replace(outcome, status=status, bounds=bounds, is_only_approached=False, disagreement=f"{fault} {_ADVICE}")
