"""Random instances: each paper's own family, and three kinds that the papers do not try."""

from __future__ import annotations

import re
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, Literal, NamedTuple

import numpy as np
import pyomo.environ as pyo
import scipy.sparse as sp
from pyomo.core.expr.numeric_expr import LinearExpression

from .._problem import Affine, Floats, Polyhedron


@dataclass(frozen=True)
class Instance:
    """The sum of `tops / bottoms` over a polyhedron in the non-negative orthant. No `bottoms` entry is negative."""

    tops: Affine
    bottoms: Affine
    region: Polyhedron
    maximize: bool = False
    binary: bool = False

    def model(self, form: Literal["typed", "lifted", "linear"] = "typed") -> Any:
        """As a modeller would type it, lifted by hand to r z = y, or as the LP that maximises the numerators' sum."""
        region, m, linear = self.region, pyo.ConcreteModel(), form == "linear"
        domain, upper = pyo.Binary if self.binary and not linear else pyo.Reals, region.upper.tolist()
        m.x = pyo.Var(range(len(upper)), within=domain, bounds=lambda _, j: (0, upper[j]))
        x = np.fromiter(m.x.values(), dtype=object)

        def sums(matrix: Any) -> list[Any]:
            spans = map(slice, matrix.indptr, matrix.indptr[1:])
            return [
                LinearExpression(linear_coefs=matrix.data[s].tolist(), linear_vars=x[matrix.indices[s]].tolist())
                for s in spans
            ]

        m.rows = pyo.ConstraintList()
        for row in zip(region.row_lower.tolist(), sums(region.matrix), region.row_upper.tolist()):
            m.rows.add(row)
        tops, bottoms = (
            [s + c for s, c in zip(sums(f.matrix), f.constant.tolist())] for f in (self.tops, self.bottoms)
        )
        if form == "lifted":
            m.y, m.z, m.r = (pyo.Var(range(len(tops))) for _ in range(3))
            m.lifting = pyo.ConstraintList()
            for y, z, r, top, bottom, least in zip(m.y[:], m.z[:], m.r[:], tops, bottoms, self.bottoms.constant):
                z.setlb(float(least))
                for equation in y == top, z == bottom, r * z == y:
                    m.lifting.add(equation)
            total = sum(m.r.values())
        else:
            total = sum(tops) if linear else sum(top / bottom for top, bottom in zip(tops, bottoms))
        m.objective = pyo.Objective(expr=total, sense=pyo.maximize if self.maximize or linear else pyo.minimize)
        return m


def _affine(coefficients: Any, constant: Floats | float) -> Affine:
    matrix = sp.csr_array(coefficients, dtype=float)
    return Affine(matrix, constant + np.zeros(matrix.shape[0]))


def _packing(coefficients: Any, capacity: Floats | float, upper: Floats | float = np.inf) -> Polyhedron:
    m, n = coefficients.shape
    return Polyhedron(
        sp.csr_array(coefficients, dtype=float),
        np.full(m, -np.inf),
        capacity + np.zeros(m),
        np.zeros(n),
        upper + np.zeros(n),
    )


def _uniform(
    rng: np.random.Generator, size: tuple[int, int, int], span: tuple[float, float], constant: float
) -> tuple[Affine, Affine, Floats]:
    p, m, n = size
    tops, bottoms, rows = np.split(rng.uniform(*span, (2 * p + m, n)), [p, 2 * p])
    return _affine(tops, constant), _affine(bottoms, constant), rows


def _huang(rng: np.random.Generator, p: int, m: int, n: int) -> Instance:
    """Huang's Problem 6."""
    tops, bottoms, rows = _uniform(rng, (p, m, n), (0, 10), 10)
    return Instance(tops, bottoms, _packing(rows, 10))


def _liu12(rng: np.random.Generator, p: int, m: int, n: int, maximize: bool = False) -> Instance:
    """Liu's Example 12. Jiao's test problem is the same, maximised."""
    tops, bottoms, rows = _uniform(rng, (p, m, n), (0, 1), rng.uniform(1, 100))
    return Instance(tops, bottoms, _packing(rows, 1), maximize)


def _boxed(span: tuple[float, float]) -> Callable[..., Instance]:
    """Liu's Example 13 and Ding's Example 8, which differ in the span of their data."""

    def make(rng: np.random.Generator, p: int, m: int, n: int) -> Instance:
        tops, bottoms, rows = _uniform(rng, (p, m, n), span, 100)
        return Instance(tops, bottoms, _packing(rows, rng.uniform(*span, m), rng.uniform(*span, n)))

    return make


def _planning(rng: np.random.Generator, p: int, m: int, n: int) -> Instance:
    """Ding's production planning, which has one ratio. As printed its optimum is to make nothing, so here the
    numerator is a profit less a fixed cost, and no capacity is zero."""
    profit, cost = _affine(rng.integers(0, 11, (p, n)), -1), _affine(rng.integers(0, 11, (p, n)), 1)
    return Instance(
        profit, cost, _packing(rng.integers(0, 11, (m, n)), rng.integers(1, 11, m).astype(float)), maximize=True
    )


def _wide(rng: np.random.Generator, p: int, m: int, n: int) -> Instance:
    """Numerators of both signs, over denominators that range tenfold and more."""
    tops, bottoms = (
        _affine(rng.uniform(-1, 1, (p, n)), rng.uniform(-1, 1, p)),
        _affine(rng.random((p, n)), rng.uniform(0.05, 0.15, p)),
    )
    return Instance(tops, bottoms, _packing(rng.random((m, n)), 1))


def _transport(rng: np.random.Generator, p: int, m: int, n: int) -> Instance:
    """m plants in p companies meet the demands of n cities. Each company's profit over cost counts."""
    route = np.arange(m * n)
    plant, city = np.divmod(route, n)
    demand, share = rng.uniform(10, 50, n), rng.uniform(0.5, 1.5, m)
    rows = sp.csr_array((np.ones(2 * m * n), (np.append(plant, m + city), np.tile(route, 2))))
    sides = np.append(np.full(m, -np.inf), demand), np.append(1.3 * demand.sum() * share / share.sum(), demand)
    profit, cost = (sp.csr_array((rng.uniform(*span, m * n), (plant % p, route))) for span in ((1, 10), (5, 20)))
    region = Polyhedron(rows, *sides, np.zeros(m * n), np.full(m * n, np.inf))
    return Instance(_affine(profit, 0), _affine(cost, rng.uniform(1, 3, p) * demand.sum() / p), region, maximize=True)


def _assortment(rng: np.random.Generator, p: int, m: int, n: int) -> Instance:
    """Offer at most m of n products to p classes of logit customers, for the most revenue."""
    appeal, price, size = rng.random((p, n)), rng.uniform(1, 3, (p, n)), rng.dirichlet(np.full(p, 5.0))
    return Instance(
        _affine(size[:, None] * price * appeal, 0), _affine(appeal, 5), _packing(np.ones((1, n)), m, 1), True, True
    )


def _sparse(rng: np.random.Generator, p: int, m: int, n: int) -> Instance:
    """Each of n activities uses three of m resources."""
    places = rng.integers(m, size=3 * n), np.repeat(np.arange(n), 3)
    rows = sp.csr_array((rng.uniform(0.5, 1.5, 3 * n), places), shape=(m, n))
    tops, bottoms = _affine(rng.uniform(0, 10, (p, n)), 0), _affine(rng.uniform(0, 10, (p, n)), m)
    return Instance(tops, bottoms, _packing(rows, rng.uniform(1, 2, m)), maximize=True)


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
