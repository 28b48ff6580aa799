"""Checks `find_conflict` on random models. SciPy's `milp` decides each subset, in the model's plain numbers.

A conflict must be infeasible, minimal if it says so, and printable. None must come exactly for feasible models.
"""

from __future__ import annotations

import itertools
from collections.abc import Collection, Iterator

import numpy as np
from scipy.optimize import Bounds, LinearConstraint, milp

from .._answers.conflict import Conflict, find_conflict
from .plain_models import Column, Line, PlainModel, Quotient, Row, TypedModel

_SECONDS = 10  # for one call, which usually needs a fiftieth of this
_FAR = 1e4  # the range of an integer that has lost its bounds, without which the oracle might never end
_CLEARANCE = 1e-5  # of a denominator from zero, which must exceed the oracle's tolerance
_MOST_DROPPED = 8  # members that are tried for minimality, as a long row brings dozens of bounds

Member = tuple[str, int]
"""It is "row", "lower" or "upper" with a number, or else the Disjunction."""
_DISJUNCTION: Member = "disjunction", 0


def check_conflict(seed: int) -> Iterator[tuple[str, str, str | None]]:
    """Yields the form of the model, the status, and any fault, for one model as made and disguised."""
    rng = np.random.default_rng(seed)
    plain = conflict_model(rng)
    is_feasible = _is_feasible(plain, _all_members(plain))
    for form, typed in ("as made", TypedModel(plain)), ("disguised", TypedModel(plain, rng)):
        conflict = find_conflict(typed.model, time_limit=_SECONDS)
        if conflict is None:
            yield form, "optimal", None if is_feasible else "None for an infeasible model"
        elif "before the model was shown" in str(conflict):
            yield form, "undecided", "an undecided set is called minimal" if conflict.is_minimal else None
        else:
            yield form, "infeasible" if conflict.is_minimal else "unproved", _fault(plain, typed, conflict, rng)


def conflict_model(rng: np.random.Generator) -> PlainModel:
    """Returns a model that is infeasible about two times in three. Its sides are random, so none is only just met."""
    plain = PlainModel()
    integer_share, ratio_share = rng.choice([0.0, 0.0, 0.5, 1.0]), rng.choice([0.0, 0.3])
    for _ in range(rng.integers(2, 6)):
        plain.add_column(_column(rng, is_integer=rng.random() < integer_share))
    core = list(range(len(plain.columns)))
    for _ in range(rng.integers(2, 7)):
        has_room = sum(row.body.denominator is not None for row in plain.rows) < 2
        plain.rows.append(_row(rng, plain, core, is_ratio=has_room and rng.random() < ratio_share))
    if rng.random() < 0.25:
        for disjunct in 0, 1, int(rng.integers(2)):
            plain.rows.append(_row(rng, plain, core, is_ratio=False))
            plain.rows[-1].disjunct = disjunct
    if rng.random() < 0.3:
        body = plain.rows[rng.integers(len(plain.rows))].body
        body.numerator = plain.name_by_helper(body.numerator)
    if (whole := [j for j in core if plain.columns[j].is_integer]) and rng.random() < 0.2:
        side = float(rng.integers(2, 9))
        plain.rows.append(Row(side, Quotient(Line(dict.fromkeys(whole[:2], 2.0))), side))
    if rng.random() < 0.4:
        _add_long_row(rng, plain, core)
    for _ in range(rng.choice([1, 3, 30])):
        plain.add_column(_column(rng, is_integer=rng.random() < 0.2))
    if rng.random() < 0.1:
        _cross_bounds(rng, plain.columns[rng.integers(len(plain.columns))])
    plain.objectives.append((Quotient(Line(dict.fromkeys(range(len(plain.columns)), 1.0))), 1))
    return plain


def _column(rng: np.random.Generator, is_integer: bool) -> Column:
    if not is_integer:
        return Column(float(rng.choice([0.0, rng.uniform(0, 1)])), rng.uniform(2, 5))
    if rng.random() < 0.4:
        return Column(0.0, 1.0, is_integer=True, is_binary=True)
    return Column(float(rng.integers(2)), float(rng.integers(2, 6)), is_integer=True)


