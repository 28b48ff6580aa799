"""One ratio's part of a node, and the rows that relax `r = y / z` over it.

With r in [a, b] and z in [L, U], McCormick's rows for `y = r z` are `y <= U r + a z - a U` and `y <= L r + b z - b L`,
and two more where a constraint can push r up. For a shift M, let `w = y + M z` lie in [l, u] with l > 0. The chord
`q = (w + sqrt(l u)) / (sqrt(l) + sqrt(u))` is at most sqrt(w), so `r + M = w / z >= q² / z >= 2 t q - t² z` for
every t. This is Zamora and Grossmann's underestimator after a shift. Its error depends on the range of w alone.
"""

from __future__ import annotations

import math
from typing import NamedTuple

from ..._algebra import tolerances as tol
from ..._lp.program import Cut

# Fewer tangents than this cost more rounds, and more cost more in each LP.
TANGENTS = 5
# Each side moves outwards by this share of its terms, which covers the rounding in forming it.
_OUTWARDS = 8 * tol.EPSILON
# With a larger shift than this, r + shift loses the digits that matter.
_LARGEST_SHIFT = 1e4
NO_CUT: Cut = (-math.inf, math.inf, 0.0, 0.0, 0.0)


class Box(NamedTuple):
    """It holds ranges of r, of z and of `w = y + shift z`. That of w is infinite while no shift has been chosen."""

    r_low: float
    r_high: float
    z_low: float
    z_high: float
    shift: float = 0.0
    w_low: float = -math.inf
    w_high: float = math.inf
    slopes: tuple[float, ...] = ()
    """They are the values of sqrt(w) / z at which the tangents touch. With none, those are spread over the box."""

    @property
    def is_open(self) -> bool:
        return self.z_low == 0 or self.z_high == math.inf or self.r_high - self.r_low == math.inf

    @property
    def has_open_denominator(self) -> bool:
        """If not, plain LPs find the range of r, and nothing needs the cone."""
        return self.z_low == 0 or self.z_high == math.inf

    @property
    def is_empty(self) -> bool:
        return self.r_low > self.r_high or self.z_low > self.z_high or self.w_low > self.w_high

    def propagated(self) -> Box:
        """Returns the box with each range cut to what the other two allow."""
        a, b, z_low, z_high, shift, w_low, w_high, slopes = self
        if w_high == math.inf or self.is_empty:
            return self
        slack = _OUTWARDS * (abs(shift) + abs(a) + abs(b))
        a = max(a, w_low / (z_high if w_low > 0 else z_low) - shift - slack)
        b = min(b, w_high / (z_low if w_high > 0 else z_high) - shift + slack)
        least, most = a + shift - slack, b + shift + slack
        if least > 0 and most > 0:
            z_low, z_high = max(z_low, w_low / most), min(z_high, w_high / least)
        w_low = max(w_low, least * (z_low if least > 0 else z_high))
        w_high = min(w_high, most * (z_high if most > 0 else z_low))
        return Box(a, b, z_low, z_high, shift, w_low, w_high, slopes)

    def reshifted(self, shift: float | None = None) -> Box:
        """Returns the box with another shift, by default the best for its ranges, and the range of w that follows."""
        a, b, z_low, z_high, old, w_low, w_high, _ = self
        if self.is_open or a >= b or z_high <= z_low * (1 + tol.NARROWEST):
            return self
        if shift is None:
            shift = diagonal_shift(a, b, z_low, z_high, 0.6)
        least = (a + shift) * (z_low if a + shift > 0 else z_high)
        most = (b + shift) * (z_high if b + shift > 0 else z_low)
        if w_high < math.inf and a + old > 0:
            # The old strip cuts two corners off the box, and the new w is extreme at a corner of what is left.
            change = shift - old
            corners = z_low, z_high, min(max(w_low / (a + old), z_low), z_high)
            least = min(max((a + shift) * z, w_low + change * z) for z in corners)
            corners = z_low, z_high, min(max(w_high / (b + old), z_low), z_high)
            most = max(min((b + shift) * z, w_high + change * z) for z in corners)
        slack = _OUTWARDS * (abs(shift) + abs(old) + abs(a) + abs(b)) * z_high
        return Box(a, b, z_low, z_high, shift, least - slack, most + slack)


