"""Splits an expression into an affine part and ratios, however it was typed."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from pyomo.common.numeric_types import native_types
from pyomo.core.expr import numeric_expr as ex

from .._rounding import settled
from .constants import DIVIDES_BY_ZERO, Constants
from .errors import BadTerm
from .linear import Columns, Linear

_DEEPEST_NESTING = 40  # of ratios and products within one another; sums and constant factors nest without limit
_WHAT_WORKS = (
    "What works is a sum of linear terms and of ratios whose numerator and denominator are linear. "
    "Fix a variable to make it so, or use a general nonlinear solver"
)


class Term(NamedTuple):
    """One ratio. Its denominator is merged, and holds a variable."""

    numerator: Linear
    denominator: Linear
    typed: Any
    via: Any = None
    """The reciprocal variable through which the ratio was written as a product, if it was."""


@dataclass
class Form:
    linear: Linear
    terms: list[Term] = field(default_factory=list)


class Walker:
    """Constant factors are pushed from the root to the leaves, so a node costs the same however often it is shared."""

    def __init__(self) -> None:
        self.constants = Constants()
        self.columns = Columns(self.constants)
        self.reciprocals: dict[int, Linear] = {}
        """For a column that stands for 1 / denominator, that denominator."""
        self._forms: dict[int, Form] = {}
        self._operands: dict[int, tuple[Form, Any]] = {}  # with the node, whose id must not be reused
        self._nesting = 0

    def read(self, root: Any) -> Form:
        if root.__class__ is ex.LinearExpression:
            return Form(self.columns.read_sum(root.args))
        form = Form(Linear())
        order, parts = self._linear_structure(root)
        factors = {id(root): (1.0, 0.0)}  # each with the size of the terms that made it
        for node in order:
            factor = settled(*factors[id(node)])
            if id(node) in parts:
                for part, weight in parts[id(node)]:
                    total, size = factors.get(id(part), (0.0, 0.0))
                    factors[id(part)] = total + factor * weight, size + abs(factor * weight)
            elif (number := self.constants.value(node)) is not None:
                form.linear.add_constant(factor * number)
            elif node.is_variable_type():
                self.columns.add_variable(form.linear, node, factor)
            else:
                if id(node) not in self._forms:
                    self._forms[id(node)] = self._read_leaf(node)
                _add(form, self._forms[id(node)], factor)
        return form

    def _linear_structure(self, root: Any) -> tuple[list[Any], dict[int, list[tuple[Any, float]]]]:
        """The nodes reached through linear operations, each before its parts and otherwise as typed."""
        finished, parts, seen = [], {}, set()
        waiting = [(root, False)]
        while waiting:
            node, is_done = waiting.pop()
            if is_done:
                finished.append(node)
            elif id(node) not in seen:
                seen.add(id(node))
                waiting.append((node, True))
                if (found := self._linear_parts(node)) is not None:
                    parts[id(node)] = found = list(found)
                    waiting += [(part, False) for part, _ in found]
        return finished[::-1], parts

    def _linear_parts(self, node: Any) -> Iterable[tuple[Any, float]] | None:
        """The node as a weighted sum of its arguments, if it is one."""
        value = self.constants.value
        if node.__class__ in native_types or not node.is_expression_type() or value(node) is not None:
            return None
        if node.__class__ is ex.LinearExpression:
            return None
        arguments = node.args
        if isinstance(node, ex.SumExpression) or node.is_named_expression_type():
            return ((argument, 1.0) for argument in arguments)
        if isinstance(node, ex.NegationExpression):
            return [(arguments[0], -1.0)]
        if isinstance(node, ex.ProductExpression):
            for factor, other in arguments, arguments[::-1]:
                if (number := value(factor)) is not None:
                    return [(other, number)]
        elif isinstance(node, ex.DivisionExpression) and (number := value(arguments[1])) is not None:
            if number == 0:
                raise BadTerm(node, DIVIDES_BY_ZERO)
            return [(arguments[0], 1 / number)]
        elif isinstance(node, ex.PowExpression) and value(arguments[1]) == 1:
            return [(arguments[0], 1.0)]
        elif isinstance(node, ex.Expr_ifExpression) and (holds := value(arguments[0])) is not None:
            return [(arguments[1 if holds else 2], 1.0)]
        return None

    def _read_leaf(self, node: Any) -> Form:
        if node.__class__ is ex.LinearExpression:
            return self.read(node)
        if self._nesting >= _DEEPEST_NESTING:
            raise BadTerm(node, f"it nests ratios or products within one another. {_WHAT_WORKS}")
        self._nesting += 1
        try:
            if isinstance(node, ex.ProductExpression):
                return self._product(self._operand(node.args[0]), self._operand(node.args[1]), node)
            if isinstance(node, ex.DivisionExpression):
                top = self._operand(node.args[0])
                return self._product(top, _inverse(self._operand(node.args[1]), node), node, is_division=True)
            exponent = self.constants.value(node.args[1]) if isinstance(node, ex.PowExpression) else None
            if exponent == -1:
                return _inverse(self._operand(node.args[0]), node)
            if exponent == 0:
                return _add(Form(Linear(1.0)), self._operand(node.args[0]), 0.0)
        finally:
            self._nesting -= 1
        raise BadTerm(node, f"it is neither linear nor a linear ratio. {_WHAT_WORKS}")

    def _operand(self, node: Any) -> Form:
        if id(node) not in self._operands:
            form = self.read(node)
            self._operands[id(node)] = Form(form.linear.merged(), form.terms), node
        return self._operands[id(node)][0]

    def _product(self, left: Form, right: Form, node: Any, is_division: bool = False) -> Form:
        pairs = (left, right), (right, left)
        for factor, other in pairs[::-1]:
            if not factor.linear.columns and not factor.terms:
                product = _add(Form(Linear()), other, factor.linear.constant)
                return Form(product.linear, [term._replace(typed=node) for term in product.terms])
        for affine, other in pairs:
            if affine.terms or other.linear.columns or any(term.numerator.columns for term in other.terms):
                continue
            terms = [Term(affine.linear.times(top.constant), bottom, node) for top, bottom, _, _ in other.terms]
            return Form(affine.linear.times(other.linear.constant) if other.linear.constant else Linear(), terms)
        for affine, other in pairs[::-1]:
            single = other.linear
            is_monomial = len(single.columns) == 1 and not (single.constant or other.terms or affine.terms)
            if is_monomial and single.columns[0] in self.reciprocals:
                top, bottom = affine.linear.times(single.coefficients[0]), self.reciprocals[single.columns[0]]
                return Form(Linear(), [Term(top, bottom, node, self.columns.variables[single.columns[0]])])
        fault = "its numerator or denominator is not linear" if is_division else "it multiplies variables together"
        raise BadTerm(node, f"{fault}. {_WHAT_WORKS}")


def _add(total: Form, other: Form, factor: float) -> Form:
    total.linear.add(other.linear, factor)
    total.terms += (
        other.terms if factor == 1 else [t._replace(numerator=t.numerator.times(factor)) for t in other.terms]
    )
    return total


def _inverse(form: Form, node: Any) -> Form:
    linear = form.linear
    if not form.terms and linear.columns:
        return Form(Linear(), [Term(Linear(1.0), linear, node)])
    if not form.terms:
        if linear.constant == 0:
            raise BadTerm(node, DIVIDES_BY_ZERO)
        return Form(Linear(1 / linear.constant))
    if linear.columns or len(form.terms) > 1:
        raise BadTerm(node, f"its denominator is not linear. {_WHAT_WORKS}")
    # 1 / (c + y/z) is z / (y + c z), and z still may not be zero.
    (inner,) = form.terms
    bottom = Linear().add(inner.numerator).add(inner.denominator, linear.constant).merged()
    guard = inner._replace(numerator=Linear())
    if bottom.columns:
        return Form(Linear(), [Term(inner.denominator, bottom, node), guard])
    if bottom.constant == 0:
        raise BadTerm(node, DIVIDES_BY_ZERO)
    return Form(inner.denominator.times(1 / bottom.constant), [guard])
