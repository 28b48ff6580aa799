"""Small random models with the numbers that real data have. Every number is a short decimal, as it would be typed."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .._algebra.arrays import Floats
from .random_models import Case, Maker, Sum, random_case

Rng = np.random.Generator


def _typed(numbers: ArrayLike, digits: int = 13) -> Floats:
    return np.array([float(f"{number:.{digits}g}") for number in np.ravel(numbers)]).reshape(np.shape(numbers))


def _row(coefficients: NDArray, low: float = -np.inf, high: float = np.inf) -> tuple[float, Sum, float]:
    nothing = np.zeros((0, len(coefficients) + 1))
    return low, Sum(np.append(coefficients, 0.0), nothing, nothing), high


def _box(rng: Rng, upper: Floats, integer: NDArray | float) -> tuple[Case, Maker]:
    lower, whole = np.zeros(len(upper)), rng.random(len(upper)) < integer
    make = Maker(rng, lower, upper, whole)
    objective = make.ratios(int(rng.integers(1, 4)), rng.random() < 0.5)
    objective = Sum(*(_typed(part) for part in (objective.linear, objective.tops, objective.bottoms)))
    return Case(lower, upper, whole, objective, bool(rng.random() < 0.5)), make


def _tame(rng: Rng) -> Case:
    case = random_case(str(rng.choice(["continuous", "single", "integer", "mixed", "rows"])), int(rng.integers(10**6)))
    case.rows = [(round(low, 2), body, round(high, 2)) for low, body, high in case.rows if low < high]
    case.planted = list(rng.uniform(case.lower, case.upper, (200, len(case.lower))).round(1))
    return case


def _ties(rng: Rng) -> Case:
    """Rows that one point just meets, some twice over, with some of its variables fixed."""
    n = int(rng.integers(2, 6))
    case, make = _box(rng, rng.integers(1, 4, n).astype(float), 0.3)
    point = make.inside.round(1) * (rng.random(n) < 0.8)
    for row in make.numbers(int(rng.integers(1, n + 2)), -int(rng.integers(2)), 1)[:, :-1]:
        for factor in rng.choice([1, 1, 3, 0.1, 100], rng.integers(1, 3)):
            level, form = round(factor * row @ point, 9), rng.integers(3)
            case.rows.append(
                _row(_typed(factor * row), -np.inf if form == 0 else level, np.inf if form == 1 else level)
            )
    if point.any() and rng.random() < 0.6:
        grades = rng.integers(1, 30, n) / 100
        grades[point > 0] = grades[0]
        share = Sum(np.zeros(n + 1), np.append(100 * grades, 0)[None], np.append(np.ones(n), 0)[None])
        case.rows += [(-np.inf, share, round(100 * grades[0], 9)), _row(np.ones(n), 0.1)]
    case.planted, case.fixed = [point], {j: float(point[j]) for j in range(n) if rng.random() < 0.4}
    return case


def _guards(rng: Rng) -> Case:
    """Averages that may be over nothing, with a tiny constant below the line. The first variable is a switch."""
    n, size = int(rng.integers(3, 6)), 10.0 ** rng.integers(0, 4)
    case, _ = _box(rng, np.ones(n), rng.choice([0.0, 0.5, 1.0]))
    case.integer[0] = True
    case.upper = np.where(case.integer, 1.0, 10.0 ** rng.integers(0, 4))

    def averages(count: int) -> Sum:
        weights = size * rng.integers(0, 4, (count, n + 1))
        weights[:, 1], weights[:, 0], weights[:, -1] = size, 0.0, 0.0
        tops = weights * rng.integers(-2, 9, weights.shape)
        tops[:, -1], weights[:, -1] = rng.random(count) < 0.15, _typed(10.0 ** -rng.choice([5, 6, 8, 9, 9, 12], count))
        return Sum(np.zeros(n + 1), tops, weights)

    costs = _typed(np.append(rng.integers(-1, 6, n) / case.upper, 0)) * (rng.random() < 0.7)
    case.objective = replace(averages(int(rng.integers(0 if costs.any() else 1, 3))), linear=costs)
    if rng.random() < 0.6:
        most, least = case.upper[1:].sum(), rng.choice([0, 0.25]) * case.upper[1]
        case.rows += [_row(np.r_[-most, np.ones(n - 1)], high=0), _row(np.r_[-least, np.ones(n - 1)], 0)]
    if rng.random() < 0.5 or not len(case.objective.tops):
        limit = float(rng.integers(1, 7))
        case.rows.append((-np.inf, averages(1), limit) if rng.random() < 0.6 else (limit, averages(1), np.inf))
    return case


def _logit(rng: Rng) -> Case:
    """Market shares or revenues whose weights span up to forty orders of magnitude."""
    n, zones, decades = int(rng.integers(3, 9)), int(rng.integers(1, 8)), rng.choice([3, 10, 20, 40])
    weights = _typed(10.0 ** -rng.uniform(0, decades, (zones, n + 1)), 3)
    prices = np.append(rng.integers(1, 9, n) if rng.random() < 0.3 else np.ones(n), 0.0)
    costs = np.append(rng.integers(0, 5, n) / -10, 0.0) * (rng.random() < 0.4)
    count = float(rng.integers(1, n))
    rows = [_row(np.ones(n), rng.choice([count, 0.0]), count)]
    return Case(
        np.zeros(n), np.ones(n), np.ones(n, dtype=bool), Sum(costs, _typed(weights * prices), weights), True, rows
    )


def _penalties(rng: Rng) -> Case:
    """Covering rows, with costs near 1 beside penalties. They stand alone, over a denominator, or beside ratios."""
    n = int(rng.integers(4, 10))
    case, _ = _box(rng, np.ones(n), rng.choice([1.0, 1.0, 0.7]))
    costs = np.append(rng.integers(1, 99, n) / 10 * np.where(rng.random(n) < 0.5, 10.0 ** rng.integers(6, 11), 1), 0)
    for row in rng.integers(0, 7, (int(rng.integers(1, 4)), n)):
        case.rows.append(_row(1.0 * row, round(0.3 * row.sum(), 1)))
    costs, bottom, ratios = _typed(costs), np.r_[rng.integers(0, 3, n - 1), 1.0, 10.0], case.objective
    forms = _row(costs[:-1])[1], Sum(0 * costs, costs[None], bottom[None]), replace(ratios, linear=costs)
    return replace(case, objective=forms[rng.integers(3)], maximize=False)


def _big_m(rng: Rng) -> Case:
    """Amounts that binaries switch on. The amounts' own bounds may be rows, or may be missing."""
    half = int(rng.integers(1, 4))
    is_amount = np.arange(2 * half) < half
    case, _ = _box(rng, np.where(is_amount, 20.0, 1.0), 1.0 * ~is_amount)
    unit = np.eye(2 * half)
    case.rows = [_row(unit[k] - 10.0 ** rng.integers(5, 10) * unit[half + k], high=0) for k in range(half)]
    case.rows.append(_row(1.0 * is_amount, float(rng.integers(0, 9))))
    case.objective.linear = np.append(rng.integers(0, 20, 2 * half) / np.where(is_amount, 10, 1), 0.0)
    case.planted = list(np.c_[rng.integers(0, 21, (300, half)) * (rng.random((300, half)) < 0.6), np.ones((300, half))])
    for point in case.planted:
        point[half:] = point[:half] > 0
    if rng.random() < 0.5:
        case.rows.append(_row(1.0 * is_amount, high=20))
        case.upper = np.where(is_amount, np.inf, 1.0)
    return replace(case, maximize=False)


