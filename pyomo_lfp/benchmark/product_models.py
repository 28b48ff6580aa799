"""Small random models with products and jumps, for the cross-check. A seed's remainder chooses the sort."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from .._algebra.arrays import Floats
from .sketches import Maths, Sketch


def with_products(seed: int) -> Sketch:
    makers = _pool, _terms, _tariffs, _pricing, _groups
    return makers[seed % len(makers)](seed)


def _number(rng: np.random.Generator, low: float, high: float) -> float:
    return round(float(rng.uniform(low, high)), 1) or 0.5


def _dot(rng: np.random.Generator, x: Sequence[Any], low: float, high: float) -> Any:
    return sum(_number(rng, low, high) * variable for variable in x)


def _pool(seed: int) -> Sketch:
    """Two feeds, two outflows, two direct flows, and a grade that is a ratio, a name for it, or a factor."""
    rng = np.random.default_rng([610, seed])
    form, grades = rng.choice(["ratio", "named", "factor"]), np.sort(rng.choice(np.arange(1, 9) / 2, 3, replace=False))
    low, direct, high = grades.tolist()
    skips = bool(rng.random() < 0.4) and form != "named"

    def formulas(x: Sequence[Any], maths: Maths) -> Any:
        rng, fed, content = np.random.default_rng([611, seed]), x[0] + x[1], low * x[0] + high * x[1]
        grade = x[6] if form == "factor" else maths.ratio(content, fed)
        maths.require(0.0, fed - x[2] - x[3], 0.0)
        maths.require(float(rng.choice([0, 0, 1])), x[2] + x[3], float(rng.choice([4, 6, 20])))
        if form == "factor":
            maths.require(0.0, x[6] * (x[2] + x[3]) - content, 0.0)
        elif form == "named":
            maths.require(0.0, x[6] - grade, 0.0)
            grade = x[6]
        for pooled, own in (x[2], x[4]), (x[3], x[5]):
            excess = grade * pooled + direct * own - _number(rng, low, high) * (pooled + own)
            maths.require(None, float(rng.choice([1, 1, -1])) * excess, 0.0)
            maths.require(None, pooled + own, float(rng.integers(3, 7)))
        return _dot(rng, x[:2], 1, 6) - _dot(rng, x[2:4], 3, 7) - _dot(rng, x[4:6], -2, 2)

    def balanced(points: Floats) -> Floats:
        share = (points[6] - low) / (high - low)
        points[:2] = np.array([1 - share, share]) * (points[2] + points[3])
        return points

    lower, upper = np.append(np.zeros(6), low), np.array([10, 10, 5, 5, 5, 5, high])
    return Sketch(lower, upper, np.zeros(7, dtype=bool), formulas, skips, balanced)


def _terms(seed: int) -> Sketch:
    """Products of every pair of sorts, in the objective and in constraints."""
    rng = np.random.default_rng([612, seed])
    lower = np.append(rng.integers(-3, 2, 2), [1, 0]).astype(float)
    upper, integer = lower + rng.integers(1, 5, 4), np.array([rng.random() < 0.2, False, False, False])

    def formulas(x: Sequence[Any], maths: Maths) -> Any:
        rng, total = np.random.default_rng([613, seed]), x[2] + x[3]

        def factor() -> Any:
            sort = rng.choice(["variable", "sum", "total", "ratio", "miss", "abs", "square"], p=[0.3, 0.2, *[0.1] * 5])
            if sort in ("ratio", "miss"):
                ratio = maths.ratio(_dot(rng, x[1:], -2, 3), total) - _number(rng, -1, 1)
                return abs(ratio) if sort == "miss" else ratio
            linear = _dot(rng, [x[j] for j in rng.choice(4, 2, replace=False)], -2, 2) + _number(rng, -1, 1)
            forms = {"variable": x[int(rng.integers(4))], "sum": linear, "total": total, "abs": abs(linear)}
            return linear**2 if sort == "square" else forms[sort]

        def products(count: int) -> Any:
            shared = factor()
            return sum(
                _number(rng, -2, 2) * (shared if rng.random() < 0.5 else factor()) * factor() for _ in range(count)
            )

        maths.require(None, _dot(rng, x, -2, 2), _number(rng, 1, 5))
        for _ in range(rng.integers(2)):
            maths.require(None, products(int(rng.integers(1, 3))) + _dot(rng, x, -1, 1), _number(rng, -1, 4))
        return products(int(rng.integers(1, 4))) + _dot(rng, x, -2, 2)

    return Sketch(lower, upper, integer, formulas)


def _tariffs(seed: int) -> Sketch:
    """Discounts, fees and bonuses at thresholds on an amount, a sum or a share, some with a second tier."""
    rng = np.random.default_rng([614, seed])
    lower, upper, integer = np.array([0.0, 0.0, 1.0]), rng.integers(4, 7, 3).astype(float), rng.random(3) < 0.25

    def formulas(x: Sequence[Any], maths: Maths) -> Any:
        rng = np.random.default_rng([615, seed])

        def jump(tiers: int) -> Any:
            own, sort = x[int(rng.integers(3))], rng.choice(["amount", "sum", "share"], p=[0.6, 0.2, 0.2])
            level = own if sort == "amount" else x[0] + x[1] if sort == "sum" else maths.ratio(4 * x[0], x[0] + x[2])
            below = _number(rng, -2, 2) * own + _number(rng, -2, 2)
            above = jump(tiers - 1) if tiers > 1 else _number(rng, -3, 3)
            if rng.random() < 0.25:
                above = above + maths.ratio(_dot(rng, x[:2], -2, 2), x[2])
            return maths.choice(level, float(rng.integers(2, 7)) / 2, bool(rng.random() < 0.5), below, above)

        maths.require(float(rng.integers(1, 5)), sum(x), float(rng.integers(6, 12)))
        if rng.random() < 0.4:
            maths.require(None, jump(1) + _dot(rng, x, -1, 1), _number(rng, 0, 4))
        return sum(jump(int(rng.integers(1, 3))) for _ in range(rng.integers(1, 3))) + _dot(rng, x, -1, 1)

    return Sketch(lower, upper, integer, formulas)


def _pricing(seed: int) -> Sketch:
    """Two prices, and sales that equations define. The revenue may be concave or not."""
    rng = np.random.default_rng([616, seed])
    slopes, levels = rng.uniform([[-2, -0.5], [-0.5, -2]], [[0.2, 1.5], [1.5, 0.2]]).round(1), rng.integers(4, 12, 2)

    def formulas(x: Sequence[Any], maths: Maths) -> Any:
        rng = np.random.default_rng([617, seed])
        for sales, (first, second), level in zip(x[2:], slopes.tolist(), levels.tolist()):
            maths.require(level, sales - first * x[0] - second * x[1], level)
        maths.require(None, x[2] + x[3], _number(rng, 6, 25))
        revenue = (x[0] - _number(rng, 0, 2)) * x[2] + x[1] * x[3]
        if rng.random() < 0.3:
            maths.require(_number(rng, 2, 25), revenue, None)
            return _dot(rng, x, -1, 2)
        return -revenue if rng.random() < 0.6 else float(rng.choice([1, -1])) * maths.ratio(revenue, 1 + x[2] + x[3])

    def balanced(points: Floats) -> Floats:
        points[2:] = slopes @ points[:2] + levels[:, None]
        return points

    return Sketch(np.zeros(4), np.array([6.0, 6.0, 20.0, 20.0]), np.zeros(4, dtype=bool), formulas, balanced=balanced)


def _groups(seed: int) -> Sketch:
    """Four items go into two or three groups, each with a rate that its mean caps. The groups may be alike."""
    rng = np.random.default_rng([618, seed])
    count, skips = int(rng.integers(2, 4)), bool(rng.random() < 0.4)

    def formulas(x: Sequence[Any], maths: Maths) -> Any:
        rng, terms = np.random.default_rng([619, seed]), []
        sizes, scores = rng.integers(1, 5, 4).tolist(), rng.integers(1, 10, 4).tolist()
        is_alike, has_products, cap = rng.random() < 0.6, rng.random() < 0.5, _number(rng, 0.3, 1.5)
        for item in range(4):
            maths.require(1.0, sum(x[item : 4 * count : 4]), 1.0)
        for group, rate in enumerate(x[4 * count :]):
            members = x[4 * group : 4 * group + 4]
            size = sum(weight * member for weight, member in zip(sizes, members))
            mean = maths.ratio(sum(score * member for score, member in zip(scores, members)), size)
            maths.require(None, rate - cap * mean, 0.0, mean)
            terms.append((1 if is_alike else _number(rng, 0.5, 2)) * (rate * size if has_products else rate))
        return -sum(terms)

    def balanced(points: Floats) -> Floats:
        choices = points[: 4 * count].reshape(count, 4, -1)
        points[: 4 * count] = (choices.argmax(axis=0) == np.arange(count)[:, None, None]).reshape(4 * count, -1)
        return points

    upper = np.append(np.ones(4 * count), np.full(count, 5.0))
    return Sketch(0 * upper, upper, upper == 1, formulas, skips, balanced)
