"""The order of the presolve steps, and the way through them and back."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from .._clock import Clock
from .._outcome import Status, Stop
from .._problem import Floats, Problem
from .bounds import tighten_bounds
from .cones import normalise_cones
from .constant_ratios import linearise_ratios
from .defined_sums import substitute_sums
from .domain import Domain
from .helpers import eliminate_helpers
from .reduction import PresolveStep, Reduction
from .scaling import Scaling
from .shifting import shift_to_origin
from .signs import orient

_MOST_HELPER_PASSES = 20

STEPS: Sequence[PresolveStep] = (
    *[eliminate_helpers] * _MOST_HELPER_PASSES,
    substitute_sums,
    tighten_bounds,
    shift_to_origin,
    linearise_ratios,
    Scaling,
)
PUBLISHED_STEPS: Sequence[PresolveStep] = (*[eliminate_helpers] * _MOST_HELPER_PASSES, shift_to_origin, Scaling)
"""Tighter bounds would change the papers' first boxes."""


class Presolve:
    """Runs the steps, settles the denominators' signs, and last pins the scale of any cones."""

    def __init__(
        self, problem: Problem, clock: Clock, steps: Sequence[PresolveStep] = STEPS, pin_cones: bool = True
    ) -> None:
        region = problem.region
        if np.any(region.lower > region.upper) or np.any(region.row_lower > region.row_upper):
            raise Stop(Status.INFEASIBLE)
        self._reductions: list[Reduction] = []
        idle = None
        for step in steps:
            if step is not idle and (reduction := step(problem, clock)):
                self._reductions.append(reduction)
                problem = reduction.problem
            else:
                idle = step
        oriented = orient(problem, clock)
        if pin_cones and (cones := normalise_cones(oriented.problem, oriented.z_low)):
            self._reductions.append(cones)
            oriented = orient(cones.problem, clock)
        self.domain = Domain.of(oriented)

    def project(self, x: Floats) -> Floats:
        for reduction in self._reductions:
            x = reduction.project(x)
        return x

    def restore(self, x: Floats) -> Floats:
        for reduction in reversed(self._reductions):
            x = reduction.restore(x)
        return x
