"""Refusals, and the short rendering of the term that caused one."""

from __future__ import annotations

from typing import Any

from pyomo.contrib.solver.common.util import IncompatibleModelError
from pyomo.core.expr import logical_expr as logic
from pyomo.core.expr import numeric_expr as ex
from pyomo.core.expr import relational_expr as relation

_LONGEST_TEXT = 240
_MOST_NODES = 150

_OPERATORS = {
    ex.ProductExpression: "*",
    ex.DivisionExpression: "/",
    ex.PowExpression: "**",
    logic.AndExpression: " and ",
    logic.OrExpression: " or ",
    logic.XorExpression: " xor ",
    logic.ImplicationExpression: " --> ",
    logic.EquivalenceExpression: " iff ",
}
"""The nodes that stand between their arguments, each of which then needs brackets."""


class UnsupportedModelError(IncompatibleModelError):
    """The model is outside the class that the solver or transformation takes, or its data are not usable."""


class BadTerm(Exception):
    """A fault in an expression, before it is known which component holds it."""

    def __init__(self, term: Any, reason: str) -> None:
        super().__init__(reason)
        self.term, self.reason = term, reason


class Undefined(BadTerm):
    """A term that has no value where its variables are fixed. A Disjunct that holds it cannot be chosen."""


def describe(component: Any) -> str:
    return f"{component.ctype.__name__} '{component.name}'"


def refusal(component: Any, term: Any, reason: str) -> UnsupportedModelError:
    return UnsupportedModelError(f"{describe(component)} has the term {show(term)}, and {reason}.")


def show(term: Any) -> str:
    """The term as typed, or the outline of a long one. Printing all of a deep or shared tree could take for ever."""
    text = _outline(term, depth=4)
    half = _LONGEST_TEXT // 2
    return text if len(text) <= _LONGEST_TEXT else f"{text[:half]} ... {text[-half:]}"


def shortened(text: str, length: int) -> str:
    """Leaves out the middle of a longer text, between words where it can."""
    if len(text) <= length:
        return text
    return f"{text[: length // 2].rsplit(' ', 1)[0]} ... {text[-length // 2 :].split(' ', 1)[-1]}"


def _arguments(node: Any) -> Any:
    return node.args if hasattr(node, "is_expression_type") and node.is_expression_type() else ()


def _is_small(term: Any) -> bool:
    waiting, count = [term], 0
    while waiting and count <= _MOST_NODES:
        arguments = _arguments(waiting.pop())
        count += len(arguments)
        waiting += arguments[:_MOST_NODES]
    return count <= _MOST_NODES


def _outline(term: Any, depth: int) -> str:
    if _is_small(term):
        return str(term)
    if term.is_named_expression_type():
        return str(term.name)
    if depth == 0:
        return "..."
    arguments = term.args
    parts = [_outline(part, depth - 1) for part in (arguments if len(arguments) <= 4 else arguments[:2])]
    if len(arguments) > 4:
        parts += ["...", _outline(arguments[-1], depth - 1)]
    return _joined(term, parts)


def _joined(node: Any, parts: list[str]) -> str:
    """Returns the text of any node, given that of its arguments. A kind with no symbol reads as a function."""
    if isinstance(node, ex.SumExpression):
        return " + ".join(parts)
    if symbols := _comparisons(node):
        return parts[0] + "".join(f"  {symbol}  {part}" for symbol, part in zip(symbols, parts[1:]))
    for kind, symbol in _OPERATORS.items():
        if isinstance(node, kind):
            return symbol.join(part if part == "..." else f"({part})" for part in parts)
    return f"{_function_name(node)}({', '.join(parts)})"


def _comparisons(node: Any) -> list[str]:
    """Returns the symbols between the sides of a relation, and none for any other node."""
    if isinstance(node, relation.EqualityExpression):
        return ["=="]
    if isinstance(node, relation.NotEqualExpression):
        return ["!="]
    if isinstance(node, relation.InequalityExpression):
        return ["<" if node.strict else "<="]
    if isinstance(node, relation.RangedExpression):
        return ["<" if is_strict else "<=" for is_strict in node.strict]
    return []


def _function_name(node: Any) -> str:
    if isinstance(node, ex.NegationExpression):
        return "-"
    try:
        return str(node.getname())
    except NotImplementedError:  # Pyomo does not require a node to have a name.
        return type(node).__name__
