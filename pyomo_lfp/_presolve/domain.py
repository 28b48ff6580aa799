"""The prepared problem that a method searches, and the way back to the user's variables."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from .._clock import Clock
from .._outcome import Status, Stop
from .._problem import Floats, Ints, Mask, Polyhedron, Problem, with_entries
from .cones import normalise_cones
from .helpers import eliminate_helpers
from .reduction import Reduction
from .scaling import Scaling
from .signs import Oriented, orient

_MOST_HELPER_PASSES = 20


@dataclass(frozen=True, eq=False)
class Domain:
    """`problem` judges points. The feasible set is `linear` cut by the rows of `core`.

    `core` has only the rows that cannot be made linear, and only the ratios that still matter (`ratio_indices`).
    Its denominators are non-negative, and its numerators are signed so that a ratio that is not `two_sided` is
    never better for being larger.
    """

    problem: Problem
    core: Problem
    ratio_indices: Ints
    two_sided: Mask
    linear: Polyhedron
    implied: tuple[Floats, Floats]
    z_low: Floats
    z_high: Floats
    r_low: Floats
    r_high: Floats

    @property
    def has_curved_rows(self) -> bool:
        return len(self.core.row_units) > 0

    @property
    def is_open(self) -> bool:
        """Whether a ratio may reach a zero denominator or infinity."""
        return bool(np.any(self.z_low == 0) or np.isinf(self.z_high).any() or np.isinf(self.r_high - self.r_low).any())

    @classmethod
    def of(cls, oriented: Oriented) -> Domain:
        problem, enclosure = oriented.problem, oriented.enclosure
        core = problem.take_rows(np.flatnonzero(oriented.curved))
        r_low, r_high = enclosure.ratio_ranges(core.numerators, core.denominators, oriented.z_low, oriented.z_high)
        implied = enclosure.lower, enclosure.upper
        if len(core.row_units):
            core = _without_slack_sides(core, implied, r_low, r_high)
        uses = core.row_weights.tocoo()
        capped, floored = np.isfinite(core.region.row_upper)[uses.row], np.isfinite(core.region.row_lower)[uses.row]
        wants_low, wants_high = core.weights > 0, core.weights < 0
        wants_low[uses.col[np.where(uses.data > 0, capped, floored)]] = True
        wants_high[uses.col[np.where(uses.data > 0, floored, capped)]] = True
        flip = wants_high & ~wants_low
        r_low, r_high = np.where(flip, -r_high, r_low), np.where(flip, -r_low, r_high)
        live = np.flatnonzero(wants_low | wants_high | (oriented.z_low == 0))
        linear = oriented.linear
        if problem.has_integers:
            lower, upper = (np.where(problem.integer, *pair) for pair in zip(implied, (linear.lower, linear.upper)))
            linear = replace(linear, lower=lower, upper=upper)
        return cls(
            problem,
            core.with_signs(np.where(flip, -1.0, 1.0), np.ones(len(flip))).take_ratios(live),
            live,
            (wants_low & wants_high)[live],
            linear,
            implied,
            *(ends[live] for ends in (oriented.z_low, oriented.z_high, r_low, r_high)),
        )


def _without_slack_sides(core: Problem, box: tuple[Floats, Floats], r_low: Floats, r_high: Floats) -> Problem:
    low, high = core.rows.intervals(*box)
    weights = core.row_weights
    rising, falling = (with_entries(weights, part(weights.data, 0)).copy() for part in (np.maximum, np.minimum))
    rising.eliminate_zeros()
    falling.eliminate_zeros()
    row_lower = np.where(
        low + rising @ r_low + falling @ r_high >= core.region.row_lower, -np.inf, core.region.row_lower
    )
    row_upper = np.where(
        high + rising @ r_high + falling @ r_low <= core.region.row_upper, np.inf, core.region.row_upper
    )
    core = replace(core, region=replace(core.region, row_lower=row_lower, row_upper=row_upper))
    return core.take_rows(np.flatnonzero(np.isfinite(row_lower) | np.isfinite(row_upper)))


class Presolve:
    def __init__(self, problem: Problem, clock: Clock, pin_cones: bool = True) -> None:
        region = problem.region
        if np.any(region.lower > region.upper) or np.any(region.row_lower > region.row_upper):
            raise Stop(Status.INFEASIBLE)
        self._steps: list[Reduction] = []
        while len(self._steps) < _MOST_HELPER_PASSES and (step := eliminate_helpers(problem)):
            self._steps.append(step)
            problem = step.problem
        self._steps.append(Scaling(problem, clock))
        oriented = orient(self._steps[-1].problem, clock)
        if pin_cones and (cones := normalise_cones(oriented.problem, oriented.z_low)):
            self._steps.append(cones)
            oriented = orient(cones.problem, clock)
        if np.any(oriented.enclosure.lower > oriented.enclosure.upper):
            raise Stop(Status.INFEASIBLE)
        self.domain = Domain.of(oriented)

    def project(self, x: Floats) -> Floats:
        for step in self._steps:
            x = step.project(x)
        return x

    def restore(self, x: Floats) -> Floats:
        for step in reversed(self._steps):
            x = step.restore(x)
        return x
