"""Local search where ratios sit in rows: successive LPs, with a shrinking limit on each denominator's move.

Linearising y / z errs by about (change in r) (change in z) / z, so the rows hold ever better as the limits shrink.
"""

from __future__ import annotations

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from .._algebra import tolerances as tol
from .._algebra.arrays import Floats
from .._lp.program import Program
from .._lp.solver import Lp
from .._reductions.presolve.presolved import Presolved
from .._runtime.clock import Clock
from .lifting import lift

_MOST_STEPS = 50
_SHORT_LIMIT, _FIRST_LIMIT, _WIDEST_LIMIT = 1e-3, 0.2, 0.7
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
        problem, core, program = self._presolved.problem, self._presolved.core, self.lp.program
        outputs = program.layout.outputs
        y, z = core.numerators(x), core.denominators(x)
        # From a point that is all but feasible, as after many tangents, a long first step would only lead away.
        levels = core.activities(x)
        excess = np.maximum(core.region.row_lower - levels, levels - core.region.row_upper).max(initial=0.0)
        first = _FIRST_LIMIT if excess > _NEARLY_FEASIBLE or excess == 0 else _SHORT_LIMIT
        limits, last_move = np.full(len(z), first), np.zeros(len(z))
        cost = program.unit_cost(outputs["total"][0])
        for step in range(_MOST_STEPS):
            r, slopes = core.quotients(y, z), core.slopes(y, z)
            if not np.isfinite(r).all():
                return
            sides = r - y / z - slopes * z
            program.set_cuts(0, np.column_stack([sides, sides, -1 / z, -slopes, np.ones(len(z))]))
            program.set_many_bounds(outputs["z"], z * (1 - limits), z / (1 - limits))
            point = self.lp.minimize(cost).point
            if point is None:
                if limits.min() >= _WIDEST_LIMIT:
                    return
                limits = np.minimum(8 * limits, _WIDEST_LIMIT)
                continue
            y, move, z = point[outputs["y"]], point[outputs["z"]] / z - 1, point[outputs["z"]]
            if not np.all(z > tol.ZERO_DENOMINATOR):
                return
            error = np.abs(core.quotients(y, z) - point[outputs["r"]]).sum()
            if error < 100 * tol.ROW:
                yield point
            if (error < _SETTLED and problem.is_feasible(problem.rounded(point[: len(x)]))) or error < tol.EPSILON:
                return
            overshot = (move * last_move < 0) | (step > _MOST_STEPS // 3)
            limits = np.where(overshot, np.minimum(limits, np.abs(move) + 0.1 * limits) / 3, limits)
            last_move = move
