"""Local search where ratios sit in rows: successive LPs, with a shrinking limit on each denominator's move.

Linearising y / z errs by about (change in r) (change in z) / z, so the rows hold ever better as the limits shrink.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import cached_property

import numpy as np

from .._algebra import tolerances as tol
from .._algebra.arrays import Floats
from .._lp.program import Program
from .._lp.solver import Answer, Lp
from .._reductions.presolve.presolved import Presolved
from .._runtime.clock import Clock
from .lifting import lift

_MOST_STEPS = 50
_SHORT_LIMIT, _FIRST_LIMIT, _WIDEST_LIMIT = 1e-3, 0.2, 0.7
# A first step from outside the region may change each denominator a thousandfold.
_ENTERING_LIMIT = 0.999
_NEARLY_FEASIBLE = 1e-5
_SETTLED = 1e-10


class SequentialLp:
    def __init__(self, presolved: Presolved, clock: Clock) -> None:
        self._presolved, self._clock = presolved, clock

    @cached_property
    def lp(self) -> Lp:
        layout = lift(self._presolved)
        for i, columns in enumerate(zip(layout.outputs["y"], layout.outputs["z"], layout.outputs["r"])):
            layout.reserve(["tangent"], i, columns)
        return Lp(Program(layout, self._presolved.implied), self._clock)

    def run(self, x: Floats) -> Iterator[Floats]:
        """Yields the steps that are nearly feasible. No denominator may be zero at x."""
        return (answer.point for answer, error in self._steps(x) if error < 100 * tol.ROW and answer.point is not None)

    def converge(self, x: Floats, offer: Callable[[Floats], object]) -> tuple[Floats, Floats] | None:
        """Returns a local optimum, with the multipliers of the linear rows and then the curved ones, or None.

        x need meet no row. Each step is offered, since without curved rows all are feasible.
        """
        core, rows, last = self._presolved.core, len(self._presolved.linear.row_lower), None
        for last, _ in self._steps(x, is_outside=True):
            assert last.point is not None
            offer(last.point)
        if last is None or last.point is None or last.duals is None:
            return None
        first = rows + 2 * core.ratio_count
        return last.point[: core.variable_count], np.append(
            last.duals[:rows], last.duals[first : first + len(core.row_units)]
        )

    def _steps(self, x: Floats, is_outside: bool = False) -> Iterator[tuple[Answer, float]]:
        problem, core, program = self._presolved.problem, self._presolved.core, self.lp.program
        outputs = program.layout.outputs
        y, z = core.numerators(x), core.denominators(x)
        if is_outside:
            z = np.clip(
                z,
                np.maximum(self._presolved.z_low, _SHORT_LIMIT * np.minimum(self._presolved.z_high, 1.0)),
                self._presolved.z_high,
            )
        # From a point that is all but feasible, as after many tangents, a long first step would only lead away.
        levels = core.activities(x)
        excess = np.maximum(core.region.row_lower - levels, levels - core.region.row_upper).max(initial=0.0)
        first = _FIRST_LIMIT if excess > _NEARLY_FEASIBLE or excess == 0 else _SHORT_LIMIT
        limits, last_move = np.full(len(z), first), np.zeros(len(z))
        cost = program.unit_cost(outputs["total"][0])
        widest = _ENTERING_LIMIT if is_outside else _WIDEST_LIMIT
        for step in range(_MOST_STEPS):
            r, slopes = core.quotients(y, z), core.slopes(y, z)
            if not np.isfinite(r).all():
                return
            sides = r - y / z - slopes * z
            program.set_cuts(0, np.column_stack([sides, sides, -1 / z, -slopes, np.ones(len(z))]))
            program.set_many_bounds(outputs["z"], z * (1 - limits), z / (1 - limits))
            answer = self.lp.minimize(cost)
            point = answer.point
            if point is None:
                if limits.min() >= widest:
                    return
                limits = np.minimum(8 * limits, widest)
                continue
            y, move, z = point[outputs["y"]], point[outputs["z"]] / z - 1, point[outputs["z"]]
            if not np.all(z > tol.ZERO_DENOMINATOR):
                return
            error = np.abs(core.quotients(y, z) - point[outputs["r"]]).sum()
            yield answer, error
            if (error < _SETTLED and problem.is_feasible(problem.rounded(point[: len(x)]))) or error < tol.EPSILON:
                return
            limits, widest = np.minimum(limits, _WIDEST_LIMIT), _WIDEST_LIMIT
            overshot = (move * last_move < 0) | (step > _MOST_STEPS // 3)
            limits = np.where(overshot, np.minimum(limits, np.abs(move) + 0.1 * limits) / 3, limits)
            last_move = move
