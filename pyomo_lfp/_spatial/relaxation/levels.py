"""Dinkelbach's steps for one ratio over a convex region, which the envelope's tangents describe.

At a level L, the least value of `y - L z` over any outer approximation is a safe test: if it is not negative, no point
is below L. So each step lowers the level to just under the best point, adds tangents, and solves one LP. The ratio's
box is never split. With integers the steps solve the node's continuous relaxation, as closely as branching needs.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np

from ..._algebra import tolerances as tol
from ..._algebra.arrays import Floats
from ..._algebra.rounding import power_of_two
from ..._bounds.dinkelbach import Dinkelbach
from ..._lp.solver import Answer
from ..._reductions.presolve.presolved import Presolved
from ..._search.incumbent import Incumbent
from .curve import convex_ratios, find_curves

if TYPE_CHECKING:
    from .lp import LpRelaxation

STEPS_ON_TANGENTS = "Dinkelbach's steps on tangents"
_MOST_STEPS, _MOST_FAILURES = 150, 5
_STEPS_PER_FLOOR, _FLOOR_STEPS, _FLOOR_MARGIN = 30, 8, 1e-4
_ROUGH = 0.05  # of a fractional point's distance from the cutoff
_NEARLY_FEASIBLE = 1e-5


def is_one_ratio_over_curves(presolved: Presolved) -> bool:
    core = presolved.core
    if not core.has_curves or core.cost.any() or len(main := np.flatnonzero(core.weights)) != 1:
        return False
    is_convex = convex_ratios(find_curves(core), presolved.two_sided)
    if is_convex[main[0]] or core.is_shaped[main[0]] or main[0] in core.row_weights.indices:
        return False
    return bool(np.delete(is_convex, main).all())


class Levels:
    def __init__(self, relaxation: LpRelaxation, incumbent: Incumbent) -> None:
        self._relaxation, self._incumbent, self._envelope = relaxation, incumbent, relaxation.envelope
        self._core = relaxation.envelope.presolved.core
        self._ratio, self.failures = int(np.flatnonzero(self._core.weights)[0]), 0
        self._best, self._latest, self._has_cut = math.inf, 0.0, False
        self._point: Floats | None = None

    def solve(self, on_bound: Callable[[float], None] | None) -> Answer | None:
        """None if the steps have neither closed the node nor found a fractional point to branch on."""
        if self.failures >= _MOST_FAILURES:
            return None
        incumbent, box = self._incumbent, self._envelope.boxes[self._ratio]
        self._best, self._point = math.inf, None
        steps = Dinkelbach(self._excess, self._level(), box.z_low, box.z_high)
        for count in range(1, _MOST_STEPS + 1):
            steps.step()
            if not count % _STEPS_PER_FLOOR:
                steps.floor = self._floor(steps)
            if on_bound:
                on_bound(steps.floor)
            level = self._level()
            if steps.floor >= incumbent.cutoff or (
                self._point is not None and steps.floor >= level - tol.ROW * abs(level)
            ):
                self.failures = 0
                return Answer(steps.floor, None if steps.floor >= incumbent.cutoff else self._point)
            if not self._has_cut and abs(level - steps.level) <= tol.GAP_RESOLUTION * abs(level):
                break
            steps.level = level
            incumbent.report_progress()
        if on_bound:
            on_bound(self._floor(steps))
        self.failures += 1
        return None

    def _level(self) -> float:
        best, incumbent = self._best, self._incumbent
        if best < incumbent.cutoff:
            return best - _ROUGH * min(incumbent.cutoff - best, 0.2 * abs(best) + incumbent.gap)
        # Just above the cutoff, so that the allowance for rounding cannot leave the floor below it.
        return incumbent.value - incumbent.gap / 2 if incumbent.value < math.inf else self._latest

    def _floor(self, steps: Dinkelbach) -> float:
        """Of the tangents as they stand, since a level that is too high proves nothing where z may reach zero."""

        def excess(level: float) -> tuple[float, float]:
            _, answer, least = self._least(level)
            return least, math.inf if answer.point is None else self._value(answer.point)

        plain = Dinkelbach(excess, steps.level, steps.z_low, math.inf, steps.floor)
        return plain.raise_floor(_FLOOR_STEPS, margin=_FLOOR_MARGIN)

    def _least(self, level: float) -> tuple[Floats, Answer, float]:
        """The cost, the LP's answer, and its bound on the excess."""
        envelope, weight, slope = self._envelope, float(self._core.weights[self._ratio]), self._core.offset - level
        cost, unit = np.zeros(envelope.program.width), power_of_two(max(abs(weight), abs(slope)))
        cost[envelope.y[self._ratio]], cost[envelope.z[self._ratio]] = weight / unit, slope / unit
        self._relaxation.lp.clock.iterations += 1
        answer = self._relaxation.lp.minimize(cost)
        return cost, answer, answer.bound * unit

    def _value(self, point: Floats) -> float:
        y, z = (float(point[outputs[self._ratio]]) for outputs in (self._envelope.y, self._envelope.z))
        return self._core.weights[self._ratio] * y / z + self._core.offset if z > tol.ZERO_DENOMINATOR else math.inf

    def _excess(self, level: float) -> tuple[float, float]:
        (cost, answer, least), self._has_cut = self._least(level), False
        if not (least >= 0 and level >= self._incumbent.cutoff) and not answer.infeasible:
            self._has_cut, inner = self._relaxation.refine(cost, answer)
            for point in answer.point, inner:
                if point is not None:
                    self._note(point)
                    self._latest = value if (value := self._value(point)) < math.inf else self._latest
        return least, self._best

    def _note(self, point: Floats) -> None:
        presolved = self._envelope.presolved
        if not self._relaxation.fractionality(point).any():
            self._incumbent.offer(point)
            return
        x, problem = point[: self._core.variable_count], presolved.problem
        x = presolved.helpers.repaired(x) if presolved.helpers else x
        with np.errstate(all="ignore"):
            value, excess = problem.objective(x), problem.excesses(x).max(initial=0.0)
        if -math.inf < value < self._best and max(excess, problem.quadratic_excess(x)) <= _NEARLY_FEASIBLE:
            self._best, self._point = value, self._envelope.lifted(x)
