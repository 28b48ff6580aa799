"""Small random models of every supported kind, as plain data that can be typed into Pyomo in many ways."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pyomo.environ as pyo

from .._algebra.arrays import Floats, Mask

KINDS = (
    "continuous",
    "wide",
    "single",
    "integer",
    "mixed",
    "rows",
    "equality",
    "minmax",
    "convex",
    "zero",
    "cone",
    "open",
)


@dataclass
class Sum:
    """`linear @ (x, 1) + sum((tops @ (x, 1)) / (bottoms @ (x, 1)))`."""

    linear: Floats
    tops: Floats
    bottoms: Floats

    def values(self, points: Floats) -> Floats:
        """NaN where a denominator is zero."""
        padded = np.column_stack([points, np.ones(len(points))])
        bottoms = padded @ self.bottoms.T
        return padded @ self.linear + (padded @ self.tops.T / np.where(bottoms == 0, np.nan, bottoms)).sum(axis=1)

    def expression(self, x: list[Any], rng: np.random.Generator | None = None) -> Any:
        """With `rng`, each ratio is typed in one of several equivalent ways."""

        def affine(row: Floats) -> Any:
            return sum(float(c) * v for c, v in zip(row, x) if c) + float(row[-1])

        total = affine(self.linear)
        for top, bottom in zip(self.tops, self.bottoms):
            ways = [
                affine(top) / affine(bottom),
                1 / affine(bottom) * affine(top),
                affine(top) * affine(bottom) ** -1,
                -2 * (affine(top) / affine(-2 * bottom)),
                affine(top / 4) / affine(bottom) + affine(1.5 * top) / affine(2 * bottom),
            ]
            total = total + ways[0 if rng is None else rng.integers(len(ways))]
        return total


@dataclass
class Case:
    lower: Floats
    upper: Floats
    integer: Mask
    objective: Sum
    maximize: bool
    rows: list[tuple[float, Sum, float]] = field(default_factory=list)
    planted: list[Floats] = field(default_factory=list)
    """Points that are worth a look, though they may not be feasible."""
    fixed: dict[int, float] = field(default_factory=dict)

    def model(self, rng: np.random.Generator | None = None) -> Any:
        model = pyo.ConcreteModel()
        model.x = pyo.Var(range(len(self.lower)))
        for variable, low, high, whole in zip(model.x.values(), self.lower.tolist(), self.upper.tolist(), self.integer):
            variable.bounds, variable.domain = (low, high), pyo.Integers if whole else pyo.Reals
        for j, value in self.fixed.items():
            model.x[j].fix(value)
        x, model.rows = list(model.x.values()), pyo.ConstraintList()
        for low, body, high in self.rows:
            model.rows.add((float(low), body.expression(x, rng), float(high)))
        model.objective = pyo.Objective(expr=self.objective.expression(x, rng), sense=-1 if self.maximize else 1)
        return model

    def violations(self, points: Floats) -> Floats:
        """The worst excess of each point over a row or a bound; infinite where a denominator is zero."""
        worst = np.maximum(self.lower - points, points - self.upper).max(axis=1)
        for low, body, high in self.rows:
            levels = body.values(points)
            worst = np.maximum(worst, np.maximum(low - levels, levels - high))
        return np.where(np.isnan(worst + self.objective.values(points)), np.inf, worst)

    def substituted(self, order: Any, factors: Floats, shifts: Floats) -> Case:
        """The same problem in variables u, where `x[order] = factors * u + shifts` and the factors are positive."""

        def move(rows: Floats) -> Floats:
            coefficients = rows[..., order]
            return np.concatenate([coefficients * factors, (rows[..., -1] + coefficients @ shifts)[..., None]], axis=-1)

        def moved(total: Sum) -> Sum:
            return Sum(move(total.linear), move(total.tops), move(total.bottoms))

        lower, upper = ((bound[order] - shifts) / factors for bound in (self.lower, self.upper))
        rows = [(low, moved(body), high) for low, body, high in self.rows]
        return Case(lower, upper, self.integer[order], moved(self.objective), self.maximize, rows)

    def rescaled(self, rng: np.random.Generator, decades: float) -> tuple[Case, float]:
        """With every variable, row and ratio, and the objective, in random units; and the objective's factor."""

        def factors(count: int) -> Floats:
            return 10.0 ** rng.uniform(-decades, decades, count)

        def times(total: Sum, factor: float) -> Sum:
            pairs = factors(len(total.tops))[:, None]
            return Sum(total.linear * factor, total.tops * pairs * factor, total.bottoms * pairs)

        n = len(self.lower)
        case = self.substituted(np.arange(n), np.where(self.integer, 1.0, factors(n)), np.zeros(n))
        rows = [(low * k, times(body, k), high * k) for (low, body, high), k in zip(case.rows, factors(len(case.rows)))]
        unit = float(factors(1)[0])
        return replace(case, objective=times(case.objective, unit), rows=rows), unit


