"""Finds the subexpressions that hold no free variable, and their values."""

from __future__ import annotations

import math
from typing import Any

from pyomo.common.numeric_types import native_types
from pyomo.core.expr import numeric_expr as ex
from pyomo.core.expr.numeric_expr import ExternalFunctionExpression

from .._algebra import tolerances as tol
from .._algebra.rounding import settled
from .._runtime.clock import Clock
from .errors import BadTerm, Undefined

NO_VALUE = "it has no value. Give it one before solving"
DIVIDES_BY_ZERO = "its denominator is the constant zero. Correct the data or the fixed variables in it"
WHERE_FIXED = f"{DIVIDES_BY_ZERO}, or pass zero_over_zero='skipped' to leave out a ratio at 0/0"
NOT_FINITE = "a number in it is NaN or infinite. Correct the data"
LONG_SUM = 16  # terms, from which a sum is read in bulk
STRIDE = 200  # nodes or terms between looks at the clock


class Constants:
    """Looks at each node once, however often it is shared, and without recursion."""

    def __init__(self, clock: Clock, lapses: bool = False, skips: bool = False, frees_variables: bool = False) -> None:
        self._clock, self.lapses, self.skips, self.frees_variables = clock, lapses, skips, frees_variables
        self._values: dict[int, float | None] = {}
        self._roots: list[Any] = []  # a temporary expression must stay alive, or its id would be reused
        self.fixed_variables: dict[int, Any] = {}

    def value(self, root: Any) -> float | None:
        """None if the expression depends on a free variable."""
        if root.__class__ in native_types or not root.is_expression_type():
            return self._leaf(root)
        values = self._values
        if id(root) not in values:
            self._roots.append(root)
        waiting = [root]
        while waiting:
            node = waiting[-1]
            if id(node) in values:
                waiting.pop()
            elif _starts_with_free_variable(node):
                values[id(node)] = None
            else:
                needed = self._needed(node)
                unknown = [a for a in needed if is_branch(a) and id(a) not in values]
                if unknown:
                    waiting += unknown
                else:
                    known = [values[id(a)] if is_branch(a) else self._argument(node, a) for a in needed]
                    is_open = None in known or (self.lapses and self._divides_by_nothing(node, known))
                    values[id(node)] = None if is_open else _apply(node, known)
                    if not len(values) % STRIDE:
                        self._clock.check()
        return values[id(root)]

    def vanishes(self, divisor: Any, value: float) -> bool:
        """Whether a ratio must stay one although its denominator is constant, since its row may lapse."""
        return self.lapses and abs(value) <= tol.ZERO_DENOMINATOR and _has_variables(divisor)

    def _divides_by_nothing(self, node: Any, known: list[Any]) -> bool:
        if isinstance(node, ex.PowExpression):
            return known[1] == -1 and self.vanishes(node.args[0], known[0])
        return isinstance(node, ex.DivisionExpression) and self.vanishes(node.args[1], known[1])

    def _argument(self, node: Any, leaf: Any) -> Any:
        """An external function takes strings and integers as they are."""
        if isinstance(node, ExternalFunctionExpression) and not (hasattr(leaf, "fixed") and leaf.is_variable_type()):
            return leaf if leaf.__class__ in native_types else leaf()
        return self._leaf(leaf)

    def _leaf(self, node: Any) -> float | None:
        if node.__class__ in native_types:
            number = node
        elif node.is_variable_type() and (self.frees_variables or not node.fixed):
            return None
        else:
            number = node(exception=False)
            if node.is_variable_type():
                self.fixed_variables[id(node)] = node
        if number is None:
            raise BadTerm(node, NO_VALUE)
        try:
            return float(number)
        except (TypeError, ValueError):
            raise BadTerm(node, f"its value, {number!r}, is not a real number. Correct the data") from None

    def _needed(self, node: Any) -> Any:
        """The arguments that matter. The branch of a condition that is not taken may well be undefined."""
        arguments = node.args
        if isinstance(node, ex.Expr_ifExpression):
            condition = arguments[0]
            if is_branch(condition) and id(condition) not in self._values:
                return [condition]
            holds = self.value(condition)
            return [condition] if holds is None else [arguments[1 if holds else 2]]
        if node.is_named_expression_type() and arguments[0] is None:
            raise BadTerm(node.name, "it has no expression. Give it one before solving")
        return arguments


def _has_variables(node: Any) -> bool:
    return node.__class__ not in native_types and node.is_potentially_variable()


def undefined(node: Any, cause: Any, reason: str) -> BadTerm:
    """Where Params alone are the cause, the data are wrong wherever the term stands."""
    if not _has_variables(cause):
        return BadTerm(node, reason)
    return Undefined(node, WHERE_FIXED if reason == DIVIDES_BY_ZERO else reason)


def is_branch(node: Any) -> bool:
    return node.__class__ not in native_types and node.is_expression_type()


def _starts_with_free_variable(node: Any) -> bool:
    """Of a flat sum or a long sum of products, whose other terms then need no look."""
    is_long = node.__class__ is ex.SumExpression and node.nargs() >= LONG_SUM
    for position in range(min(node.nargs(), 2) if is_long or node.__class__ is ex.LinearExpression else 0):
        term = node.arg(position)
        while term.__class__ is ex.MonomialTermExpression or term.__class__ is ex.ProductExpression:
            term = term.arg(1)
        if term.__class__ not in native_types and term.is_variable_type() and not term.fixed:
            return True
    return False


def _apply(node: Any, arguments: list[Any]) -> float:
    if isinstance(node, ex.Expr_ifExpression):
        return arguments[0]
    try:
        result = float(node._apply_operation(arguments))
    except ZeroDivisionError:
        raise undefined(node, node.args[isinstance(node, ex.DivisionExpression)], DIVIDES_BY_ZERO) from None
    except (ArithmeticError, TypeError, ValueError) as error:
        raise undefined(node, node, f"it cannot be evaluated ({error}). Correct the data") from None
    if math.isnan(result):
        raise BadTerm(node, NOT_FINITE)
    return settled(result, sum(map(abs, arguments))) if isinstance(node, ex.SumExpression) else result
