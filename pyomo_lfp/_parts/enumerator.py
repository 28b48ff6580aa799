"""Implicit enumeration (Balas, 1965), on thousands of partial assignments at a time.

It takes problems whose ratios hold only integers, and whose rows hold at most one continuous variable each, such as
the highest of some averages. It needs no LP, so neither wide numbers nor a flat relaxation can hold it up.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .._algebra import tolerances as tol
from .._algebra.affine import Affine
from .._algebra.arrays import Floats, Ints, Mask, entry_rows, row_reduce
from .._reductions.presolve.presolved import Presolved
from .._search.context import Context

# This many partial assignments are handled at once, which spreads NumPy's overhead and fits the cache.
_BATCH = 8192
# Each continuous variable carries a range in every partial assignment, so there may be only this many.
_MOST_CONTINUOUS = 50
# The problem is copied into a dense table, which may have this many entries.
_MOST_ENTRIES = 2_000_000


def _continuous(presolved: Presolved) -> Mask:
    return ~presolved.problem.integer & (presolved.linear.lower < presolved.linear.upper)


def can_enumerate(presolved: Presolved) -> bool:
    problem, is_continuous = presolved.problem, _continuous(presolved)
    if not problem.has_integers or problem.has_curves or is_continuous.sum() > _MOST_CONTINUOUS:
        return False
    if problem.variable_count * (len(problem.row_units) + 2 * problem.ratio_count) > _MOST_ENTRIES:
        return False
    matrix, in_ratios = problem.region.matrix, Affine.stacked(problem.numerators, problem.denominators).matrix.indices
    counts = row_reduce(np.add, matrix, 1.0 * is_continuous[matrix.indices])
    return not is_continuous[in_ratios].any() and bool(np.all(counts <= 1))


class _Batch(NamedTuple):
    """It has a column for each partial assignment."""

    steps: Floats
    """They say how far the integers that are set so far lie above their lower bounds."""
    lows: Floats
    highs: Floats
    """They hold what the settled rows leave to the continuous variables."""
    values: Floats
    """They are the objective's settled terms."""

    def take(self, which: Ints | slice) -> _Batch:
        return _Batch(*(part[..., which] for part in self))


