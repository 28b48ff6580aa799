"""Random instances: each paper's own family, and kinds that the papers do not try."""

from __future__ import annotations

import re
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from .._algebra.affine import Affine, Polyhedron
from .._algebra.arrays import Floats
from .block_families import apart, apart_in_lots, budgets, depots, seasons, weeks
from .instance import Instance, affine, packing
from .planning import dispatch, factories


def _uniform(
    rng: np.random.Generator, size: tuple[int, int, int], span: tuple[float, float], constant: float
) -> tuple[Affine, Affine, Floats]:
    p, m, n = size
    tops, bottoms, rows = np.split(rng.uniform(*span, (2 * p + m, n)), [p, 2 * p])
    return affine(tops, constant), affine(bottoms, constant), rows


def _huang(rng: np.random.Generator, p: int, m: int, n: int) -> Instance:
    """Huang's Problem 6."""
    tops, bottoms, rows = _uniform(rng, (p, m, n), (0, 10), 10)
    return Instance(tops, bottoms, packing(rows, 10))


def _liu12(rng: np.random.Generator, p: int, m: int, n: int, maximize: bool = False) -> Instance:
    """Liu's Example 12. Jiao's test problem is the same, maximised."""
    tops, bottoms, rows = _uniform(rng, (p, m, n), (0, 1), rng.uniform(1, 100))
    return Instance(tops, bottoms, packing(rows, 1), maximize)


def _boxed(span: tuple[float, float]) -> Callable[..., Instance]:
    """Liu's Example 13 and Ding's Example 8, which differ in the span of their data."""

    def make(rng: np.random.Generator, p: int, m: int, n: int) -> Instance:
        tops, bottoms, rows = _uniform(rng, (p, m, n), span, 100)
        return Instance(tops, bottoms, packing(rows, rng.uniform(*span, m), rng.uniform(*span, n)))

    return make


def _planning(rng: np.random.Generator, p: int, m: int, n: int) -> Instance:
    """Ding's production planning, which has one ratio. As printed its optimum is to make nothing, so here the
    numerator is a profit less a fixed cost, and no capacity is zero."""
    profit, cost = affine(rng.integers(0, 11, (p, n)), -1), affine(rng.integers(0, 11, (p, n)), 1)
    return Instance(
        profit, cost, packing(rng.integers(0, 11, (m, n)), rng.integers(1, 11, m).astype(float)), maximize=True
    )


def _wide(rng: np.random.Generator, p: int, m: int, n: int) -> Instance:
    """Numerators of both signs, over denominators that range tenfold and more."""
    tops, bottoms = (
        affine(rng.uniform(-1, 1, (p, n)), rng.uniform(-1, 1, p)),
        affine(rng.random((p, n)), rng.uniform(0.05, 0.15, p)),
    )
    return Instance(tops, bottoms, packing(rng.random((m, n)), 1))


def _transport(rng: np.random.Generator, p: int, m: int, n: int) -> Instance:
    """m plants in p companies meet the demands of n cities. Each company's profit over cost counts."""
    route = np.arange(m * n)
    plant, city = np.divmod(route, n)
    demand, share = rng.uniform(10, 50, n), rng.uniform(0.5, 1.5, m)
    rows = sp.csr_array((np.ones(2 * m * n), (np.append(plant, m + city), np.tile(route, 2))))
    sides = np.append(np.full(m, -np.inf), demand), np.append(1.3 * demand.sum() * share / share.sum(), demand)
    profit, cost = (sp.csr_array((rng.uniform(*span, m * n), (plant % p, route))) for span in ((1, 10), (5, 20)))
    region = Polyhedron(rows, *sides, np.zeros(m * n), np.full(m * n, np.inf))
    return Instance(affine(profit, 0), affine(cost, rng.uniform(1, 3, p) * demand.sum() / p), region, maximize=True)


def _assortment(rng: np.random.Generator, p: int, m: int, n: int) -> Instance:
    """Offer at most m of n products to p classes of logit customers, for the most revenue."""
    appeal, price, size = rng.random((p, n)), rng.uniform(1, 3, (p, n)), rng.dirichlet(np.full(p, 5.0))
    return Instance(
        affine(size[:, None] * price * appeal, 0), affine(appeal, 5), packing(np.ones((1, n)), m, 1), True, True
    )


def _sparse(rng: np.random.Generator, p: int, m: int, n: int) -> Instance:
    """Each of n activities uses three of m resources."""
    places = rng.integers(m, size=3 * n), np.repeat(np.arange(n), 3)
    rows = sp.csr_array((rng.uniform(0.5, 1.5, 3 * n), places), shape=(m, n))
    tops, bottoms = affine(rng.uniform(0, 10, (p, n)), 0), affine(rng.uniform(0, 10, (p, n)), m)
    return Instance(tops, bottoms, packing(rows, rng.uniform(1, 2, m)), maximize=True)


