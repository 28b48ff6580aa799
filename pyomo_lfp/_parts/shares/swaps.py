"""Greedy choice and swaps of sites. Every other variable stays as it is."""

from __future__ import annotations

import numpy as np

from ..._algebra import tolerances as tol
from ..._algebra.arrays import Floats
from ..._search.context import Context
from .openers import Openers
from .shares import Shares

_MOST_TRIED = 30  # open sites in one pass


class Swaps:
    def __init__(self, context: Context, shares: Shares | Openers) -> None:
        linear, self._context, self._shares = shares.linear, context, shares
        self._rows = np.unique(linear.matrix[:, shares.sites].tocoo().row)
        self._region = linear.take_rows(self._rows)
        self._steps = self._region.matrix[:, shares.sites].tocsc()
        self._entry_sites = np.repeat(np.arange(len(shares.sites)), np.diff(self._steps.indptr))
        self._costs = context.presolved.core.cost[shares.sites] * shares.signs
        self._is_free = (linear.lower < linear.upper)[shares.sites]

    def improve(self, x: Floats) -> None:
        """Opens the best site while that pays or mends a row, then closes or replaces sites while that pays."""
        x = x[: len(self._region.lower)].copy()
        best, k = self._best_opening(x)
        while k is not None:
            self._toggle(x, k)
            best, k = self._best_opening(x)
        self._context.incumbent.offer(self._shares.completed(x))
        has_improved = True
        while has_improved:
            has_improved = False
            for closed in np.flatnonzero((self._shares.pattern(x) > 0.5) & self._is_free)[:_MOST_TRIED]:
                self._toggle(x, closed)
                merit, k = self._best_opening(x)
                if merit < (best[0], best[1] - 0.01 * self._context.incumbent.gap):
                    best, has_improved, closed = merit, True, k
                if closed is not None:
                    self._toggle(x, closed)
            self._context.incumbent.offer(self._shares.completed(x))

    def _toggle(self, x: Floats, k: int) -> None:
        x[self._shares.sites[k]] = 1 - x[self._shares.sites[k]]

    def _best_opening(self, x: Floats) -> tuple[tuple[float, float], int | None]:
        """The violation and the value after opening one site or none, and which."""
        self._context.clock.check()
        pattern, levels, rows = self._shares.pattern(x), self._region.matrix @ x, self._steps.indices
        captured, gains = self._shares.gains(pattern)
        before = self._violations(levels, slice(None))
        after = self._violations(levels[rows] + self._steps.data * self._shares.signs[self._entry_sites], rows)
        changes = np.bincount(self._entry_sites, after - before[rows], len(pattern))
        violations = np.round(before.sum() + np.append(0.0, changes), 9)
        violations[1:][(pattern > 0.5) | ~self._is_free] = np.inf
        values = self._costs @ pattern - captured + np.append(0.0, self._costs - gains)
        k = int(np.lexsort((values, violations))[0])
        return (float(violations[k]), float(values[k])), k - 1 if k else None

    def _violations(self, levels: Floats, rows: np.ndarray | slice) -> Floats:
        excess = np.maximum(self._region.row_lower[rows] - levels, levels - self._region.row_upper[rows])
        return np.maximum(excess - tol.LP_FEASIBILITY, 0.0)
