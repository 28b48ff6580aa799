"""The objective as `cost @ x + offset - sum(demand * f(u))`, with `f(u) = u / (1 + u)` and u a sum of pulls.

For any t >= 0, with `s = f'(t)` and `a = f(t) - t s`, the function that follows the tangent up to t and f beyond it is
concave and above f. Less a it is subadditive, so `f(u) <= a + sum(c x)`, where c is `s v` for a pull v up to t and
`f(v) - a` for a larger one. This lifted tangent has bounded coefficients, whatever the pulls.
"""

from __future__ import annotations

import numpy as np

from ..._algebra import tolerances as tol
from ..._algebra.arrays import Floats, Ints, Mask, entry_rows
from ..._reductions.presolve.presolved import Presolved
from ..._spatial.relaxation.curve import curve_terms

# With fewer shares than this, the envelope's own tangents are enough.
_FEWEST_SHARES = 4
# More groups than this would make the LP dearer than their sharper cuts are worth.
_MOST_GROUPS = 150
# The table of pulls is dense, and may have this many times the entries of the matrix.
_MOST_PADDING = 5
# A stronger pull than this captures everything just the same, and its square would overflow.
_STRONGEST_PULL = 1e100


def _closers(presolved: Presolved) -> Mask:
    """Returns the variables that pull when they are 0."""
    matrix = presolved.core.denominators.matrix
    return np.bincount(matrix.indices, matrix.data < 0, matrix.shape[1]) > 0


def is_capture(presolved: Presolved) -> bool:
    core, matrix = presolved.core, presolved.core.denominators.matrix
    if not presolved.has_plain_ratios or core.ratio_count < _FEWEST_SHARES or presolved.two_sided.any():
        return False
    if not presolved.is_binary[matrix.indices].all():
        return False
    if np.any((closers := _closers(presolved))[matrix.indices] & (matrix.data > 0)):
        return False
    if core.ratio_count * np.diff(matrix.indptr).max() > _MOST_PADDING * matrix.nnz + 10**6:
        return False
    rest = core.denominators(1.0 * closers)
    is_clear = rest > 1e-6 * core.denominators.magnitudes(1.0 * closers)
    return bool(np.all(is_clear & (core.weights * curve_terms(core.numerators, core.denominators)[1] >= 0)))


class Groups:
    """Zones with the same strongest site share one variable of the LP, and their cuts are summed."""

    def __init__(self, columns: Ints, demands: Floats, width: int) -> None:
        self._groups: Ints = np.unique(columns[:, 0] % _MOST_GROUPS, return_inverse=True)[1]
        self._cells, self._width = (self._groups[:, None] * width + columns).ravel(), width
        self.demands = np.bincount(self._groups, demands) + 1e-300
        self._weights = demands / self.demands[self._groups]

    def summed(self, heights: Floats, slopes: Floats) -> tuple[Floats, Floats]:
        count, width = len(self.demands), self._width
        sums = np.bincount(self._cells, (slopes * self._weights[:, None]).ravel(), count * width)
        entries = sums.astype(float).reshape(count, width)
        sides = np.bincount(self._groups, self._weights * heights, count)
        return sides + (len(heights) + width) * tol.EPSILON * (1 + entries.sum(axis=1)), entries


class Shares:
    """Each zone's pulls are kept in a row of their own, strongest first. A pattern says which sites pull."""

    def __init__(self, presolved: Presolved) -> None:
        core, matrix, closers = presolved.core, presolved.core.denominators.matrix, _closers(presolved)
        self.sites, places = np.unique(matrix.indices, return_inverse=True)
        self._is_closer = closers[self.sites]
        rest, zones = core.denominators(1.0 * closers), entry_rows(matrix)
        self.demands = core.weights * curve_terms(core.numerators, core.denominators)[1] / rest
        self.offset = core.offset + float(core.weights @ core.ratios(1.0 * closers))
        slots = zones, np.arange(matrix.nnz) - matrix.indptr[zones]
        pulls = np.zeros((core.ratio_count, np.diff(matrix.indptr).max()))
        columns = np.zeros(pulls.shape, dtype=np.intp)
        pulls[slots], columns[slots] = np.minimum(np.abs(matrix.data) / rest[zones], _STRONGEST_PULL), places
        order = np.argsort(-pulls, axis=1)
        self.pulls, self.columns = (np.take_along_axis(part, order, axis=1) for part in (pulls, columns))
        self._alone = self.pulls / (1 + self.pulls)
        self.groups = Groups(self.columns, self.demands, len(self.sites))

    def pattern(self, x: Floats) -> Floats:
        return np.where(self._is_closer, 1 - x[self.sites], x[self.sites])

    @property
    def signs(self) -> Floats:
        """They give the sign of each site's variable in the pattern."""
        return np.where(self._is_closer, -1.0, 1.0)

    def tangents(self, pattern: Floats) -> tuple[Floats, Floats]:
        """Returns each group's lifted tangent `a + c @ pattern` that is lowest at this pattern."""
        return self.groups.summed(*self._zone_tangents(np.clip(pattern, 0.0, 1.0)[self.columns]))

    def _zone_tangents(self, levels: Floats) -> tuple[Floats, Floats]:
        """Returns each zone's a, and its c for each of its pulls, which are on to these levels."""
        t = self._touching_points(levels)[:, None]
        heights = (t / (1 + t)) ** 2
        return heights[:, 0], np.where(self.pulls <= t, self.pulls / (1 + t) ** 2, self._alone - heights)

    def _touching_points(self, levels: Floats) -> Floats:
        """Returns the least over k of the pull of all but the k strongest sites, over what those leave of 1."""
        tails = np.cumsum((self.pulls * levels)[:, ::-1], axis=1)[:, ::-1]
        room = 1 - np.cumsum(levels, axis=1)
        with np.errstate(divide="ignore", invalid="ignore"):
            later = np.where(room[:, :-1] > tol.LP_FEASIBILITY, tails[:, 1:] / room[:, :-1], np.inf)
        return np.minimum(tails[:, 0], later.min(axis=1, initial=np.inf)) * (room[:, -1] <= tol.LP_FEASIBILITY)
