"""What a solve is asked to do."""

from __future__ import annotations

import math
from collections.abc import Callable
from concurrent.futures import Executor
from dataclasses import dataclass, field, replace
from typing import NamedTuple

from .._algebra import tolerances as tol
from .._algebra.arrays import Floats
from .._lp.engine import EngineFactory
from .._lp.highspy_engine import HighspyEngine
from .._lp.oracle import Vertex
from .outcome import Outcome

WORKERS = "worker processes"


class Switches(NamedTuple):
    """They name the parts that are switched off, and those that are on against the table's advice."""

    disabled: frozenset[str] = frozenset()
    forced: frozenset[str] = frozenset()
    """These run wherever they can and never give up, so that small models can check them."""


class KnownPoint(NamedTuple):
    """The steps of a solve are checked against this solution. The search makes no other use of it."""

    values: Floats
    """They are NaN for the columns that are no variables of the model."""
    value: float
    holds_cutoff: bool = False
    """If so, the cutoff stays above this value, and even a good incumbent excuses no step."""


@dataclass(frozen=True)
class Settings:
    """Values of the objective are in the user's units, and signed as if minimising."""

    method: str = "auto"
    engine: EngineFactory = HighspyEngine
    abs_gap: float = 1e-6
    rel_gap: float = 1e-6
    scales_abs_gap: bool = False
    """If so, `abs_gap` is only a default, which is too wide for an objective whose terms are tiny."""
    memory_limit: float = math.inf
    threads: int | None = None
    executor: Executor | None = None
    switches: Switches = field(default_factory=Switches)
    lapses: bool = False
    """If so, a row on a single ratio holds at 0/0."""
    skips: bool = False
    """If so, models are read with every ratio left out at 0/0. Rows then lapse too."""
    cutoff: float = math.inf
    """No point at or above this value is wanted, so the search ends once its bound is there."""
    known_bound: float = -math.inf
    """The caller has proved that no point is below this value."""
    accepts: Callable[[Floats], bool] | None = None
    """It has the last word on each feasible point that is about to become the best."""
    scale_at: Floats | None = None
    """This point sets the scale, in place of the bounds."""
    vertices: list[Vertex] | None = None
    """They come from an earlier solve, in the problem's own variables, and are replaced by this solve's."""
    known: KnownPoint | None = None
    depth: int = 0
    """It counts the searches that this one is nested in."""
    solve_subproblem: Callable[..., Outcome] | None = None
    """The pipeline puts itself here, since the parts that call it lie in a lower layer and cannot import it."""

    def gap_at(self, value: float) -> float:
        return max(self.abs_gap, self.rel_gap * abs(value), tol.GAP_RESOLUTION * (1 + abs(value)))

    def forcing(self, part: str) -> Settings:
        return replace(self, switches=self.switches._replace(forced=self.switches.forced | {part}))

    def without(self, part: str) -> Settings:
        return replace(self, switches=self.switches._replace(disabled=self.switches.disabled | {part}))
