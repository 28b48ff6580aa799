"""Why a model is infeasible: a set of its constraints and bounds that cannot hold together.

An LP's certificate gives the first suspects where there is one. Blocks of them are then dropped while the rest still
conflict, with a block that doubles after each success and halves after each failure (Chinneck, 2008).
"""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from typing import Any

import pyomo.core as core
from pyomo.gdp import Disjunction

from .._algebra import tolerances as tol
from .._reading.components import active_objectives
from .._reading.disjuncts import find_scopes
from .._reading.errors import UnsupportedModelError
from .._reading.reader import Reading, objective_expression, read_model
from .._reading.view import View
from .._runtime.status import Status, Stop
from . import sentences
from .certificate import LinearSystem, denominator_signs
from .session import Session, session
from .subsets import SIDES, Member, Subsets, bounds_of

_KINDS = core.Constraint, Disjunction, core.LogicalConstraint, core.SOSConstraint
_LEAST_SECONDS, _PATIENCE = 2.0, 20.0  # for a subset; the second is times the whole model's
_MOST_LIMITS_EXPLAINED = 10


@dataclass(frozen=True, eq=False)
class Conflict:
    """Constraints and bounds that cannot hold together. Printed, it reads as sentences."""

    constraints: list[Any]
    bounds: list[tuple[Any, str]]
    """Each is a variable, and "lower" or "upper"."""
    is_minimal: bool
    """Whether it is proved that none can be dropped."""
    _text: str = field(repr=False)

    def __str__(self) -> str:
        return self._text

    def __repr__(self) -> str:
        return f"<Conflict of {len(self.constraints)} constraints and {len(self.bounds)} bounds>"


Conflict.__module__ = "pyomo_lfp"  # so that pickles name no private module


def find_conflict(model: Any, **options: Any) -> Conflict | None:
    """None for a feasible model. The options are the solver's, and the model is left as it was."""
    with session("find_conflict", model, options) as shared:
        search = _ConflictSearch(model, shared)
        try:
            if not search.run():
                return None
        except Stop as stop:
            search.doubt = search.doubt or sentences.stopped(stop.status, search.is_proved)
        except KeyboardInterrupt:
            search.doubt = sentences.stopped(Status.INTERRUPTED, search.is_proved)
        return search.result()


