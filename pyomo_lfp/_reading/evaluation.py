"""Evaluates Pyomo expressions as they were typed, at a point that is not loaded into the model.

It shares nothing with the reader, so a fault in reading shows as a disagreement. The operations and their order are
Pyomo's own, and so the result is the number that `pyomo.environ.value` gives once the point is loaded.
"""

from __future__ import annotations

import math
from typing import Any

from pyomo.common.numeric_types import native_types
from pyomo.core.expr import numeric_expr as ex
from pyomo.core.expr.numvalue import is_fixed
from pyomo.core.expr.visitor import identify_variables

from .._algebra import tolerances as tol
from .linear import HAS_SLOTS
from .switched import holds_ratio, is_binary

# Recursion is several times quicker than a stack of our own, and this much leaves room for the caller's frames.
_DEEPEST = 60
# Within this depth of a long sum, a product is quicker to evaluate again than to remember.
_UNREMEMBERED_DEPTH = 3


class _TooDeep(Exception):
    def __init__(self, node: Any) -> None:
        self.node = node


class Evaluation:
    """`values` holds the free variables' values by their ids. Any other variable has the value that it has now."""

    def __init__(self, values: dict[int, float], skips: bool = False) -> None:
        """If it `skips`, 0/0 is 0, and so is zero times a term that has no value."""
        self._skips = skips
        # The nodes that have been evaluated join the variables.
        self._known = dict(values)
        self._sizes: dict[int, float] = {}
        self._roots: list[Any] = []
        """They are kept alive so that no id is reused, as Pyomo may build a constraint's body afresh at each access."""

    def value(self, root: Any) -> float:
        """Returns NaN where the expression has no real value."""
        if root.__class__ in native_types:
            return float(root)
        self._roots.append(root)
        waiting = [root]
        try:
            while True:
                try:
                    result = self._value(waiting[-1], 0)
                except _TooDeep as deep:
                    waiting.append(deep.node)
                    continue
                self._known[id(waiting.pop())] = result
                if not waiting:
                    return math.nan if isinstance(result, complex) else float(result)
        except (ArithmeticError, TypeError, ValueError):
            return math.nan

    def size(self, root: Any) -> float:
        """Returns the sum of the absolute values of the terms that the expression adds up, before they cancel."""
        self._roots.append(root)
        sizes, waiting = self._sizes, [] if id(root) in self._sizes else [root]
        while waiting:
            node = waiting[-1]
            parts = self._additive_parts(node)
            if unknown := [part for part in parts if id(part) not in sizes]:
                waiting += unknown
                continue
            own = [sizes[id(part)] for part in parts]
            is_product = isinstance(node, ex.ProductExpression)
            sizes[id(waiting.pop())] = abs(self.value(node)) if not own else math.prod(own) if is_product else sum(own)
        return sizes[id(root)]

    def _additive_parts(self, node: Any) -> Any:
        """Returns the arguments of a sum or of a constant multiple, and none of any other node."""
        if node.__class__ in native_types or not node.is_expression_type():
            return ()
        if isinstance(node, ex.ProductExpression):
            is_multiple = any(a.__class__ in native_types or not a.is_potentially_variable() for a in node.args)
            return node.args if is_multiple else ()
        is_sum = isinstance(node, ex.SumExpression | ex.NegationExpression) or node.is_named_expression_type()
        return node.args if is_sum else ()

    def _value(self, node: Any, depth: int, products_left: int = 0) -> Any:
        kind = node.__class__
        if kind in native_types:
            return node
        if (result := self._known.get(id(node))) is not None:
            return result
        if kind is ex.MonomialTermExpression:
            factor, variable = node.args
            return (factor if factor.__class__ is float else self._value(factor, depth + 1)) * self._value(variable, 0)
        if kind is ex.ProductExpression and products_left:
            return self._product(node, depth, products_left - 1)
        if not node.is_expression_type():
            return _current_value(node)
        if depth >= _DEEPEST:
            raise _TooDeep(node)
        self._known[id(node)] = result = self._operation(node, depth + 1)
        return result

    def _product(self, node: Any, depth: int, products_left: int) -> Any:
        """As in reading, a constant factor of zero excuses a curve that has no value, but not a zero denominator."""
        left, right = node.args
        try:
            product = self._value(left, depth + 1, products_left) * self._value(right, depth + 1, products_left)
        except (ArithmeticError, ValueError) as error:
            if (self._skips or not isinstance(error, ZeroDivisionError)) and self._has_zero_factor(node, depth):
                return 0.0
            raise
        return 0.0 if product.__class__ is complex and self._has_zero_factor(node, depth) else product

    def _has_zero_factor(self, node: Any, depth: int) -> bool:
        if self._skips:
            return any(abs(self.value(factor)) <= tol.ROW_PROMISE for factor in node.args)
        return any(is_fixed(factor) and self._value(factor, depth + 1) == 0 for factor in node.args)

    def _linear_terms(self, terms: Any, depth: int) -> list[Any]:
        """Nearly all are a plain number times a free variable, which are spared the general case."""
        known, values = self._known, []
        for term in terms:
            if term.__class__ is ex.MonomialTermExpression:
                factor, variable = (term._l_arg, term._r_arg) if HAS_SLOTS else term.args
                if factor.__class__ is float and (value := known.get(id(variable))) is not None:
                    values.append(factor * value)
                    continue
            values.append(self._value(term, depth))
        return values

    def _operation(self, node: Any, depth: int) -> Any:
        if node.__class__ is ex.LinearExpression:
            return sum(self._linear_terms(node.args, depth))
        if node.__class__ is ex.DivisionExpression and not self._skips:
            top, bottom = node.args
            return self._value(top, depth) / self._value(bottom, depth)
        if isinstance(node, ex.SumExpression):
            return sum([self._value(term, depth, _UNREMEMBERED_DEPTH) for term in node.args])
        if isinstance(node, ex.ProductExpression):
            return self._product(node, depth, 0)
        if isinstance(node, ex.Expr_ifExpression):
            condition, first, second = node.args
            return self._value(first if self._value(condition, depth) else second, depth)
        try:
            return self._function(node, depth)
        except ZeroDivisionError as error:
            if self._is_curve(node, depth):
                raise ValueError("the curve has no value") from error
            raise

    def _is_curve(self, node: Any, depth: int) -> bool:
        is_power = isinstance(node, ex.PowExpression) and self._value(node.args[1], depth) != -1
        return is_power or isinstance(node, ex.UnaryFunctionExpression)

    def _function(self, node: Any, depth: int) -> Any:
        values = [self._value(argument, depth) for argument in node.args]
        if _is_root(node, values) and values[0] < 0 and self._is_zero_in_decimals(node.args[0], values[0]):
            values[0] = 0.0
        if self._skips and isinstance(node, ex.DivisionExpression) and self._is_zero(node.args[1]):
            is_nothing = abs(values[0]) <= tol.ROW_PROMISE + tol.ROW_ROUNDING * self.size(node.args[0])
            if not (is_nothing or self._is_idle(node.args[1])):
                raise ZeroDivisionError
            return 0.0
        if self._skips and values[0] == 0 and _has_pole_at_zero(node, values) and self._is_idle(node.args[0]):
            return 0.0
        if self._skips and isinstance(node, ex.MaxExpression | ex.MinExpression):
            values = [value for part, value in zip(node.args, values) if value or not self._is_idle(part)] or [0.0]
        return node._apply_operation(values)

    def _is_zero(self, node: Any) -> bool:
        return abs(self.value(node)) <= tol.CANCELLED * self.size(node)

    def _is_idle(self, node: Any) -> bool:
        """Says whether a term that is zero is a ratio at 0/0, or a ratio times a zero."""
        if isinstance(node, ex.DivisionExpression) and not self._is_zero(node.args[1]):
            return is_fixed(node.args[1]) and self._is_idle(node.args[0])
        if isinstance(node, ex.PowExpression):
            return self.value(node.args[1]) == -1 and self._is_idle(node.args[0])
        if isinstance(node, ex.ProductExpression):
            pairs = ((a, b) for a, b in (node.args, node.args[::-1]) if _is_switch_or_number(a))
            return any(self._is_idle(b) or (self.value(a) == 0 and holds_ratio(b)) for a, b in pairs)
        if parts := node.args if isinstance(node, ex.MaxExpression | ex.MinExpression) else self._additive_parts(node):
            return all(map(self._is_idle, parts))
        return isinstance(node, ex.DivisionExpression)

    def _is_zero_in_decimals(self, argument: Any, value: float) -> bool:
        """Rounding may leave a sum over integers just below zero, and no nearby point could mend that."""
        is_whole = all(variable.is_integer() for variable in identify_variables(argument, include_fixed=False))
        return is_whole and -value <= tol.CANCELLED * self.size(argument)


def _is_switch_or_number(node: Any) -> bool:
    return all(map(is_binary, identify_variables(node, include_fixed=False))) and not holds_ratio(node)


def _has_pole_at_zero(node: Any, values: list[Any]) -> bool:
    if isinstance(node, ex.PowExpression):
        return bool(values[1] == -1)
    return isinstance(node, ex.UnaryFunctionExpression) and node.getname() in ("log", "log10")


def _is_root(node: Any, values: list[Any]) -> bool:
    if isinstance(node, ex.PowExpression):
        return bool(values[1] % 1)
    return isinstance(node, ex.UnaryFunctionExpression) and node.getname() == "sqrt"


def _current_value(leaf: Any) -> Any:
    """A free variable that is in no column stands only in terms that cancel, so any value will do for it."""
    value = leaf(exception=False)
    return 1.0 if value is None else value
