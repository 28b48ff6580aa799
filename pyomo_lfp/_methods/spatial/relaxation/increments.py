"""For a MIP: a convex curve of one integer as a sum of binary increments, one for each secant.

That is exact, and unlike rows of secants it lets the MIP solver fix values by their reduced costs and see a knapsack.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from ...._problem import Floats, Mask, Polyhedron
from .envelope import Envelope

_WINDOW = 6  # steps on each side of the point; beyond them the outermost secants go on


def stepped_curves(envelope: Envelope) -> list[int]:
    """Those that only the objective holds."""
    in_rows = set(envelope.domain.core.row_weights.indices.tolist())
    return [i for i, c in envelope.curves.items() if c.step and c.strength > 0 and envelope.is_convex[i] and i not in in_rows]


def with_increments(envelope: Envelope, region: Polyhedron, point: Floats) -> tuple[Polyhedron, Mask]:
    """Also returns which of the new columns are binary. The rows of the curves' tangents are freed."""
    rows, columns, entries, sides, uppers = [], [], [], [], []
    row_lower, lower, upper = region.row_lower.copy(), region.lower.copy(), region.upper.copy()
    for i in stepped_curves(envelope):
        curve, cell = envelope.curves[i], envelope.cells[i]
        z = curve.touching_point(point[envelope.z[i]]) + curve.step * (np.arange(-_WINDOW - 1, _WINDOW + 1) + 0.5)
        z = z[(z > cell.z_low - curve.step / 2) & (z < cell.z_high + curve.step / 2) & (z > curve.step * 1e-6)]
        if len(z) < 2:
            continue
        rises = np.diff(curve.strength / z)
        moves, rises = np.r_[-1.0, np.ones(len(z))], np.r_[-rises[0], rises, rises[-1]]
        own = len(lower) + len(uppers) + np.arange(len(moves))
        uppers += [np.inf if z[0] - curve.step / 2 > cell.z_low else 0.0, *np.ones(len(z) - 1)]
        uppers.append(np.inf if z[-1] + curve.step / 2 < cell.z_high else 0.0)
        for output, terms, side in (envelope.z[i], moves * curve.step, z[0]), (envelope.r[i], rises, curve.at(z[0])):
            rows += [len(sides)] * (len(own) + 1)
            columns += [output, *own]
            entries += [1.0, *-terms]
            sides.append(side)
        lower[envelope.r[i]], upper[envelope.r[i]] = -np.inf, np.inf
        row_lower[envelope.tangent_rows(i)] = -np.inf
    region = replace(region, row_lower=row_lower).with_columns(len(uppers))
    region = replace(region, lower=np.append(lower, np.zeros(len(uppers))), upper=np.append(upper, uppers))
    matrix = sp.csr_array((entries, (rows, columns)), shape=(len(sides), len(region.lower)))
    return region.with_rows(matrix, np.array(sides), np.array(sides)), np.array(uppers) == 1
