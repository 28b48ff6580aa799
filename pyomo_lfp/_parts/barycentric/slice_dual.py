"""The bound that the slices' multipliers prove, smoothed so that a quasi-Newton method can raise it.

Both minima, over the slices and over the vertices, become soft ones. Nothing here is proof, so single precision will
mostly do.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ..._algebra.arrays import Floats, Mask

KNOTS, _SUBDIVISIONS = 5, 3
SLICES = (KNOTS - 1) * _SUBDIVISIONS + 1
_PLACES = np.arange(SLICES)[:, None] / _SUBDIVISIONS
_FROM_KNOTS = np.maximum(1 - np.abs(_PLACES - np.arange(KNOTS)), 0)
_FROM_INTERVALS = np.clip(0.5 + _SUBDIVISIONS * (0.5 - np.abs(_PLACES - np.arange(KNOTS - 1) - 0.5)), 0, 1)
_SLICE_SOFTNESS = 0.15  # beside that of the vertices
_IDLE_MASS, _IDLE_SHARE = 0.3, 0.1  # what an unused slice and an unused vertex count for in the preconditioner
_FAINTEST = -25.0  # exponent; subnormal numbers are slow


class Table(NamedTuple):
    """Values at the vertices that take part."""

    y: Floats
    z: Floats
    rows: Floats
    linear: Floats


def evaluation_work(ratios: int, rows: int, vertices: int) -> float:
    """In units of `Clock.work`, with the ascent's own step. The weights are a fit to timings."""
    return 1e-6 * (150 + 0.045 * ratios * vertices + KNOTS * ratios * (rows + 1) * (0.012 + 6e-5 * vertices))


class SmoothedDual:
    """A function of `multipliers[knot, ratio]`: a level, then a price for each row. The knots set the precision."""

    def __init__(self, table: Table, knots: Floats, softness: float) -> None:
        self._y, self._z, self._rows, self._columns, self._from_knots, self._from_intervals = (
            np.ascontiguousarray(part, dtype=knots.dtype)
            for part in (table.y, table.z, table.rows, table.rows.T, _FROM_KNOTS, _FROM_INTERVALS)
        )
        self._linear, self._softness, self._knots = table.linear, softness, knots[..., None]
        self._sharpness = knots.dtype.type(-1 / (_SLICE_SOFTNESS * softness))
        self._inverse = 1 / (self._from_knots @ knots)
        self._wide_inverse = np.repeat(self._inverse[..., None], len(table.linear), axis=2)
        self._sags = np.diff(knots, axis=0) / (4 * _SUBDIVISIONS**2)
        lower = np.append(-np.inf, np.zeros(len(table.rows)))
        self.lower: Floats = np.broadcast_to(lower, (*knots.shape, len(lower))).astype(knots.dtype)
        self.calls, self.target, self.hard_value = 0, math.inf, -math.inf
        """The last is the value at the last point with no softness."""

    @property
    def is_enough(self) -> bool:
        return self.hard_value > self.target

    def __call__(self, multipliers: Floats) -> tuple[float, Floats]:
        self.calls += 1
        sharpness, levels = self._sharpness, multipliers[..., 0]
        tops = multipliers[..., 1:] @ self._rows
        tops += self._y
        tops -= levels[..., None] * self._z
        # Between two slices a plane can dip below both. Unless that is charged, the ascent makes use of it.
        sags = np.maximum(levels[1:] - levels[:-1], 0) * self._sags
        terms = ((self._from_knots * sharpness) @ tops.reshape(KNOTS, -1)).reshape(self._wide_inverse.shape)
        terms *= self._wide_inverse
        terms += ((self._from_knots @ levels - self._inverse * (self._from_intervals @ sags)) * sharpness)[..., None]
        largest = terms.max(axis=0)
        terms -= largest
        weights = np.exp(np.maximum(terms, _FAINTEST, out=terms), out=terms)
        sums = weights.sum(axis=0)
        hard = self._linear + largest.sum(axis=0, dtype=float) / sharpness
        values = hard + np.log(sums).sum(axis=0) / sharpness
        self.hard_value, least = float(hard.min()), values.min()
        shares = np.exp(np.maximum((least - values) / self._softness, _FAINTEST))
        total = shares.sum()
        self.shares: Floats = (shares / total).astype(sums.dtype)
        weights *= self.shares / sums
        return least - self._softness * math.log(total), self._gradient(weights, sags > 0)

    def _gradient(self, weights: Floats, is_sagging: Mask) -> Floats:
        masses = (weights.reshape(-1, len(self.shares)) @ np.ones_like(self.shares)).reshape(self._inverse.shape)
        weights *= self._wide_inverse
        self._flows = (self._from_knots.T @ weights.reshape(SLICES, -1)).reshape(KNOTS, *self._z.shape)
        gradient = np.empty_like(self.lower)
        gradient[..., 1:] = self._flows @ self._columns
        on_levels = self._from_knots.T @ masses - np.einsum("kpn,pn->kp", self._flows, self._z)
        charges = (self._from_intervals.T @ (masses * self._inverse)) * self._sags * is_sagging
        on_levels[1:] -= charges
        on_levels[:-1] += charges
        gradient[..., 0] = on_levels
        return gradient

    def scales(self) -> Floats:
        spreads, curvatures = self._spreads(), np.empty_like(self.lower)
        curvatures[..., 0] = (spreads * (self._knots - self._z) ** 2).sum(axis=2)
        curvatures[..., 1:] = spreads @ self._columns**2
        return 1 / (-self._sharpness * (curvatures + 1e-12))

    def along_rows(self, rows: Floats) -> tuple[Floats, Floats]:
        """The slopes at the last point along the prices of any rows, and the curvatures but for the softness."""
        columns = rows.T.astype(self.lower.dtype)
        return self._flows @ columns, self._spreads() @ columns**2 + 1e-12

    def _spreads(self) -> Floats:
        idle = _IDLE_MASS / KNOTS * (self.shares + _IDLE_SHARE / len(self.shares))
        return (self._flows + idle / self._knots) / self._knots
