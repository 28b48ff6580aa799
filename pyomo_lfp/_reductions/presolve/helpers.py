"""Substitutes out variables that only name the value of one row, as in `total == sum of ratios`."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..._algebra.arrays import Floats, Ints, without_columns
from ..._algebra.rounding import all_settled
from ..._problem.problem import Problem
from ..._runtime.clock import Clock


class HelperElimination:
    """Each helper t is left behind, fixed at zero. With s = a t, its row was `low <= s + rest <= high`."""

    def __init__(self, original: Problem, rows: Ints, columns: Ints, entries: Floats, floor: float) -> None:
        region, self._original = original.region, original
        self._rows, self._columns, self._entries = rows, columns, entries
        prices = original.cost[columns] / entries
        low, high = region.row_lower[rows], region.row_upper[rows]
        self._low, self._high = np.where(prices < 0, high, low), np.where(prices > 0, low, high)
        row_prices = np.zeros(len(region.row_lower))
        row_prices[rows] = prices
        kept = np.ones(original.variable_count, dtype=bool)
        kept[columns] = False
        matrix = without_columns(region.matrix, ~kept)
        reach = entries * region.lower[columns], entries * region.upper[columns]
        row_lower, row_upper = region.row_lower.copy(), region.row_upper.copy()
        row_lower[rows] = all_settled(low - np.maximum(*reach), 2 * np.abs(low))
        row_upper[rows] = all_settled(high - np.minimum(*reach), 2 * np.abs(high))
        cost, weights, uses = original.cost * kept, original.weights, original.row_weights
        lower, upper = np.where(kept, region.lower, 0.0), np.where(kept, region.upper, 0.0)
        reduced = replace(
            original,
            region=replace(region, matrix=matrix, row_lower=row_lower, row_upper=row_upper, lower=lower, upper=upper),
            cost=all_settled(cost - row_prices @ matrix, np.abs(cost) + np.abs(row_prices) @ abs(matrix)),
            offset=original.offset + float(prices[prices != 0] @ self._low[prices != 0]),
            weights=all_settled(weights - row_prices @ uses, np.abs(weights) + np.abs(row_prices) @ abs(uses)),
            floor=max(original.floor, floor),
        )
        self.problem = reduced.take_rows(np.flatnonzero(np.isfinite(row_lower) | np.isfinite(row_upper)))

    def project(self, x: Floats) -> Floats:
        x = x.copy()
        x[self._columns] = 0.0
        return x

    def restore(self, x: Floats) -> Floats:
        x = self.project(x)
        rest = self._original.activities(x)[self._rows]
        x[self._columns] = np.clip(0.0, self._low - rest, self._high - rest) / self._entries
        return self._original.rounded(x)


def eliminate_helpers(problem: Problem, clock: Clock) -> HelperElimination | None:
    """One pass, which takes at most one helper from each row."""
    if not problem.row_weights.nnz:
        return None
    region, n = problem.region, problem.variable_count
    lone = (np.bincount(region.matrix.indices, minlength=n) == 1) & ~problem.integer & ~problem.in_quadratics
    lone[problem.numerators.matrix.indices] = lone[problem.denominators.matrix.indices] = False
    places = np.flatnonzero(lone[region.matrix.indices])
    rows = np.searchsorted(region.matrix.indptr, places, side="right") - 1
    columns, entries = region.matrix.indices[places], region.matrix.data[places]
    cost, low, high = problem.cost[columns], region.row_lower[rows], region.row_upper[rows]
    free = np.isinf(region.lower[columns]) & np.isinf(region.upper[columns])
    # The objective pushes a helper against its row and against its own bound. Only the row may stop it, unless
    # the helper is the whole objective: its bound is then a floor under the objective.
    own_bound = np.where(cost > 0, region.lower[columns], region.upper[columns])
    is_objective = (cost != 0) & (np.count_nonzero(problem.cost) == 1) & (not problem.weights.any())
    stopped = np.isfinite(np.where(cost * entries > 0, low, high)) & (np.isinf(own_bound) | is_objective)
    has_ratio = np.diff(problem.row_weights.indptr)[rows] > 0
    chosen = np.flatnonzero((has_ratio | (free & (cost != 0))) & ((cost == 0) | (low == high) | stopped))
    if not len(chosen):
        return None
    chosen = chosen[np.argsort(~free[chosen], kind="stable")]
    chosen = chosen[np.unique(rows[chosen], return_index=True)[1]]
    floors = [cost[k] * own_bound[k] + problem.offset for k in chosen if is_objective[k] and low[k] != high[k]]
    return HelperElimination(problem, rows[chosen], columns[chosen], entries[chosen], max(floors, default=-np.inf))