def _capture(rng: np.random.Generator, p: int, m: int, n: int) -> Instance:
    """Open m of n sites for the largest logit share of p zones, against five shops of a rival."""
    homes, shops = rng.uniform(0, 30, (p, 1, 2)), rng.uniform(0, 30, (n + 5, 2))
    pulls, demand = np.exp(-0.6 * np.linalg.norm(homes - shops, axis=2)), rng.uniform(0.5, 1.5, (p, 1)) * 100 / p
    tops, bottoms = affine(demand * pulls[:, :n], 0), affine(pulls[:, :n], pulls[:, n:].sum(axis=1))
    return Instance(tops, bottoms, packing(np.ones((1, n)), m, 1), True, True)


def _lots(rng: np.random.Generator, p: int, m: int, n: int) -> Instance:
    """Whole lot sizes of p items, from 1 to n, for the least set-up cost in m stores."""
    space = rng.uniform(1, 9, (m, p))
    region = packing(space, space.sum(axis=1) * n / 8, n - 1)
    return Instance(affine(np.zeros((p, p)), rng.uniform(1, 50, p)), affine(np.eye(p), 1), region, integer=True)


def _narrow(rng: np.random.Generator, p: int, m: int, n: int) -> Instance:
    """As an assortment, but each class likes one product and considers ten others."""
    appeal, price, size = np.eye(n)[np.arange(p) % n], rng.uniform(1, 3, n), rng.dirichlet(np.full(p, 2.0))
    for row in appeal:
        others = rng.choice(np.flatnonzero(row == 0), min(10, n - 1), replace=False)
        row[others] = rng.random(len(others))
    tops = affine(size[:, None] * price * appeal, 0)
    return Instance(tops, affine(appeal, 2), packing(np.ones((1, n)), m, 1), True, True)


def _counts(rng: np.random.Generator, p: int, m: int, n: int) -> Instance:
    """Dense ratios of small whole numbers, over n binaries of which at most m are 1."""
    tops, bottoms = (affine(rng.integers(0, 21, (p, n)), 1.0 * rng.integers(least, 21, p)) for least in (0, 1))
    return Instance(tops, bottoms, packing(np.ones((1, n)), m, 1), integer=True)


def _scenarios(rng: np.random.Generator, p: int, m: int, n: int) -> Instance:
    """A few decisions, each of which may help or harm in each of many scenarios."""
    tops, bottoms = rng.uniform(-5, 5, (2, p, n))
    floors = rng.uniform(1, 5, p) - bottoms.clip(max=0).sum(axis=1)
    return Instance(affine(tops, rng.uniform(-5, 5, p)), affine(bottoms, floors), packing(rng.random((m, n)), n / 4, 1))


FAMILIES: dict[str, Callable[..., Instance]] = {
    "huang": _huang,
    "liu12": _liu12,
    "liu13": _boxed((0, 10)),
    "ding": _boxed((0.01, 100)),
    "jiao": partial(_liu12, maximize=True),
    "planning": _planning,
    "wide": _wide,
    "transport": _transport,
    "assortment": _assortment,
    "sparse": _sparse,
    "dispatch": dispatch,
    "factories": factories,
    "capture": _capture,
    "lots": _lots,
    "narrow": _narrow,
    "counts": _counts,
    "scenarios": _scenarios,
    "apart": apart,
    "apart_in_lots": apart_in_lots,
    "budgets": budgets,
    "depots": depots,
    "weeks": weeks,
    "seasons": seasons,
}


class Size(NamedTuple):
    """A family, with its numbers of ratios, rows and variables (or as the family reads them)."""

    family: str
    p: int
    m: int
    n: int

    @classmethod
    def parse(cls, text: str) -> Size:
        """From text such as "huang:3,100,1000"."""
        match = re.fullmatch(r"(\w+):([1-9]\d*),([1-9]\d*),([1-9]\d*)", text)
        if not match or match[1] not in FAMILIES:
            raise ValueError(f"A size reads family:p,m,n, not {text!r}. The families are {', '.join(FAMILIES)}.")
        return cls(match[1], *map(int, match.groups()[1:]))

    def __str__(self) -> str:
        return f"{self.family}:{self.p},{self.m},{self.n}"

    def instance(self, seed: int = 0) -> Instance:
        return FAMILIES[self.family](np.random.default_rng([self.p, self.m, self.n, seed]), self.p, self.m, self.n)
