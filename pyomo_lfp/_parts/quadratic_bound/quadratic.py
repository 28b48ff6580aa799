"""A plane below the objective, from a quadratic below it that is shown to be nowhere far below its tangent.

With d = (y - r0 z) / z0 and s = z / z0 - 1 about a local optimum, `r - r0 = d - d s + (r - r0) s^2`, and `r - r0` is
bounded by how far r can fall. The sum of these quadratics is seldom convex. But less some non-negative products of two
rows it often is, as the rows forbid most of the concave directions. No single ratio's envelope can see that.
"""

from __future__ import annotations

import math

import numpy as np
import scipy.linalg

from ..._algebra.arrays import Floats
from ..._algebra.quasi_newton import ascend
from ..._runtime.clock import Clock
from .frame import Frame, Values

# The optimum weighs this much beside the directions from it, since the bound depends most on the value there.
_CENTRE_WEIGHT = 5.0
# A row is this long beside a share's own bound, which conditions the ascent best.
_ROW_LENGTH = 0.5
# The ascent aims at this share of the mean curvature, so that it reaches a convex form in finitely many steps.
_CONVEXITY = 0.01
# The ascent runs in rounds of this many steps, after each of which its progress is judged.
_STEPS = 200
# L-BFGS keeps this many pairs. More cost more than they save.
_MEMORY = 12
# A form that is not convex after this many rounds seldom becomes so.
_MOST_ROUNDS = 10
# A round that leaves more than this share of the shortfall ends the ascent.
_STALLED = 0.8
# A row with less slack than this binds at the optimum.
_ACTIVE = 1e-8


def evaluation_work(vertices: int, rows: int) -> float:
    """Returns what one step of the ascent costs, in units of `Clock.work`. The weights are a fit to timings."""
    return 1e-6 * (200 + 0.1 * vertices**2 + 0.04 * (vertices + rows) ** 2)


class Quadratic:
    def __init__(self, frame: Frame, centre: Floats, clock: Clock) -> None:
        self._frame, self._centre, self._clock = frame, centre, clock
        y, z, rows, count = frame.y, frame.z, frame.rows, len(centre)
        denominators = z.at @ centre
        self.levels = (y.at @ centre) / denominators
        errors = (y.error + np.abs(self.levels) * z.error) / denominators
        self._d = Values((y.at - self.levels[:, None] * z.at) / denominators[:, None], 2 * errors)
        self._s = Values(z.at / denominators[:, None] - 1, 2 * z.error / denominators)
        self.value = self.levels.sum() + frame.linear @ centre
        self._slopes = self._d.at.sum(axis=0) + frame.linear - frame.linear @ centre
        sides = 2 * rows.error[:, None] - rows.at
        self._slacks = np.vstack([np.eye(count), sides * (_ROW_LENGTH / math.sqrt(count))])
        """Each is non-negative on the region."""
        directions = scipy.linalg.null_space(np.ones((1, count)))
        triangle = np.linalg.qr(self._slacks @ directions, mode="r")
        first = centre * _CENTRE_WEIGHT / np.linalg.norm(self._slacks @ centre)
        self._axes = np.column_stack([first, directions @ np.linalg.inv(triangle)])
        self._products: Floats = np.zeros((len(self._slacks),) * 2)

    def form(self, falls: Floats, tilt: float = 0.0) -> Floats:
        """Returns a form in the shares that lies below the objective less the tangent, flattened to `tilt`.

        `falls` bounds how far each weighted ratio can fall below its level.
        """
        d, s = self._d.at, self._s.at
        form = (1 - tilt) * self._slopes - d.T @ s - (s.T * falls) @ s
        return (form + form.T) / 2

    def plane(self, falls: Floats, allowed: float, tilt: float) -> Floats | None:
        """Aims at the tangent, flattened to `tilt` and lowered by `allowed`. Each call goes on from the last one."""
        form, axes = self.form(falls, tilt), self._axes
        is_loose = self._slacks @ self._centre > _ACTIVE
        may_count = ~np.outer(is_loose, is_loose) | (tilt > 0)
        shortfall = _Shortfall(
            axes.T @ form @ axes, self._slacks @ axes, axes[:, 0].sum(), may_count, allowed, self._clock
        )
        self._products *= may_count
        last = -math.inf
        for _ in range(_MOST_ROUNDS):
            self._products = ascend(shortfall, self._products, _STEPS, _MEMORY)
            if shortfall.is_enough or shortfall.value < _STALLED * last:
                break
            last = shortfall.value
        if shortfall.least == -math.inf:
            return None
        plane = self.value + tilt * self._slopes + self._proved(form, falls, shortfall.least, shortfall.best)
        return plane - self._frame.rounding * (
            np.abs(self.levels).sum() + np.abs(self._frame.linear).max() + np.abs(plane)
        )

    def _proved(self, form: Floats, falls: Floats, least: float, products: Floats) -> float:
        """Returns a bound on the form over the region. The shares sum to 1, so their length is at most 1."""
        slacks, rounding, products = self._slacks, self._frame.rounding, (products + products.T) / 2
        rest = form - least - slacks.T @ products @ slacks
        size = np.linalg.norm(rest) + np.linalg.norm(np.abs(slacks.T) @ products @ np.abs(slacks))
        d, s = (np.abs(part.at).max(axis=1) + part.error for part in (self._d, self._s))
        d_error, s_error = self._d.error + rounding * d, self._s.error + rounding * (1 + s)
        errors = d_error * (1 + s) + s_error * (d + 2 * falls * s)
        return least + min(np.linalg.eigvalsh(rest)[0], 0.0) - 4 * rounding * size - errors.sum()


class _Shortfall:
    """It maps the products' weights to minus half the squared distance to a convex form that stays high enough."""

    def __init__(
        self, form: Floats, slacks: Floats, length: float, may_count: Floats, allowed: float, clock: Clock
    ) -> None:
        self._form, self._slacks, self._may_count, self._allowed, self._clock = form, slacks, may_count, allowed, clock
        self._length = length
        self._margins = np.full(len(form), _CONVEXITY * np.abs(np.linalg.eigvalsh(form[1:, 1:])).mean())
        self._margins[0] = -0.5 * allowed * length**2
        self.lower: Floats = np.zeros(may_count.shape)
        self.value, self.least, self.is_enough = -math.inf, -math.inf, False
        self.best: Floats = self.lower

    def __call__(self, products: Floats) -> tuple[float, Floats]:
        self._clock.check()
        self._clock.work += evaluation_work(len(self._form), len(products) - len(self._form))
        rest = self._form - self._slacks.T @ products @ self._slacks
        self._note(rest, products)
        values, vectors = np.linalg.eigh(rest - np.diag(self._margins))
        values, vectors = values[values < 0], self._slacks @ vectors[:, values < 0]
        value = -float(values @ values) / 2
        self.value = max(self.value, value)
        return value, (vectors * values) @ vectors.T * self._may_count

    def scales(self) -> Floats:
        lengths = (self._slacks**2).sum(axis=1) + 1e-12
        return 1 / np.outer(lengths, lengths)

    def _note(self, rest: Floats, products: Floats) -> None:
        try:
            step = scipy.linalg.solve_triangular(np.linalg.cholesky(rest[1:, 1:]), rest[0, 1:], lower=True)
        except np.linalg.LinAlgError:
            return
        if (least := (rest[0, 0] - step @ step) / self._length**2) > self.least:
            self.least, self.best, self.is_enough = least, products, least > -self._allowed
