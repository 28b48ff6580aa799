"""Small random models whose rows hold only sometimes: in nested Disjuncts, or lapsing at 0/0.

A model is kept as plain functions, which give both its Pyomo form and its values. So the judge shares no code with
the solver's reading: at each point of a grid it finds the cheapest choice of Disjuncts by recursion.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import pyomo.environ as pyo
from pyomo.gdp import Disjunct, Disjunction

from .solvers import Solver, plain_solve

CONDITIONAL_KINDS = ("nested", "disjunct_signs", "sparse_blends", "generous_bounds", "own_answer")
_NOISE, _SLACK, _VANISHED = 3e-6, 1e-6, 1e-9

Function = Callable[[Sequence[Any]], Any]


class Row(NamedTuple):
    """`low <= body <= high`. With a `bottom`, whose sign is `sign`, the body is divided by it."""

    low: float
    body: Function
    high: float
    bottom: Function | None = None
    sign: float = 1.0

    def holds(self, x: Sequence[float], lapses: bool, slack: float) -> bool:
        try:
            level, z = self.body(x), 1.0 if self.bottom is None else self.sign * self.bottom(x)
            if lapses and abs(z) <= (_VANISHED if slack else 0.0):
                level *= self.sign
                return (self.low == -math.inf or level >= -slack) and (self.high == math.inf or level <= slack)
            return bool(self.low - slack <= self.sign * level / z <= self.high + slack)
        except (ArithmeticError, TypeError, ValueError):
            return False


@dataclass(eq=False)
class Branch:
    rows: list[Row] = field(default_factory=list)
    disjunctions: list[tuple[bool, list[Branch]]] = field(default_factory=list)
    """Whether just one may be chosen, and the Disjuncts."""
    fee: float = 0.0
    state: str = "free"

    def below(self) -> Iterator[Branch]:
        for _, members in self.disjunctions:
            for member in members:
                yield member
                yield from member.below()

    def least_fees(self, x: Sequence[float], lapses: bool) -> float:
        """If it is on. Infinite if it cannot be."""
        if self.state in ("off", "deactivated") or not all(row.holds(x, lapses, 0.0) for row in self.rows):
            return math.inf
        total = self.fee
        for is_exclusive, members in self.disjunctions:
            fees = [(0.0 if member.can_be_off else math.inf, member.least_fees(x, lapses)) for member in members]
            most = 1 if is_exclusive else len(fees)
            choices = (choice for choice in itertools.product((0, 1), repeat=len(fees)) if 1 <= sum(choice) <= most)
            total += min(sum(pair[on] for pair, on in zip(fees, choice)) for choice in choices)
        return total

    @property
    def can_be_off(self) -> bool:
        members = (member for _, members in self.disjunctions for member in members)
        return self.state == "deactivated" or (self.state != "on" and all(member.can_be_off for member in members))


class Conditional:
    """Three real variables, which matter in [0, 4] times a unit, and a binary. The objective is minimised."""

    def __init__(self, kind: str, seed: int) -> None:
        self.rng = rng = np.random.default_rng([300 + CONDITIONAL_KINDS.index(kind), seed])
        self.kind = CONDITIONAL_KINDS[seed % 4] if kind == "own_answer" else kind
        self.lapses = self.kind == "sparse_blends" or rng.random() < 0.3
        self.unit, self.root = float(rng.choice([1, 1, 1, 0.01, 100])), Branch()
        self.is_generous = (rng.random(3) < 0.7) & (self.kind == "generous_bounds")
        self.objective = self._objective()
        if self.kind in ("nested", "disjunct_signs") or rng.random() < 0.5:
            self._add_disjunction(self.root, depth=int(rng.integers(2, 4)) if self.kind == "nested" else 1)
        for branch in self.root.below():
            for inner in branch.below() if branch.state == "deactivated" else ():
                inner.state = "free" if inner.state == "on" else inner.state  # its fee would be a constant
        if self.kind == "disjunct_signs":
            self._add_signed_ratio(self.root.disjunctions[0][1][0])
        if self.kind in ("sparse_blends", "generous_bounds"):
            self._add_switch()

    def _number(self, low: float = -3, high: float = 3) -> float:
        return round(float(self.rng.uniform(low, high)), 1) or 1.0

    def _linear(self, low: float = -3, constant: float | None = None) -> Function:
        (i, j), a, b = self.rng.permutation(3)[:2], self._number(low), self._number(low)
        c = self._number() if constant is None else constant
        return lambda x: a * x[i] + b * x[j] + c

    def _sides(self, low: float = -2, high: float = 3) -> tuple[float, float]:
        side = self._number(low, high)
        return [(-math.inf, side), (side, math.inf), (side - 1, side + 1)][self.rng.choice(3, p=[0.45, 0.45, 0.1])]

    def _objective(self) -> Function:
        costs = [self._number(0.5, 3) if is_generous else self._number() for is_generous in self.is_generous]
        top, bottom, fee = self._linear(), self._linear(0.2, self._number(0.5, 3)), self._number(-1, 4)
        share, j = self._number(-0.4, 0.4) * (self.kind == "generous_bounds"), int(self.rng.integers(3))
        weight = float(self.rng.random() < 0.7)

        def objective(x: Sequence[Any]) -> Any:
            total = sum(c * v for c, v in zip(costs, x)) + fee * x[3] + (share * x[3] * x[j] if share else 0)
            return total + (top(x) / bottom(x) if weight else 0)

        return objective

    def _blend(self) -> Row:
        (i, j), sign = self.rng.permutation(3)[:2], float(self.rng.choice([1, 1, -1]))
        a, b = (sign * self._number(0, 3) * (self.rng.random() < 0.6) for _ in range(2))
        low, high = self._sides(0, 2)
        return Row(low, lambda x: a * x[i] + b * x[j], high, lambda x: sign * (x[i] + x[j]), sign)

    def _rows(self) -> list[Row]:
        linear, j, (low, high), blend = self._linear(), int(self.rng.integers(3)), self._sides(), self._blend()
        floor, share = float(self.rng.choice([0.5, 1])), self._number(0.2, 1)
        amount = self._linear(0.2, self._number(0.5, 3))
        bottom = blend.bottom or amount
        options = [
            [Row(low, linear, high)],
            [Row(low, linear, high), Row(0.0, lambda x: x[j], 0.0)],
            [blend],
            [Row(low, linear, high, amount)],
            [Row(low, lambda x: blend.body(x) / bottom(x) + share * x[j] + 0.1 * x[3], high)],
            [Row(floor, lambda x: x[j], math.inf), Row(low, lambda x: linear(x) - pyo.log(x[j]), high)],
            [Row(-math.inf, lambda x: x[j], 3.0), Row(-math.inf, lambda x: share * x[j] ** 2 + linear(x), 2.0)],
            [Row(low, lambda x: abs(linear(x)) - x[j], high)],
        ]
        return options[self.rng.choice(len(options), p=[0.25, 0.15, 0.25, 0.1, 0.05, 0.07, 0.07, 0.06])]

    def _add_disjunction(self, parent: Branch, depth: int) -> None:
        members = [Branch(self._rows(), fee=self._number(-1, 2)) for _ in range(self.rng.integers(2, 4))]
        parent.disjunctions.append((bool(self.rng.random() < 0.8), members))
        for member in members if self.kind == "nested" else ():
            member.state = str(self.rng.choice(["free", "on", "off", "deactivated"], p=[0.8, 0.04, 0.08, 0.08]))
            if depth > 1 and self.rng.random() < 0.4:
                self._add_disjunction(member, depth - 1)

    def _add_signed_ratio(self, owner: Branch) -> None:
        """Its denominator takes both signs over the box. The Disjunct's own rows, or its parent's, leave it one."""
        (i, j, k), sign = self.rng.permutation(3), float(self.rng.choice([1, -1]))
        margin, top, (low, high) = float(self.rng.choice([0, 0.5, 1])), self._linear(), self._sides()
        is_chained = self.rng.random() < 0.3
        owner.rows = [Row(margin, lambda x: sign * (x[i] - x[k if is_chained else j]), math.inf)]
        if is_chained:
            self.root.rows.append(Row(0.0, lambda x: sign * (x[k] - x[j]), math.inf))
        if self.rng.random() < 0.5:
            self._add_disjunction(owner, 1)
            owner = owner.disjunctions[0][1][0]
        if margin and self.rng.random() < 0.3:
            owner.rows.append(Row(low, lambda x: top(x) / (x[i] - x[j]) + 0.1 * x[k] + 0.1 * x[3], high))
        else:
            owner.rows.append(Row(low, top, high, lambda x: x[i] - x[j], sign))

    def _add_switch(self) -> None:
        (i, j, _), linear, (low, high) = self.rng.permutation(3), self._linear(), self._sides()
        if self.kind == "generous_bounds" and self.rng.random() < 0.6:
            self.root.rows.append(Row(low, lambda x: x[3] * linear(x) + 0.1 * x[i], high))
        else:
            self.root.rows += [Row(-math.inf, lambda x: x[i] + x[j] - 8 * x[3], 0.0)]
        self.root.rows += [self._blend() for _ in range(self.rng.integers(self.kind == "sparse_blends", 3))]

    def model(self, is_generous: bool = True) -> Any:
        m = pyo.ConcreteModel()
        m.x = pyo.Var(range(4), bounds=(0, 4 * self.unit), initialize=0)
        m.x[3].domain, m.x[3].bounds = pyo.Binary, (0, 1)
        for j in np.flatnonzero(self.is_generous & is_generous):
            m.x[j].setub(1e8)
        m.store, m.disjuncts = pyo.Block(), {}
        x = [*(m.x[j] / self.unit for j in range(3)), m.x[3]]
        self._write(m, m, self.root, x)
        fees = sum(branch.fee * m.disjuncts[branch].binary_indicator_var for branch in self.root.below())
        m.goal = pyo.Objective(expr=self.objective(x) + fees)
        return m

    def _write(self, model: Any, block: Any, branch: Branch, x: list[Any]) -> None:
        block.rows = pyo.ConstraintList()
        for low, body, high, bottom, _ in branch.rows:
            level = body(x) if bottom is None else body(x) / bottom(x)
            block.rows.add((low if low > -math.inf else None, level, high if high < math.inf else None))
        for k, (is_exclusive, members) in enumerate(branch.disjunctions):
            for member in members:
                # Some stand apart from their Disjunction.
                home = model.store if member.fee < 0 else block
                home.add_component(f"d{len(model.disjuncts)}", disjunct := Disjunct())
                model.disjuncts[member] = disjunct
                self._write(model, disjunct, member, x)
                if member.state == "deactivated":
                    disjunct.deactivate()
                elif member.state != "free":
                    disjunct.indicator_var.fix(member.state == "on")
            block.add_component(f"choice{k}", Disjunction(expr=[model.disjuncts[b] for b in members], xor=is_exclusive))

    def best_on_grid(self) -> float:
        points = itertools.product(*[(0.0, 0.5, 1.0, 2.0, 3.0, 4.0)] * 3, (0.0, 1.0))
        return min(self.objective(x) + self.root.least_fees(x, self.lapses) for x in points)

    def value_of(self, model: Any) -> float:
        """At the model's own values. NaN if they are no solution."""
        x = [*(model.x[j].value / self.unit for j in range(3)), model.x[3].value]
        is_on = {branch: disjunct.indicator_var.value for branch, disjunct in model.disjuncts.items()}
        is_on[self.root], waiting = True, [self.root]
        while waiting:
            branch = waiting.pop()
            if is_on[branch] and not all(row.holds(x, self.lapses, _SLACK) for row in branch.rows):
                return math.nan
            for is_exclusive, members in branch.disjunctions if branch.state != "deactivated" else ():
                count = sum(is_on[member] for member in members)
                if min(count, 2 if is_exclusive else 1) != is_on[branch]:
                    return math.nan
                waiting += members
            if branch.state == "deactivated" and any(is_on[b] for b in branch.below()):
                return math.nan
        return self.objective(x) + sum(branch.fee * is_on[branch] for branch in self.root.below())

    def judge(self, model: Any, known: float, solver: Solver = plain_solve, **options: Any) -> tuple[str, str | None]:
        """Solves the model. Returns the status, and any fault."""
        options["zero_over_zero"] = "holds" if self.lapses else "excluded"
        results = solver(model, **options)
        status, bound, reported = (
            str(results.solver.termination_condition),
            results.problem.lower_bound,
            results.problem.upper_bound,
        )
        if status == "unbounded" or bound > known + _NOISE * max(1, abs(known)):
            return status, f"the bound {bound} with the status {status}, beside a feasible point of value {known}"
        if reported == math.inf:
            return status, None
        value = self.value_of(model)
        if not max(abs(value - reported), (value - bound) * (status == "optimal")) <= _NOISE * max(1, abs(value)):
            return status, f"the value is {value}, but {reported} was reported, with the bound {bound}"
        return status, None


def check_conditional(kind: str, seed: int, **options: Any) -> Iterator[tuple[str, str, str | None]]:
    """For each solve: its form, the status, and any fault. Each answer is a point for the next solve to match."""
    case = Conditional(kind, seed)
    known = case.best_on_grid()
    for form, is_generous in [("with tight bounds", False)] * bool(case.is_generous.any()) + [("as made", True)]:
        status, fault = case.judge(model := case.model(is_generous), known, **options)
        yield form, status, fault
        known = min(known, case.value_of(model)) if status == "optimal" and not fault else known
    if kind == "own_answer" and status == "optimal" and not fault:
        share, known = case.rng.choice([0.5, 1.0]), case.value_of(model)
        for variable in *model.x.values(), *(disjunct.indicator_var for disjunct in model.disjuncts.values()):
            if case.rng.random() < share:
                variable.fix()
        yield "fixed at its answer", *case.judge(model, known, **options)
