"""Convex quadratic programs, by Mehrotra's predictor-corrector method (1992). The point is only advice.

HiGHS's active-set solver does not serve here. On the nearly singular QPs of Newton's steps it cycles, calls bounded
ones unbounded, or prints to the console, and with a thousand rows it takes seconds for each.

Every finite end of a variable or an inequality has a slack w and a price z. Each iteration factors
`[H + T, A'; A, -1/T]` once, where T sums z / w over the ends of each variable and row.
"""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import lsqr

from .._algebra.affine import Polyhedron
from .._algebra.arrays import Floats, Sparse, scaled
from .._algebra.symmetric_systems import Solver, SymmetricSystems
from .._runtime.clock import Clock

_MOST_ITERATIONS = 70  # ten thousand variables need about forty
_MANY_ENDS = 1000  # with fewer, the sum of the errors in the prices is far below any gap
_TO_BOUNDARY = 0.9995  # of the longest step, so that slacks and prices stay positive
_EXACT, _USABLE = 1e-12, 1e-7  # of the residuals
_REGULARISATION, _NEAR = 1e-11, 1e-9
_DENSE_SIZE, _DENSE_SHARE = 250, 0.1
_BASE_WORK, _ENTRY_WORK = 2e-4, 3e-8


def qp_step(region: Polyhedron, cost: Floats, hessian: Sparse, centre: Floats, clock: Clock) -> Floats | None:
    """The point that minimises `cost @ d + d @ hessian @ d / 2`, where d is its distance from the centre."""
    is_fixed, point = region.lower == region.upper, np.clip(centre, region.lower, region.upper)
    free, levels = np.flatnonzero(~is_fixed), region.matrix @ point
    lows = np.append((region.lower - point)[free], region.row_lower - levels)
    highs = np.append((region.upper - point)[free], region.row_upper - levels)
    gradient = (cost + hessian @ (point - centre))[free]
    step = _InteriorPoint(hessian[free][:, free], gradient, region.matrix[:, free], lows, highs, clock).run()
    if step is None:
        return None
    point[free] += step
    return _snapped(region, point)


def _snapped(region: Polyhedron, point: Floats) -> Floats:
    """Onto the bounds that it all but meets. The other variables make up for that in the rows that are tight."""
    at_lower, at_upper = point <= region.lower + _NEAR, point >= region.upper - _NEAR
    point = np.where(at_lower, region.lower, np.where(at_upper, region.upper, point))
    levels = region.matrix @ point
    misses = np.clip(levels, region.row_lower, region.row_upper) - levels
    if np.abs(misses).max(initial=0.0) > _EXACT / 100:
        tight = np.flatnonzero((levels <= region.row_lower + _NEAR) | (levels >= region.row_upper - _NEAR))
        matrix, size = scaled(region.matrix[tight], columns=1.0 * ~(at_lower | at_upper)), np.abs(misses).max()
        point += size * lsqr(matrix, misses[tight] / size, atol=1e-7, btol=1e-7, iter_lim=_MOST_ITERATIONS)[0]
    return np.clip(point, region.lower, region.upper)