def _loose(rng: Rng) -> Case:
    """Bounds that rows make idle, as large as people type them for infinity."""
    case = _tame(rng)
    far, n = rng.choice([1e4, 1e5, 1e7, 1e9, 1e12, 1e15, 1e19, 1e20, 1e30, 1e100]), len(case.lower)
    case.planted += [np.where(rng.random(n) < 0.5, case.lower, case.upper) for _ in range(60)]
    mixing = np.eye(n) + np.eye(n, k=1) * (rng.random() < 0.3)
    for j in np.flatnonzero(rng.random(n) < 0.7):
        case.rows.append(_row(np.eye(n)[j], case.lower[j], case.upper[j]))
        case.rows.append(_row(mixing[j], -far, far))
        case.lower[j], case.upper[j] = rng.choice([case.lower[j], -far]), far
    return case


def _queues(rng: Rng) -> Case:
    """Waiting times whose denominators only a row keeps from changing sign, with floors and distant ceilings."""
    count, unit = int(rng.integers(1, 3)), np.eye(5)
    far, floor = 10.0 ** rng.integers(2, 10), rng.choice([0, 1e-6])
    loads = rng.integers(1, 9, 2).astype(float)
    spare = (unit[:2] - unit[2:4])[:count]
    objective = Sum(np.array([*rng.integers(1, 5, 2), 0, 0, 0], dtype=float), unit[2 : 2 + count], spare)
    rows = [_row(row[:-1], floor) for row in spare]
    best = np.r_[(loads + np.sqrt(loads / objective.linear[:2]).round(6)) * (np.arange(2) < count), loads]
    return Case(np.r_[0, 0, loads], np.full(4, far), np.zeros(4, dtype=bool), objective, False, rows, [_typed(best)])


