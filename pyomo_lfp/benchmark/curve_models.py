"""Small random models with curves, norms and nested ratios, in units from 1e-4 to 1e7 and with any kind of bounds.

Each is a function that takes Vars or plain numbers. So the judge searches the same formulas locally, from many starts
and for every value of the integers, and never sees a rewrite.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pyomo.environ as pyo
from scipy.optimize import minimize

from .solvers import Solver, plain_solve

Formula = Callable[[Sequence[Any]], Any]
Rng = np.random.Generator

_NOISE, _INSIDE = 3e-6, 1e-10
_NEAR, _STARTS = 40.0, 8  # the judge searches this many units out


@dataclass
class CurveModel:
    """Minimises `size * objective(x)`. No row may be positive, and each equation is zero. All are near 1."""

    units: list[float] = field(default_factory=list)
    bounds: list[tuple[float, float]] = field(default_factory=list)
    is_binary: list[bool] = field(default_factory=list)
    objective: Formula = sum
    rows: list[Formula] = field(default_factory=list)
    equations: list[Formula] = field(default_factory=list)
    size: float = 1.0

    def add(self, count: int, unit: float, low: float, high: float, is_binary: bool = False) -> None:
        self.units += [unit] * count
        self.bounds += [(low * unit, high * unit)] * count
        self.is_binary += [is_binary] * count

    def model(self, sense: int = 1) -> Any:
        m = pyo.ConcreteModel()
        m.x, m.rows = pyo.Var(range(len(self.units)), bounds=lambda _, j: self.bounds[j]), pyo.ConstraintList()
        x = list(m.x.values())
        for variable in itertools.compress(x, self.is_binary):
            variable.domain = pyo.Binary
        for relation in *(row(x) <= 0 for row in self.rows), *(row(x) == 0 for row in self.equations):
            m.rows.add(relation)
        m.goal = pyo.Objective(expr=sense * self.size * self.objective(x), sense=sense)
        return m

    def violation(self, x: Sequence[float]) -> float:
        return max([0.0, *(_at(row, x) for row in self.rows), *(abs(_at(row, x)) for row in self.equations)])

    def best_known(self) -> float:
        rng, units, whole = np.random.default_rng(0), np.array(self.units), np.array(self.is_binary)
        low, high = np.clip(np.array(self.bounds).T / units, -_NEAR, _NEAR)
        best = math.inf
        for choice in itertools.product((0.0, 1.0), repeat=int(whole.sum())):
            low[whole] = high[whole] = choice
            for _ in range(1 if whole.all() else 2 if whole.any() else _STARTS):
                start = rng.uniform(np.maximum(low, -1), np.minimum(high, 3))
                x = ((start if whole.all() else self._descended(start, low, high)) * units).tolist()
                best = min(best, _at(self.objective, x) if self.violation(x) <= _INSIDE else math.inf)
        return best

    def _descended(self, start: Any, low: Any, high: Any) -> Any:
        def scaled(formula: Formula, sign: float = 1.0) -> Callable[[Any], float]:
            return lambda u: sign * min(_at(formula, (u * self.units).tolist()), 1e9)

        rows = [{"type": "ineq", "fun": scaled(row, -1.0)} for row in self.rows]
        rows += [{"type": "eq", "fun": scaled(row)} for row in self.equations]
        options = {"ftol": 1e-12, "maxiter": 60}
        with np.errstate(all="ignore"):
            found = minimize(
                scaled(self.objective),
                start,
                method="SLSQP",
                bounds=[*zip(low, high)],
                constraints=rows,
                options=options,
            )
        return np.clip(found.x, low, high)

    def judge(self, sense: int = 1, solver: Solver = plain_solve, **options: Any) -> tuple[str, str | None]:
        """The status, and any fault."""
        model, known = self.model(sense), self.best_known()
        results = solver(model, abs_gap=1e-6 * self.size, **options)
        status, ends = str(results.solver.termination_condition), results.problem
        bound, reported = [sense * end / self.size for end in (ends.lower_bound, ends.upper_bound)][::sense]
        if status == "unbounded" or bound > known + _NOISE * max(1, abs(known)):
            return status, f"the bound {bound} with the status {status}, beside a feasible point of value {known}"
        if reported == math.inf:
            return status, None
        x = [
            min(max(0.0, low), high) if v.value is None else v.value for v, (low, high) in zip(model.x[:], self.bounds)
        ]
        if not self.violation(x) <= 1e-6 or any(not low <= v <= high for v, (low, high) in zip(x, self.bounds)):
            return status, f"the point is infeasible by {self.violation(x)}"
        value = _at(self.objective, x)
        if not max(abs(value - reported), (value - bound) * (status == "optimal")) <= _NOISE * max(1, abs(value)):
            return status, f"the value is {value}, but {reported} was reported, with the bound {bound}"
        return status, None


def _at(formula: Formula, x: Sequence[float]) -> float:
    with suppress(ArithmeticError, ValueError, TypeError):
        if math.isfinite(value := float(formula(x))):
            return value
    return math.inf


def _unit(rng: Rng) -> float:
    return float(10.0 ** rng.integers(-4, 8))


def _limit(rng: Rng) -> float:
    """An upper bound, in units: near, generous or missing."""
    return float(rng.choice([4.0, 100.0, 1e4, 1e6, math.inf, math.inf]))


def _numbers(rng: Rng, low: float, high: float, *shape: int) -> Any:
    return rng.uniform(low, high, shape).round(2).tolist()


def _dot(numbers: Sequence[float], x: Sequence[Any], unit: float = 1.0) -> Any:
    return sum(a / unit * v for a, v in zip(numbers, x))


def _gain(rng: Rng, unit: float, may_bend: bool) -> Callable[[Any], Any]:
    """A response that is near 1 at one unit. It is concave, or else S-shaped."""
    (a, power), half = _numbers(rng, 0.3, 0.9, 2), unit * _numbers(rng, 0.5, 2)
    gains = [
        lambda x: pyo.sqrt(x) / math.sqrt(unit),
        lambda x: x**power / unit**power,
        lambda x: pyo.log(1 + x / half),
        lambda x: pyo.log(x + half) - math.log(half),
        lambda x: 2 - 2 * pyo.exp(-a / unit * x),
        lambda x: 2 * x**power / (x**power + half**power),
        lambda x: 3 * x ** (1 + 2 * a) / (x ** (1 + 2 * a) + half ** (1 + 2 * a)),
        lambda x: 3 / (1 + pyo.exp(3 - 2 / half * x)),
    ]
    return gains[rng.integers(len(gains) if may_bend else 5)]


def _cost(rng: Rng, unit: float) -> Callable[[Any], Any]:
    """Convex, and near 1 at one unit."""
    a, power = _numbers(rng, 0.2, 1), _numbers(rng, 1.2, 3)
    costs = [
        lambda x: a / unit**2 * x * x,
        lambda x: a / unit**power * x**power,
        lambda x: (x - a * unit) ** 2 / unit**2,
        lambda x: a * pyo.exp(x / unit),
    ]
    return costs[rng.integers(len(costs))]


def _responses(rng: Rng, made: CurveModel) -> None:
    """Returns less spending, or within a budget."""
    count, unit, has_budget = int(rng.integers(1, 4)), _unit(rng), rng.random() < 0.5
    made.add(count, unit, 0.0, _limit(rng))
    gains, prices = [_gain(rng, unit, True) for _ in range(count)], _numbers(rng, 0.2, 0.8, count)
    made.objective = lambda x: (0 if has_budget else _dot(prices, x, unit)) - sum(g(v) for g, v in zip(gains, x))
    made.rows += [lambda x: _dot(prices, x, unit) - 1.5] * has_budget


def _efficiencies(rng: Rng, made: CurveModel) -> None:
    """One ratio with curves: a cost per unit, an output per cost, or a logit price."""
    count, unit, form = int(rng.integers(1, 4)), _unit(rng), rng.integers(4)
    made.add(1 if form == 3 else count, unit, 0.0, _limit(rng))
    gains, costs = [_gain(rng, unit, False) for _ in range(count)], [_cost(rng, unit) for _ in range(count)]
    prices, (fixed, slope, level) = _numbers(rng, 0.3, 2, count), _numbers(rng, 0.5, 3, 3)

    def total(parts: list[Any], x: Sequence[Any]) -> Any:
        return sum(part(v) for part, v in zip(parts, x))

    made.objective = [
        lambda x: (fixed + total(costs, x)) / (_dot(prices, x, unit) + 0.1 * level),
        lambda x: -total(gains, x) / (fixed + _dot(prices, x, unit)),
        lambda x: -(total(gains, x) - 0.05) / (fixed + total(costs, x)),
        lambda x: -(x[0] / unit - 0.2) / (1 + pyo.exp(slope / unit * x[0] - level)),
    ][form]


def _portfolios(rng: Rng, made: CurveModel) -> None:
    """Returns as fractions, percentages or money, with risk typed in several ways and standing in several places."""
    count, unit, rate, form = (
        int(rng.integers(2, 7)),
        _unit(rng),
        float(rng.choice([1e-3, 0.01, 1, 100])),
        rng.integers(7),
    )
    has_holdings, has_shorts = form == 5, rng.random() < 0.25 and form in (0, 1, 3)
    count = min(count, 4) if has_holdings else count
    periods = count + 3 if has_shorts else int(rng.integers(2, count + 4))
    table = rate * (rng.normal(0, 1, (periods, count)) + rng.uniform(1, 3, (periods, 1))) / math.sqrt(periods)
    if has_shorts:
        table = np.vstack([table, 2 * rate * np.eye(count)])
    covariance, means = (table.T @ table).tolist(), (rate * rng.uniform(0.7 if has_shorts else -0.3, 1, count)).tolist()
    means[0], is_table, limit = rate, rng.random() < 0.4, _limit(rng)
    table = np.vstack([table, 0.3 * rate * np.ones(count)]) if is_table else table
    covariance = covariance if is_table else (np.array(covariance) + 0.09 * rate**2).tolist()
    made.add(count, unit, -limit if has_shorts else 0.0, limit)
    made.equations.append(lambda x: _dot([1.0] * count, x, unit) - 1)
    scale, other = rate * unit, (rate * rng.uniform(0.2, 1, count)).tolist()

    def variance(x: Sequence[Any]) -> Any:
        if is_table:
            return sum(_dot(row, x) ** 2 for row in table.tolist())
        return sum(covariance[i][j] * x[i] * x[j] for i in range(count) for j in range(count))

    def sharpe(x: Sequence[Any]) -> Any:
        return -_dot(means, x) / pyo.sqrt(variance(x))

    made.objective = [
        sharpe,
        lambda x: variance(x) / scale**2 - _dot(means, x, scale),
        lambda x: -_dot(means, x, scale),
        lambda x: variance(x) ** 0.5 / scale - 0.3 * _dot(means, x, scale),
        lambda x: variance(x) / scale / _dot(other, x),
        sharpe,
        lambda x: sharpe(x) + _dot(means[::-1], x) / _dot(other, x),
    ][form]
    cap = 1.1 * variance([unit / count] * count)
    made.rows += [lambda x: variance(x) / cap - 1] * int(form == 2)
    if has_holdings:
        made.add(count, 1.0, 0.0, 1.0, is_binary=True)
        made.rows += [lambda x, j=j: x[j] / unit - x[count + j] for j in range(count)]
        made.rows.append(lambda x: sum(x[count:]) - max(count - 2, 1))


def _nested(rng: Rng, made: CurveModel) -> None:
    """Ratios within ratios, over amounts that one row limits, or over binaries."""
    is_whole, form, sign = rng.random() < 0.3, rng.integers(9), float(rng.choice([-1, 1]))
    count, unit = (int(rng.integers(3, 7)), 1.0) if is_whole else (int(rng.integers(2, 4)), _unit(rng))
    made.add(count, unit, 0.0, 1.0 if is_whole else _limit(rng), is_whole)
    made.rows.append(lambda x: _dot([1.0] * count, x, unit) - 3)
    tables = (rng.uniform(0.1, 2, (4, count + 1)) * (rng.random((4, count + 1)) < 0.8)).round(2)
    tables[:, 0], tables[1:, -1] = tables[:, 0] + 0.1, tables[1:, -1] + 0.2

    def formula(x: Sequence[Any]) -> Any:
        a, b, c, d = (_dot(row[:-1], x) + row[-1] * unit for row in tables.tolist())
        return (
            sign
            * [
                lambda: (a / b) * (c / d),
                lambda: (a / b + c / d) / (b / unit),
                lambda: (a / unit) / (c / b + b / d),
                lambda: 2 / (b / c + d / c),
                lambda: 2 * (c / b) * (c / d) / (c / b + c / d),
                lambda: (a / b) * (b / c) + d / c,
                lambda: pyo.log(1 + 5 * a / b) + pyo.log(c / d),
                lambda: (a / b) * (c / d) * (1 + a / d),
                lambda: (a / b) / (1 + c / d) - a / c,
            ][form]()
        )

    made.objective = formula


_MAKERS = {"responses": _responses, "efficiencies": _efficiencies, "portfolios": _portfolios, "nested_ratios": _nested}
CURVE_KINDS = tuple(_MAKERS)


def curve_model(kind: str, seed: int) -> CurveModel:
    rng, made = np.random.default_rng([400 + CURVE_KINDS.index(kind), seed]), CurveModel()
    _MAKERS[kind](rng, made)
    made.size = _unit(rng)
    return made
