"""Multipliers for many tiny LPs at once, by the primal-dual interior-point method.

Each LP is `min slope @ d + sum(max(0, levels + slopes @ d))` over `|d| <= 1`. Its dual gives each hinge a share in
[0, 1], and has one equation for each entry of d, so a step costs one small linear system. Any shares give a valid
bound, so there is a fixed number of steps and no test of convergence.
"""

from __future__ import annotations

import numpy as np

from ..._algebra.arrays import Floats

# This many steps bring the shares near enough to the best.
_STEPS = 12
# Each step aims at this share of the complementarity, which keeps the iterates central.
_CENTRING = 0.12
# A step goes this share of the way to the boundary, so that no slack reaches zero.
_TO_BOUNDARY = 0.99


def hinge_shares(slope: Floats, levels: Floats, slopes: Floats) -> tuple[Floats, Floats]:
    """Returns the shares, and the points d. The first axis of each array counts the LPs."""
    count, own, n = slopes.shape
    # The walls of the box are hinges that are too steep to climb.
    walls = 2 * (np.abs(slope) + np.abs(slopes).sum(axis=1)) + 1e-100
    faces = walls[:, :, None] * np.eye(n)
    levels, slopes = np.hstack([levels, -walls, -walls]), np.concatenate([slopes, faces, -faces], axis=1)
    sizes = np.abs(levels) + np.abs(slopes).sum(axis=2)
    typical = np.abs(slope).sum(axis=1, keepdims=True) + np.median(sizes, axis=1, keepdims=True) + 1e-100
    shares = np.where(levels < 0, np.minimum(0.5, typical / (np.abs(levels) + 1e-100)), 0.5)
    above, below, d = np.maximum(levels, 0) + typical, np.maximum(-levels, 0) + typical, np.zeros((count, n))
    transposed = np.ascontiguousarray(slopes.transpose(0, 2, 1))
    for _ in range(_STEPS):
        rest = 1 - shares
        target = _CENTRING * (shares * below + rest * above).mean(axis=1, keepdims=True) / 2
        weights = 1 / (below / shares + above / rest)
        pull = levels + (slopes @ d[:, :, None])[:, :, 0] + target / shares - target / rest
        system = (transposed * weights[:, None]) @ slopes
        system += np.eye(n) * (1e-13 * np.einsum("kii->ki", system)[:, None] + 1e-200)
        move = -np.linalg.solve(system, slope[:, :, None] + transposed @ (shares + weights * pull)[:, :, None])
        on_shares = weights * (pull + (slopes @ move)[:, :, 0])
        on_below = (target - below * on_shares) / shares - below
        on_above = (target + above * on_shares) / rest - above
        shares = shares + _length(np.maximum(-on_shares / shares, on_shares / rest)) * on_shares
        length = _length(-np.minimum(on_below / below, on_above / above))
        d, below, above = d + length * move[:, :, 0], below + length * on_below, above + length * on_above
        shares = np.clip(shares, 1e-30, 1 - 1e-15)
    return np.nan_to_num(shares[:, :own]), np.clip(np.nan_to_num(d), -1.0, 1.0)


def _length(rates: Floats) -> Floats:
    return _TO_BOUNDARY / np.maximum(rates.max(axis=1, keepdims=True), _TO_BOUNDARY)
