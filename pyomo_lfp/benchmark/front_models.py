"""Checks `pareto_front` on random models: a discrete front by enumeration, and a linear one by SciPy's `linprog`.

Each point must be feasible, have the values that it reports, and be dominated by none. A discrete front must be whole,
and a linear one must reach both ends. Values count as the same only within the resolution that the manual promises.
"""

from __future__ import annotations

import itertools
import logging
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import NamedTuple

import numpy as np
from scipy.optimize import linprog

from .._algebra.arrays import Floats, Mask
from .._answers.front import pareto_front
from .plain_models import Column, Line, PlainModel, Quotient, Row, TypedModel

_SECONDS = 20  # for one call, which usually needs a hundredth of this
_RESOLUTION = 5e-6  # the four default gaps within which points count as one, and the gap of a solve
_ROUNDING = 1e-9  # of an objective's size, for values that pass through a disguise
_NOISE = 1e-12  # of an objective's terms about a far origin, within which the manual promises no difference
_FEASIBILITY = 2e-6  # a solve's promise for a row, and rounding about a far origin
_DISCRETE_POINTS = 1000  # more than any model here has
_LINEAR_POINTS = 5  # enough for boxes on both sides of a new point


class FrontCase(NamedTuple):
    plain: PlainModel
    table: Floats | None
    """For a discrete front, it holds both objectives, as if minimised, at every feasible choice of the integers."""
    steps: Floats
    """An objective that is linear in integers alone takes only multiples of its step. Any other has infinity."""


def check_front(seed: int) -> Iterator[tuple[str, str, str | None]]:
    """Yields the form of the model, the status, and any fault. A front is dear, so each has one form."""
    rng = np.random.default_rng(seed)
    case = front_case(rng)
    count = _LINEAR_POINTS if case.table is None else _DISCRETE_POINTS
    senses = np.array([sense for _, sense in case.plain.objectives])
    form, typed = ("disguised", TypedModel(case.plain, rng)) if seed % 4 else ("as made", TypedModel(case.plain))
    with _warnings() as warnings:
        front = pareto_front(typed.model, typed.objectives, points=count, time_limit=_SECONDS)
    values, fault = np.array([point.values for point in front]).reshape(-1, 2) * senses, None
    for point in front:
        point.load()
        fault = fault or _point_fault(case.plain, typed.loaded_point(), point.values)
    if warnings:
        yield form, "incomplete", fault
    else:
        judge = _linear_fault if case.table is None else _discrete_fault
        yield form, "optimal" if front else "infeasible", fault or judge(case, values, _noise(case.plain, typed))


def front_case(rng: np.random.Generator) -> FrontCase:
    return _linear_case(rng) if rng.random() < 0.25 else _discrete_case(rng)


def _discrete_case(rng: np.random.Generator) -> FrontCase:
    """A cost and a gain pull the integers apart. Every continuous variable has one best value, given the integers."""
    plain, core = PlainModel(), range(rng.choice([3, 4, 4, 5]))
    for j in core:
        is_binary = rng.random() < 0.8 or j == 0  # The first may become the dear option.
        plain.add_column(Column(0.0, 1.0 if is_binary else 2.0, is_integer=True, is_binary=is_binary))
    choices = np.array(list(itertools.product(*(range(int(column.upper) + 1) for column in plain.columns))), float).T

    def line(constant: float = 0.0) -> Line:
        return Line({j: float(rng.integers(1, 20)) for j in core}, constant)

    def limit(body: Quotient, share: float, disjunct: int | None = None) -> Row:
        return Row(-np.inf, body, float(np.quantile(body.at(choices), share)) + rng.uniform(0.001, 0.002), disjunct)

    plain.rows.append(limit(Quotient(line(), line(3.0) if rng.random() < 0.3 else None), 0.8))
    if rng.random() < 0.25:
        plain.rows += [limit(Quotient(line()), 0.3, 0), limit(Quotient(Line({0: -1.0, 1: -1.0})), 0.4, 1)]
    if rng.random() < 0.04:
        plain.rows.append(Row(0.3, Quotient(Line({0: 1.0, 1: 1.0})), 0.7))
    cost, gain = (Quotient(line(), line(9.0) if rng.random() < 0.25 else None) for _ in range(2))
    if rng.random() < 0.4:
        cost.numerator.terms[0], gain.numerator.terms[0] = 10.0 ** rng.integers(4, 9), 50.0
    elif rng.random() < 0.2:
        cost.numerator.constant = 10.0 ** rng.integers(4, 8)
    steps = np.array([1.0 if goal.denominator is None else np.inf for goal in (cost, gain)])
    x = dict(enumerate(choices))
    if cost.denominator is None and rng.random() < 0.25:
        load, overtime = line(-20.0), plain.add_column(Column(0.0, 200.0))
        plain.rows.append(Row(-np.inf, Quotient(Line(load.terms | {overtime: -1.0}, load.constant)), 0.0))
        cost.numerator.terms[overtime], x[overtime], steps[0] = 1.5, np.maximum(load.at(x), 0.0), np.inf
    is_feasible = _holds(plain, x)
    sizes = _add_objectives(rng, plain, cost, gain)
    table = np.array([sense * goal.at(x) for goal, sense in plain.objectives]).T[is_feasible]
    _add_bystanders(rng, plain)
    return FrontCase(plain, table, steps * sizes)


