"""Fixes each variable that only has a cost at its better bound, so that it cannot hide the objective's structure."""

from __future__ import annotations

import numpy as np

from ..._algebra.arrays import Floats, Mask
from ..._problem.problem import Problem
from ..._runtime.clock import Clock


class IdleColumns:
    def __init__(self, original: Problem, is_idle: Mask, best: Floats) -> None:
        self._is_idle, self._best = is_idle, best
        lower, upper = (self.project(ends) for ends in (original.region.lower, original.region.upper))
        self.problem = original.with_region(lower=lower, upper=upper)

    def project(self, x: Floats) -> Floats:
        return np.where(self._is_idle, self._best, x)

    def restore(self, x: Floats) -> Floats:
        return x


def fix_idle_columns(problem: Problem, clock: Clock) -> IdleColumns | None:
    """A variable with no bound on its better side stays, as the search must say that the objective is unbounded."""
    region = problem.region
    best = np.where(problem.cost > 0, region.lower, region.upper)
    is_idle = (problem.cost != 0) & np.isfinite(best) & (region.lower < region.upper) & ~problem.in_quadratics
    for matrix in region.matrix, problem.numerators.matrix, problem.denominators.matrix:
        is_idle[matrix.indices] = False
    return IdleColumns(problem, is_idle, best) if is_idle.any() else None
