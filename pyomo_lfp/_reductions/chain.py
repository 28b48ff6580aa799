"""The one chain of reductions: the rewrites, if there are any, then the steps of presolve, in the order listed here."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial

import numpy as np

from .._algebra.arrays import Floats
from .._problem.problem import Problem
from .._runtime.clock import Clock
from .._runtime.status import Status, Stop
from .presolve.apex import shift_to_apex
from .presolve.bounds import tighten_bounds
from .presolve.capped_squares import cap_norms
from .presolve.centres import shift_to_centres
from .presolve.cones import normalise_cones
from .presolve.constant_ratios import linearise_ratios
from .presolve.defined_sums import substitute_sums
from .presolve.helpers import eliminate_helpers
from .presolve.idle_columns import fix_idle_columns
from .presolve.lone_maxima import eliminate_maxima
from .presolve.presolved import Presolved
from .presolve.scaling import Scaling
from .presolve.shifting import shift_to_origin
from .presolve.signs import orient, with_evident_signs
from .presolve.switched_curves import split_switched_curves
from .presolve.switches import require_switches
from .reduction import PresolveStep, Reduction

_MOST_HELPER_PASSES = 20

STEPS: Sequence[PresolveStep] = (
    eliminate_maxima,
    *[eliminate_helpers] * _MOST_HELPER_PASSES,
    substitute_sums,
    fix_idle_columns,
    shift_to_apex,
    cap_norms,
    shift_to_centres,
    tighten_bounds,
    shift_to_origin,
    linearise_ratios,
    split_switched_curves,
    require_switches,
    Scaling,
)
PUBLISHED_STEPS: Sequence[PresolveStep] = (*[eliminate_helpers] * _MOST_HELPER_PASSES, shift_to_origin, Scaling)
"""Tighter bounds would change the papers' first boxes."""


class Chain:
    """Runs the steps on a problem, settles the denominators' signs, and last pins the scale of any cones.

    If the problem is itself the result of `earlier` reductions, the chain goes on from them.
    """

    def __init__(
        self,
        problem: Problem,
        clock: Clock,
        steps: Sequence[PresolveStep] = STEPS,
        pin_cones: bool = True,
        earlier: Sequence[Reduction] = (),
    ) -> None:
        region = problem.region
        if np.any(region.lower > region.upper) or np.any(region.row_lower > region.row_upper):
            raise Stop(Status.INFEASIBLE)
        self._reductions, self._first = list(earlier), len(earlier)
        if earlier:
            steps = [partial(shift_to_origin, is_typed=False) if step is shift_to_origin else step for step in steps]
        idle = None
        for step in steps:
            if step is not idle and (reduction := step(problem, clock)):
                self._reductions.append(reduction)
                problem = reduction.problem
            else:
                idle = step
        # Where the bounds give every sign, a cone is pinned before any range is sought.
        (problem, z_low), oriented = with_evident_signs(problem), None
        if np.any(z_low < 0):
            oriented = orient(problem, clock)
            problem, z_low = oriented.problem, oriented.z_low
        if pin_cones and (cones := normalise_cones(problem, z_low)):
            self._reductions.append(cones)
            problem, oriented = cones.problem, None
        self.presolved = Presolved.of(oriented or orient(problem, clock))

    @property
    def own_reductions(self) -> list[Reduction]:
        return self._reductions[self._first :]

    def project(self, x: Floats) -> Floats:
        """From the problem that the chain was given."""
        for reduction in self.own_reductions:
            x = reduction.project(x)
        return x

    def restore(self, x: Floats, is_whole_way: bool = False) -> Floats:
        """To the problem that the chain was given, or through the earlier reductions too."""
        for reduction in reversed(self._reductions[0 if is_whole_way else self._first :]):
            x = reduction.restore(x)
        return x
