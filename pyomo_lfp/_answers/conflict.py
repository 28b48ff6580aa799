"""Why a model is infeasible: a set of its constraints and bounds that cannot hold together.

The reach of a limit on a ratio is sought first, as it may be the whole answer. An LP's certificate gives the first
suspects where there is one, and often shows that all are needed. Blocks of the others are then dropped while the rest
still conflict, with a block that doubles after each success and halves after each failure (Chinneck, 2008).
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from typing import Any

from .._algebra import tolerances as tol
from .._reading.components import active_objectives
from .._reading.disjuncts import find_scopes
from .._reading.errors import UnsupportedModelError
from .._reading.reader import Reading, objective_expression, read_model
from .._reading.view import View
from .._runtime.plurals import counted
from .._runtime.status import Status, Stop
from . import sentences
from .certificate import LinearSystem, Suspects, denominator_signs
from .given import CONSTRAINT_KINDS, given_keys
from .lp_filter import filter_by_lps
from .reaches import Reaches
from .session import Session, session
from .subsets import SIDES, Key, Member, Subsets, bounds_of

_LEAST_SECONDS, _PATIENCE = 2.0, 20.0  # for a subset; the second is times the whole model's
# Up to this many limits on ratios are each given a solve for their reach.
_MOST_LIMITS = 10
# Up to this many get it before anything is known of the conflict, although it may lie elsewhere.
_FEW_LIMITS = 3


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
        return f"<Conflict of {counted(len(self.constraints), 'constraint')} and {counted(len(self.bounds), 'bound')}>"


Conflict.__module__ = "pyomo_lfp"  # so that pickles name no private module


def find_conflict(model: Any, *, given: Any = (), **options: Any) -> Conflict | None:
    """Returns None for a feasible model. The options are the solver's, and the model is left as it was.

    `given` lists constraints, variables (for their bounds) and Blocks that hold throughout, and are not reported.
    """
    with session("find_conflict", model, options) as shared:
        search = _ConflictSearch(model, given_keys(model, () if given is None else given), shared)
        try:
            if not search.run():
                return None
        except Stop as stop:
            search.doubt = search.doubt or sentences.stopped(stop.status, search.is_proved)
        except KeyboardInterrupt:
            search.doubt = sentences.stopped(Status.INTERRUPTED, search.is_proved)
        return search.result()


class _ConflictSearch:
    def __init__(self, model: Any, given: frozenset[Key], shared: Session) -> None:
        self._model, self._given, (self._settings, self._clock, self._watcher) = model, given, shared
        self._subsets = Subsets(model, self._settings, self._clock, given)
        scopes = [scope for scope in find_scopes(model) if scope.is_active]
        rows = (row for scope in scopes for kind in CONSTRAINT_KINDS for row in scope.components(kind))
        self._members = self._in_question(map(Member, rows))
        self._goals: list[tuple[Any, Any]] = []
        self._reaches: Reaches | None = None
        self._culprit: Any = None
        self.is_proved, self.doubt = False, ""

    def run(self) -> bool:
        """Says whether there may be a conflict."""
        settings, view = self._settings, View((), trusts_bounds=False)
        reading = read_model(self._model, self._clock, lapses=settings.lapses, view=view, skips=settings.skips)
        self._members += self._in_question(bounds_of(reading))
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
        self._reaches = reaches = Reaches(self._subsets, reading, self._members, settings.skips)
        self._needed_limits(reaches, _FEW_LIMITS)
        known = None if self._goals else self._narrow_by_lps(reading)
        needed = (known or set()) | self._needed_limits(reaches, _MOST_LIMITS)
        self._delete(needed, 1 if known is not None else len(self._members) // 2)
        with suppress(Stop):
            for limit in self._clock.each(self._limits_to_explain(reaches)):
                reaches.seek_in_conflict(limit, self._members)
        return True

    def result(self) -> Conflict:
        constraints = [member.component for member in self._members if member.side is None]
        bounds = [(member.component, member.side) for member in self._members if member.side is not None]
        goals, reaches = [goal for goal, _ in self._goals], self._reaches.sentences if self._reaches else {}
        text = sentences.conflict(constraints, bounds, goals, reaches, self.doubt, bool(self._given))
        if self._culprit is not None and self._given and not self._members:
            text = f"{text}\n  {self._contradiction}"
        elif self._culprit is not None and self._culprit.is_variable_type():
            text = "\n".join([text, *sentences.givens(self._culprit, is_named=bool(bounds))])
        return Conflict(constraints, bounds, not self.doubt, text if self.is_proved else self.doubt)

    def _in_question(self, members: Iterable[Member]) -> list[Member]:
        return [member for member in members if member.key not in self._given]

    def _needed_limits(self, reaches: Reaches, most: int) -> set[Key]:
        """Seeks the reach of each limit on a ratio, if they are few. Returns those without which there is a point."""
        limits, seconds = reaches.limits_on_ratios(self._members), self._subsets.seconds
        if not 0 < len(limits) <= most:
            return set()
        # The best value can be far harder to prove than the conflict, which must be left some of the time.
        self._subsets.seconds = min(seconds, self._clock.remaining / (2 * len(limits)))
        needed = {Member(limit).key for limit in limits if reaches.seek_in_model(limit)}
        self._subsets.seconds = seconds
        return needed

    def _limits_to_explain(self, reaches: Reaches) -> list[Any]:
        """A linear limit is worth a solve only where the text does not show all that it is up against."""
        if limits := reaches.limits_on_ratios(self._members):
            return limits[:_MOST_LIMITS]
        is_in_view = len(self._members) <= sentences.MOST_LISTED and not self._given
        limits = [] if is_in_view or self._goals else reaches.lone_limits(self._members)
        return limits if len(limits) <= _FEW_LIMITS else []

    def _is_contradicted(self, reading: Reading) -> bool:
        """Says whether one component alone is a conflict, and if so makes that the result."""
        if reading.contradictor is not None:
            self._members, self.is_proved = self._in_question(_alone(reading.contradictor)), True
            self._culprit, self._contradiction = reading.contradictor, reading.contradiction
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
            known = self._given | {member.key for member in self._members}
            self._members += [member for member in bounds_of(reading) if member.key not in known]
            return True
        return False

    def _read_alone(self, goals: list[tuple[Any, Any]]) -> Reading:
        view, skips = View(goals, keeps=lambda component: False), self._settings.skips
        return read_model(self._model, self._clock, lapses=skips, view=view, skips=skips)

    def _narrow_by_lps(self, reading: Reading) -> set[Key] | None:
        """Returns the keys of the members that are known to be needed, or None if the LPs see no conflict."""
        signs: dict[int, float] = {}
        suspects = None
        with _as_advice():
            suspects = self._confirmed(LinearSystem(reading, self._clock, self._given))
            if suspects is None and not self._settings.lapses and (signs := denominator_signs(reading, self._clock)):
                suspects = self._confirmed(LinearSystem(reading, self._clock, self._given, signs))
        if suspects is None:
            return None
        self._members = self._in_question(suspects.members)
        self._report("An LP's certificate narrows it")
        needed = set(suspects.needed)
        if any(member.key not in needed for member in self._members):
            with _as_advice():
                needed |= self._filter_by_lps(needed, signs)
        return needed

    def _filter_by_lps(self, settled: set[Key], signs: dict[int, float]) -> set[Key]:
        reading = self._subsets.read(self._members, View(goals=()))
        needed, spare = filter_by_lps(reading, self._given | settled, signs, self._clock)
        if spare:
            rest = [member for member in self._members if member.key not in spare]
            if self._subsets.is_feasible(rest) is not False:
                return set()
            self._keep(rest, f"LPs show that {len(spare)} can go")
        return needed

    def _keep(self, rest: list[Member], news: str) -> None:
        """The last solve was of these members. The bounds of a variable that it did not meet go too."""
        used = {member.key for member in bounds_of(self._subsets.last_read)}
        self._members = [member for member in rest if member.side is None or member.key in used]
        self._report(news)

    def _confirmed(self, system: LinearSystem) -> Suspects | None:
        """Returns the first suspects that a solve shows to conflict."""
        return next((found for found in system.suspects() if self._subsets.is_feasible(found.members) is False), None)

    def _delete(self, needed: set[Key], size: int) -> None:
        """Bounds come last, as rewrites need them. A member that cannot be decided is tried again in a smaller set."""
        undecided: dict[Key, int] = {}
        while untried := self._untried(needed, undecided):
            block = {member.key for member in untried[: max(size, 1)]}
            rest = [member for member in self._members if member.key not in block]
            is_feasible = self._subsets.is_feasible(rest, self._goals)
            if is_feasible is False:
                self._keep(rest, f"{len(block)} can go")
                size = 2 * len(block)
                continue
            size = len(block) // 2
            if len(block) == 1 and is_feasible:
                needed |= block
            elif len(block) == 1:
                undecided[untried[0].key] = len(self._members)
        if doubtful := [member for member in self._members if member.key not in needed]:
            self.doubt = sentences.undecided(*doubtful[0])

    def _untried(self, needed: set[Key], undecided: dict[Key, int]) -> list[Member]:
        """`undecided` has the size of the set in which each was last tried. They wait until no other is left."""
        unsettled = [member for member in self._members if member.key not in needed]
        fresh = [member for member in unsettled if member.key not in undecided]
        return fresh or [member for member in unsettled if undecided[member.key] > len(self._members)][:1]

    def _report(self, news: str) -> None:
        self._watcher.say(f"{self._clock.elapsed:9.2f}s  {news}. Constraints and bounds left: {len(self._members)}.")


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
