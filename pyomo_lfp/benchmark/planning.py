"""Planning LPs whose cost is a sum of costs per unit."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import scipy.sparse as sp
from scipy.signal import lfilter

from .._algebra.affine import Polyhedron
from .._algebra.arrays import scaled
from .instance import Instance, affine


def _carried_over(periods: int, kept: float = 1.0) -> sp.csr_array:
    """A stock less what is left of the last one, around a cycle."""
    return sp.csr_array(
        sp.eye_array(periods) - kept * (sp.eye_array(periods, k=-1) + sp.eye_array(periods, k=periods - 1))
    )


def dispatch(rng: np.random.Generator, p: int, m: int, n: int) -> Instance:
    """Each of p sites sizes m weather-driven plants and a heat store for n hours. All draw on one backup supply.

    A site's variables are its sizes, and for each hour the heat sold, the heat stored and the backup used.
    """
    hours, blocks, tops, bottoms, uppers = sp.eye_array(n), [], [], [], []
    for _ in range(p):
        weather = np.clip(0.4 + lfilter([0.09], [1, -0.95], rng.normal(size=(n, m)), axis=0), 0, 1).round(3)
        balance = [sp.csr_array(-weather), None, hours, _carried_over(n, 0.995), -hours]
        blocks.append(sp.block_array([balance, [None, sp.csr_array(-np.ones((n, 1))), None, hours, None]]))
        tops.append([np.r_[n * rng.uniform(12, 18, m), 0.6 * n, np.zeros(2 * n), rng.uniform(55, 75, n)]])
        bottoms.append([np.r_[np.zeros(m + 1), np.ones(n), np.zeros(2 * n)]])
        demand = rng.uniform(40, 60) + 15 * np.cos(np.arange(n) * np.pi / 12)
        uppers.append(np.r_[np.full(m + 1, np.inf), demand, np.full(2 * n, np.inf)])
    backup = sp.hstack([sp.csr_array((n, m + 1 + 2 * n)), hours] * p)
    rows, sides = (
        sp.vstack([sp.block_diag(blocks), backup], format="csr"),
        np.r_[np.zeros(2 * n * p), np.full(n, 10.0 * p)],
    )
    region = Polyhedron(
        sp.csr_array(rows), np.full(len(sides), -np.inf), sides, np.zeros(rows.shape[1]), np.concatenate(uppers)
    )
    return Instance(
        affine(sp.block_diag(tops), n * rng.uniform(600, 900, p)), affine(sp.block_diag(bottoms), 0), region, level=70
    )


def factories(rng: np.random.Generator, p: int, m: int, n: int) -> Instance:
    """p factories make m products over n weeks, into one stock, for the least sum of their costs per tonne.

    The variables are what each factory makes, and then the stock, whose cost the factories share.
    """
    season = 1 + 0.5 * np.cos(2 * np.pi * (np.arange(n) / n + rng.random((m, 1))))
    demand, effort = (rng.uniform(10, 60, (m, 1)) * season).ravel(), rng.uniform(0.7, 1.5, (p, m))
    capacity = np.repeat(rng.uniform(1.2, 1.6, p) * demand.sum() / (n * p), n)
    balance = sp.hstack([*[sp.eye_array(m * n)] * p, -sp.kron(sp.eye_array(m), _carried_over(n))])
    work = sp.block_diag([*(sp.kron(row[None], sp.eye_array(n)) for row in effort), sp.csr_array((0, m * n))])
    rows = sp.csr_array(sp.vstack([balance, work], format="csr"))
    rows.eliminate_zeros()
    sides = np.r_[demand, np.full(p * n, -np.inf)], np.r_[demand, capacity]
    region = Polyhedron(rows, *sides, np.zeros(rows.shape[1]), np.full(rows.shape[1], np.inf))
    tonnes = np.c_[np.kron(np.eye(p), np.ones(m * n)), np.zeros((p, m * n))]
    costs = tonnes * np.repeat(rng.uniform(25, 55, (p + 1) * m), n)
    costs[:, p * m * n :] = 0.4 / p
    return Instance(affine(costs, rng.uniform(10, 20, p) * demand.sum() / p), affine(tonnes, 0), region, level=50)


def periodic_plan(rng: np.random.Generator) -> Instance:
    """A small `factories` model, with what upsets the likeness of its periods: an opening stock, losses, odd units
    and prices, and bounds."""
    p, m, n = rng.integers([2, 1, 8], [5, 4, 25]).tolist()
    plan = factories(rng, p, m, n)
    region, width = plan.region, len(plan.region.lower)
    rows, firsts = region.matrix.tolil(), n * np.arange(m)
    sides, lower, upper = np.array([region.row_lower, region.row_upper]), region.lower.copy(), region.upper.copy()
    if rng.random() < 0.4:
        rows[firsts, p * m * n + firsts + n - 1] = 0.0
        sides[:, firsts] -= rng.uniform(0, 100, m)
    rows = sp.csr_array(rows)
    rows.eliminate_zeros()
    if rng.random() < 0.3:
        rows.data[(rows.indices >= p * m * n) & (rows.data > 0)] = 0.99
    if rng.random() < 0.4:
        lower, upper = rng.uniform(0, 1, width) * (rng.random(width) < 0.2), rng.uniform(40, 200, width)
    prices = np.where(rng.random(width) < rng.choice([0, 0.01]), rng.uniform(0.8, 1.2, width), 1.0)
    row_units, units = (rng.choice([1, rng.choice([1, 8, 10])], size, p=[0.98, 0.02]) for size in rows.shape)
    region = Polyhedron(
        scaled(rows, row_units, units), sides[0] * row_units, sides[1] * row_units, lower / units, upper / units
    )
    ones = np.ones(p)
    return replace(
        plan, tops=plan.tops.times(ones, prices * units), bottoms=plan.bottoms.times(ones, units), region=region
    )
