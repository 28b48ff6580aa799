"""Perspective tangents for the curve of a plant with a switch (Frangioni and Gentile, 2006).

While the switch is off, z rests at one point, and there every tangent lies some way below the curve. Adding that gap
times `idle` to the tangent gives the convex hull of the two states. Without it, a plant that is half on would be
charged its fixed cost over a full output.
"""

from __future__ import annotations

from ..._algebra import tolerances as tol
from ..._bounds.rests import Rest
from ..._lp.program import Cut
from .curve import Curve
from .shaped import Shaped

PERSPECTIVE = "perspective tangents"
# The gap gives way by this share of its terms, which covers the rounding in the point of rest.
_OUTWARDS = 1e-12
# A plant that runs to less than this share says little of where it would run.
_LEAST_SHARE = 1e-3


def in_perspective(tangent: Cut, curve: Curve | Shaped, rest: Rest) -> Cut:
    """Returns a cut over (switch, z, r) for a tangent over (y, z, r) that has a lower side and no y."""
    low, high, _, on_z, on_r = tangent
    terms = on_z * rest.z, on_r * curve.at(rest.z), -low
    gap = sum(terms) - _OUTWARDS * sum(map(abs, terms))
    if not tol.ROW < gap < tol.HUGE_BOUND:
        return tangent
    return (low, high, -gap, on_z, on_r) if rest.value else (low + gap, high, gap, on_z, on_r)


def while_running(curve: Curve | Shaped, rest: Rest, switch: float, z: float, r: float) -> tuple[float, float, float]:
    """Returns the share to which the plant runs at a point, and the z and r that it then has."""
    share = abs(switch - rest.value)
    if not _LEAST_SHARE < share < 1 - tol.INTEGRALITY:
        return 1.0, z, r
    return share, (z - (1 - share) * rest.z) / share, (r - (1 - share) * curve.at(rest.z)) / share
