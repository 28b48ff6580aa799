"""Disjunctions and logical constraints, as linear rows over binaries. Each compound term gets a binary of its own."""

from __future__ import annotations

import math
from typing import Any

import pyomo.core as core
from pyomo.common.numeric_types import native_types
from pyomo.core.expr import logical_expr as logic

from .._runtime.clock import Clock
from .errors import BadTerm
from .functions import Auxiliary
from .linear import Linear
from .walker import Walker

Row = tuple[float, Linear, float]
_COUNTS = logic.AtLeastExpression, logic.AtMostExpression, logic.ExactlyExpression
_CONNECTIVES = (
    logic.NotExpression,
    logic.AndExpression,
    logic.OrExpression,
    logic.XorExpression,
    logic.ImplicationExpression,
    logic.EquivalenceExpression,
)
_NOT_LOGIC = "it is not made of BooleanVars, logical operators and constant counts. Put comparisons in Disjuncts"


class BooleanColumn(Auxiliary):
    """Stands for a BooleanVar, its `expression`, that has no binary of its own."""


class Logic:
    def __init__(self, walker: Walker, clock: Clock) -> None:
        self._walker, self._clock = walker, clock
        self._booleans: dict[int, BooleanColumn] = {}
        self._rows: list[Row] = []
        self.linked: list[Any] = []
        """The BooleanVars met that have binaries of their own."""
        self._truths: dict[int, tuple[Linear, Any]] = {}  # with the node, whose id must not be reused

    def indicator(self, disjunct: Any) -> Linear:
        return self._walker.read(disjunct.binary_indicator_var).linear

    def disjunction_rows(self, disjunction: Any, on: Linear) -> list[Row]:
        chosen = on.times(-1.0)
        for disjunct in disjunction.disjuncts:
            chosen.add(self.indicator(disjunct))
        return [(0.0, chosen, 0.0 if disjunction.xor else math.inf)]

    def constraint_rows(self, constraint: Any, on: Linear) -> list[Row]:
        self._rows, node = [], constraint.expr
        if not on.columns and (count := self._count(node)) is not None:
            return [*self._rows, count]
        return [(0.0, self._truth(node).times(1.0).add(on, -1.0), math.inf), *self._rows]

    def _count(self, node: Any) -> Row | None:
        """The row that holds just when the node is true, if one row can say it."""
        if isinstance(node, _COUNTS):
            if (number := self._walker.constants.value(node.args[0])) is None:
                raise BadTerm(node, _NOT_LOGIC)
            low = -math.inf if isinstance(node, logic.AtMostExpression) else number
            return low, self._total(node.args[1:]), math.inf if isinstance(node, logic.AtLeastExpression) else number
        if isinstance(node, logic.AndExpression | logic.OrExpression):
            return len(node.args) if isinstance(node, logic.AndExpression) else 1.0, self._total(node.args), math.inf
        if isinstance(node, logic.XorExpression):
            return 1.0, self._total(node.args), 1.0
        if isinstance(node, logic.ImplicationExpression | logic.EquivalenceExpression):
            lead = self._total(node.args[1:]).add(self._truth(node.args[0]), -1.0)
            return 0.0, lead, 0.0 if isinstance(node, logic.EquivalenceExpression) else math.inf
        return None

    def _total(self, nodes: Any) -> Linear:
        total = Linear()
        for node in nodes:
            total.add(self._truth(node))
        return total

    def _truth(self, root: Any) -> Linear:
        """1 where the expression is true, else 0. Operands come first, so that a long chain needs no recursion."""
        truths, waiting = self._truths, [root]
        while waiting:
            node = waiting[-1]
            if id(node) in truths:
                waiting.pop()
            elif unknown := [operand for operand in _operands(node) if id(operand) not in truths]:
                waiting += unknown[::-1]
            else:
                self._clock.check()
                truths[id(node)] = self._from_operands(node).merged(), node
        return truths[id(root)][0]

    def _from_operands(self, node: Any) -> Linear:
        if node.__class__ in native_types:
            return Linear(float(bool(node)))
        if not node.is_expression_type():
            return self._leaf(node)
        if isinstance(node, logic.NotExpression):
            return Linear(1.0).add(self._truth(node.args[0]), -1.0)
        if (count := self._count(node)) is None:
            raise BadTerm(node, _NOT_LOGIC)
        low, body, high = count
        # A count can miss its range on one side only, so these two add up to the truth plus one.
        return self._reaches(body, low).add(self._reaches(body.times(-1.0), -high)).add(Linear(-1.0))

    def _reaches(self, count: Linear, low: float) -> Linear:
        least, most = (count.constant + sum(part(c, 0.0) for c in count.coefficients) for part in (min, max))
        if low <= least or low > most:
            return Linear(float(low <= least))
        low, flag = math.ceil(low), Linear()
        self._walker.columns.add_variable(flag, Auxiliary(None, core.Binary), 1.0)
        self._rows.append((least, count.times(1.0).add(flag, least - low), math.inf))
        self._rows.append((-math.inf, count.times(1.0).add(flag, low - 1 - most), low - 1))
        return flag

    def _leaf(self, node: Any) -> Linear:
        if not node.is_variable_type() or node.fixed:
            if (value := node()) is None:
                raise BadTerm(node, "it has no value. Give it one before solving")
            if hasattr(node, "get_associated_binary") and (binary := node.get_associated_binary()) is not None:
                self._rows.append((float(value), self._walker.read(binary).linear, float(value)))
            return Linear(float(bool(value)))
        if not hasattr(node, "get_associated_binary"):
            raise BadTerm(node, _NOT_LOGIC)
        if (binary := node.get_associated_binary()) is not None:
            self.linked.append(node)
            return self._walker.read(binary).linear
        column = self._booleans.setdefault(id(node), BooleanColumn(node, core.Binary))
        self._walker.columns.add_variable(linear := Linear(), column, 1.0)
        return linear


def _operands(node: Any) -> Any:
    if isinstance(node, _COUNTS):
        return node.args[1:]
    return node.args if isinstance(node, _CONNECTIVES) else ()
