"""Cuts for the formulation in reciprocals.

Conic tangents: `w = x² / z` for a binary x, so `w >= 2 q x - q² z` for any q, and likewise for t.

Pair cuts: `x_j = z w_j = (b0 + b_j) w_j + sum(b_l x_l x_j t)` over the other binaries l, and each of those products
lies between `max(0, w_j + w_l - t)` and `min(w_j, w_l)`.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from ..._algebra.arrays import Floats, Ints
from .formulation import OUTWARDS, Cuts, Lifted

# A cut that is missed by less than this is within the LP's own noise.
_LEAST_VIOLATION = 1e-6
# A round adds about this many cuts of each kind, since more would slow the LP by more than they gain.
_PER_ROUND = 600
# Each ratio may add this many, however many ratios there are.
_FEWEST_PER_RATIO = 3


def violated_cuts(lifted: Lifted, point: Floats) -> Iterator[Cuts]:
    t, z, x, w = (point[columns] for columns in (lifted.t, lifted.z, lifted.x, lifted.w))
    yield lifted.ties.take(lifted.ties.slacks(point) < -_LEAST_VIOLATION)
    i: Ints = np.flatnonzero(t * z < 1 - _LEAST_VIOLATION)
    q = 1 / z[i]
    yield Cuts(np.column_stack([lifted.t[i], lifted.z[i]]), np.column_stack([1 + 0 * q, q * q]), (2 - OUTWARDS) * q)
    i, j = _worst((x * x - w * z[:, None]) * lifted.is_used)
    q = x[i, j] / z[i]
    columns = np.column_stack([lifted.w[i, j], lifted.x[i, j], lifted.z[i]])
    yield Cuts(columns, np.column_stack([1 + 0 * q, (OUTWARDS - 2) * q, q * q]), 0 * q)
    for sign in 1.0, -1.0:
        yield _pair_cuts(lifted, t, x, w * lifted.is_used, sign)


def _worst(violations: Floats) -> tuple[Ints, ...]:
    """Returns the places of the largest few in each row."""
    most = min(max(_PER_ROUND // len(violations), _FEWEST_PER_RATIO), violations.shape[1])
    return np.nonzero(violations >= np.maximum(np.sort(violations, axis=1)[:, [-most]], _LEAST_VIOLATION))


def _pair_cuts(lifted: Lifted, t: Floats, x: Floats, w: Floats, sign: float) -> Cuts:
    """Returns cuts from above if the sign is positive. The axes are the ratio, the binary j and the other one l."""
    others, mine, theirs = lifted.b[:, None] * ~np.eye(w.shape[1], dtype=bool), w[:, :, None], w[:, None]
    on_others = others * (theirs < mine if sign > 0 else mine + theirs > t[:, None, None])
    shared = on_others.sum(axis=2)
    on_own = lifted.b0[:, None] + lifted.b + (others.sum(axis=2) - shared if sign > 0 else shared)
    on_t = 0 * shared if sign > 0 else -shared
    levels = on_own * w + (on_others @ mine)[:, :, 0] + on_t * t[:, None] - x
    i, j = _worst(-sign * levels * lifted.is_used)
    entries = on_others[i, j]
    entries[np.arange(len(j)), j] = on_own[i, j]
    entries = sign * np.column_stack([entries, on_t[i, j], -np.ones(len(i))])
    rounding = 1e-3 * OUTWARDS * w.shape[1] * (np.abs(entries).sum(axis=1) + np.abs(lifted.b0[i]))
    return Cuts(np.column_stack([lifted.w[i], lifted.t[i], lifted.x[i, j]]), entries, -rounding)