def _offsets(rng: Rng) -> Case:
    """Time stamps and serial numbers."""
    case = _tame(rng)
    n = len(case.lower)
    shifts = rng.choice([0, 1e5, 1e6, 1e8, 1e8], n) * rng.choice([1, 1, -1], n)
    moved = case.substituted(np.arange(n), np.ones(n), -shifts)
    for total in moved.objective, *(body for _, body, _ in moved.rows):
        total.linear, total.tops, total.bottoms = (part.round(4) for part in (total.linear, total.tops, total.bottoms))
    return replace(moved, planted=[(point + shifts).round(1) for point in case.planted])


def _units(rng: Rng) -> Case:
    """Cents beside millions, per cent, and SI units: each term has a size of its own."""
    n = int(rng.integers(2, 6))
    case, make = _box(rng, np.ones(n), 0.5)
    case.upper = np.where(case.integer, rng.integers(1, 4, n), _typed(10.0 ** rng.integers(-3, 9, n)))

    def amounts(count: int) -> Floats:
        sizes = rng.choice([0.01, 1, 100, 1e6], (count, n + 1)) / np.append(np.where(case.integer, 1, case.upper), 1)
        return _typed(np.abs(make.numbers(count)) * sizes, 3)

    tops, bottoms = amounts(count := int(rng.integers(1, 3))), amounts(count)
    bottoms[:, -1] = np.maximum(bottoms[:, -1], 0.01)
    case.objective = Sum(amounts(1)[0] * (rng.random() < 0.3), tops, bottoms)
    for row in amounts(int(rng.integers(3)))[:, :-1]:
        side = float(_typed(row @ case.upper * rng.uniform(0.2, 0.8), 3))
        case.rows.append(_row(row, side) if rng.random() < 0.5 else _row(row, high=side))
    return case


def _rays(rng: Rng) -> Case:
    """Sums that depend only on proportions, so that a whole stretch of a ray is best."""
    n = int(rng.integers(2, 4))
    apex, span = rng.choice([0.0, 0.0, 1.0]), 10.0 ** rng.integers(1, 4)
    sides = np.c_[np.eye(n), np.full(n, apex)]
    objective = Sum(np.zeros(n + 1), sides * rng.integers(1, 5, (n, 1)), np.roll(sides, 1, axis=0))
    planted = list(np.exp(rng.normal(size=(300, n))).round(2))
    lower = np.full(n, float(_typed(1 / span)))
    return Case(lower, np.full(n, span), np.zeros(n, dtype=bool), objective, False, [], planted)