def _linear_case(rng: np.random.Generator) -> FrontCase:
    plain, core = PlainModel(), range(rng.integers(2, 6))
    for _ in core:
        plain.add_column(Column(0.0, rng.uniform(1, 5)))
    cost, gain, *loads = (Quotient(Line({j: rng.uniform(0.5, 3) for j in core})) for _ in range(4))
    plain.rows += [Row(rng.uniform(0.2, 0.9), loads[0], np.inf), Row(-np.inf, loads[1], rng.uniform(6, 12))]
    _add_objectives(rng, plain, cost, gain)
    _add_bystanders(rng, plain)
    return FrontCase(plain, None, np.full(2, np.inf))


def _add_objectives(rng: np.random.Generator, plain: PlainModel, cost: Quotient, gain: Quotient) -> Floats:
    """Gives each objective a size and a sense of its own, and returns the sizes."""
    sizes = 10.0 ** rng.choice([-8, -4, 0, 0, 0, 3, 6], 2)
    for goal, way, size in zip((cost, gain), (1, -1), sizes.tolist()):
        sense, line = int(rng.choice([1, -1])), goal.numerator
        factor = way * sense * size
        scaled = Line({j: factor * coefficient for j, coefficient in line.terms.items()}, factor * line.constant)
        plain.objectives.append((Quotient(scaled, goal.denominator), sense))
    return sizes


def _add_bystanders(rng: np.random.Generator, plain: PlainModel) -> None:
    """Adds what changes no front: helpers that name subexpressions, idle variables, and variables in no row."""
    for body in plain.rows[0].body, *(goal for goal, _ in plain.objectives):
        if rng.random() < 0.2:
            # The equation is in the line's own size, as the promise for a row is absolute.
            line = body.numerator
            size = min(map(abs, line.terms.values()))
            named = plain.name_by_helper(Line({j: coefficient / size for j, coefficient in line.terms.items()}))
            body.numerator = Line(dict.fromkeys(named.terms, size), line.constant)
    if rng.random() < 0.4:
        idle = {plain.add_column(Column(0.0, 2.0)): rng.uniform(1, 2) for _ in range(rng.integers(24, 60))}
        plain.rows.append(Row(10.0, Quotient(Line(idle | {0: 1.0})), np.inf))
    for _ in range(rng.choice([0, 24])):
        plain.add_column(Column(0.0, 1.0))


def _holds(plain: PlainModel, x: Floats | dict[int, Floats], is_exact: bool = True) -> Mask:
    """Says for each point whether it meets the rows, with those of at least one Disjunct."""

    def holds(row: Row) -> Mask:
        level, slack = row.body.at(x), 0.0 if is_exact else _FEASIBILITY + _ROUNDING * _size(row.body, x)
        return np.asarray((row.low - slack <= level) & (level <= row.high + slack))

    def all_hold(disjunct: int | None) -> Mask:
        return np.all([holds(row) for row in plain.rows if row.disjunct == disjunct], axis=0)

    return all_hold(None) & (all_hold(0) | all_hold(1))


def _size(body: Quotient, x: Floats | dict[int, Floats]) -> Floats:
    """Returns the size of the body's terms, with each variable counted as at least 1."""
    line = body.numerator
    size = sum(abs(coefficient) * (1 + np.abs(x[j])) for j, coefficient in line.terms.items()) + abs(line.constant)
    return np.asarray(size if body.denominator is None else size / np.abs(body.denominator.at(x)))


