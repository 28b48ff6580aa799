"""Splits an expression into an affine part and ratios, however it was typed."""

from __future__ import annotations

import math
from collections.abc import Iterable
from typing import Any

import pyomo.core as core
from pyomo.common.numeric_types import native_types
from pyomo.core.expr import numeric_expr as ex
from pyomo.core.expr.relational_expr import InequalityExpression
from pyomo.core.expr.visitor import identify_variables

from .._clock import Clock
from .._rounding import settled
from .._shapes import Function, Shape
from .constants import DIVIDES_BY_ZERO, NOT_FINITE, Constants, undefined
from .errors import BadTerm
from .forms import Form, Term
from .functions import Auxiliary, Functions
from .linear import Columns, Linear

_DEEPEST_NESTING = 40  # of ratios and products within one another; sums and constant factors nest without limit
_WHAT_WORKS = (
    "What works is a sum of linear terms and ratios, with abs, a continuous min or max, products with integers, and "
    "powers, log and exp. Fix a variable to make it so, or use a general nonlinear solver"
)
_ONLY_RATIOS = (
    "this transformation takes only linear terms and linear ratios. Leave the component out of `targets`, or solve "
    "the model as it is with lfp_bb"
)
_CURVES = {"sqrt": Shape(Function.POWER, 0.5), "log": Shape(Function.LOG), "exp": Shape(Function.EXP)}
_STRIDE = 5000  # nodes between looks at the clock


