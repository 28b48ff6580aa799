"""Reads an `Expr_if`: as a min or a max where it is one, and else as a jump between two indicators."""

from __future__ import annotations

import math
from collections.abc import Callable
from contextlib import AbstractContextManager
from typing import Any

from pyomo.core.expr import numeric_expr as ex
from pyomo.core.expr.relational_expr import EqualityExpression, InequalityExpression, RangedExpression
from pyomo.core.expr.visitor import identify_variables

from .._algebra.rounding import settled
from .arithmetic import Arithmetic
from .errors import BadTerm, Undefined
from .evaluation import Evaluation
from .forms import Form
from .functions import Auxiliary
from .linear import Columns, Linear
from .switched import is_binary

Within = Callable[[int | None, Form | None], AbstractContextManager[None]]
"""It lets terms be read under an indicator and a switch."""


class Choices:
    def __init__(
        self,
        columns: Columns,
        arithmetic: Arithmetic,
        operand: Callable[[Any], Form],
        within: Within,
        jumps: dict[int, Any],
    ) -> None:
        """`jumps` collects the choices that are known to be no min or max, by their ids."""
        self._columns, self._arithmetic, self._functions = columns, arithmetic, arithmetic.functions
        self._operand, self._within, self._jumps = operand, within, jumps

    def read(self, node: Any) -> Form:
        test, first, second = node.args
        while test.is_named_expression_type():
            test = test.args[0]
        if is_binary(test):
            return self._operand(ex.Expr_ifExpression((test >= 0.5, first, second)))
        is_range = isinstance(test, RangedExpression) and test.strict[0] == test.strict[1]
        if not (is_range or isinstance(test, InequalityExpression | EqualityExpression)):
            raise BadTerm(
                node, "its condition is no plain comparison. Write one, such as x >= 1, and nest Expr_if for more"
            )
        sides = [self._operand(side) for side in test.args]
        excess, is_equation = sides[0].minus(sides[1]), isinstance(test, EqualityExpression)
        is_strict = not is_equation and bool(test.strict[0] if is_range else test.strict)
        if is_range:
            outside = ex.MaxExpression((test.args[0] - test.args[1], test.args[1] - test.args[2]))
            excess = self._functions.extreme([excess, sides[1].minus(sides[2])], 1.0, outside)
        if excess.is_constant:
            level = abs(excess.linear.constant) if is_equation else excess.linear.constant
            return self._operand(first if level < 0 or (level == 0 and not is_strict) else second)
        if is_equation and not (sign := self._arithmetic.sign_of(excess)):
            left, right = test.args
            inner = ex.Expr_ifExpression((InequalityExpression((right, left), False), first, second))
            return self._operand(ex.Expr_ifExpression((InequalityExpression((left, right), False), inner, second)))
        if is_equation:
            excess = excess.times(sign)
        elif not (is_range or id(node) in self._jumps) and (extreme := self._extreme(node, excess)):
            return extreme
        self._jumps[id(node)] = node
        return self._jump(node, *self._in_whole_steps(test, self._arithmetic.cleared(excess), is_strict))

    def _in_whole_steps(self, test: Any, excess: Form, is_strict: bool) -> tuple[Form, bool]:
        """An integer has no last digit to move, so at its threshold Python's rounding decides, as in 0.1 n > 0.3."""
        linear = excess.linear
        if excess.unguarded.terms or len(linear.columns) != 1 or not self._columns.is_integer(linear.columns[0]):
            return excess, is_strict
        (column,), (entry,) = linear.columns, linear.coefficients
        threshold, variable = -linear.constant / entry, self._columns.variables[column]
        if settled(threshold - round(threshold), 2 * abs(threshold)) == 0 and not isinstance(variable, Auxiliary):
            threshold = float(round(threshold))
            if all(other is variable for other in identify_variables(test, include_fixed=False)):
                is_strict = not Evaluation({id(variable): threshold}).value(test)
        self._columns.add_variable(whole := Linear(-threshold), variable, 1.0)
        return Form(whole.times(math.copysign(1.0, entry)), excess.terms), is_strict

    def _extreme(self, node: Any, excess: Form) -> Form | None:
        """The choice as the larger or the smaller of its branches, if it is one."""
        functions = self._functions
        try:
            with functions.trial() as keep, self._within(functions.condition, self._arithmetic.switch):
                branches = [self._operand(branch) for branch in node.args[1:]]
                if (is_larger := functions.chooses_larger(branches[0].minus(branches[1]), excess)) is None:
                    return None
                keep()
        except Undefined:
            return None
        return functions.extreme(branches, 1.0 if is_larger else -1.0, node)

    def _jump(self, node: Any, excess: Form, is_strict: bool) -> Form:
        """Each branch is read as the rows of a Disjunct are, so it needs a value only where it is taken."""
        total = Form(Linear())
        for indicator, branch in zip(self._functions.indicators(excess, is_strict, node), node.args[1:]):
            with self._within(indicator.linear.columns[0], self._arithmetic.switch):
                try:
                    form = self._operand(branch)
                except Undefined:
                    self._functions.forbid(indicator, node)
                    continue
                is_number = form.is_constant
                total.add(
                    indicator.times(form.linear.constant)
                    if is_number
                    else self._functions.product(indicator, form, node)
                )
        return total
