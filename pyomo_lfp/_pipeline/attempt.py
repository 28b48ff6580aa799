"""What the steps of a solve pass to one another."""

from __future__ import annotations

import math
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple, Protocol

from .._algebra.arrays import Floats
from .._problem.problem import Problem
from .._reductions.rewrites.extras import Extras
from .._reductions.rewrites.rewriting import Rewriting
from .._runtime.clock import Clock
from .._search.outcome import Bounds, Outcome
from .._search.settings import Settings
from .search import Search


class TypedModel(Protocol):
    """It stands for the user's model, for the steps that need more than the problem's arrays."""

    def judge(self, outcome: Outcome) -> Outcome:
        """Returns the outcome as the model's own expressions see it."""

    def read_again(self, split: Collection[int]) -> Task | None:
        """Returns the task with the quadratics of the components with these ids apart, or None if that is refused."""

    def read_skipping(self, settings: Settings, clock: Clock) -> Task | None:
        """Returns a task in which 0/0 is skipped, or None if that is refused."""


class LiveBounds:
    """It knows the bounds on the whole task at any moment, for the log and the user's callback."""

    def __init__(self, on_progress: Callable[[], None] = lambda: None) -> None:
        self.on_progress = on_progress
        self.search: Search | None = None
        self.elsewhere: Bounds | None = None
        """They are the bounds on what lies outside the current search, if anything does."""

    def bounds(self, sense: float) -> Bounds:
        own = self.search.bounds() if self.search else Bounds(None, -math.inf * sense)
        return own.joined(self.elsewhere, sense) if self.elsewhere else own


@dataclass(frozen=True)
class Task:
    """It holds a problem as it was read, and all that stays the same from one attempt to the next."""

    problem: Problem
    extras: Extras
    allowances: Floats
    """They say how far each row may be missed before the problem is called infeasible."""
    settings: Settings
    clock: Clock
    current: Floats
    """It holds the variables' values from before the solve."""
    is_start: bool = False
    """If so, the search starts from those values."""
    model: TypedModel | None = None
    live: LiveBounds = field(default_factory=LiveBounds)

    @property
    def sense(self) -> float:
        return self.problem.objective_unit


@dataclass(frozen=True)
class Rewritten:
    """It holds what a search is given. The points are in this problem's variables."""

    problem: Problem
    allowances: Floats
    settings: Settings
    current: Floats
    start: Floats | None
    rewriting: Rewriting | None = None
    """It is None if the problem needed no rewrite."""

    @property
    def reductions(self) -> list[Rewriting]:
        return [self.rewriting] if self.rewriting else []


@dataclass(frozen=True)
class Attempt:
    """It holds the choices behind one search. Those that are still None are made in `preparation.py`."""

    task: Task
    part: Problem | None = None
    """It is the task's problem, or a part of it with the same columns."""
    far_parts: Sequence[Problem] = ()
    """Together with `part` they cover the task's problem."""
    must_be_exact: bool = False
    """Unless this is set, the rewrites are optimistic: they assume that the model wants a convex term to be small."""
    rewritten: Rewritten | None = None

    def searching(self, settings: Settings, start: Floats | None, problem: Problem | None = None) -> Attempt:
        """Returns an attempt with the same rewrites, and another search of their result."""
        assert self.rewritten is not None
        problem = problem or self.rewritten.problem
        return replace(self, rewritten=replace(self.rewritten, problem=problem, settings=settings, start=start))


class Result(NamedTuple):
    attempt: Attempt
    outcome: Outcome

    def but(self, outcome: Outcome) -> Result:
        return Result(self.attempt, outcome)


Again = Callable[[Attempt], Result]
"""It makes another attempt, and passes its result through every step that comes before the one that asks."""

Step = Callable[[Result, Again], Result]
