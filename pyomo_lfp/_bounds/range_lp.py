"""Exact ranges of affine functions and of ratios over a polyhedron, by LP."""

from __future__ import annotations

import math

import numpy as np

from .._algebra.affine import Affine, Polyhedron
from .._algebra.arrays import Floats
from .._algebra.rounding import power_of_two
from .._lp.homogeneous import unit_section
from .._lp.solver import Lp
from .._runtime.clock import Clock
from .._runtime.status import Status, Stop

# A bound further than this from its LP's value might be mistaken for a fault in the model.
_AGREEMENT = 1e-4


class RangeLp:
    """`columns` are the scale factors of the variables, for functions that are written in unscaled ones."""

    def __init__(
        self,
        region: Polyhedron,
        clock: Clock,
        implied: tuple[Floats, Floats] | None = None,
        columns: Floats | float = 1.0,
    ) -> None:
        self._lp = Lp.over_fixed(region, clock, implied)
        self._columns = columns
        self.last_point: Floats | None = None

    def least(self, coefficients: Floats, constant: float = 0.0) -> float:
        """Returns a safe lower bound. Ends the solve if the polyhedron is empty, or if the LP cannot be solved."""
        cost = coefficients * self._columns
        unit = power_of_two(np.abs(cost).max(initial=0.0) or 1.0)
        answer = self._lp.minimize(cost / unit)
        if answer.infeasible or (answer.unbounded and self._lp.minimize(0.0 * cost).infeasible):
            raise Stop(Status.INFEASIBLE)
        value = math.inf if answer.point is None else float(cost @ answer.point) / unit
        if not (answer.unbounded or abs(value - answer.bound) <= _AGREEMENT * (1 + abs(answer.bound)) < math.inf):
            raise Stop(Status.STALLED)
        self.last_point = answer.point
        return answer.bound * unit + constant

    def lows(self, functions: Affine) -> Floats:
        return np.array([self.least(functions.vector(i), functions.constant[i]) for i in range(len(functions))])

    def ranges(self, functions: Affine) -> tuple[Floats, Floats]:
        return self.lows(functions), -self.lows(functions.times(np.full(len(functions), -1.0)))


def ratio_range(numerator: Affine, denominator: Affine, region: Polyhedron, clock: Clock) -> tuple[float, float]:
    """Returns the range of one ratio with a non-negative denominator, by the LPs of Charnes and Cooper."""
    y = np.append(numerator.vector(0), numerator.constant)
    range_lp = RangeLp(unit_section(region, denominator), clock)
    return range_lp.least(y), -range_lp.least(-y)
