"""Finds the narrow windows that big-M rows give a variable, as in `opens - M * late <= start <= closes + M * late`.

Such a row bounds its variable once for each value of its binary, and the hull of the two cases always holds.
Propagation cannot see this, and would leave a window of seconds as a sliver that no LP resolves in a range of years.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from .._algebra import tolerances as tol
from .._algebra.affine import Polyhedron
from .._algebra.arrays import Mask

# A window is narrow if its M is this many times as wide. A wider one does no harm, and its bounds would cost rows.
_NARROW = 1e4


def with_windows(region: Polyhedron, integer: Mask) -> Polyhedron:
    """Returns the region with each narrow window as its variable's bounds, rounded outwards to whole numbers."""
    matrix, is_binary = region.matrix, integer & (region.lower == 0) & (region.upper == 1)
    if not is_binary.any() or np.abs(matrix.data).max(initial=0.0) < _NARROW:
        return region
    rows = np.flatnonzero(np.diff(matrix.indptr) == 2)
    places = matrix.indptr[rows] + np.array([[0], [1]])
    is_switch = is_binary[matrix.indices[places]]
    is_taken = is_switch[0] != is_switch[1]
    own, switch = np.where(is_switch[0], places[::-1], places)[:, is_taken]
    entries, big_ms = matrix.data[own], matrix.data[switch]
    sides = np.array([region.row_lower, region.row_upper])[:, rows[is_taken]]
    rounding = np.array([[-1.0], [1.0]]) * tol.CANCELLED * (np.abs(sides) + np.abs(big_ms))

    # The rows are grouped by their pair of a variable and a binary.
    (columns, _), pairs = np.unique(matrix.indices[np.array([own, switch])], axis=1, return_inverse=True)
    pairs, reach = pairs.ravel(), np.zeros(len(columns))
    np.maximum.at(reach, pairs, np.abs(big_ms / entries))
    lows, highs = np.tile(region.lower[columns], (2, 1)), np.tile(region.upper[columns], (2, 1))
    for value in 0, 1:
        low, high = np.sort((sides - value * big_ms + rounding) / entries, axis=0)
        np.maximum.at(lows[value], pairs, low)
        np.minimum.at(highs[value], pairs, high)
    low, high = np.floor(lows.min(axis=0)), np.ceil(highs.max(axis=0))
    is_narrow = (low <= high) & (_NARROW * (high - low) <= reach)
    lower, upper = region.lower.copy(), region.upper.copy()
    np.maximum.at(lower, columns[is_narrow], low[is_narrow])
    np.minimum.at(upper, columns[is_narrow], high[is_narrow])
    return replace(region, lower=lower, upper=upper)
