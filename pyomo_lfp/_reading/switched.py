"""Finds the binaries that multiply a ratio. Where 0/0 is skipped, `b * (y / z)` is read as `(b y) / (b z)`."""

from __future__ import annotations

from typing import Any, NamedTuple

from pyomo.common.numeric_types import native_types
from pyomo.core.expr import numeric_expr as ex

from .constants import Constants, is_branch

_MOST_FACTORS = 12


class Switch(NamedTuple):
    """It is the factor `size * variable`, or `size * (1 - variable)` if it is on at 0."""

    variable: Any
    size: float
    on_at: int

    @property
    def is_fixed_on(self) -> bool:
        return self.variable.fixed and self.variable.value == self.on_at


def split_switches(root: Any, constants: Constants) -> tuple[list[Switch], list[Any]] | None:
    """Returns a product's switches and its other factors, if it has a switch and one of the others holds a ratio."""
    if root.__class__ is not ex.ProductExpression:
        return None
    switches, others, waiting = list[Switch](), list[Any](), [root]
    while waiting:
        node = waiting.pop()
        is_short = len(switches) + len(others) + len(waiting) < _MOST_FACTORS
        if is_short and is_branch(node) and (isinstance(node, ex.ProductExpression) or node.is_named_expression_type()):
            waiting += node.args[::-1]
        elif is_short and isinstance(node, ex.NegationExpression):
            waiting += node.args[0], -1.0
        elif (switch := _as_switch(node, constants)) and not switch.is_fixed_on:
            switches.append(switch)
        else:
            others.append(node)
    return (switches, others) if switches and any(holds_ratio(other) for other in others) else None


def holds_ratio(root: Any) -> bool:
    waiting, seen = [root], set()
    while waiting:
        node = waiting.pop()
        if is_branch(node) and id(node) not in seen and node.__class__ is not ex.LinearExpression:
            seen.add(id(node))
            if divisor_of(node) is not None:
                return True
            waiting += node.args
    return False


def divisor_of(node: Any) -> Any:
    """Returns what a quotient or a power of -1 divides by, if that holds a variable."""
    if isinstance(node, ex.DivisionExpression):
        divisor = node.args[1]
    elif isinstance(node, ex.PowExpression) and node.args[1].__class__ in native_types and node.args[1] == -1:
        divisor = node.args[0]
    else:
        return None
    return divisor if divisor.__class__ not in native_types and divisor.is_potentially_variable() else None


def _as_switch(node: Any, constants: Constants) -> Switch | None:
    if is_binary(node):
        return Switch(node, 1.0, 1)
    if node.__class__ is not ex.LinearExpression or node.nargs() != 2:
        return None
    for term, rest in node.args, node.args[::-1]:
        entry, variable = term.args if term.__class__ is ex.MonomialTermExpression else (1.0, term)
        if is_binary(variable) and (size := constants.value(rest)) and constants.value(entry) == -size:
            return Switch(variable, size, 0)
    return None


def is_binary(node: Any) -> bool:
    if node.__class__ in native_types or not node.is_variable_type() or not node.is_integer():
        return False
    low, high = node.bounds
    return low is not None and high is not None and low > -1 and high < 2
