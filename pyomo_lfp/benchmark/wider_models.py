"""Small random models with abs, products, Disjuncts, ordered sets and curves, judged on their Pyomo expressions."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.gdp import Disjunct, Disjunction

from .solvers import Solver, plain_solve

_POINTS = 250
_NOISE = 3e-6


class _Maker:
    """Each variable lies in [0, 4] times its unit, or in [-2, 2] times it. The first is an integer."""

    def __init__(self, rng: np.random.Generator) -> None:
        self.rng, self.model, count = rng, pyo.ConcreteModel(), int(rng.integers(2, 5))
        self.model.x, self.model.rows = pyo.Var(range(count)), pyo.ConstraintList()
        self.x, self.grids, self.scaled, self.positive = list(self.model.x.values()), [], [], []
        for j, x in enumerate(self.x):
            is_integer, low = j == 0 or rng.random() < 0.4, -2 * (j > 1 and rng.random() < 0.4)
            unit = 1.0 if is_integer else float(rng.choice([1, 1, 1, 0.01, 1000]))
            high = 1 if is_integer and not low and rng.random() < 0.5 else low + 4
            x.domain, x.bounds = pyo.Integers if is_integer else pyo.Reals, (low * unit, high * unit)
            if rng.random() < 0.2:
                x.setub(float(rng.choice([1e9, np.inf])))
                self.model.rows.add(x <= high * unit)
            self.grids.append(unit * np.arange(low, high + 0.1, 1 if is_integer else 0.5))
            self.scaled.append(x / unit)
            self.positive.append(x / unit - low)

    def number(self, low: float = -3, high: float = 3) -> float:
        return round(float(self.rng.uniform(low, high)), 1) or 1.0

    def pick(self, *choices: Callable[[], Any]) -> Any:
        return choices[self.rng.integers(len(choices))]()

    def linear(self) -> Any:
        return sum(self.number() * self.scaled[j] for j in self.rng.permutation(len(self.x))[:2]) + self.number()

    def amount(self, floor: float | None = None) -> Any:
        floor = self.number(0.2, 3) if floor is None else floor
        return sum(self.number(0.2, 2) * self.positive[j] for j in self.rng.permutation(len(self.x))[:2]) + floor

    def ratio(self) -> Any:
        return self.linear() / self.amount()

    def average(self) -> Any:
        """0/0 at a corner, unless it has a guard."""
        a, b, guard = self.positive[0], self.positive[1], float(self.rng.choice([0, 0, 0, 1e-6]))
        return (self.number() * a + self.number() * b) / (a + b + guard)

    def kink(self) -> Any:
        a, b, cap = self.pick(self.linear, self.linear, self.ratio), self.linear(), self.number(0.5, 3)
        return self.pick(
            lambda: abs(a),
            lambda: abs(abs(b) - cap),
            lambda: pyo.Expr_if(a <= b, a, b),
            lambda: pyo.Expr_if(a >= cap, 2 * a, a + cap),
            lambda: pyo.Expr_if(b <= 0, 0, pyo.Expr_if(b >= cap, cap, b)),
        )

    def product(self) -> Any:
        return self.x[0] * self.pick(self.linear, self.ratio, lambda: self.x[1], self.kink)

    def curve(self) -> Any:
        return self.pick(
            lambda: self.amount(0) ** float(self.rng.choice([0.3, 0.7, 1.5, 3])),
            lambda: self.amount() ** float(self.rng.choice([-0.5, -2])),
            lambda: pyo.sqrt(self.linear() + 3.05),
            lambda: pyo.log(self.amount()),
            lambda: pyo.exp(self.linear() / 5),
            lambda: (self.linear() / 3) ** 2,
            lambda: (self.ratio() - self.number()) ** 2,
        )

    def expression(self, term: Callable[[], Any]) -> Any:
        return self.pick(
            lambda: self.number() * term() + self.ratio(),
            lambda: (self.number() * term() + self.linear()) / self.amount(),
            lambda: self.linear() / (abs(self.linear()) + self.amount()) + self.number() * term(),
            lambda: self.number() * term() + self.number() * term() + self.linear() / 3,
        )

    def row(self, body: Any) -> Any:
        return body <= self.number(-1, 3) if self.rng.random() < 0.5 else body >= self.number(-3, 1)

    def product_row(self) -> None:
        a, b, rest = self.scaled[-1], self.pick(self.amount, lambda: self.positive[0] + self.positive[1]), self.linear()
        rest = self.pick(lambda: rest, lambda: self.number() * self.positive[0] + self.number() * self.positive[1])
        self.model.rows.add(self.pick(lambda: a * b <= rest, lambda: a * b >= rest, lambda: a * b == rest))

    def disjunctions(self) -> None:
        m, bodies = (
            self.model,
            (self.linear, self.average, self.kink, self.curve, lambda: self.average() + self.linear()),
        )
        m.case, m.flag = Disjunct(range(4)), pyo.BooleanVar()
        for case in m.case.values():
            case.row = pyo.Constraint(expr=self.row(self.pick(*bodies)))
        m.first = Disjunction(expr=[m.case[0], m.case[1]])
        m.second = Disjunction(expr=[m.case[2], m.case[3]], xor=bool(self.rng.random() < 0.7))
        a, b, c, d = (case.indicator_var for case in m.case.values())
        rules = a.implies(c), pyo.lor(pyo.land(a, m.flag), ~d), pyo.exactly(1, b, c, m.flag).equivalent_to(d), a.xor(d)
        m.logic = pyo.LogicalConstraint(expr=rules[self.rng.integers(len(rules))])

    def ordered_set(self) -> None:
        self.model.order = pyo.SOSConstraint(var=self.model.x, sos=int(self.rng.integers(1, 3)))


WIDER_KINDS = ("kinks", "products", "product_rows", "disjuncts", "ordered_sets", "curves")


def wider_model(kind: str, seed: int) -> tuple[Any, list[Any]]:
    """The model, and a grid for each variable."""
    make = _Maker(rng := np.random.default_rng([200 + WIDER_KINDS.index(kind), seed]))
    terms = {"kinks": make.kink, "products": make.product, "curves": make.curve}

    def term() -> Any:
        return terms[kind]() if kind in terms and rng.random() < 0.8 else make.pick(make.linear, *terms.values())

    make.model.goal = pyo.Objective(expr=make.expression(term), sense=int(rng.choice([1, -1])))
    if rng.random() < 0.5:
        make.model.rows.add(make.row(make.pick(make.linear, term)))
    {"product_rows": make.product_row, "disjuncts": make.disjunctions, "ordered_sets": make.ordered_set}.get(
        kind, int
    )()
    return make.model, make.grids


def _value(expression: Any) -> float:
    try:
        value = expression()
    except (ArithmeticError, ValueError):
        return math.nan
    return math.nan if isinstance(value, complex) else value


def _holds(block: Any, slack: float) -> bool:
    for row in block.component_data_objects(pyo.Constraint):
        level = _value(row.body)
        if not (
            level == level
            and (row.lb is None or level >= row.lb - slack)
            and (row.ub is None or level <= row.ub + slack)
        ):
            return False
    return True


def _is_feasible(model: Any, slack: float) -> bool:
    """At the values of x and, if there are any, of the Booleans."""
    used = np.flatnonzero([abs(x.value) > slack for x in model.x.values()])
    if not _holds(model, slack) or (hasattr(model, "order") and len(used) and np.ptp(used) >= model.order.level):
        return False
    if not hasattr(model, "case"):
        return True
    on = [case.indicator_var.value for case in model.case.values()]
    is_chosen = on[0] != on[1] and (on[2] != on[3] if model.second.xor else on[2] or on[3])
    return is_chosen and pyo.value(model.logic.expr) and all(_holds(model.case[k], slack) for k in range(4) if on[k])


def _booleans(model: Any) -> Iterator[None]:
    flags = [model.flag, *(case.indicator_var for case in model.case.values())] if hasattr(model, "case") else []
    for values in itertools.product((False, True), repeat=len(flags)):
        for flag, value in zip(flags, values):
            flag.set_value(value)
        yield


def best_on_grid(model: Any, grids: list[Any]) -> float | None:
    """In the sense of minimising."""
    points, values = np.array(list(itertools.product(*grids))), []
    points = points[np.random.default_rng(0).permutation(len(points))[:_POINTS]].tolist()

    def load(point: list[float]) -> None:
        for x, value in zip(model.x.values(), point):
            x.set_value(value, skip_validation=True)

    for point in points:
        load(point)
        values.append(model.goal.sense * _value(model.goal.expr) if _holds(model, 0.0) else math.nan)
    for k in np.argsort(values)[: np.count_nonzero(np.isfinite(values))]:
        load(points[k])
        if any(_is_feasible(model, 0.0) for _ in _booleans(model)):
            return values[k]
    return None


def judge_as_typed(
    model: Any, known: float | None, solver: Solver = plain_solve, **options: Any
) -> tuple[str, str | None]:
    """The status and any fault, for a model that is bounded."""
    for x in model.x.values():
        x.set_value(0)
    results, sense = solver(model, **options), int(model.goal.sense)
    status = str(results.solver.termination_condition)
    bound, reported = [sense * end for end in (results.problem.lower_bound, results.problem.upper_bound)][::sense]
    if status == "unbounded" or (known is not None and bound > known + _NOISE * max(1, abs(known))):
        return status, f"the bound {bound} with the status {status}, beside a feasible point of value {known}"
    if reported == math.inf:
        return status, None
    value = sense * _value(model.goal.expr)
    if not _is_feasible(model, 1e-6):
        return status, "the point is infeasible"
    if not max(abs(value - reported), (value - bound) * (status == "optimal")) <= _NOISE * max(1, abs(value)):
        return status, f"the value is {value}, but {reported} was reported, with the bound {bound}"
    return status, None
