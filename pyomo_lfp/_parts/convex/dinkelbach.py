"""Dinkelbach's steps for one ratio over a convex region, which the envelope's tangents describe.

At a level L, the least value of `y - L z` over any outer approximation is a safe test: if it is not negative, no point
is below L. So each step lowers the level to just under the best point, adds tangents, and solves one LP. The ratio's
box is never split. With integers the steps solve the node's continuous relaxation, as closely as branching needs.
"""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from ..._algebra import tolerances as tol
from ..._algebra.arrays import Floats
from ..._algebra.rounding import power_of_two
from ..._bounds.dinkelbach import Dinkelbach
from ..._lp.solver import Answer
from ..._reductions.presolve.presolved import Presolved
from ..._spatial.relaxation.curve import convex_ratios, find_curves
from ..._spatial.workspace import Workspace

# Each step adds a round of tangents, and a proof seldom needs more rounds than this.
_MOST_STEPS = 150
# After this many nodes in a row that the steps leave open, they do not suit the model.
_MOST_FAILURES = 5
# After this many steps a floor is proved on the tangents as they stand, so that a long run shows a bound.
_STEPS_PER_FLOOR = 30
# That floor is of a linear problem, which takes few steps.
_FLOOR_STEPS = 8
# Its levels lie this share below the best ratio, since only that proves a floor where z reaches zero.
_FLOOR_MARGIN = 1e-4
# A fractional point is solved to this share of its distance from the cutoff, which is enough to branch on.
_ROUGH = 0.05
# While the cutoff is far or infinite, that distance counts as this share of the point's value.
_USUAL_GAP = 0.2
# A fractional point that misses the convex rows by less than this can set the level.
_NEARLY_FEASIBLE = 1e-5


def is_one_ratio_over_curves(presolved: Presolved) -> bool:
    core = presolved.core
    if not core.has_curves or core.cost.any() or len(main := np.flatnonzero(core.weights)) != 1:
        return False
    is_convex = convex_ratios(find_curves(core), presolved.two_sided)
    if is_convex[main[0]] or core.is_shaped[main[0]] or main[0] in core.row_weights.indices:
        return False
    return bool(np.delete(is_convex, main).all())


class StepsOnTangents:
    name = "Dinkelbach's steps on tangents"

    def __init__(self, space: Workspace) -> None:
        self._relaxation, self._incumbent, self._envelope = space.relaxation, space.incumbent, space.envelope
        self._core = space.presolved.core
        self._ratio, self.failures = int(np.flatnonzero(self._core.weights)[0]), 0
        self._best, self._latest, self._has_cut = math.inf, 0.0, False
        self._point: Floats | None = None

    def solve(self, on_bound: Callable[[float], None]) -> Answer | None:
        """Returns None if the steps have neither closed the node nor found a fractional point to branch on."""
        if self.failures >= _MOST_FAILURES:
            return None
        box, step_count = self._envelope.boxes[self._ratio], 0
        self._best, self._point = math.inf, None
        steps = Dinkelbach(self._excess, self._level(), box.z_low, box.z_high)

        def next_level(least: float, value: float) -> float:
            nonlocal step_count
            step_count += 1
            if step_count % _STEPS_PER_FLOOR == 0:
                steps.floor = self._floor(steps)
            on_bound(steps.floor)
            level = self._level()
            is_stuck = not self._has_cut and abs(level - steps.level) <= tol.GAP_RESOLUTION * abs(level)
            if is_stuck or self._is_solved(steps.floor):
                return math.inf
            self._incumbent.report_progress()
            return level

        if self._is_solved(floor := steps.run(_MOST_STEPS, next_level)):
            self.failures = 0
            return Answer(floor, None if floor >= self._incumbent.cutoff else self._point)
        on_bound(self._floor(steps))
        self.failures += 1
        return None

    def _is_solved(self, floor: float) -> bool:
        level = self._level()
        return floor >= self._incumbent.cutoff or (self._point is not None and floor >= level - tol.ROW * abs(level))

    def _level(self) -> float:
        best, incumbent = self._best, self._incumbent
        if best < incumbent.cutoff:
            return best - _ROUGH * min(incumbent.cutoff - best, _USUAL_GAP * abs(best) + incumbent.gap)
        # Just above the cutoff, so that the allowance for rounding cannot leave the floor below it.
        level = min(incumbent.value, incumbent.cutoff + incumbent.gap) - incumbent.gap / 2
        return level if level < math.inf else self._latest

    def _floor(self, steps: Dinkelbach) -> float:
        """Returns the floor of the tangents as they stand, as a high level proves nothing where z may reach zero."""

        def excess(level: float) -> tuple[float, float]:
            _, answer, least = self._least(level)
            return least, math.inf if answer.point is None else self._value(answer.point)

        plain = Dinkelbach(excess, steps.level, steps.z_low, math.inf, steps.floor)
        return plain.raise_floor(_FLOOR_STEPS, margin=_FLOOR_MARGIN)

    def _least(self, level: float) -> tuple[Floats, Answer, float]:
        """Returns the cost, the LP's answer, and its bound on the excess."""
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
