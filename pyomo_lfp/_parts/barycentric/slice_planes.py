"""Planes below the ratios, from any multipliers at all. Poor multipliers give low planes, never wrong ones.

On the slice z = s of a ratio, `y / z >= level + (y - level z + prices @ rows) / s`, for any level and any prices on
rows that are at most zero. The least of these planes over all slices is concave and below the ratio on the whole
node, so the plane through its values at the frame's vertices is too.
"""

from __future__ import annotations

import numpy as np

from ..._algebra import tolerances as tol
from ..._algebra.arrays import Floats
from .frame import Values

_DINKELBACH_STEPS = 2


def planes(y: Values, z: Values, rows: Values, knots: Floats, multipliers: Floats) -> Floats:
    """Their values at the vertices.

    `multipliers[k, i]` holds the level and then the prices of ratio i at `knots[k, i]`. Between knots they are linear.
    """
    multipliers = multipliers.astype(float)
    levels, prices, sizes = multipliers[..., :1], multipliers[..., 1:], np.abs(multipliers)
    s = knots[..., None]
    tops = y.at + levels * (s - z.at) + prices @ rows.at
    # Between two knots, the numerator of a plane is the chord of these tops less sag * share * (1 - share).
    sags = np.maximum(np.diff(levels, axis=0) * np.diff(s, axis=0), 1e-300)
    least = (tops / s).min(axis=0)
    for step in range(_DINKELBACH_STEPS + 1):
        excess = tops - least * s
        rises = np.diff(excess, axis=0)
        shares = np.clip(sags - rises, 0.0, 2 * sags) / (2 * sags)
        lowest = np.minimum(excess[:-1] + shares * (rises - sags * (1 - shares)), 0.0)
        is_last = step == _DINKELBACH_STEPS
        least += (lowest / (s[:-1] if is_last else s[:-1] + shares * np.diff(s, axis=0))).min(axis=0)
    errors = y.error + sizes[..., 0] * (z.error + 16 * tol.EPSILON * knots) + sizes[..., 1:] @ rows.error
    spread = 16 * tol.EPSILON * knots[-1] / knots[0]
    return least - (2 * errors.max(axis=0) / knots[0])[:, None] - spread[:, None] * np.abs(least)
