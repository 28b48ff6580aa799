"""Bound propagation: each variable is bounded by what the rest of a row leaves to it."""

from __future__ import annotations

import numpy as np

from .._algebra import tolerances as tol
from .._algebra.affine import Polyhedron
from .._algebra.arrays import Floats, Mask, row_reduce
from .._algebra.rounding import all_settled
from .._runtime.clock import Clock

# Propagation can converge without end, and after this many passes an LP does better.
_MOST_PASSES = 20
# A range that has collapsed this many times tends to a point, and is left as it is.
_MOST_COLLAPSES = 3
# A padded bound gives way by this share of its row's terms, so that its range is no sliver.
_ROOM = 1e-3
# A term below this share of its row could be the very room that rounding hides, so that row pins nothing.
_SMALLEST_SEEN = 1e3 * tol.CANCELLED


def propagated(region: Polyhedron, integer: Mask, clock: Clock, is_padded: bool = False) -> tuple[Floats, Floats]:
    """Bounds that hold for every point of the region. They cross only if it has none.

    Bounds that will set a variable's scale must be padded: a sliver of rounding would be scaled up like any range.
    """
    margins = np.where(integer, 0.0, _ROOM * is_padded)
    lower, upper = region.lower.copy(), region.upper.copy()
    collapses = np.zeros(len(lower), dtype=int)
    for _ in range(_MOST_PASSES):
        clock.check()
        before = lower.copy(), upper.copy()
        for sign, sides in (1.0, region.row_upper), (-1.0, -region.row_lower):
            if not np.isinf(sides).all():
                _bound_by_sides(region, sign, sides, lower, upper, margins, integer)
        lower[integer] = np.ceil(lower[integer] - tol.INTEGRALITY) + 0.0
        upper[integer] = np.floor(upper[integer] + tol.INTEGRALITY)
        if np.any(lower > upper):
            touching = (lower > upper) & (lower - upper <= tol.CANCELLED * np.abs(upper)) & np.isfinite(upper)
            lower[touching] = upper[touching] = np.clip(upper, region.lower, region.upper)[touching]
        closed = np.isinf(before).sum() > np.isinf([lower, upper]).sum()
        shrunk = upper - lower < (before[1] - before[0]) / 4
        # A range that collapses again and again tends to a point, and would end as a sliver.
        collapses += shrunk & np.isfinite(before[1] - before[0]) & (margins > 0) & (lower < upper)
        is_sliver = (collapses > _MOST_COLLAPSES) & (lower < upper)
        lower[is_sliver], upper[is_sliver] = before[0][is_sliver], before[1][is_sliver]
        if np.any(lower > upper) or not (closed or np.any(shrunk & ~is_sliver)):
            break
    return lower, upper


def _bound_by_sides(
    region: Polyhedron, sign: float, sides: Floats, lower: Floats, upper: Floats, margins: Floats, integer: Mask
) -> None:
    matrix, counts = region.matrix, np.diff(region.matrix.indptr)
    entries, columns = sign * matrix.data, matrix.indices
    ends = np.where(entries > 0, lower[columns], upper[columns])
    is_open = np.isinf(ends)
    # An integer's derived bound is as exact as a typed one, but only once it has been rounded.
    is_whole = integer[columns] & (ends == np.round(ends))
    is_derived = (ends != np.where(entries > 0, region.lower[columns], region.upper[columns])) & ~is_whole
    ends[is_open] = 0.0
    least = entries * ends
    sizes = np.abs(sides) + row_reduce(np.add, matrix, np.abs(least))
    # A row that typed bounds use up pins its variables exactly.
    room = sides - row_reduce(np.add, matrix, least)
    pins = (all_settled(room, sizes) == 0) & (row_reduce(np.add, matrix, 1.0 * is_derived) == 0)
    pins &= row_reduce(np.minimum, matrix, np.where(least == 0, np.inf, np.abs(least))) >= _SMALLEST_SEEN * sizes
    room = np.where(pins, 0.0, room + (tol.CANCELLED + counts * tol.EPSILON) * sizes)
    others_closed = np.repeat(row_reduce(np.add, matrix, 1.0 * is_open), counts) == is_open
    with np.errstate(over="ignore", invalid="ignore"):
        limits = ends + np.repeat(room, counts) / entries
        if margins.any():
            reach = np.repeat(np.where(pins, 0.0, sizes), counts) / np.abs(entries)
            limits += np.sign(entries) * np.fmin(margins[columns] * reach, 1.0 + tol.SMALLEST_DENOMINATOR * reach)
    # Where the side and every other term are zero, the bound is zero exactly.
    others = np.repeat(row_reduce(np.add, matrix, 1.0 * (least != 0)) + (sides != 0), counts) - (least != 0)
    limits[others == 0] = 0.0
    above, below = others_closed & (entries > 0), others_closed & (entries < 0)
    np.minimum.at(upper, columns[above], limits[above])
    np.maximum.at(lower, columns[below], limits[below])
