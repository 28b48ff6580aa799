"""The restricted master: the ties, and for each block a mixture of its known points at their true ratios.

Each tie may be missed at a price, which keeps its dual within a box about the best prices so far (the boxstep method).
Nothing here needs to be safe, since a bound comes from the prices alone.
"""

from __future__ import annotations

from typing import NamedTuple

import highspy
import numpy as np
import scipy.sparse as sp

from ..._algebra.arrays import Floats, Ints, Mask, Sparse, entry_rows
from ..._lp.engine import DUAL, LP_OPTIONS, PRIMAL, Verdict, checked, new_highs, read_claim, run_simplex
from ..._runtime.clock import Clock
from .blocks import opened
from .decomposition import Decomposition
from .pool import Pool

# A point leaves once this many solutions have given it no share, unless it is its block's best at some prices.
_MOST_IDLE = 10
# The pricing's points lie a little inside their ranges, so a tie that is missed by less than this counts as met.
_NEGLIGIBLE_SLACK = 1e-5


class Mixture(NamedTuple):
    """It is a solution of the master. Each row of the last three fields holds one point of each block."""

    value: float
    prices: Floats
    point: Floats
    is_boxed_in: bool
    """If so, some tie is missed, because its price has reached the edge of the box."""
    points: Floats
    ratios: Floats
    shares: Floats


class Master:
    """Its columns are the decomposition's own last ones, two slacks for each tie, and then the pool's points."""

    def __init__(self, decomposition: Decomposition, unit: float, clock: Clock) -> None:
        """`unit` is a usual size of one block's value."""
        self._decomposition, self._blocks, self._unit, self._clock = decomposition, decomposition.blocks, unit, clock
        ties, width, count = decomposition.ties, self._blocks.width, self._blocks.count
        self.pool, self._links = Pool(self._blocks), _Links(decomposition)
        self._tie_count, self._own_count = len(ties.row_lower), len(decomposition.cost) - width
        self._first_point = self._own_count + 2 * self._tie_count
        self._places: Ints = np.zeros((2, 0), dtype=int)
        """They give each point's slot and block."""
        self._highs = new_highs(LP_OPTIONS)
        sides = (np.append(side, np.ones(count)) for side in (ties.row_lower, ties.row_upper))
        checked(self._highs.addRows(self._tie_count + count, *sides, 0, [], [], []))
        identity = sp.eye_array(self._tie_count)
        first = sp.vstack([ties.matrix[:, width:].T, identity, -identity], format="csr")
        costs = np.append(decomposition.cost[width:], np.zeros(2 * self._tie_count))
        self._add_columns(costs, np.ones(len(costs), dtype=bool), first.indptr[:-1], first.indices, first.data)

    def add(self, points: Floats, is_wanted: Mask) -> None:
        """Adds the wanted blocks' parts of some points."""
        decomposition, (rows, slots, owners) = self._decomposition, self.pool.add(points, is_wanted)
        ratios = self.pool.ratios[slots, owners]
        costs = self._blocks.sums(points * decomposition.cost[: self._blocks.width])[rows, owners]
        costs += decomposition.weights[owners] * ratios
        self._add_columns(costs, self.pool.is_open[slots, owners], *self._links.columns(points, rows, owners, ratios))
        self._places = np.hstack([self._places, [slots, owners]])

    def restrict(self, reach: Floats, ranges: Floats) -> None:
        """Shuts out the points that break these bounds on the columns or these ranges of the denominators."""
        width, was_open = self._blocks.width, self.pool.is_open[tuple(self._places)]
        self.pool.restrict(reach[:, :width], ranges)
        changed = np.flatnonzero(self.pool.is_open[tuple(self._places)] != was_open)
        lower, upper = opened(reach[:, width:])
        lower, upper = np.append(lower, 0.0 * changed), np.append(upper, np.where(was_open[changed], 0.0, np.inf))
        columns = np.append(np.arange(self._own_count), self._first_point + changed)
        checked(self._highs.changeColsBounds(len(columns), columns, lower, upper))

    def solve(self, centre: Floats, radius: Floats) -> Mixture | None:
        """Returns None if HiGHS fails, or if the box holds no prices at which the master's own columns are bounded."""
        highs, slacks = self._highs, np.arange(self._own_count, self._first_point)
        checked(highs.changeColsCost(len(slacks), slacks, np.append(centre + radius, radius - centre) / self._unit))
        self._clock.count_lp()
        for is_cold in False, True:
            if is_cold:
                highs.clearSolver()
            run_simplex(highs, self._clock, is_cold, DUAL if is_cold else PRIMAL)
            verdict, values, duals = read_claim(highs)
            if verdict is Verdict.OPTIMAL and values is not None and duals is not None:
                return self._mixture(values, duals)
        return None

    def _mixture(self, values: Floats, duals: Floats) -> Mixture:
        pool, of_column, value = self.pool, self._blocks.of_column, self._highs.getObjectiveValue() * self._unit
        own, slacks = values[: self._own_count], values[self._own_count : self._first_point]
        shares = np.zeros(pool.is_open.shape)
        shares[tuple(self._places)] = np.maximum(values[self._first_point :], 0.0)
        pool.idle = np.where(shares > 0, 0, pool.idle + 1)
        used = np.argsort(-shares, axis=0, kind="stable")[: np.count_nonzero(shares, axis=0).max()]
        points = np.take_along_axis(pool.points, used[:, of_column], axis=0)
        ratios, shares = (
            np.take_along_axis(table, used, axis=0) for table in (pool.ratios, shares / shares.sum(axis=0))
        )
        self._drop_idle()
        point = np.append((shares[:, of_column] * points).sum(axis=0), own)
        prices, is_boxed_in = duals[: self._tie_count] * self._unit, bool(slacks.max(initial=0.0) > _NEGLIGIBLE_SLACK)
        return Mixture(value + self._decomposition.offset, prices, point, is_boxed_in, points, ratios, shares)

    def _drop_idle(self) -> None:
        """They go in batches, and a basic column stays, since HiGHS would otherwise lose its factors or its basis."""
        idle = self.pool.idle[tuple(self._places)]
        if idle.max(initial=0) < 2 * _MOST_IDLE:
            return
        status, basic = self._highs.getBasicVariables()
        if status == highspy.HighsStatus.kOk:
            basic = basic[basic >= self._first_point] - self._first_point
            idle[basic] = self.pool.idle[tuple(self._places[:, basic])] = 0
        dropped = np.flatnonzero(idle > _MOST_IDLE)
        checked(self._highs.deleteCols(len(dropped), self._first_point + dropped))
        self.pool.drop(*self._places[:, dropped])
        self._places = self._places[:, idle <= _MOST_IDLE]

    def _add_columns(self, costs: Floats, is_open: Mask, starts: Ints, rows: Ints, entries: Floats) -> None:
        bounds = np.zeros(len(costs)), np.where(is_open, np.inf, 0.0)
        checked(self._highs.addCols(len(costs), costs / self._unit, *bounds, len(rows), starts, rows, entries))


