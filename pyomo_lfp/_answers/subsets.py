"""Solves a model with only some of its constraints and bounds.

What a rewrite needs may be among the things left out. A denominator that has lost its sign is then tried on each side
of zero, and a Disjunct whose big M has lost its range is tried on and off.
"""

from __future__ import annotations

import math
from collections.abc import Collection, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from .._pipeline.solve import solve_subproblem
from .._plugin.typed_model import Split, answer_with_splitting
from .._problem.problem import Problem
from .._reading.errors import UnsupportedModelError
from .._reading.reader import Reading, read_model
from .._reading.view import View
from .._reductions.rewrites.extras import CannotRewrite
from .._runtime.clock import Clock, Share
from .._runtime.status import Status, Stop, Unsupported
from .._search.outcome import Outcome
from .._search.settings import Settings
from .._search.subproblem import Subproblem

SIDES = "lower", "upper"
_MOST_CASES = 64
_FAR = 1e4  # times the largest side or bound


Key = tuple[int, str | None]


class Member(NamedTuple):
    """A constraint, or with a side, a bound of a variable."""

    component: Any
    side: str | None = None

    @property
    def key(self) -> Key:
        return id(self.component), self.side


def bounds_of(reading: Reading) -> list[Member]:
    """Those of a binary are part of its type."""
    region = reading.problem.region
    ends = np.array([region.lower, region.upper]).T.tolist()
    return [
        Member(variable, side)
        for j, variable in reading.own_variables.items()
        for side, end in zip(SIDES, ends[j])
        if math.isfinite(end) and not _is_part_of_type(variable, side, end)
    ]


def _is_part_of_type(variable: Any, side: str, end: float) -> bool:
    return variable.domain.get_interval() == (0, 1, 1) and end == SIDES.index(side)


