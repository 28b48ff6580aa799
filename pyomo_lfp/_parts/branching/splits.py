"""Where to split a box: across its range of r or of z."""

from __future__ import annotations

import math

import numpy as np

from ..._algebra import tolerances as tol
from ..._spatial.relaxation.box import Box

# A split moves this share of the way from the middle towards the LP's point, so that both halves shrink.
_PULL = 0.5
# An open range is split at this multiple of its finite end, so that few splits reach any size.
_GROWTH = 4.0
# Blind splits of an open box end at this size, beyond which a missing bound is the likely cause.
_FARTHEST_WITHOUT_BOUND = 1e6


def split_box(box: Box, root: Box, y: float, z: float, is_curve: bool) -> list[Box]:
    """Returns halves across whichever of r and z is wider beside the root, or none if both are too narrow."""
    at_zero = z <= tol.ZERO_DENOMINATOR
    r_share = _share(box.r_low, box.r_high, root.r_low, root.r_high)
    z_share = _share(box.z_low, box.z_high, root.z_low, root.z_high)
    by_r = [] if is_curve else _split_r(box, math.nan if at_zero else y / z)
    by_z = _split_z(box, z)
    # Where z is zero, no limit on z moves the point, while a limit on r narrows the ways of approaching it.
    return (by_r or by_z) if r_share > z_share or at_zero else (by_z or by_r)


def split_blindly(box: Box, turn: int) -> list[Box]:
    """Returns halves that are chosen with no LP point to go by, so r and z take turns."""
    halves = _split_z(box, math.nan) if turn % 2 else _split_r(box, math.nan)
    ends = [abs(end) for half in halves for end in half[:4] if math.isfinite(end)]
    too_near = any(0 < half.z_high < 1 / _FARTHEST_WITHOUT_BOUND for half in halves)
    return [] if box.is_open and (too_near or max(ends, default=0) > _FARTHEST_WITHOUT_BOUND) else halves


def _share(low: float, high: float, root_low: float, root_high: float) -> float:
    if math.isinf(high - low):
        # The width in 1 / value, in which infinity is a point like any other.
        end, root_end = min(abs(low), abs(high), tol.FARTHEST), min(abs(root_low), abs(root_high), tol.FARTHEST)
        return (1 + root_end) / (1 + max(end, root_end))
    return (high - low) / max(min(root_high - root_low, 10 * max(abs(low), abs(high), 1.0)), tol.NARROWEST)


def _split_r(box: Box, near: float) -> list[Box]:
    at = _split_point(box.r_low, box.r_high, near)
    return [] if math.isnan(at) else [box._replace(r_high=at), box._replace(r_low=at)]


def _split_z(box: Box, near: float) -> list[Box]:
    if box.z_low == 0 and box.z_high < math.inf:
        at = box.z_high / _GROWTH if box.z_high > 1e3 * tol.ZERO_DENOMINATOR else math.nan
    elif box.z_high > _GROWTH * box.z_low and box.z_high < math.inf:
        at = math.exp(_split_point(math.log(box.z_low), math.log(box.z_high), math.log(max(near, box.z_low))))
    else:
        at = _split_point(box.z_low, box.z_high, near)
    return [] if math.isnan(at) else [box._replace(z_high=at), box._replace(z_low=at)]


def _split_point(low: float, high: float, near: float) -> float:
    """Returns where to split the range, or NaN if it must not be split."""
    if math.isinf(low) and math.isinf(high):
        return 0.0
    if math.isinf(high - low):
        end, outwards = (low, 1) if math.isinf(high) else (high, -1)
        at = end + outwards * (_GROWTH - 1) * max(abs(end), 1.0)
        return at if abs(at) < tol.FARTHEST else math.nan
    if high - low <= tol.NARROWEST * max(abs(low), abs(high), 1e-3):
        return math.nan
    middle = (low + high) / 2
    return middle if math.isnan(near) else middle + _PULL * (float(np.clip(near, low, high)) - middle)
