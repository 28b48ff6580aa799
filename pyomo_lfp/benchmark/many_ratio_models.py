"""Small models for the parts that take many ratios, each with a judge that evaluates it on arrays of points."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
import pyomo.environ as pyo

from .._algebra.arrays import Floats
from .solvers import Solver, plain_solve

_SAMPLES, _NOISE = 20_000, 2e-6

Function = Callable[[Sequence[Any]], Any]
"""Of Pyomo's variables, or of arrays that stand for them."""


class Typed(NamedTuple):
    bounds: list[tuple[float, float]]
    is_binary: bool
    objective: Function
    sense: int
    rows: list[tuple[float, Function, float]]
    points: Floats
    """All of them if the variables are binary, and otherwise a sample."""
    unit: float = 1.0

    def model(self) -> Any:
        m = pyo.ConcreteModel()
        domain = pyo.Binary if self.is_binary else pyo.Reals
        m.x, m.rows = (
            pyo.Var(range(len(self.bounds)), within=domain, bounds=lambda _, j: self.bounds[j]),
            pyo.ConstraintList(),
        )
        x = list(m.x.values())
        for low, body, high in self.rows:
            m.rows.add((low, body(x), high))
        m.objective = pyo.Objective(expr=self.unit * self.objective(x), sense=self.sense)
        return m

    def values(self, points: Floats, allowed: float) -> Floats:
        """As if minimising, and infinite where a row is missed by more than is allowed."""
        with np.errstate(all="ignore"):
            values = self.sense * self.objective(list(points.T))
        for low, body, high in self.rows:
            levels = body(list(points.T))
            values = np.where((levels >= low - allowed) & (levels <= high + allowed), values, np.inf)
        return np.where(np.isfinite(values), values, np.inf)

    def judge(self, solver: Solver = plain_solve, **options: Any) -> tuple[str, str | None]:
        model, known = self.model(), float(self.values(self.points, 1e-12).min())
        results = solver(model, abs_gap=1e-6 * self.unit, **options)
        status, ends = (
            str(results.solver.termination_condition),
            (results.problem.lower_bound, results.problem.upper_bound),
        )
        bound, reported = (self.sense * end / self.unit for end in ends[:: self.sense])
        if status == "unbounded" or bound > known + _NOISE * max(1, abs(known)):
            return status, f"the bound {bound} is at odds with a best point of value {known}"
        if reported == math.inf:
            return status, None
        x = [low if v.value is None else v.value for v, (low, _) in zip(model.x.values(), self.bounds)]
        value = float(self.values(np.array([x]), 1e-6)[0])
        if not max(abs(value - reported), (value - bound) * (status == "optimal")) <= 1.1 * _NOISE * max(
            1, abs(reported)
        ):
            return status, f"the value is {value}, but {reported} was reported, with the bound {bound}"
        return status, None


def _affine(entries: Floats, constant: float = 0.0) -> Function:
    return lambda x: sum((c * v for c, v in zip(entries.tolist(), x) if c), 0 * x[0]) + float(constant)