class Subsets:
    def __init__(self, model: Any, settings: Settings, clock: Clock, given: frozenset[Key] = frozenset()) -> None:
        """What is `given` is in every subset."""
        self._model, self._settings, self._clock, self._given = model, settings, clock, given
        self.seconds = math.inf
        """For one solve. A subset can be far harder than the model, as when its integers have lost their bounds."""
        self._cases = 0
        self.last_read: Reading
        """Of a whole subset, and not of one of its cases."""

    def read(self, members: Collection[Member], view: View) -> Reading:
        keys = self._given | {member.key for member in members}
        view = view._replace(keeps=lambda component: (id(component), None) in keys, trusts_bounds=False)
        reading = read_model(
            self._model, self._clock, lapses=self._settings.lapses, view=view, skips=self._settings.skips
        )
        region, self.last_read = reading.problem.region, self.last_read if view.choices else reading
        ends, places = np.array([region.lower, region.upper]), {id(v): j for j, v in reading.own_variables.items()}
        for variable, side in (member for member in bounds_of(reading) if member.key not in keys):
            k = SIDES.index(side)
            ends[k, places[id(variable)]] = k if variable.domain.get_interval() == (0, 1, 1) else (k - 0.5) * math.inf
        for disjunct, is_on in view.choices:
            ends[:, places[id(disjunct.binary_indicator_var)]] = is_on
        return replace(reading, problem=reading.problem.with_region(lower=ends[0], upper=ends[1]))

    def is_feasible(self, members: Collection[Member], goals: Sequence[tuple[Any, Any]] = ()) -> bool | None:
        """None if that cannot be told. The `goals` need only have values."""
        self._cases = 0
        outcome = self._best(members, View(goals), 0.0)
        return True if outcome.point is not None else False if outcome.status is Status.INFEASIBLE else None

    def best(self, members: Collection[Member], goal: tuple[Any, Any], sense: float, gap: float = 0.0) -> Outcome:
        """A `gap` is absolute, and replaces those of the settings."""
        self._cases, settings = 0, self._settings
        if gap:
            self._settings = replace(settings, abs_gap=gap, rel_gap=0.0, scales_abs_gap=False)
        try:
            return self._best(members, View([goal]), sense)
        finally:
            self._settings = settings

    def _best(self, members: Collection[Member], view: View, sense: float) -> Outcome:
        def search(reading: Reading) -> Outcome:
            problem = reading.aimed_at(0, sense) if sense else reading.problem
            try:
                return self._by_signs(reading, problem)
            except CannotRewrite as error:
                conditions = reading.extras.conditions.values()
                own = (j for j, source in conditions if source.component is error.source.component)
                switches = [j for j in own if j in reading.own_variables]
                if not (switches and self._has_cases):
                    return self._within_reach(reading, problem, error)
                disjunct = reading.variables[switches[0]].parent_block()
                cases = (view._replace(choices=[*view.choices, (disjunct, is_on)]) for is_on in (True, False))
                return _union([lambda case=case: self._best(members, case, sense) for case in cases], sense)

        def read(split: Split) -> Reading:
            return self.read(members, view._replace(split=split))

        try:
            return answer_with_splitting(read, search, self._settings, self._clock)[1]
        except UnsupportedModelError:
            if self.seconds == math.inf:  # the first solve, which is of the whole model
                raise
            return Outcome.without_point(Status.STALLED, sense or 1.0)
        except Stop as stop:  # Reading runs LPs too, and their verdict is on this subset alone.
            if stop.status not in (Status.INFEASIBLE, Status.STALLED):
                raise
            return Outcome.without_point(stop.status, sense or 1.0)

    @property
    def _has_cases(self) -> bool:
        self._cases += 2
        return self._cases <= _MOST_CASES and self.seconds < math.inf

    def _by_signs(self, reading: Reading, problem: Problem) -> Outcome:
        try:
            return self._solve(reading, problem)
        except Unsupported as error:
            if error.ratio is None or error.ratio >= problem.ratio_count or not self._has_cases:
                raise
            z = problem.denominators.take(np.array([error.ratio]))
        halves = (z.times(np.array([sign])) for sign in (1.0, -1.0))
        cases = [problem.with_rows(half.matrix, -half.constant, np.full(1, np.inf)) for half in halves]
        sense = problem.objective_unit * bool(problem.cost.any() or problem.weights.any())
        return _union([lambda case=case: self._by_signs(reading, case) for case in cases], sense)

    def _within_reach(self, reading: Reading, problem: Problem, error: Unsupported) -> Outcome:
        """Invented bounds can show that there is a point, and nothing else."""
        region = problem.region
        if self.seconds == math.inf or problem.cost.any() or problem.weights.any():
            raise error
        sizes = np.abs(np.concatenate([region.lower, region.upper, region.row_lower, region.row_upper]))
        far = np.full(problem.variable_count, np.inf)
        far[list(reading.own_variables)] = _FAR * sizes[np.isfinite(sizes)].max(initial=1.0)
        boxed = problem.with_region(lower=np.maximum(region.lower, -far), upper=np.minimum(region.upper, far))
        if (outcome := self._by_signs(reading, boxed)).point is None:
            raise error
        return outcome

    def _solve(self, reading: Reading, problem: Problem) -> Outcome:
        share, allowances = Share(self.seconds), reading.row_allowances
        subproblem = Subproblem(problem, self._settings, share=share, extras=reading.extras, allowances=allowances)
        outcome = solve_subproblem(subproblem, self._clock)
        if outcome.status not in (Status.OPTIMAL, Status.INFEASIBLE):
            self._clock.check()
        return outcome


def _union(cases: Sequence[Any], sense: float) -> Outcome:
    """Of the outcomes of cases that cover the problem. With no sense, the first point ends it."""
    outcomes: list[Outcome] = []
    for case in cases:
        outcomes.append(case())
        if not sense and outcomes[-1].point is not None:
            return outcomes[-1]
    for outcome in outcomes:
        if outcome.status not in (Status.OPTIMAL, Status.INFEASIBLE):
            return Outcome.without_point(outcome.status, sense or 1.0)
    return min(outcomes, key=lambda outcome: outcome.bounds.value(sense or 1.0))
