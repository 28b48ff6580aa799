"""What a solve is asked to do, and what it hands back."""

from __future__ import annotations

import math
from collections.abc import Callable
from concurrent.futures import Executor
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from .._algebra import tolerances as tol
from .._algebra.arrays import Floats, Ints
from .._lp.engine import EngineFactory
from .._lp.highspy_engine import HighspyEngine
from .._lp.oracle import Vertex
from .._problem.problem import Problem
from .._reductions.rewrites.extras import Definition
from .._runtime.status import Status
from .._search.switches import Switches


class KnownPoint(NamedTuple):
    """A solution against which the steps of a solve are checked. The search makes no other use of it."""

    values: Floats
    """They are NaN for the columns that are no variables of the model."""
    value: float
    holds_cutoff: bool = False
    """Whether the cutoff stays above this value, so that even a good incumbent excuses no step."""


@dataclass(frozen=True)
class Settings:
    method: str = "auto"
    engine: EngineFactory = HighspyEngine
    abs_gap: float = 1e-6
    rel_gap: float = 1e-6
    scales_abs_gap: bool = False
    """Whether `abs_gap` is only a default, which is too wide for an objective whose terms are tiny."""
    memory_limit: float = math.inf
    threads: int | None = None
    executor: Executor | None = None
    switches: Switches = field(default_factory=Switches)
    lapses: bool = False
    """Whether a row on a single ratio holds at 0/0."""
    cutoff: float = math.inf
    """The search is interrupted once its bound, in the user's units and as if minimising, has reached this."""
    accepts: Callable[[Floats], bool] | None = None
    """Whether a feasible point is a solution of the model as typed, too."""
    scale_at: Floats | None = None
    """A point that sets the scale, in place of the bounds."""
    vertices: list[Vertex] | None = None
    """Those of an earlier solve, in the problem's own variables. They are replaced by this solve's."""
    known: KnownPoint | None = None

    def gap_at(self, value: float) -> float:
        return max(self.abs_gap, self.rel_gap * abs(value), tol.GAP_RESOLUTION * (1 + abs(value)))

    def without(self, part: str) -> Settings:
        return replace(self, switches=self.switches._replace(disabled=self.switches.disabled | {part}))


@dataclass(frozen=True)
class Bounds:
    """The state of the search, with the objective in the user's units and sense."""

    incumbent: float | None
    bound: float
    nodes: int = 0
    iterations: int = 0

    def value(self, sense: float) -> float:
        """The incumbent as if minimising, and infinite if there is none."""
        return math.inf if self.incumbent is None else sense * self.incumbent

    def joined(self, other: Bounds, sense: float) -> Bounds:
        """For the union of two regions."""
        incumbent = (self if self.value(sense) <= other.value(sense) else other).incumbent
        return replace(self, incumbent=incumbent, bound=sense * min(sense * self.bound, sense * other.bound))


@dataclass
class Outcome:
    status: Status
    bounds: Bounds
    point: Floats | None = None
    is_only_approached: bool = False
    boxes: Floats = field(default_factory=lambda: np.zeros((0, 2, 0)))
    """Lower and upper ends of the denominators, in the user's units, for each region explored."""
    boxes_are_relative: bool = False
    open_variables: Ints = field(default_factory=lambda: np.zeros(0, dtype=int))
    vanishing_ratios: Ints = field(default_factory=lambda: np.zeros(0, dtype=int))
    """The variables with no bound, and the denominators that reach zero."""
    unfloored_ratios: Ints = field(default_factory=lambda: np.zeros(0, dtype=int))
    """Those of them for which no curve or curved row can be what keeps the denominator from zero."""
    runaway: tuple[Ints, Ints] | None = None
    """If the point improves along a ray: the variables that grow and the ratios that gain, each the most first."""
    poles: Ints = field(default_factory=lambda: np.zeros(0, dtype=int))
    """If the objective is unbounded: the ratios whose denominators vanish on the way."""
    pressed_up: list[Definition] = field(default_factory=list)
    """The quadratics whose columns the search raised above their values."""
    disagreement: str = ""
    """How the model's own expressions contradict what the search found, if they do."""
    rejected: list[Floats] = field(default_factory=list)
    multiplier_source: tuple[Problem, Floats] | None = None
    """A problem whose first rows and columns are the model's own, and the point in it."""