class Enumerator:
    def __init__(self, context: Context, lower: Floats, upper: Floats) -> None:
        """The bounds are those of the integers, in their own order."""
        presolved, self._context = context.presolved, context
        self._problem = problem = presolved.problem
        integers, self._helpers = np.flatnonzero(problem.integer), np.flatnonzero(_continuous(presolved))
        self._corner = np.where(_continuous(presolved), 0.0, presolved.linear.lower)
        self._corner[integers], widths = lower, np.zeros(problem.variable_count)
        widths[integers] = upper - lower
        # Ratio by ratio, so that each is settled as early as can be.
        order = np.concatenate([problem.denominators.matrix.indices, problem.numerators.matrix.indices, integers])
        order = order[np.sort(np.unique(order, return_index=True)[1])]
        self._free = free = order[widths[order] > 0]
        self._widths = widths[free]
        parts = problem.numerators, problem.denominators, problem.rows
        self._y, self._z, self._rows = ((f.matrix[:, free].toarray(), f(self._corner)[:, None]) for f in parts)
        depths = np.arange(1, len(free) + 1)
        self._ratio_depths = (((self._y[0] != 0) | (self._z[0] != 0)) * depths).max(axis=1, initial=0)
        uses, self._row_depths = problem.row_weights, ((self._rows[0] != 0) * depths).max(axis=1, initial=0)
        np.maximum.at(self._row_depths, entry_rows(uses), self._ratio_depths[uses.indices])
        self._on_helpers = problem.region.matrix[:, self._helpers].toarray()
        self._is_plain = ~self._on_helpers.any(axis=1) & (np.diff(uses.indptr) == 0)
        self._least_terms = np.where(problem.weights == 0, 0.0, -np.inf)
        weighted = presolved.core.weights > 0
        self._least_terms[presolved.ratio_indices[weighted]] = (
            presolved.core.weights[weighted] * presolved.r_low[weighted]
        )

    def run(self, most_assignments: float) -> bool:
        """Offers the best point, and says whether it saw them all."""
        problem, region, incumbent = self._problem, self._problem.region, self._context.incumbent
        ends = region.lower[self._helpers, None], region.upper[self._helpers, None]
        waiting = [
            _Batch(np.zeros((0, 1), np.float32), *ends, problem.cost @ self._corner + np.full(1, problem.offset))
        ]
        while waiting and most_assignments > 0:
            self._context.clock.check()
            batch = waiting.pop()
            most_assignments -= len(batch.values) + _BATCH // 20
            with np.errstate(all="ignore"):
                batch, bounds = self._pruned(batch)
            if len(batch.steps) < len(self._free):
                waiting += self._children(batch) if len(bounds) else []
            elif not self._offer(batch, bounds):
                return False
        incumbent.discard(incumbent.cutoff)
        return not waiting

    def _children(self, batch: _Batch) -> list[_Batch]:
        depth, count = len(batch.steps), len(batch.values)
        levels = np.arange(self._widths[depth] + 1, dtype=np.float32)
        batch, steps = batch.take(np.tile(np.arange(count), len(levels))), np.repeat(levels, count)
        values = batch.values + self._problem.cost[self._free[depth]] * steps.astype(float)
        batch = batch._replace(steps=np.vstack([batch.steps, steps]), values=values)
        return [batch.take(slice(first, first + _BATCH)) for first in range(0, len(steps), _BATCH)]

    def _pruned(self, batch: _Batch) -> tuple[_Batch, Floats]:
        """Returns the assignments that may still beat the cutoff, and their bounds."""
        problem, depth = self._problem, len(batch.steps)
        touched = self._is_plain & (self._rows[0][:, depth - 1] != 0 if depth else True)
        reach = self._rows[0][touched, depth:] * self._widths[depth:]
        levels = _values(self._rows, touched, batch)
        least, most = (levels + part(reach, 0).sum(axis=1)[:, None] for part in (np.minimum, np.maximum))
        batch = batch.take(np.flatnonzero(self._may_hold(touched, least, most)))
        settled = self._ratio_depths == depth
        values = batch.values + problem.weights[settled] @ self._ratios(settled, batch)
        batch, holds = self._with_settled_rows(batch._replace(values=values))
        costs = problem.cost[self._helpers]
        bounds = values + costs[costs > 0] @ batch.lows[costs > 0] + costs[costs < 0] @ batch.highs[costs < 0]
        bounds += np.minimum(problem.cost[self._free] * self._widths, 0)[depth:].sum()
        bounds += self._least_terms[self._ratio_depths > depth].sum()
        kept = np.flatnonzero(holds & np.isfinite(values) & (bounds < self._context.incumbent.cutoff))
        return batch.take(kept), bounds[kept]

    def _with_settled_rows(self, batch: _Batch) -> tuple[_Batch, Mask]:
        problem, rows = self._problem, np.flatnonzero((self._row_depths == len(batch.steps)) & ~self._is_plain)
        if not len(rows):
            return batch, np.ones(len(batch.values), dtype=bool)
        uses = problem.row_weights[rows]
        used = np.unique(uses.indices)
        levels = _values(self._rows, rows, batch) + uses[:, used] @ self._ratios(used, batch)
        alone, lows, highs = ~self._on_helpers[rows].any(axis=1), batch.lows.copy(), batch.highs.copy()
        for k, j in zip(*self._on_helpers[rows].nonzero()):
            sides = np.array([[problem.region.row_lower[rows[k]]], [problem.region.row_upper[rows[k]]]])
            ends = (sides - levels[k]) / self._on_helpers[rows[k], j]
            lows[j], highs[j] = np.maximum(lows[j], ends.min(axis=0)), np.minimum(highs[j], ends.max(axis=0))
        holds = self._may_hold(rows[alone], levels[alone], levels[alone])
        holds &= np.all(lows <= highs + tol.LP_AGREEMENT * (1 + np.abs(highs)), axis=0)
        return batch._replace(lows=lows, highs=highs), holds

    def _may_hold(self, rows: Ints | Mask, least: Floats, most: Floats) -> Mask:
        region = self._problem.region
        excess = np.maximum(region.row_lower[rows, None] - most, least - region.row_upper[rows, None])
        return np.all(excess <= tol.LP_AGREEMENT * (1 + np.abs(least)), axis=0)

    def _ratios(self, which: Ints | Mask, batch: _Batch) -> Floats:
        return _values(self._y, which, batch) / _values(self._z, which, batch)

    def _offer(self, batch: _Batch, values: Floats) -> bool:
        """Says whether every one has a value, as none has where a continuous variable can gain without limit."""
        costs, incumbent = self._problem.cost[self._helpers], self._context.incumbent
        for k in np.argsort(values):
            if values[k] == -np.inf or values[k] >= incumbent.cutoff:
                return bool(values[k] > -np.inf)
            x = self._corner.copy()
            x[self._free] += batch.steps[:, k]
            x[self._helpers] = np.clip(
                np.where(costs, -np.copysign(np.inf, costs), 0), batch.lows[:, k], batch.highs[:, k]
            )
            incumbent.offer(x)
        return True


def _values(functions: tuple[Floats, Floats], which: Ints | Mask, batch: _Batch) -> Floats:
    matrix, constants = functions
    used = np.flatnonzero(matrix[which, : len(batch.steps)].any(axis=0))
    return matrix[which][:, used] @ batch.steps[used] + constants[which]
