"""What every step that rewrites a problem provides."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

from .._algebra.arrays import Floats
from .._problem.problem import Problem
from .._runtime.clock import Clock


class Reduction(Protocol):
    problem: Problem
    """The rewritten problem, which has the same variables in the same order, and perhaps more after them."""

    def project(self, x: Floats) -> Floats:
        """A point of the original problem, as one of the rewritten problem."""

    def restore(self, x: Floats) -> Floats:
        """A point of the rewritten problem, as one of the original."""


PresolveStep = Callable[[Problem, Clock], Reduction | None]
"""Returns None where it has nothing to do."""


@dataclass
class SamePoints:
    """A reduction that describes the same feasible set in another way."""

    problem: Problem

    def project(self, x: Floats) -> Floats:
        return x

    def restore(self, x: Floats) -> Floats:
        return x