def _row(rng: np.random.Generator, plain: PlainModel, core: list[int], is_ratio: bool) -> Row:
    """The sides lie about the body's value at a random point, so that each row alone can usually hold."""

    def line(least: float) -> Line:
        columns = rng.choice(core, rng.integers(1, min(len(core), 3) + 1), replace=False).tolist()
        return Line({j: rng.uniform(0.5, 3) * rng.choice([least, 1.0]) for j in columns}, rng.uniform(0.5, 2))

    body = Quotient(line(-1.0), line(1.0) if is_ratio else None)
    level = float(body.at([rng.uniform(column.lower, column.upper) for column in plain.columns[: len(core)]]))
    is_smooth = not any(plain.columns[j].is_integer for j in body.numerator.terms)
    sides = [(level, np.inf), (-np.inf, level), (level - 0.6, level + 0.6), (level, level)]
    low, high = sides[rng.choice(4, p=[0.4, 0.4, 0.1, 0.1] if is_smooth else [0.4, 0.4, 0.2, 0.0])]
    return Row(low, body, high)


def _add_long_row(rng: np.random.Generator, plain: PlainModel, core: list[int]) -> None:
    """Dozens of new variables must reach a total, which may be idle, or need a core variable, or be out of reach."""
    terms = {plain.add_column(Column(0.0, rng.uniform(1, 2))): rng.uniform(1, 2) for _ in range(rng.integers(30, 70))}
    most = sum(coefficient * plain.columns[j].upper for j, coefficient in terms.items())
    total = most / 2 if rng.random() < 0.6 else most + rng.uniform(0, 4)
    plain.rows.append(Row(total, Quotient(Line(terms | {core[0]: 1.0})), np.inf))


def _cross_bounds(rng: np.random.Generator, column: Column) -> None:
    column.is_binary = False
    column.lower, column.upper = (1.2, 1.8) if column.is_integer and rng.random() < 0.5 else (3.0, 2.0)


def _all_members(plain: PlainModel) -> list[Member]:
    bounds = [(side, j) for j in range(len(plain.columns)) for side in ("lower", "upper")]
    return [*(("row", i) for i in range(len(plain.rows))), *bounds, *[_DISJUNCTION] * plain.has_disjunction]


def _fault(plain: PlainModel, typed: TypedModel, conflict: Conflict, rng: np.random.Generator) -> str | None:
    numbers = {id(constraint): i for i, constraint in typed.constraints.items()}
    members = [("row", numbers[id(c)]) if id(c) in numbers else _DISJUNCTION for c in conflict.constraints]
    members += [(side, variable.index()) for variable, side in conflict.bounds]
    named = [*conflict.constraints, *(variable for variable, _ in conflict.bounds[:1])]
    if unnamed := [component.name for component in named if f"'{component.name}'" not in str(conflict)]:
        return f"the text does not name {unnamed}"
    if _is_feasible(plain, members):
        return f"{members} can hold together"
    for k in rng.permutation(len(members))[: _MOST_DROPPED * conflict.is_minimal].tolist():
        if not _is_feasible(plain, members[:k] + members[k + 1 :]):
            return f"the set of {len(members)} is called minimal, but {members[k]} can go"
    return None


def _is_feasible(plain: PlainModel, members: Collection[Member]) -> bool:
    """Tries each Disjunct, and each denominator on each side of zero."""
    lower, upper = [], []
    for j, column in enumerate(plain.columns):
        far = _FAR if column.is_integer else np.inf
        lower.append(column.lower if column.is_binary or ("lower", j) in members else -far)
        upper.append(column.upper if column.is_binary or ("upper", j) in members else far)
    is_integer = np.array([column.is_integer for column in plain.columns])
    bounds = Bounds(np.where(is_integer, np.ceil(lower), lower), np.where(is_integer, np.floor(upper), upper))
    if np.any(bounds.lb > bounds.ub):
        return False
    for choice in (0, 1) if _DISJUNCTION in members else (None,):
        rows = [row for i, row in enumerate(plain.rows) if ("row", i) in members and row.disjunct in (None, choice)]
        for signs in itertools.product(*((1,) if row.body.denominator is None else (1, -1) for row in rows)):
            limits = [limit for row, sign in zip(rows, signs) for limit in _multiplied_out(row, sign, len(lower))]
            result = milp(np.zeros(len(lower)), constraints=limits, integrality=is_integer, bounds=bounds)
            if result.status == 0:
                return True
    return False


def _multiplied_out(row: Row, sign: int, width: int) -> Iterator[LinearConstraint]:
    """Yields the linear rows that stand for this one where its denominator has this sign."""
    y, z = row.body.numerator, row.body.denominator
    if z is None:
        yield LinearConstraint(y.dense(width), row.low - y.constant, row.high - y.constant)
        return
    yield LinearConstraint(sign * z.dense(width), _CLEARANCE - sign * z.constant)
    for side, way in (row.low, sign), (row.high, -sign):
        if np.isfinite(side):
            excess = y.dense(width) - side * z.dense(width)
            yield LinearConstraint(way * excess, -way * (y.constant - side * z.constant))
