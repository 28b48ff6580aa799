"""The least of a cost over a large LP to within a per cent or so, with no basis: L-BFGS on a smoothed dual.

Where the optimum is far from every stored basis, this can cost a twentieth of the simplex method. The bound is safe,
but the point is only nearly feasible. Every variable needs finite bounds, if only implied ones.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from .._algebra.affine import Polyhedron
from .._algebra.arrays import Floats, Sparse, scaled
from .._algebra.quasi_newton import ascend
from .._runtime.clock import Clock
from .program import Layout, Program
from .safe_bound import certify

_FIRST_SOFTNESS, _SHARPENING, _MOST_STAGES = 0.05, 2.0, 10  # the first as a share of the largest cost
_STEPS, _MEMORY = 30, 8
_COLUMNS_PER_ROW = 4
_IDLE = 0.05  # what a column on its bound counts for in the preconditioner
_UNFINISHED = 0.3  # of the bound's shortfall; if broken rows and missing columns explain more, the softness stays


class Estimate(NamedTuple):
    bound: float
    point: Floats
    is_settled: bool
    """Whether the bound is as near the optimum as was asked."""


def usual_work(region: Polyhedron) -> float:
    """Of one LP, in units of `Clock.work`."""
    share = min(2 * _COLUMNS_PER_ROW * len(region.row_lower) / len(region.lower), 1.0)
    return _MOST_STAGES / 2 * _stage_work(region.matrix.nnz, share * region.matrix.nnz)


def _stage_work(entries: float, used_entries: float) -> float:
    return 1e-8 * (entries + _STEPS * (1e4 + 0.5 * used_entries))


class FirstOrderLp:
    def __init__(self, region: Polyhedron, implied: tuple[Floats, Floats], clock: Clock) -> None:
        self._program, self._clock = Program(Layout(region), implied), clock
        self._lower, self._widths = implied[0], implied[1] - implied[0]
        floored, capped = (np.flatnonzero(np.isfinite(side)) for side in (region.row_lower, region.row_upper))
        signs, rows = np.repeat([1.0, -1.0], [len(floored), len(capped)]), np.append(floored, capped)
        self._to_duals = sp.csr_array((signs, (rows, np.arange(len(rows)))), shape=(len(region.row_lower), len(rows)))
        # Over the unit box, as `columns.T @ steps >= sides`.
        self._columns = sp.csr_array(scaled(region.matrix[rows], signs, self._widths).T)
        sides = np.append(region.row_lower[floored], region.row_upper[capped])
        self._sides = signs * (sides - (region.matrix @ self._lower)[rows])

    def minimize(self, cost: Floats, level: float, share: float, feasible: Floats) -> Estimate:
        """Ends when the bound lacks no more than this share of the optimum's distance from the level.

        The columns of a `feasible` point always take part, or else the prices could run away.
        """
        prices: Floats = np.zeros(len(self._sides))
        box_cost, used = cost * self._widths, np.flatnonzero(feasible > self._lower)
        steps: Floats = np.zeros(len(cost))
        softness, reduced = _FIRST_SOFTNESS * np.abs(box_cost).max(initial=1e-300), box_cost
        count = min(_COLUMNS_PER_ROW * len(prices), len(cost) - 1)
        self._clock.count_lp()
        for _ in range(_MOST_STAGES):
            self._clock.check()
            used = np.union1d(used, np.argpartition(reduced, count)[: count + 1])
            dual = _SmoothedDual(self._columns[used], box_cost[used] - softness * steps[used], self._sides, softness)
            prices = ascend(dual, prices, _STEPS, _MEMORY)
            reduced = box_cost - self._columns @ prices
            self._clock.work += _stage_work(self._columns.nnz, dual.size)
            steps = np.clip(steps - reduced / softness, 0.0, 1.0)
            point, shortfalls = self._lower + steps * self._widths, self._sides - steps @ self._columns
            # What the point would cost once its rows were mended, to first order.
            mending = prices @ np.maximum(shortfalls, 0.0)
            value = cost @ point + mending
            bound = cost @ self._lower + prices @ self._sides + np.minimum(reduced, 0.0).sum()
            if is_settled := value - bound <= share * abs(value - level):
                break
            steps[np.setdiff1d(np.flatnonzero(steps), used)] = 0.0
            if mending - np.minimum(np.delete(reduced, used), 0.0).sum() < _UNFINISHED * (value - bound):
                softness /= _SHARPENING
        return Estimate(certify(self._program, cost, self._to_duals @ prices).bound, point, bool(is_settled))


class _SmoothedDual:
    """Of the LP with `softness / 2` times the squared steps added to its cost. With the last steps in the cost, each
    stage is one of the proximal point method."""

    is_enough = False

    def __init__(self, columns: Sparse, cost: Floats, sides: Floats, softness: float) -> None:
        self._columns, self._rows = columns, sp.csr_array(columns.T)
        self._cost, self._sides, self._softness, self.size = cost, sides, softness, columns.nnz
        self.lower: Floats = np.zeros(len(sides))
        self._squares = self._rows.power(2)

    def __call__(self, prices: Floats) -> tuple[float, Floats]:
        reduced = self._cost - self._columns @ prices
        self._steps = steps = np.clip(reduced / -self._softness, 0.0, 1.0)
        value = prices @ self._sides + steps @ (reduced + self._softness / 2 * steps)
        return float(value), self._sides - self._rows @ steps

    def scales(self) -> Floats:
        is_moving = (self._steps > 0) & (self._steps < 1)
        return self._softness / (self._squares @ (is_moving + _IDLE) + 1e-12)
