"""Moves a point by its last digits, so that each typed condition of a jump takes the branch that the search took."""

from __future__ import annotations

import itertools
from typing import Any

import numpy as np
from pyomo.core.expr.visitor import identify_variables

from .._algebra import tolerances as tol
from .._algebra.arrays import Floats
from .._reading.evaluation import Evaluation
from .._reading.reader import Reading

# They are shares of a variable's size. The largest can undo what the tolerance on a scaled row allows.
_NUDGES = np.geomspace(2 * tol.EPSILON, 10 * tol.ROW, 24)
# A later move can undo an earlier one, where two conditions share a variable.
_MOST_PASSES = 3
_MOST_VARIABLES = 8


def onto_chosen_sides(reading: Reading, point: Floats) -> Floats:
    """A condition that no such move can mend is left to show as a disagreement."""
    places = {id(variable): j for j, variable in reading.own_variables.items()} if reading.tests else {}
    tests = [
        _Test(reading, test, [places[id(v)] for v in identify_variables(test) if id(v) in places], bool(point[first]))
        for test, first, second in reading.tests
        if point[first] or point[second]
    ]
    for _ in range(_MOST_PASSES):
        if not (wrong := [test for test in tests if not test.agrees(point)]):
            break
        for test in wrong:
            point = test.mended(point)
    return point


class _Test:
    def __init__(self, reading: Reading, test: Any, columns: list[int], should_hold: bool) -> None:
        self._reading, self._test, self._columns, self._should_hold = reading, test, columns, should_hold

    def agrees(self, point: Floats) -> bool:
        reading, values = self._reading, self._reading.model_values(point)
        own = {id(reading.variables[j]): float(values[j]) for j in self._columns}
        return Evaluation(own, reading.problem.skips).value(self._test) == self._should_hold

    def mended(self, point: Floats) -> Floats:
        problem, values = self._reading.problem, self._reading.model_values(point)
        region, allowed = problem.region, np.maximum(np.nan_to_num(problem.excesses(point)), tol.ROW_PROMISE / 2)
        allowed[[row for row, (indicator, _) in self._reading.extras.conditions.items() if not point[indicator]]] = (
            np.inf
        )
        columns = sorted((j for j in self._columns if not problem.integer[j]), key=lambda j: not values[j])
        for nudge, j, way in itertools.product(_NUDGES, columns[:_MOST_VARIABLES], (0.0, 1.0, -1.0)):
            size, moved = abs(values[j]) or min(region.upper[j] - region.lower[j], 1.0), point.copy()
            # The first try drops the last digits, which is all that can meet an equation.
            shortest = float(f"{values[j]:.{-int(np.log10(nudge))}g}") * (size > nudge)
            moved[j] += way * nudge * size if way else shortest - values[j]
            moved[j] = np.clip(moved[j], region.lower[j], region.upper[j])
            if self.agrees(moved) and not np.any(problem.excesses(moved) > allowed):
                return moved
        return point
