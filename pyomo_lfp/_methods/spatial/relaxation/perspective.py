"""Perspective cuts: where a binary switches a convex term off, a tangent's slack in the off state goes onto it.

Frangioni and Gentile (2006). What is switched off is either every variable of the denominator, or the one variable
that the ratio limits in a row.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from .... import _tolerances as tol
from ...._lp.program import Cut
from ...._presolve.domain import Domain
from ...._problem import Ints
from .curve import Curve
from .shaped import Shaped


class Switch(NamedTuple):
    """When `binary` is 0, z is at least `z_off`, and `limited` is 0 or else r is at least `r_off`.

    With a limited variable, r is at most `r_off + slope * limited` whatever the binary.
    """

    binary: int
    z_off: float
    r_off: float
    limited: int | None = None
    slope: float = 0.0

    def lifted(self, tangent: Cut) -> Cut:
        """Over (binary, z, limited or else r)."""
        low, _, _, on_z, on_r = tangent
        if low == -math.inf:
            return tangent
        terms = on_z * self.z_off, on_r * self.r_off, -low
        rounding = tol.CANCELLED * sum(map(abs, terms))
        slack = max(sum(terms) - rounding, 0.0)
        if self.limited is None:
            return low + slack, math.inf, slack, on_z, on_r
        return low + slack - on_r * self.r_off - rounding, math.inf, slack, on_z, on_r * self.slope


def _switch_of_each(domain: Domain) -> Ints:
    """For each variable, a binary that holds it at zero through a row `x <= M binary`, or -1."""
    region, binaries = domain.linear, np.full(domain.core.variable_count, -1)
    is_binary = domain.core.integer & (region.lower == 0) & (region.upper == 1)
    pairs = np.flatnonzero(np.diff(region.matrix.indptr) == 2)
    for sign, sides in (1.0, region.row_upper), (-1.0, region.row_lower):
        first = region.matrix.indptr[pairs[sides[pairs] == 0]]
        for own, other in (first, first + 1), (first + 1, first):
            x, binary = region.matrix.indices[own], region.matrix.indices[other]
            holds = (sign * region.matrix.data[own] > 0) & (sign * region.matrix.data[other] < 0)
            holds &= is_binary[binary] & (region.lower[x] == 0)
            binaries[x[holds]] = binary[holds]
    return binaries


def find_switches(domain: Domain, curves: dict[int, Curve | Shaped]) -> dict[int, list[Switch]]:
    """For the convex curves that have any."""
    core, switches = domain.core, {}
    convex = {i: curve for i, curve in curves.items() if curve.strength > 0}
    if not (core.has_integers and convex):
        return {}
    binaries, z = _switch_of_each(domain), core.denominators
    for i, curve in convex.items():
        own, z_off = set(binaries[z.matrix.indices[z.matrix.indptr[i] : z.matrix.indptr[i + 1]]]), float(z.constant[i])
        if len(own) == 1 and -1 not in own and z_off > tol.ZERO_DENOMINATOR and math.isfinite(curve.at(z_off)):
            switches[i] = [Switch(int(own.pop()), z_off, curve.at(z_off))]
    rows, uses = core.region, core.row_weights
    for row in np.flatnonzero((np.diff(uses.indptr) == 1) & (np.diff(rows.matrix.indptr) == 1)):
        i, weight = int(uses.indices[uses.indptr[row]]), uses.data[uses.indptr[row]]
        x, entry = int(rows.matrix.indices[rows.matrix.indptr[row]]), rows.matrix.data[rows.matrix.indptr[row]]
        side = rows.row_upper[row] if weight > 0 else rows.row_lower[row]
        if isinstance(convex.get(i), Curve) and binaries[x] >= 0 and math.isfinite(side):
            switch = Switch(int(binaries[x]), float(domain.z_low[i]), side / weight, x, -entry / weight)
            switches.setdefault(i, []).append(switch)
    return switches