def _shares(rng: Rng) -> Case:
    """Logit shares beside any rows, opening costs, sites that pull while closed, and a continuous variable."""
    n, zones = int(rng.integers(5, 11)), int(rng.integers(4, 30))
    weights = _typed(10.0 ** -rng.uniform(0, rng.choice([2, 6, 40]), (zones, n + 2)), 3)
    weights[:, :n] *= rng.random((zones, n)) < rng.choice([0.4, 1.0])
    weights[:, n], weights[:, 1] = 0.0, np.maximum(weights[:, 1], 1e-3)
    tops = weights * rng.integers(1, 5, (zones, 1))
    tops[:, -1] = 0.0
    if rng.random() < 0.3:
        tops[:, 0], weights[:, 0] = 0.0, _typed(-0.5 * weights[:, -1])
        tops[:, 0] = weights[:, 0] * (tops[:, 1] / weights[:, 1]).round()
    costs = np.append(rng.integers(0, 9, n + 1) / -4, 0.0) * (rng.random() < 0.6)
    rows = [_row(np.append(rng.integers(1, 6, n), -rng.integers(0, 3)), high=float(rng.integers(3, 12)))]
    rows += [
        _row(1.0 * np.append(rng.integers(-1, 2, n), 0), 0.0, float(rng.integers(2))) for _ in range(rng.integers(3))
    ]
    rows = [row for row in rows if row[1].linear.any()]
    return Case(np.zeros(n + 1), np.ones(n + 1), np.arange(n + 1) < n, Sum(costs, _typed(tops), weights), True, rows)


def _switches(rng: Rng) -> Case:
    """Delays of loads, or loads that a queue's length limits, where a binary switches each load off."""
    unit, capacities = np.eye(7), rng.integers(5, 9, 2)
    loads, queues, on, one = unit[:2], unit[2:4], unit[4:6], unit[6]
    rows = [_row((loads[k] - 4 * on[k])[:-1], high=0) for k in range(2)]
    objective = Sum(np.r_[-rng.integers(1, 9, 2), rng.integers(1, 5, 4) / 2, 0], 0 * loads[:0], 0 * loads[:0])
    if rng.random() < 0.5:
        objective = replace(objective, tops=3 * loads, bottoms=np.outer(capacities, one) - loads)
    else:
        rows += [(-np.inf, Sum(loads[k], -capacities[k] * queues[[k]], queues[[k]] + one), 0.0) for k in range(2)]
    planted = list(np.c_[rng.uniform(0, 4, (400, 4)).round(1), np.ones((400, 2))])
    return Case(np.zeros(6), np.r_[4.0, 4, 4, 4, 1, 1], np.arange(6) > 3, objective, False, rows, planted)


def _groups(rng: Rng) -> Case:
    """Two groups whose averages are to be nearest, or whose first average is to be near a target."""
    n = int(rng.integers(4, 8))
    prices, sizes = rng.integers(1, 99, n) / 10, 1.0 * rng.integers(1, rng.choice([2, 4]), n)
    tops = np.array([np.r_[prices, 0, 0], np.r_[-prices, 0, prices.sum().round(1)]])
    bottoms, spread = np.array([np.r_[sizes, 0, 0], np.r_[-sizes, 0, sizes.sum()]]), np.eye(n + 2)[n]
    rows = [(-np.inf, Sum(-spread, sign * tops * [[1], [-1]], bottoms), 0.0) for sign in (1, -1)]
    objective, points = Sum(spread, tops[:0], bottoms[:0]), 1.0 * np.indices([2] * n).reshape(n, -1).T
    with np.errstate(all="ignore"):
        misses = np.abs(rows[0][1].values(np.c_[points, 0 * points[:, 0]]))
    planted = list(np.c_[points, np.nan_to_num(misses + 1e-8).round(9)])
    return Case(np.zeros(n + 1), np.r_[np.ones(n), 20], np.arange(n + 1) < n, objective, False, rows, planted)


MESSY_KINDS: dict[str, Callable[[Rng], Case]] = {
    make.__name__[1:]: make
    for make in (
        _ties,
        _guards,
        _logit,
        _penalties,
        _big_m,
        _loose,
        _queues,
        _offsets,
        _units,
        _rays,
        _shares,
        _switches,
        _groups,
    )
}


def messy_case(kind: str, seed: int) -> Case:
    return MESSY_KINDS[kind](np.random.default_rng([100 + list(MESSY_KINDS).index(kind), seed]))
