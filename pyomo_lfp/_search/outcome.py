"""What a solve hands back."""

from __future__ import annotations

import math
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from .._algebra.arrays import Floats, Ints
from .._problem.problem import Problem
from .._reductions.rewrites.extras import Definition, Source
from .._runtime.status import Status, Unsupported


@dataclass(frozen=True)
class Bounds:
    """They give the state of a search, with the objective in the user's units and sense."""

    incumbent: float | None
    bound: float
    nodes: int = 0
    iterations: int = 0

    def value(self, sense: float) -> float:
        """Returns the incumbent's value as if minimising, or infinity if there is none."""
        return math.inf if self.incumbent is None else sense * self.incumbent

    def joined(self, other: Bounds, sense: float) -> Bounds:
        """Returns the bounds for the union of the two regions."""
        incumbent = (self if self.value(sense) <= other.value(sense) else other).incumbent
        return replace(self, incumbent=incumbent, bound=sense * min(sense * self.bound, sense * other.bound))


class ExcludedPoint(NamedTuple):
    """A better point was excluded because some ratios are 0/0 there."""

    value: float
    ratios: list[Source]
    would_hold: bool
    """Whether each of them is all that its constraint holds."""


@dataclass
class Outcome:
    status: Status
    bounds: Bounds
    point: Floats | None = None
    is_only_approached: bool = False
    boxes: Floats = field(default_factory=lambda: np.zeros((0, 2, 0)))
    """They hold the lower and upper ends of the denominators, in the user's units, for each region explored."""
    boxes_are_relative: bool = False
    open_variables: Ints = field(default_factory=lambda: np.zeros(0, dtype=int))
    """These lack a bound, even an implied one."""
    vanishing_ratios: Ints = field(default_factory=lambda: np.zeros(0, dtype=int))
    """The denominators of these reach zero."""
    unfloored_ratios: Ints = field(default_factory=lambda: np.zeros(0, dtype=int))
    """These are the vanishing ratios whose denominators no curve or curved row can be keeping from zero."""
    runaway: tuple[Ints, Ints] | None = None
    """If the point improves along a ray, these variables grow and these ratios gain, each the most first."""
    poles: Ints = field(default_factory=lambda: np.zeros(0, dtype=int))
    """If the objective is unbounded, the denominators of these ratios vanish on the way."""
    unbounded_path: tuple[Floats, ...] = ()
    """If the objective is unbounded, these two points lie far along that way."""
    inexact_quadratics: list[Definition] = field(default_factory=list)
    """The search raised the columns of these quadratics above their values."""
    inexact_denominators: frozenset[int] = frozenset()
    """It let the denominators of these ratios off the values of their terms."""
    disagreement: str = ""
    """It says how the model's own expressions contradict what the search found, if they do."""
    rejected: list[Floats] = field(default_factory=list)
    """These points would have been best, had they been feasible."""
    multiplier_source: tuple[Problem, Floats] | None = None
    """It holds a problem whose first rows and columns are the model's own, and the point in that problem."""
    excluded: ExcludedPoint | None = None
    refusal: Unsupported | None = None
    """It says why the problem is outside the method's class, if it is. The status is then a stall."""

    @classmethod
    def without_point(cls, status: Status, sense: float) -> Outcome:
        """Returns the outcome of a solve that has proved nothing but its status."""
        bound = math.inf if status is Status.INFEASIBLE else -math.inf
        return cls(status, Bounds(None, sense * bound))

    @classmethod
    def refused(cls, refusal: Unsupported, sense: float) -> Outcome:
        return replace(cls.without_point(Status.STALLED, sense), refusal=refusal)
