"""A smaller problem that a search, or an answer made of many solves, hands to an ordinary solve.

`solve_subproblem` in `_pipeline/solve.py` solves it, and a part reaches that through its context. A subproblem whose
settings hold no callback and whose extras are portable can be pickled, and so solved on any worker.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field

from .._algebra.arrays import Floats, Ints
from .._problem.problem import Problem
from .._reductions.rewrites.extras import Extras
from .._runtime.clock import Clock, Share
from .outcome import Outcome
from .settings import Settings


@dataclass(frozen=True)
class Subproblem:
    """The problem's objective unit must be 1 or -1. The settings hold its gaps and its cutoff."""

    problem: Problem
    settings: Settings
    start: Floats | None = None
    """It is a point of the caller's problem, which need not be feasible."""
    share: Share = field(default_factory=Share)
    columns: Ints | None = None
    """They give the caller's variable for each of this problem's. None means that the variables are the same."""
    extras: Extras = field(default_factory=Extras)
    allowances: Floats | None = None
    """They say how far each of the first rows may be missed before the problem is called infeasible."""

    def project(self, x: Floats) -> Floats:
        """Returns this problem's part of a point of the caller's."""
        return x if self.columns is None else x[self.columns]

    def restore(self, x: Floats, rest: Floats) -> Floats:
        """Returns a point of the caller's problem, in which the other variables have their values from `rest`."""
        whole = rest.copy()
        whole[slice(None) if self.columns is None else self.columns] = x
        return whole


SubproblemSolver = Callable[[Subproblem, Clock], Outcome]
