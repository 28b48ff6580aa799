"""Ratios over binaries as one exact MIP: `r z = y`, with each product of r and a binary replaced by McCormick's rows.

Its LP is weak, so it is for averages that no narrowing of ranges can bound, such as those of balanced groups.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from .._local.lifting import lift
from .._lp.mip import MipEffort, MipListener, solve_mip
from .._presolve.domain import Domain
from .._problem import Floats, Polyhedron, entry_rows
from .context import Context

_MOST_PRODUCTS = 20_000
_ROOM = 1e-3


def has_binary_denominators(domain: Domain) -> bool:
    columns, linear = domain.core.denominators.matrix.indices, domain.linear
    is_binary = domain.core.integer & (linear.lower >= 0) & (linear.upper <= 1)
    if domain.core.has_shapes:
        return False
    return (
        0 < len(columns) <= _MOST_PRODUCTS
        and bool(is_binary[columns].all())
        and domain.suits_mip
        and not domain.is_open
    )


def solve_with_products(context: Context, complete: MipListener) -> float:
    """Returns the bound."""
    core, incumbent = context.domain.core, context.incumbent
    region, cost = _linearised(context.domain)
    integer = np.append(core.integer, np.zeros(len(cost) - core.variable_count, dtype=bool))
    incumbent.discard(incumbent.cutoff)
    effort = MipEffort(incumbent.gap_at(0.0) / 2, incumbent.rel_gap / 2, None, incumbent.cutoff, context.threads)
    return solve_mip(region, integer, cost, context.clock, effort, complete, core.offset).bound


def _linearised(domain: Domain) -> tuple[Polyhedron, Floats]:
    core, layout, z = domain.core, lift(domain), domain.core.denominators
    ratios, x, count = entry_rows(z.matrix), z.matrix.indices, z.matrix.nnz
    y, r = (np.array(layout.outputs[name]) for name in "yr")
    products = np.array(layout.add_outputs("product", count))
    region, each, ones = layout.lifted(), np.arange(count), np.ones(count)
    lower, upper = region.lower.copy(), region.upper.copy()
    # A range that some point meets to within the MIP solver's tolerance has made it lose that point.
    room = _ROOM * np.maximum(np.abs(domain.r_low), np.abs(domain.r_high))
    lower[r], upper[r] = domain.r_low - room, domain.r_high + room
    region, shape = replace(region, lower=lower, upper=upper), (count, layout.width)
    for ends, sign in (lower[r][ratios], 1.0), (upper[r][ratios], -1.0):
        # (r - end) x and (r - end) (1 - x) have the sign of r - end.
        on = sp.csr_array((np.append(ones, -ends), (np.tile(each, 2), np.append(products, x))), shape=shape)
        off = sp.csr_array((ones, (each, r[ratios])), shape=shape) - on
        region = region.with_rows(sign * on, 0 * ones, np.inf * ones).with_rows(sign * off, sign * ends, np.inf * ones)
    own = np.arange(core.ratio_count)
    places = np.concatenate([ratios, own, own]), np.concatenate([products, r, y])
    entries = np.concatenate([z.matrix.data, z.constant, -np.ones(len(own))])
    cost = np.zeros(layout.width)
    cost[: core.variable_count], cost[r] = core.cost, core.weights
    return region.with_rows(sp.csr_array((entries, places), shape=(len(own), layout.width)), 0.0 * own, 0.0 * own), cost