def diagonal_shift(r_low: float, r_high: float, z_low: float, z_high: float, least: float) -> float:
    """Returns the shift whose lines of equal w run along a box's diagonal, where the range of sqrt(w) matters least.

    In the middle of the box, `r + shift` is at least `least` widths of r, so that w stays positive.
    """
    width = r_high - r_low
    return (
        min(width * max(1 / math.log(z_high / z_low), least), max(least * width, _LARGEST_SHIFT)) - (r_low + r_high) / 2
    )


def row_names(two_sided: bool) -> list[str]:
    envelope = ["under_1", "under_2", "over_1", "over_2"] if two_sided else ["under_1", "under_2"]
    return [*envelope, *(f"tangent_{k + 1}" for k in range(TANGENTS))]


def rows(box: Box, two_sided: bool) -> list[Cut]:
    """Returns cuts over (y, z, r), in the order of `row_names`."""
    a, b, z_low, z_high = box[:4]
    cuts = [_mccormick(a, z_high, 1.0, box), _mccormick(b, z_low, 1.0, box)]
    if two_sided:
        cuts += [_mccormick(a, z_low, -1.0, box), _mccormick(b, z_high, -1.0, box)]
    if 0 < box.w_low <= box.w_high < math.inf:
        return cuts + _shifted_tangents(box)
    # If nothing pushes r up, all that counts of the upper rows is y >= a z, and beside tangents not even that pays.
    return [*cuts, NO_CUT if two_sided else _mccormick(a, 0.0, -1.0, box), *[NO_CUT] * (TANGENTS - 1)]


def _mccormick(r: float, z: float, side: float, box: Box) -> Cut:
    """Returns `side * (y - r0 z - z0 r + r0 z0) <= 0` for the corner (r0, z0), scaled to the size of r."""
    if abs(r) > tol.FARTHEST or z > tol.FARTHEST:
        return NO_CUT
    scale = side / (z or box.z_low or min(box.z_high, 1.0))
    on_z, on_r = -r * scale, -side if z else 0.0
    size = abs(r) + abs(on_z) * min(box.z_high, tol.HUGE_BOUND) if box.z_low else abs(r * on_r)
    return -math.inf, r * on_r + _OUTWARDS * size, scale, on_z, on_r


def _shifted_tangents(box: Box) -> list[Cut]:
    """These hold since `r + shift = w / z`, and the least of `w / z + t^2 z` over z's range is concave in w."""
    a, b, z_low, z_high, shift, w_low, w_high, slopes = box
    root_low, root_high = math.sqrt(w_low), math.sqrt(w_high)
    first = max(root_low / z_high, math.sqrt(max(a + shift, 0.0) / z_high))
    last = max(min(root_high / z_low, math.sqrt(max(b + shift, 0.0) / z_low)), first)
    growth = (last / first) ** (1 / TANGENTS)
    cuts: list[Cut] = []
    for t in slopes or [first * growth ** (k + 0.5) for k in range(TANGENTS)]:
        square = t * t
        near, far = min(max(root_low / t, z_low), z_high), min(max(root_high / t, z_low), z_high)
        left, right = w_low / near + square * near, w_high / far + square * far
        is_inside = z_low < near and far < z_high
        slope = 2 * t / (root_low + root_high) if is_inside else 1 / far
        if not is_inside and w_high > w_low * (1 + 1e-4):
            slope = (right - left) / (w_high - w_low)
        slack = _OUTWARDS * (slope * (w_high + abs(shift) * z_high) + right + square * z_high + abs(shift))
        side = shift - min(left - slope * w_low, right - slope * w_high) + slack
        cuts.append((-math.inf, side, slope, slope * shift - square, -1.0))
    return cuts