class Walker:
    """Constant factors are pushed from the root to the leaves, so a node costs the same however often it is shared."""

    def __init__(self, clock: Clock, constants: Constants, takes_functions: bool = True) -> None:
        self._clock, self.constants, self._takes_functions = clock, constants, takes_functions
        self.columns = Columns(self.constants, clock)
        self.functions = Functions(self.columns)
        self.reciprocals: dict[int, Linear] = {}
        """For a column that stands for 1 / denominator, that denominator."""
        self._forms: dict[int, tuple[Form, Any]] = {}
        self._operands: dict[int, tuple[Form, Any]] = {}  # with the node, whose id must not be reused
        self._nesting = 0
        self._stand_ins: dict[tuple[float, frozenset[int]], Auxiliary] = {}

    def enter(self, component: Any, condition: int | None = None) -> None:
        """Says whose expressions come next, and which indicator they depend on."""
        if condition != self.functions.condition:
            self._forms, self._operands = {}, {}
        self.functions.component, self.functions.condition = component, condition

    def read(self, root: Any) -> Form:
        if root.__class__ is ex.LinearExpression:
            return Form(self.columns.read_sum(root.args))
        form = Form(Linear())
        order, parts = self._linear_structure(root)
        factors = {id(root): (1.0, 0.0)}  # each with the size of the terms that made it
        for count, node in enumerate(order, 1):
            if not count % _STRIDE:
                self._clock.check()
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
                if factor == 0 and not self._divides(node):
                    continue
                if id(node) not in self._forms:
                    self._forms[id(node)] = self._read_leaf(node), node
                form.add(self._forms[id(node)][0], factor)
        return form

    def _divides(self, node: Any) -> bool:
        """Times zero, a ratio still excludes its denominator's zeros, and a sum still names its variables."""
        waiting, seen = [node], set()
        while waiting:
            part = waiting.pop()
            if id(part) not in seen and part.__class__ not in native_types and part.is_expression_type():
                seen.add(id(part))
                is_power = isinstance(part, ex.PowExpression) and self.constants.value(part.args[1]) == -1
                if is_power or (isinstance(part, ex.DivisionExpression) and self.constants.value(part.args[1]) is None):
                    return True
                waiting += () if isinstance(part, ex.UnaryFunctionExpression) else part.args
        return node.__class__ is ex.LinearExpression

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
                if not len(seen) % _STRIDE:
                    self._clock.check()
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
            if self.constants.vanishes(arguments[1], number):
                return None
            if number == 0:
                raise undefined(node, arguments[1], DIVIDES_BY_ZERO)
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
                return self._product(top, _inverse(self._divisor(node.args[1]), node), node, is_division=True)
            exponent = self.constants.value(node.args[1]) if isinstance(node, ex.PowExpression) else None
            if exponent == -1:
                return _inverse(self._divisor(node.args[0]), node)
            if exponent == 0:
                base = node.args[0]
                is_read = self._divides(base) or base.is_variable_type()
                return Form(Linear(1.0)).add(self._operand(base), 0.0) if is_read else Form(Linear(1.0))
            if not self._takes_functions:
                raise BadTerm(node, _ONLY_RATIOS)
            return self._function(node, exponent)
        finally:
            self._nesting -= 1

    def _function(self, node: Any, exponent: float | None) -> Form:
        functions, name = self.functions, node.getname() if isinstance(node, ex.UnaryFunctionExpression) else None
        if exponent is not None:
            return self._curve(self._operand(node.args[0]), Shape(Function.POWER, exponent), node)
        if isinstance(node, ex.PowExpression) and (base := self.constants.value(node.args[0]) or 0.0) > 0:
            return self._curve(self._operand(node.args[1]).times(math.log(base)), _CURVES["exp"], node)
        if name in _CURVES:
            return self._curve(self._operand(node.args[0]), _CURVES[name], node)
        if name == "log10":
            return self._curve(self._operand(node.args[0]), _CURVES["log"], node * math.log(10)).times(1 / math.log(10))
        if name == "abs":
            form = self._operand(node.args[0])
            return Form(Linear(abs(form.linear.constant))) if form.is_constant else functions.absolute(form, node)
        if isinstance(node, ex.MaxExpression | ex.MinExpression):
            return functions.extreme([*map(self._operand, node.args)], 1 - 2 * isinstance(node, ex.MinExpression), node)
        if isinstance(node, ex.Expr_ifExpression):
            return self._choice(node)
        raise BadTerm(node, f"it is neither linear nor a linear ratio. {_WHAT_WORKS}")

    def _curve(self, form: Form, shape: Shape, node: Any) -> Form:
        if not math.isfinite(shape.exponent):
            raise BadTerm(node, NOT_FINITE)
        if len(form.linear.columns) == 1 and not form.terms and shape.function == Function.POWER and shape.exponent > 0:
            variable, (entry,), constant = (
                self.columns.variables[form.linear.columns[0]],
                form.linear.coefficients,
                form.linear.constant,
            )
            if variable.domain is core.Binary and (shape.exponent % 1 == 0 or min(constant, constant + entry) >= 0):
                off, on = shape.signed_value(constant), shape.signed_value(constant + entry)
                self.columns.add_variable(line := Linear(off), variable, on - off)
                return Form(line)
        return self.functions.curve(Form(form.linear.merged(), form.terms), shape, node)

    def _choice(self, node: Any) -> Form:
        test, first, second = node.args
        if isinstance(test, InequalityExpression):
            condition, branches = (
                self._operand(test.args[0]).minus(self._operand(test.args[1])),
                [self._operand(first), self._operand(second)],
            )
            if condition.is_constant:
                return branches[
                    not (condition.linear.constant < 0 or (condition.linear.constant == 0 and not test.strict))
                ]
            if (is_larger := self.functions.chooses_larger(branches[0].minus(branches[1]), condition)) is not None:
                return self.functions.extreme(branches, 1.0 if is_larger else -1.0, node)
        raise BadTerm(
            node, f"it is no continuous min or max of its branches. Write a jump with a Disjunction. {_WHAT_WORKS}"
        )

    def _operand(self, node: Any) -> Form:
        if id(node) not in self._operands:
            form = self.read(node)
            self._operands[id(node)] = Form(form.linear.merged(), form.terms), node
        return self._operands[id(node)][0]

    def _divisor(self, node: Any) -> Form:
        """One that has vanished, in a row that may lapse, is a column pinned at its value."""
        form = self._operand(node)
        if not (form.is_constant and self.constants.vanishes(node, value := form.linear.constant)):
            return form
        key = value, frozenset(map(id, identify_variables(node)))
        column = self._stand_ins.setdefault(key, Auxiliary(node, value=value))
        self.columns.add_variable(linear := Linear(), column, 1.0)
        return Form(linear)

    def _product(self, left: Form, right: Form, node: Any, is_division: bool = False) -> Form:
        pairs = (left, right), (right, left)
        for factor, other in pairs[::-1]:
            if not factor.linear.columns and not factor.terms:
                product = other.times(factor.linear.constant)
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
        if is_division or (left.terms and right.terms):
            fault = "its numerator or denominator is not linear" if is_division else "it multiplies ratios together"
            raise BadTerm(node, f"{fault}. {_WHAT_WORKS}")
        if not self._takes_functions:
            raise BadTerm(node, f"it multiplies variables together: {_ONLY_RATIOS}")
        size = 1.0
        if left.linear.columns and right.linear.columns and not (left.terms or right.terms):
            size = left.linear.coefficients[0] / right.linear.coefficients[0]
        if (difference := left.minus(right.times(size))).is_constant and not difference.linear.constant:
            return self._curve(right, Shape(Function.POWER, 2.0), node if size == 1 else node / size).times(size)
        return self.functions.product(left, right, node)


def _inverse(form: Form, node: Any) -> Form:
    linear = form.linear
    if not form.terms and linear.columns:
        return Form(Linear(), [Term(Linear(1.0), linear, node)])
    if not form.terms:
        if linear.constant == 0:
            raise undefined(node, node, DIVIDES_BY_ZERO)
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
        raise undefined(node, node, DIVIDES_BY_ZERO)
    return Form(inner.denominator.times(1 / bottom.constant), [guard])