def few_variables(seed: int) -> Typed:
    """Ratios, their absolute values and their squares, with poles nearby, rows, an equation, offsets and odd units."""
    rng = np.random.default_rng(seed)
    n, p, sense = int(rng.integers(1, 5)), int(rng.integers(2, 16)), int(rng.choice([1, -1]))
    widths = 10.0 ** rng.uniform(-2, 3, n) if seed % 3 == 0 else np.ones(n)
    lower = widths * rng.choice([0.0, -0.5, 30.0], n)
    shares = np.vstack([rng.random((_SAMPLES, n)), list(itertools.product((0, 0.5, 1), repeat=n))])
    shares[: _SAMPLES // 2] = np.clip(1.6 * shares[: _SAMPLES // 2] - 0.3, 0, 1)

    def of_shares(entries: Floats, constant: float) -> Function:
        return _affine(entries / widths, constant - entries @ (lower / widths))

    rows = [(-math.inf, of_shares(a, -a @ rng.random(n)), 0.3) for a in rng.normal(size=(rng.integers(3), n))]
    if n > 1 and seed % 4 == 1:
        rows.append((0.0, of_shares(np.ones(n), -0.4 * n), 0.0))
        shares[:, 0] = 0.4 * n - shares[:, 1:].sum(axis=1)
        shares = shares[(shares[:, 0] >= 0) & (shares[:, 0] <= 1)]
    terms: list[tuple[Function, Function, float, int, float]] = []
    for kind in rng.choice([[0], [1], [2], [0, 1, 2]][seed // 4 % 4], p).tolist():
        a, b = rng.uniform(-5, 5, (2, n)) * (rng.random((2, n)) < 0.85)
        floor, flip = rng.choice([0.05, 1.0, 5.0]), rng.choice([1.0, -1.0])
        bottom = of_shares(flip * b, flip * (floor - b.clip(max=0).sum()))
        weight = rng.uniform(0.2, 2) * (sense if kind == 1 or rng.random() < 0.8 else -sense)
        terms.append((of_shares(a, rng.uniform(-3, 3)), bottom, float(rng.normal(0, 0.3)), kind, float(weight)))
    linear = of_shares(rng.normal(size=n) * (seed % 2), 0.0)

    def objective(x: Sequence[Any]) -> Any:
        misses = ((top(x) / bottom(x) - seen, kind, weight) for top, bottom, seen, kind, weight in terms)
        return linear(x) + sum(
            w * (miss if kind == 0 else abs(miss) if kind == 1 else miss**2) for miss, kind, w in misses
        )

    bounds = list(zip(lower.tolist(), (lower + widths).tolist()))
    return Typed(bounds, False, objective, sense, rows, lower + widths * shares, 10.0 ** int(rng.integers(-4, 5)))


def over_binaries(seed: int) -> Typed:
    """Sparse or dense ratios under counts and knapsacks; or clusters, alike or not, with products in the numerators."""
    rng, sense = np.random.default_rng(seed), 1 if seed % 5 < 2 else -1
    n, objective, rows = _clusters(rng) if seed % 3 == 0 else _tastes(rng)
    points = np.array(list(itertools.product((0.0, 1.0), repeat=n)))
    return Typed([(0.0, 1.0)] * n, True, objective, sense, rows, points, 10.0 ** int(rng.integers(-3, 4)))


_Parts = tuple[int, Function, list[tuple[float, Function, float]]]


def _tastes(rng: np.random.Generator) -> _Parts:
    n, p, fill = int(rng.integers(4, 13)), int(rng.integers(2, 8)), rng.choice([0.3, 0.6, 1.0])
    appeal = np.round(np.exp(rng.normal(0, rng.choice([0.3, 1.5]), (p, n))), 2) * (rng.random((p, n)) < fill)
    gains = np.round(rng.uniform(-1, 3, (p, n)), 1) * np.where(rng.random((p, n)) < 0.1, 1.0, appeal)
    ratios = [
        (_affine(a, int(rng.integers(-2, 3))), _affine(b, rng.choice([0.1, 1, 5]))) for a, b in zip(gains, appeal)
    ]
    linear, most, sizes = (
        _affine(rng.normal(0, 0.1, n) * rng.integers(2)),
        float(rng.integers(1, n)),
        rng.integers(1, 9, n),
    )
    rows = [
        (-math.inf, _affine(np.ones(n)), most),
        (most, _affine(np.ones(n)), float(rng.choice([most, math.inf]))),
        (-math.inf, _affine(sizes / 10), sizes.sum() // 2 / 10),
        (-math.inf, _affine(np.append([1.0, -1.0], np.zeros(n - 2))), 0.0),
        (1.0, _affine(np.append(1.0, rng.integers(-1, 2, n - 1))), math.inf),
    ]
    kept = [row for row in rows if rng.random() < 0.35]
    return n, lambda x: linear(x) + sum(top(x) / bottom(x) for top, bottom in ratios), kept


def weighed_sites(seed: int) -> Typed:
    """Customers with a binary for each site, of which they weigh a few. Some models have a row that spoils the form."""
    rng, sites, customers = np.random.default_rng(seed), 3, 4
    pulls, n = np.round(np.exp(rng.normal(0, 1.5, (customers, sites))), 3) + 0.001, sites * (customers + 1)
    axes, own = np.eye(n), np.arange(sites, n).reshape(customers, sites)
    rows = [(-math.inf, _affine(axes[own[i, j]] - axes[j]), 0.0) for i in range(customers) for j in range(sites)]
    rows += [(-math.inf, _affine(axes[columns].sum(axis=0)), float(rng.integers(1, 4))) for columns in own]
    rows.append((-math.inf, _affine(axes[:sites].sum(axis=0)), float(rng.integers(1, 4))))
    if seed % 4 == 0:
        rows.append((-math.inf, _affine(axes[rng.choice(own.ravel(), 3, replace=False)].sum(axis=0)), 1.0))
    totals, rent = [_affine(v @ axes[columns]) for v, columns in zip(pulls, own)], rng.uniform(0, 0.5, sites)

    def objective(x: Sequence[Any]) -> Any:
        return sum(total(x) / (total(x) + 1.5) for total in totals) - _affine(rent @ axes[:sites])(x)

    return Typed([(0.0, 1.0)] * n, True, objective, -1, rows, np.array(list(itertools.product((0.0, 1.0), repeat=n))))


def _clusters(rng: np.random.Generator) -> _Parts:
    count, items = [(2, 5), (2, 6), (3, 4)][rng.integers(3)]
    links = [(i, j, int(rng.integers(-2, 5))) for i, j in itertools.combinations(range(items), 2) if rng.random() < 0.6]
    degrees, sizes = 1.0 * rng.integers(0, 5, items), 1.0 * rng.integers(1, rng.choice([2, 4]), items)
    factors = np.ones(count) if rng.random() < 0.7 else rng.integers(1, 3, count)
    groups, joins = np.arange(count * items).reshape(items, count).T, rng.choice([1.0, 1.0, 2.0], items)
    rows = [
        (float(rng.random() < 0.8), _affine(1.0 * (np.arange(count * items) // count == i)), joins[i])
        for i in range(items)
    ]
    rows += [(1.0, _affine(1.0 * np.isin(np.arange(count * items), group)), math.inf) for group in groups]
    if rng.random() < 0.2:
        rows.append((-math.inf, _affine(np.eye(count * items)[0]), 0.0))

    def density(x: list[Any]) -> Any:
        return (sum(w * x[i] * x[j] for i, j, w in links if w) - _affine(degrees)(x)) / _affine(sizes)(x)

    return (
        count * items,
        lambda x: sum(float(f) * density([x[j] for j in own]) for f, own in zip(factors, groups)),
        rows,
    )