def _point_fault(plain: PlainModel, x: Floats, reported: tuple[float, float]) -> str | None:
    for column, value in zip(plain.columns, x.tolist()):
        if value < column.lower - _FEASIBILITY or value > column.upper + _FEASIBILITY:
            return f"the point at {reported} breaks a bound"
        if column.is_integer and value != round(value):
            return f"the point at {reported} is not whole"
    if not _holds(plain, x, is_exact=False):
        return f"the point at {reported} breaks a row"
    for (goal, _), value in zip(plain.objectives, reported):
        if abs(goal.at(x) - value) > _ROUNDING * _size(goal, x):
            return f"the point at {reported} has the value {goal.at(x)}"
    return None


def _noise(plain: PlainModel, typed: TypedModel) -> Floats:
    """Returns what rounding adds to each objective's resolution. A denominator is at least 1, so it adds nothing."""
    return _NOISE * np.array([_size(Quotient(goal.numerator), typed.origins) for goal, _ in plain.objectives])


def _tolerances(values: Floats, steps: Floats, noise: Floats) -> Callable[[Floats], Floats]:
    """Returns the resolution as a function of a point. The absolute gap shrinks with the values on the front."""
    floors = np.minimum(np.abs(values).max(axis=0, initial=0.0), 1.0)
    return lambda point: np.minimum(_RESOLUTION * np.maximum(np.abs(point), floors) + noise, steps / 2)


def _discrete_fault(case: FrontCase, values: Floats, noise: Floats) -> str | None:
    table = case.table
    assert table is not None
    efficient = np.array([v for v in table if not ((table <= v).all(axis=1) & (table < v).any(axis=1)).any()])
    tolerance = _tolerances(efficient.reshape(-1, 2), case.steps, noise)
    for point in efficient:
        if not (values <= point + tolerance(point)).all(axis=1).any():
            return f"the efficient point {point.tolist()} is missing from {len(values)} of {len(efficient)}"
    for point in values:
        is_no_worse = (table <= point + tolerance(point) / 1000).all(axis=1)
        if (is_no_worse & (table < point - tolerance(point)).any(axis=1)).any():
            return f"the point {point.tolist()} is dominated"
    return f"{len(values)} points for {len(efficient)} efficient ones" if len(values) > len(efficient) else None


def _linear_fault(case: FrontCase, values: Floats, noise: Floats) -> str | None:
    ends = np.array([_least(case.plain, k) for k in (0, 1)])
    if not len(values):
        return "no point for a feasible model"
    tolerance = _tolerances(values, case.steps, noise)
    if np.any(values.min(axis=0) > ends + tolerance(ends)):
        return f"the ends are {ends.tolist()}, and not {values.min(axis=0).tolist()}"
    for point, k in itertools.product(values, (0, 1)):
        margin = tolerance(point)
        if _least(case.plain, k, point[1 - k] - margin[1 - k]) < point[k] - margin[k]:
            return f"the point {point.tolist()} is dominated"
    is_long = np.all(np.ptp(values, axis=0) > 1000 * tolerance(np.abs(values).max(axis=0)))
    return f"only {len(values)} points" if is_long and len(values) < _LINEAR_POINTS else None


def _least(plain: PlainModel, k: int, limit: float = np.inf) -> float:
    """Returns the least value of objective k, as if minimised, under a limit on the other."""
    width = len(plain.columns)
    costs = [sense * goal.numerator.dense(width) for goal, sense in plain.objectives]
    sizes = [np.abs(cost).max() for cost in costs]
    limits = [(costs[1 - k] / sizes[1 - k], limit / sizes[1 - k])]
    for row in plain.rows:
        line = row.body.numerator
        limits += [(line.dense(width), row.high - line.constant), (-line.dense(width), line.constant - row.low)]
    matrix, sides = zip(*(pair for pair in limits if pair[1] < np.inf))
    bounds = [(column.lower, column.upper) for column in plain.columns]
    result = linprog(costs[k] / sizes[k], matrix, sides, bounds=bounds)
    return result.fun * sizes[k] if result.status == 0 else np.inf


@contextmanager
def _warnings() -> Iterator[list[logging.LogRecord]]:
    """Collects the package's warnings, which are how a front says that it is incomplete."""
    logger, records = logging.getLogger("pyomo_lfp"), list[logging.LogRecord]()
    level = logger.level

    def withhold(record: logging.LogRecord) -> bool:
        records.append(record)
        return False

    logger.setLevel(logging.WARNING)
    logger.addFilter(withhold)
    try:
        yield records
    finally:
        logger.removeFilter(withhold)
        logger.setLevel(level)