class _Links:
    """It gives a point's entries in the master, from a table of the pairs of a block and a row that the block is in."""

    def __init__(self, decomposition: Decomposition) -> None:
        blocks, weights = decomposition.blocks, decomposition.tie_weights
        matrix: Sparse = decomposition.ties.matrix[:, : blocks.width]
        height, numbers = matrix.shape[0] + blocks.count, np.arange(blocks.count)
        owners = blocks.of_column[matrix.indices], weights.indices.astype(np.int64), numbers
        rows = entry_rows(matrix), entry_rows(weights), matrix.shape[0] + numbers
        pairs, places = np.unique(np.concatenate(owners) * height + np.concatenate(rows), return_inverse=True)
        linear, of_ratios, of_mixtures = np.split(places, np.cumsum([matrix.nnz, weights.nnz]))
        self._matrix = sp.csr_array((matrix.data, (linear, matrix.indices)), shape=(len(pairs), blocks.width))
        self._on_ratio = np.bincount(of_ratios, weights.data, len(pairs))
        self._constant = np.bincount(of_mixtures, minlength=len(pairs))
        self._starts, self._rows = np.searchsorted(pairs, np.arange(blocks.count + 1) * height), pairs % height

    def columns(self, points: Floats, rows: Ints, owners: Ints, ratios: Floats) -> tuple[Ints, Ints, Floats]:
        """Returns starts, rows and entries for these blocks' parts of these rows of `points`."""
        counts = np.diff(self._starts)[owners]
        columns = np.repeat(np.arange(len(owners)), counts)
        pairs = np.arange(len(columns)) + (self._starts[owners] - np.cumsum(counts) + counts)[columns]
        entries = (self._matrix @ points.T)[pairs, rows[columns]]
        entries += self._on_ratio[pairs] * ratios[columns] + self._constant[pairs]
        kept = np.flatnonzero(entries)
        return np.searchsorted(columns[kept], np.arange(len(owners))), self._rows[pairs[kept]], entries[kept]