class _InteriorPoint:
    """`lows` and `highs` are those of the variables, and then of the rows."""

    def __init__(
        self, hessian: Sparse, cost: Floats, matrix: Sparse, lows: Floats, highs: Floats, clock: Clock
    ) -> None:
        self._clock, self._systems = clock, SymmetricSystems(clock)
        self._cost, self._width, self._size, self._is_equation = cost, len(cost), len(lows), lows == highs
        self._system = sp.block_array([[hessian, matrix.T], [matrix, None]], format="csr")
        if self._size <= _DENSE_SIZE or self._system.nnz > _DENSE_SHARE * self._size**2:
            self._system = self._system.toarray()
        self._is_priced = (cost != 0) | (hessian.diagonal() != 0)
        below, above = (np.flatnonzero(np.isfinite(ends) & ~self._is_equation) for ends in (lows, highs))
        self._places, self._ends = np.append(below, above), np.append(lows[below], highs[above])
        self._signs = np.append(np.ones(len(below)), -np.ones(len(above)))
        self._sides = np.where(self._is_equation, lows, 0.0)

    def run(self) -> Floats | None:
        n, places, signs = self._width, self._places, self._signs
        unknowns = np.zeros(self._size)  # the variables, and then minus the equations' prices
        w = np.maximum(-signs * self._ends, 1.0)
        z, best, least = 1 / w, None, _USABLE
        # With n variables sharing a budget, each price errs by n times the mean, and an LP's bound adds n of those up.
        strictness = 100 * max(len(w) / _MANY_ENDS, 1.0) ** 2
        for _ in range(_MOST_ITERATIONS):
            self._clock.check()
            self._clock.work += _BASE_WORK + _ENTRY_WORK * self._system.size
            prices = np.bincount(places, signs * z, self._size)
            products = self._system @ np.append(unknowns[:n], unknowns[n:] - prices[n:])
            values = np.append(unknowns[:n], products[n:])
            residuals = np.append(
                products[:n] + self._cost - prices[:n], (products - self._sides)[n:] * self._is_equation[n:]
            )
            misses, mean = signs * (values[places] - self._ends) - w, float(w @ z) / max(len(w), 1)
            size = 1 + np.abs(values).max(initial=0.0)
            error = max(
                np.abs(residuals).max(initial=0.0) / size,
                (np.abs(misses) / (size + w)).max(initial=0.0),
                100 * mean / size,
            )
            if error < max(least, _EXACT):
                best, least = unknowns[:n].copy(), error
            # A variable that costs nothing may drift far out, which must not loosen the test of the others.
            is_complementary = strictness * mean <= _EXACT * (
                1 + np.abs(unknowns[:n][self._is_priced]).max(initial=0.0)
            )
            if (
                (is_complementary and error <= _EXACT)
                or math.isnan(error)
                or (best is not None and error > max(1e3 * least, _EXACT))
            ):
                break
            if (direction := self._directions(w, z, residuals, misses)) is None:
                break
            _, w_step, z_step = direction(-w * z)
            length = min(_longest(w, w_step), _longest(z, z_step))
            centring = (float((w + length * w_step) @ (z + length * z_step)) / float(w @ z)) ** 3 if mean else 0.0
            step, w_step, z_step = direction(centring * mean - w * z - length**2 * w_step * z_step)
            length = min(_longest(w, w_step / _TO_BOUNDARY), _longest(z, z_step / _TO_BOUNDARY))
            unknowns, w, z = unknowns + length * step, w + length * w_step, z + length * z_step
        return best

    def _directions(
        self, w: Floats, z: Floats, residuals: Floats, misses: Floats
    ) -> Callable[[Floats], tuple[Floats, Floats, Floats]] | None:
        """From the change wanted in each `w z` to the steps of the unknowns, the slacks and the prices."""
        n, places, signs = self._width, self._places, self._signs
        weights = np.bincount(places, z / w, self._size)
        inverses = np.where(self._is_equation[n:], _REGULARISATION, 1 / np.maximum(weights[n:], 1e-30))
        if (solve := self._factored(np.append(weights[:n] + _REGULARISATION, -inverses))) is None:
            return None

        def direction(wanted: Floats) -> tuple[Floats, Floats, Floats]:
            pulls = np.bincount(places, signs * (wanted - z * misses) / w, self._size)
            step = solve(np.append(pulls[:n], pulls[n:] * inverses) - residuals)
            moves = np.append(step[:n], (step[n:] + pulls[n:]) * inverses)
            step[n:] *= self._is_equation[n:]
            w_step = signs * moves[places] + misses
            return step, w_step, (wanted - z * w_step) / w

        return direction

    def _factored(self, diagonal: Floats) -> Solver | None:
        if not np.isfinite(diagonal).all():
            return None
        if sp.issparse(self._system):
            return self._systems.factored(sp.csr_array(self._system + sp.diags_array(diagonal)))
        return self._systems.factored(self._system + np.diag(diagonal))


def _longest(values: Floats, steps: Floats) -> float:
    return 1 / max((-steps / values).max(initial=1.0), 1.0)
