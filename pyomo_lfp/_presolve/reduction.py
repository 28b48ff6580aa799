"""What every step that rewrites a problem provides."""

from __future__ import annotations

from typing import Protocol

from .._problem import Floats, Problem


class Reduction(Protocol):
    problem: Problem
    """The rewritten problem, which has the same variables in the same order."""

    def project(self, x: Floats) -> Floats:
        """A point of the original problem, as one of the rewritten problem."""

    def restore(self, x: Floats) -> Floats:
        """A point of the rewritten problem, as one of the original."""
