"""Local search over the linear rows: Frank-Wolfe steps, each followed by Newton steps over the vertices found."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from .._algebra import tolerances as tol
from .._algebra.arrays import Floats
from .._lp.solver import Lp
from .._reductions.presolve.presolved import Presolved
from .._runtime.clock import Clock

# A descent ends after this many steps, unless they have led to a new best point.
_STEPS_PER_OFFER = 30
# It ends in any case after this many more for each ratio, as an optimum mixes about one vertex for each.
_STEPS_PER_RATIO = 5
_NEWTON_STEPS = 4
_STEPS = np.concatenate([[1.0, 0.9, 0.75], 0.6 ** np.arange(1, 24)])


class FrankWolfe:
    def __init__(self, presolved: Presolved, clock: Clock) -> None:
        self._presolved, self._clock, self._core = presolved, clock, presolved.core

    @cached_property
    def lp(self) -> Lp:
        return Lp.over(self._presolved.linear, self._clock, self._presolved.implied)

    def run(self, x: Floats, precision: float, offer: Callable[[Floats], bool] = lambda x: False) -> Floats:
        """Descends from x until a step promises less than `precision`. No denominator may be zero at x.

        A long descent offers its point now and then, and goes on only if that is taken.
        """
        core, p = self._core, self._core.ratio_count
        vertices, outputs = x[None, :], self._outputs(x)[:, None]
        mix: Floats = np.ones(1)
        for step in range(_STEPS_PER_OFFER + _STEPS_PER_RATIO * p):
            if step and step % _STEPS_PER_OFFER == 0 and not offer(x):
                break
            y, z = np.split((outputs @ mix)[:-1], [p])
            slopes = core.weights / z
            gradient = core.cost + self._transposed @ np.concatenate([slopes, -slopes * y / z])
            size = np.abs(gradient).max(initial=0.0)
            if not 0 < size < np.inf:
                break
            point = self.lp.minimize(gradient / size).point
            if point is None or gradient @ (x - point) <= precision:
                break
            vertices, outputs = np.vstack([vertices, point]), np.column_stack([outputs, self._outputs(point)])
            mix = self._best_mix(outputs, np.append(mix, 0.0))
            if mix[-1] == 0:
                return mix @ vertices
            vertices, outputs, mix = vertices[mix > 0], outputs[:, mix > 0], mix[mix > 0]
            x = mix @ vertices
        return x

    @cached_property
    def _transposed(self) -> sp.csc_array:
        return sp.vstack([self._core.numerators.matrix, self._core.denominators.matrix], format="csr").T

    def _outputs(self, x: Floats) -> Floats:
        return np.concatenate([self._core.numerators(x), self._core.denominators(x), [self._core.cost @ x]])

    def _best_mix(self, outputs: Floats, mix: Floats) -> Floats:
        towards_new = -mix
        towards_new[-1] = 1.0
        mix = self._line_search(outputs, mix, towards_new)
        for _ in range(_NEWTON_STEPS):
            used = mix.nonzero()[0]
            if len(used) < 2:
                break
            move = self._newton_move(outputs[:, used[:-1]] - outputs[:, used[-1:]], outputs @ mix)
            direction = np.zeros(len(mix))
            direction[used] = np.append(move, -move.sum())
            if not np.abs(direction).max() > 1e-7:
                break
            mix = self._line_search(outputs, mix, direction)
        return mix

    def _newton_move(self, edges: Floats, at: Floats) -> Floats:
        """Negative curvature is mirrored, so the move always descends."""
        weights, p = self._core.weights, self._core.ratio_count
        z, dz = at[p:-1], edges[p:-1]
        slopes = (edges[:p] - (at[:p] / z)[:, None] * dz) / z[:, None]
        half = slopes.T @ ((weights / z)[:, None] * dz)
        curvatures, axes = np.linalg.eigh(-half - half.T)
        curvatures = np.abs(curvatures)
        return -axes @ ((weights @ slopes + edges[-1]) @ axes / (curvatures + 1e-9 * curvatures.max() + 1e-30))

    def _line_search(self, outputs: Floats, mix: Floats, direction: Floats) -> Floats:
        p, falling = self._core.ratio_count, (direction < 0).nonzero()[0]
        room = -mix[falling] / direction[falling]
        longest = room.min()
        steps = np.concatenate([[0.0, longest], min(longest, 1.0) * _STEPS])
        along = (outputs @ mix)[:, None] + (outputs @ direction)[:, None] * steps
        z = along[p:-1]
        values = self._core.weights @ (along[:p] / np.maximum(z, tol.ZERO_DENOMINATOR)) + along[-1]
        values[1:][(z[:, 1:] <= tol.ZERO_DENOMINATOR).any(axis=0)] = np.inf
        step = steps[values.argmin()]
        mix = np.maximum(mix + step * direction, 0.0)
        if step == longest:
            mix[falling[room.argmin()]] = 0.0
        return mix / mix.sum()
