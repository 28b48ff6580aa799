"""One LP for many blocks at once, with a safe bound for each block from its own part of the duals."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from ..._algebra import tolerances as tol
from ..._algebra.arrays import Floats, Mask
from ..._lp.engine import LP_OPTIONS, Claim, Verdict, checked, load, new_highs, read_claim, run_simplex
from ..._lp.safe_bound import least_column_terms
from ..._runtime.clock import Clock
from .blocks import Blocks, opened

# Once an LP has been unbounded, open columns end here. Its duals then give no bound along that ray, but it has a point.
_FAR = 1e6
# Forming a cost takes this many roundings beyond those in the prices.
_COST_ROUNDINGS = 8


class PricingFailed(Exception):
    """HiGHS has given neither points nor a proof that there are none."""


class Empty(Exception):
    """Some block has no point within the node."""


class Cost(NamedTuple):
    """It has a value for each column, and the size of the terms that were rounded in forming that."""

    values: Floats
    sizes: Floats


class BlockLp:
    """Its rows are those of the blocks, and then one for each denominator."""

    def __init__(self, blocks: Blocks, clock: Clock, like: BlockLp | None = None) -> None:
        """It starts from the basis of the LP that it is `like`."""
        self._blocks, self._clock, self._highs = blocks, clock, new_highs(LP_OPTIONS)
        region, free, used = blocks.region, np.full(blocks.count, np.inf), np.flatnonzero(blocks.coefficients[1])
        entries = blocks.coefficients[1, used], (blocks.of_column[used], used)
        lifted = region.with_rows(sp.csr_array(entries, shape=(blocks.count, blocks.width)), -free, free)
        load(self._highs, lifted, np.zeros(blocks.width))
        self._by_column = sp.csr_array(lifted.matrix.T)
        self._absolute = abs(self._by_column)
        self._rounding = (np.diff(self._by_column.indptr).max(initial=0) + _COST_ROUNDINGS) * tol.EPSILON
        self._owners = np.concatenate([blocks.of_column, blocks.of_row, np.arange(blocks.count)])
        """They give the block of each column and then of each row."""
        self._summing = (np.bincount(self._owners) + 2) * tol.EPSILON
        self._columns = np.arange(blocks.width, dtype=np.int32)
        self._level_rows = np.arange(len(blocks.of_row), len(lifted.row_lower), dtype=np.int32)
        self._reach = np.array([region.lower, region.upper])
        self._levels, self._scales = np.array([-free, free]), np.ones(blocks.count)
        self._posed: Floats = np.zeros(blocks.width)
        self._farthest, self._point, self._duals = np.inf, np.zeros(blocks.width), np.zeros(len(lifted.row_lower))
        if like is not None and (basis := like._highs.getBasis()).valid:
            self._highs.setBasis(basis)
        self._pass_bounds()

    def bound_columns(self, reach: Floats) -> None:
        if not np.array_equal(reach, self._reach):
            self._reach, self._levels[0], self._levels[1] = reach, -np.inf, np.inf
            self._pass_bounds()

    def minimize(self, cost: Floats, low: Floats, high: Floats, is_active: Mask | None = None) -> Floats:
        """Returns the best points with these ranges of the denominators. Idle blocks keep their last LP, and so rest.

        Raises `Empty` only if some block has no point at any level.
        """
        blocks, highs = self._blocks, self._highs
        largest = np.maximum.reduceat(np.abs(cost), blocks.starts)
        # Powers of two scale the duals back exactly.
        scales = np.ldexp(1.0, -np.frexp(largest)[1])
        posed, levels = cost * scales[blocks.of_column], np.array([low, high]) - blocks.constants[1]
        if is_active is not None:
            scales, levels = np.where(is_active, scales, self._scales), np.where(is_active, levels, self._levels)
            posed = np.where(is_active[blocks.of_column], posed, self._posed)
        self._scales, self._posed, self._levels = scales, posed, levels
        checked(highs.changeColsCost(blocks.width, self._columns, posed))
        checked(highs.changeRowsBounds(blocks.count, self._level_rows, *levels))
        self._clock.count_lp()
        _, point, duals = self._solved()
        assert point is not None and duals is not None
        self._point = np.clip(point, *self._reach)
        self._duals = duals / scales[self._owners[blocks.width :]]
        return self._point

    def lines(self, cost: Cost) -> tuple[Floats, Floats]:
        """Returns for each block h and n such that `cost @ x >= h + n z` at all its points, by the last LP's duals."""
        return self._lines(cost, self._duals)

    def _solved(self) -> Claim:
        for is_cold in False, True, True:
            if is_cold:
                self._highs.clearSolver()
            run_simplex(self._highs, self._clock, is_cold)
            claim = read_claim(self._highs)
            if claim.verdict is Verdict.OPTIMAL:
                return claim
            if claim.verdict is Verdict.UNBOUNDED and self._farthest > _FAR:
                self._farthest = _FAR
                self._pass_bounds()
            elif claim.duals is not None:
                ray, zeros = claim.duals.copy(), np.zeros(self._blocks.width)
                ray[self._level_rows] = 0.0
                if np.any(self._lines(Cost(zeros, zeros), ray)[0] > 0):
                    raise Empty
        raise PricingFailed

    def _lines(self, cost: Cost, duals: Floats) -> tuple[Floats, Floats]:
        blocks, region, slopes = self._blocks, self._blocks.region, duals[self._level_rows]
        own = duals[: len(blocks.of_row)]
        sides = np.where(own > 0, region.row_lower, region.row_upper)
        is_usable = np.isfinite(sides)
        row_terms, duals = own * np.where(is_usable, sides, 0.0), np.append(own * is_usable, slopes)
        reduced, sizes = cost.values - self._by_column @ duals, cost.sizes + self._absolute @ np.abs(duals)
        terms = least_column_terms(reduced, sizes, self._rounding, self._reach, self._point)
        terms = np.concatenate([terms, row_terms, -slopes * blocks.constants[1]])
        heights = np.bincount(self._owners, terms) - self._summing * np.bincount(self._owners, np.abs(terms))
        return np.where(heights > -tol.INFINITE, heights, -np.inf), slopes

    def _pass_bounds(self) -> None:
        lower, upper = opened(self._reach)
        lower, upper = (
            np.maximum(lower, np.minimum(upper, 0) - self._farthest),
            np.minimum(upper, np.maximum(lower, 0) + self._farthest),
        )
        checked(self._highs.changeColsBounds(self._blocks.width, self._columns, lower, upper))