class Maker:
    """Data have two decimals and many zeros, so that ties and degenerate vertices are common."""

    def __init__(self, rng: np.random.Generator, lower: Floats, upper: Floats, integer: Mask) -> None:
        self.rng, self.lower, self.upper, self.n = rng, lower, upper, len(lower)
        inside = rng.uniform(lower, upper)
        self.inside = np.where(integer, np.round(inside), inside)

    def numbers(self, count: int, low: float = -5, high: float = 5) -> Floats:
        """Rows over (x, 1), each with a variable in it."""
        rows = self.rng.uniform(low, high, (count, self.n + 1)).round(2) * (self.rng.random((count, self.n + 1)) < 0.75)
        empty = np.flatnonzero(~rows[:, :-1].any(axis=1))
        rows[empty, self.rng.integers(self.n, size=len(empty))] = 1.0
        return rows

    def denominators(self, count: int, least: Floats) -> Floats:
        rows = self.numbers(count)
        rows[:, -1] = least - np.minimum(rows[:, :-1] * self.lower, rows[:, :-1] * self.upper).sum(axis=1)
        return rows * self.rng.choice([1, 1, -1], (count, 1))

    def ratios(self, count: int, with_linear: bool) -> Sum:
        bottoms = self.denominators(count, self.rng.uniform(0.3, 5, count).round(2))
        return Sum(self.numbers(1)[0] * 0.1 * with_linear, self.numbers(count), bottoms)

    def around(self, body: Sum, equal: bool = False) -> tuple[float, Sum, float]:
        """A row that the inside point meets: <=, >= or ranged, unless `equal`."""
        level, form = float(body.values(self.inside[None])[0]), self.rng.integers(3)
        below, above = (0.0, 0.0) if equal else self.rng.uniform(0.05, 1, 2) * (1 if len(body.tops) else 3)
        return (
            -np.inf if form == 0 and not equal else level - below,
            body,
            np.inf if form == 1 and not equal else level + above,
        )

    def linear(self, row: Floats) -> Sum:
        return Sum(row, np.zeros((0, self.n + 1)), np.zeros((0, self.n + 1)))


def random_case(kind: str, seed: int) -> Case:
    rng = np.random.default_rng([KINDS.index(kind), seed])
    n, p = int(rng.integers(2, 6)), int(rng.integers(2, 5))
    from_zero = kind in ("convex", "zero", "cone", "open")
    lower = np.zeros(n) if from_zero else rng.integers(-3, 2, n).astype(float)
    upper = lower + rng.integers(1, 5, n)
    integer = rng.random(n) < {"integer": 1.0, "mixed": 0.5}.get(kind, 0.5 * (seed % 4 == 3 and kind != "cone"))
    make = Maker(rng, lower, upper, integer)
    case = Case(lower, upper, integer, make.ratios(p, rng.random() < 0.4), bool(rng.random() < 0.5))
    case.rows = [make.around(make.linear(row), rng.random() < 0.15) for row in make.numbers(int(rng.integers(n)))]
    if kind == "wide":
        case.objective.bottoms = make.denominators(p, 10.0 ** rng.uniform(-3, 0, p))
    elif kind == "single":
        case.objective = make.ratios(1, False)
    elif kind in ("rows", "equality"):
        for k in range(int(rng.integers(1, 3))):
            case.rows.append(
                make.around(make.ratios(int(rng.integers(1, 3)), rng.random() < 0.5), kind == "equality" and not k)
            )
    elif kind == "minmax":
        return _with_worst_ratio(case)
    elif kind == "convex":
        bottoms = np.eye(n, n + 1) + np.outer(rng.choice([0.0, 0.5, 2.0], n), np.eye(n + 1)[-1])
        delays = Sum(np.zeros(n + 1), np.outer(rng.uniform(0.5, 5, n).round(2), np.eye(n + 1)[-1]), bottoms)
        case.objective, case.maximize = replace(delays, linear=make.numbers(1, 0, 3)[0]), False
        if rng.random() < 0.5:
            limit = float(delays.values(0.7 * upper[None])[0])
            case.objective, case.rows = make.linear(case.objective.linear), [*case.rows, (-np.inf, delays, limit)]
    elif from_zero:
        _open_up(case, make, kind)
    return case


def _with_worst_ratio(case: Case) -> Case:
    def padded(total: Sum, helper: float = 0.0) -> Sum:
        return Sum(
            np.insert(total.linear, -1, helper), *(np.insert(r, -1, 0.0, axis=1) for r in (total.tops, total.bottoms))
        )

    rows = [(low, padded(body), high) for low, body, high in case.rows]
    nothing = 0 * case.objective.linear
    for top, bottom in zip(case.objective.tops, case.objective.bottoms):
        excess = padded(Sum(nothing, top[None], bottom[None]), -1.0)
        rows.append((0.0, excess, np.inf) if case.maximize else (-np.inf, excess, 0.0))
    objective = padded(Sum(nothing, case.objective.tops[:0], case.objective.bottoms[:0]), 1.0)
    return Case(
        np.append(case.lower, -np.inf),
        np.append(case.upper, np.inf),
        np.append(case.integer, False),
        objective,
        case.maximize,
        rows,
    )


def _open_up(case: Case, make: Maker, kind: str) -> None:
    """Averages whose weights may all vanish, the same on a cone, or variables with no upper bound."""
    rng, objective = make.rng, case.objective
    objective.tops, objective.bottoms = objective.tops[:2], make.numbers(2, 0.2, 5)
    if kind == "open":
        case.upper = np.where(rng.random(make.n) < 0.6, np.inf, case.upper)
        objective.bottoms[:, -1] = rng.uniform(0.5, 3, 2).round(2)
        objective.linear = np.abs(objective.linear) * (-1 if case.maximize else 1)
        return
    objective.bottoms[: 2 if kind == "cone" else int(rng.integers(1, 3)), -1] = 0.0
    objective.tops = np.where((objective.bottoms != 0) | (objective.bottoms[:, -1:] != 0), objective.tops, 0.0)
    if kind == "cone":
        case.upper, objective.linear = np.where(rng.random() < 0.5, np.inf, case.upper), 0 * objective.linear
        for k, (_, body, _) in enumerate(case.rows):
            body.linear[-1] = 0.0
            case.rows[k] = (-np.inf, body, 0.0) if body.linear[:-1] @ make.inside <= 0 else (0.0, body, np.inf)
