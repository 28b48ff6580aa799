"""Random plans with one ratio for each plant, depot, week or scenario. Each minimises the mean of its ratios."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from .._algebra.affine import Polyhedron
from .instance import Instance, affine, packing

# An activity uses about this many resources.
_RESOURCES_USED = 4


def apart(rng: np.random.Generator, p: int, m: int, n: int) -> Instance:
    """p plants share nothing. Each runs n activities on m resources, for the least cost per unit of yield."""
    uses = rng.uniform(0.2, 2, (p, m, n)) * (rng.random((p, m, n)) < _RESOURCES_USED / m)
    yields = rng.uniform(0.5, 1.5, (p, 1, n))
    costs = yields * rng.uniform(1, 6, (p, 1, n))
    capacities = uses.sum(axis=2) * rng.uniform(1, 4, (p, m)) + 1
    region = packing(sp.block_diag(list(map(sp.csr_array, uses))), capacities.ravel(), 10.0)
    tops = affine(sp.block_diag(list(costs / p)), rng.uniform(1, 5, p) * n / p)
    return Instance(tops, affine(sp.block_diag(list(yields)), 0.2 * n), region)


def apart_in_lots(rng: np.random.Generator, p: int, m: int, n: int) -> Instance:
    """They are the same plants, with every activity in whole lots."""
    return replace(apart(rng, p, m, n), integer=True)


def budgets(rng: np.random.Generator, p: int, m: int, n: int) -> Instance:
    """p such plants, each with n activities on half as many resources, draw on m budgets that are too small for all."""
    plan = apart(rng, p, max(n // 2, 1), n)
    draws = rng.uniform(0.2, 1.8, (m, p * n)) * np.repeat(rng.uniform(0.5, 1.5, (m, p)), n, axis=1)
    return replace(
        plan, region=plan.region.with_rows(sp.csr_array(draws), np.full(m, -np.inf), np.full(m, 0.5 * p * n))
    )


def depots(rng: np.random.Generator, p: int, m: int, n: int) -> Instance:
    """Each of n shops is supplied from its m nearest of p depots, and each depot's cost per pallet counts."""
    distances = np.hypot(*(rng.random((2, p, 1)) - rng.random((2, 1, n))))
    depot, shop = np.argsort(distances, axis=0)[:m].ravel(), np.tile(np.arange(n), min(m, p))
    routes, orders = np.arange(len(shop)), rng.gamma(4, 5, n)
    loads = sp.csr_array((np.ones(len(routes)), (depot, routes)), shape=(p, len(routes)))
    rows = sp.vstack([sp.csr_array((np.ones(len(routes)), (shop, routes))), loads], format="csr")
    mean_load = orders.sum() / p
    sides = np.append(orders, np.full(p, -np.inf)), np.append(orders, np.full(p, 3 * mean_load))
    costs = loads * (rng.uniform(1, 3, p)[depot] + 15 * distances[depot, shop]) / p
    region = Polyhedron(rows, *sides, np.zeros(len(routes)), np.full(len(routes), np.inf))
    return Instance(affine(costs, rng.uniform(0.5, 2, p) * mean_load / p), affine(loads, mean_load / 4), region)


def weeks(rng: np.random.Generator, p: int, m: int, n: int) -> Instance:
    """m products are made on n lines and kept in stock over p weeks, and each week's cost per unit made counts.

    A week's variables are what is made, and then what is in stock at its end.
    """
    orders, effort, products = rng.uniform(10, 40, (p, m)), rng.uniform(0.3, 1.7, (n, m)), np.eye(m)
    balance = sp.kron(sp.eye_array(p), np.c_[products, -products]) + sp.kron(
        sp.eye_array(p, k=-1), np.c_[0 * products, products]
    )
    rows = sp.csr_array(sp.vstack([balance, sp.kron(sp.eye_array(p), np.c_[effort, 0 * effort])]))
    rows.eliminate_zeros()
    capacities = np.maximum(32 * effort.sum(axis=1), orders @ effort.T).ravel()
    sides = np.append(orders, np.full(p * n, -np.inf)), np.append(orders, capacities)
    region = Polyhedron(rows, *sides, np.zeros(2 * m * p), np.tile(np.repeat([np.inf, 50.0], m), p))
    costs = np.c_[rng.uniform(3, 5, m) * rng.uniform(0.85, 1.15, (p, m)), np.tile(rng.uniform(0.1, 0.3, m), (p, 1))]
    made = sp.kron(sp.eye_array(p), np.repeat([[1.0, 0.0]], m, axis=1), format="csr")
    made.eliminate_zeros()
    return Instance(affine(sp.block_diag(list(costs[:, None] / p)), 40.0 * m / p), affine(made, 1), region)


def seasons(rng: np.random.Generator, p: int, m: int, n: int) -> Instance:
    """m machines are sized once for p scenarios. In each, n markets are served from them or from a dear supplier.

    The variables are the sizes, and for each scenario what it sells and what it buys in. Cost per revenue counts.
    """
    output = rng.uniform(0.2, 1, (n, m)) * rng.uniform(0.5, 1.5, (p, 1, m))
    markets = sp.kron(sp.eye_array(p), sp.hstack([sp.eye_array(n), -sp.eye_array(n)]))
    rows = sp.hstack([sp.csr_array(-output.reshape(p * n, m)), markets], format="csr")
    demand, prices = rng.uniform(20, 100, (p, n)), rng.uniform(4, 8, n) * rng.uniform(0.7, 1.3, (p, 1))
    lower, upper = (
        np.append(np.zeros(m), np.c_[demand / 3, 0 * demand]),
        np.append(np.full(m, 300.0), np.c_[demand, demand]),
    )
    running = sp.block_diag(list(np.c_[np.full((p, n), 0.5), np.tile(rng.uniform(4, 7, n), (p, 1))][:, None]))
    costs = sp.hstack(
        [sp.csr_array(np.tile(output.mean(axis=0).sum(axis=0) * rng.uniform(1.5, 2.5, m), (p, 1))), running]
    )
    revenues = sp.hstack([sp.csr_array((p, m)), sp.block_diag(list(np.c_[prices, 0 * prices][:, None]))], format="csr")
    revenues.eliminate_zeros()
    region = Polyhedron(rows, np.full(p * n, -np.inf), np.zeros(p * n), lower, upper)
    return Instance(affine(costs / p, 30.0 * n / p), affine(revenues, 0), region)