class _ConflictSearch:
    def __init__(self, model: Any, shared: Session) -> None:
        self._model, (self._settings, self._clock, self._watcher) = model, shared
        self._subsets = Subsets(model, self._settings, self._clock)
        scopes = [scope for scope in find_scopes(model) if scope.is_active]
        self._members = [Member(c) for scope in scopes for kind in _KINDS for c in scope.components(kind)]
        self._goals: list[tuple[Any, Any]] = []
        self._reaches: dict[int, str] = {}
        self._culprit: Any = None
        self.is_proved, self.doubt = False, ""

    def run(self) -> bool:
        """Says whether there may be a conflict."""
        settings, view = self._settings, View((), trusts_bounds=False)
        reading = read_model(self._model, self._clock, lapses=settings.lapses, view=view, skips=settings.skips)
        self._members += bounds_of(reading)
        if self._is_contradicted(reading):
            return True
        started = self._clock.elapsed
        is_feasible = self._subsets.is_feasible(self._members)
        if is_feasible is not False and any(map(self._is_contradicted, self._objective_readings())):
            return True
        if is_feasible and self._needs_objective():
            is_feasible = self._subsets.is_feasible(self._members, self._goals)
        if is_feasible is None:
            raise Stop(Status.STALLED)
        if is_feasible:
            return False
        self.is_proved = True
        self._subsets.seconds = max(_LEAST_SECONDS, _PATIENCE * (self._clock.elapsed - started))
        self._report("The model is infeasible")
        needed = None if self._goals else self._narrow_by_lps(reading)
        self._delete(needed or set(), 1 if needed is not None else len(self._members) // 2)
        with suppress(Stop):
            self._find_reaches()
        return True

    def result(self) -> Conflict:
        constraints = [member.component for member in self._members if member.side is None]
        bounds = [(member.component, member.side) for member in self._members if member.side is not None]
        text = sentences.conflict(constraints, bounds, [goal for goal, _ in self._goals], self._reaches, self.doubt)
        if self._culprit is not None and self._culprit.is_variable_type():
            text = "\n".join([text, *sentences.givens(self._culprit, is_named=bool(bounds))])
        return Conflict(constraints, bounds, not self.doubt, text if self.is_proved else self.doubt)

    def _is_contradicted(self, reading: Reading) -> bool:
        """Says whether one component alone is a conflict, and if so makes that the result."""
        if reading.contradictor is not None:
            self._members, self.is_proved = _alone(reading.contradictor), True
            self._culprit = reading.contradictor
        return self.is_proved

    def _objective_readings(self) -> Iterator[Reading]:
        """Reads each active objective that can be read. A variable that is in no row may be a conflict by itself."""
        for objective in active_objectives(self._model):
            with suppress(UnsupportedModelError):
                yield self._read_alone([(objective, objective_expression(objective))])

    def _needs_objective(self) -> bool:
        """A point at which the objective has no value is no solution either."""
        self._goals = [(objective, objective_expression(objective)) for objective in active_objectives(self._model)[:1]]
        reading = self._read_alone(self._goals)
        if reading.problem.ratio_count or any(definition.shape for definition in reading.extras.definitions):
            known = {member.key for member in self._members}
            self._members += [member for member in bounds_of(reading) if member.key not in known]
            return True
        return False

    def _read_alone(self, goals: list[tuple[Any, Any]]) -> Reading:
        view, skips = View(goals, keeps=lambda component: False), self._settings.skips
        return read_model(self._model, self._clock, lapses=skips, view=view, skips=skips)

    def _narrow_by_lps(self, reading: Reading) -> set[Any] | None:
        """Returns the keys of the members that are known to be needed, or None if the LPs see no conflict."""
        signs: dict[int, float] = {}
        suspects = None
        with _as_advice():
            suspects = LinearSystem(reading, self._clock).suspects()
            if suspects is None and not self._settings.lapses and (signs := denominator_signs(reading, self._clock)):
                suspects = LinearSystem(reading, self._clock, signs).suspects()
        if suspects is None or self._subsets.is_feasible(suspects.members) is not False:
            return None
        self._members = suspects.members
        self._report("An LP's certificate narrows it")
        if suspects.is_minimal:
            return {member.key for member in self._members}
        needed: set[Any] = set()
        with _as_advice():
            system = LinearSystem(self._subsets.read(self._members, View(goals=())), self._clock, signs)
            needed.update(member.key for member in system.needed())
        return needed

    def _delete(self, needed: set[Any], size: int) -> None:
        """Bounds come last, as rewrites need them. A member that cannot be decided is tried again in a smaller set."""
        undecided: dict[Any, int] = {}
        while untried := self._untried(needed, undecided):
            block = {member.key for member in untried[: max(size, 1)]}
            rest = [member for member in self._members if member.key not in block]
            is_feasible = self._subsets.is_feasible(rest, self._goals)
            if is_feasible is False:
                used = {member.key for member in bounds_of(self._subsets.last_read)}
                self._members, size = [m for m in rest if m.side is None or m.key in used], 2 * len(block)
                self._report(f"{len(block)} can go")
                continue
            size = len(block) // 2
            if len(block) == 1 and is_feasible:
                needed |= block
            elif len(block) == 1:
                undecided[untried[0].key] = len(self._members)
        if doubtful := [member for member in self._members if member.key not in needed]:
            self.doubt = sentences.undecided(*doubtful[0])

    def _untried(self, needed: set[Any], undecided: dict[Any, int]) -> list[Member]:
        """`undecided` has the size of the set in which each was last tried. They wait until no other is left."""
        unsettled = [member for member in self._members if member.key not in needed]
        fresh = [member for member in unsettled if member.key not in undecided]
        return fresh or [member for member in unsettled if undecided[member.key] > len(self._members)][:1]

    def _find_reaches(self) -> None:
        """For each limit on a ratio, the best value that the others allow, or that they allow it no value."""
        reading = self._subsets.read(self._members, View(goals=()))
        holders = {id(occurrence.component) for occurrence in reading.occurrences}
        limits = [(row, c) for row, c in enumerate(reading.constraints) if id(c) in holders]
        with_curves = {id(d.source.component) for d in reading.extras.definitions if d.shape}
        for _, limit in [pair for pair in limits if pair[0] not in reading.extras.conditions][:_MOST_LIMITS_EXPLAINED]:
            low, body, high = limit.to_bounded_expression()
            rest = [member for member in self._members if member.component is not limit]
            for side, sense in (low, -1.0), (high, 1.0):
                if side is not None:
                    outcome, asked = self._subsets.best(rest, (limit, body), sense), core.value(side)
                    best = outcome.bounds.incumbent
                    if outcome.status is Status.OPTIMAL and best is not None and sense * (best - asked) > 0:
                        self._reaches[id(limit)] = sentences.reach(limit, best, asked, sense)
                        break
                    if outcome.status is Status.INFEASIBLE and id(limit) not in with_curves:
                        self._reaches[id(limit)] = sentences.only_denominator(limit, self._settings.skips)
                        break

    def _report(self, news: str) -> None:
        self._watcher.say(f"{self._clock.elapsed:9.2f}s  {news}: {len(self._members)} constraints and bounds are left.")


@contextmanager
def _as_advice() -> Iterator[None]:
    """Gives up a step that only saves solves, if it fails or meets a contradiction. A limit still ends the search."""
    try:
        yield
    except Stop as stop:
        if stop.status not in (Status.INFEASIBLE, Status.UNBOUNDED, Status.STALLED):
            raise


def _alone(culprit: Any) -> list[Member]:
    """The conflict within one component: its crossed sides, or the bound that its fixed value breaks."""
    if not culprit.is_variable_type():
        return [Member(culprit)]
    lower, upper = culprit.bounds
    if culprit.fixed:
        if culprit.is_integer() and abs(culprit.value - round(culprit.value)) > tol.INTEGRALITY:
            return []
        sides = ["lower" if lower is not None and culprit.value < lower else "upper"]
    elif culprit.is_binary() and (lower > 1 or upper < 0):
        sides = ["lower" if lower > 1 else "upper"]
    else:
        sides = list(SIDES)
    ends = dict(zip(SIDES, (lower, upper)))
    return [Member(culprit, side) for side in sides if ends[side] is not None]
