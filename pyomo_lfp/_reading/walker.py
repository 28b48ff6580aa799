"""Splits an expression into an affine part and ratios, however it was typed."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from functools import partial, reduce
from typing import Any

import numpy as np
import pyomo.core as core
from pyomo.common.numeric_types import native_types
from pyomo.core.expr import numeric_expr as ex
from pyomo.core.expr.visitor import identify_variables

from .._algebra.rounding import settled
from .._problem.shapes import Function, Shape
from .._runtime.clock import Clock
from .arithmetic import ONLY_RATIOS, WHAT_WORKS, Arithmetic
from .choices import Choices
from .constants import DIVIDES_BY_ZERO, LONG_SUM, STRIDE, Constants, undefined
from .defined_factors import DefinedFactors
from .distribution import Distribution
from .errors import BadTerm
from .forms import Form, Term
from .fractions import Factor, cancelled
from .functions import Auxiliary, multiple_of
from .linear import Columns, Linear
from .origins import with_short_constant
from .plain_products import PlainProducts, plain_products
from .quadratics import Found, Products
from .switched import Switch, holds_ratio, split_switches
from .view import View

_DEEPEST_NESTING = 40  # of ratios and products within one another; sums and constant factors nest without limit
_MOST_FACTORS = 12
_CURVES = {"log": Shape(Function.LOG), "exp": Shape(Function.EXP)}


class Walker:
    """Constant factors are pushed from the root to the leaves, so a node costs the same however often it is shared."""

    def __init__(
        self,
        clock: Clock,
        constants: Constants,
        takes_functions: bool,
        view: View,
        defined_factors: DefinedFactors | None = None,
    ) -> None:
        self._clock, self.constants, self._takes_functions, self._split = clock, constants, takes_functions, view.split
        self.columns = Columns(self.constants, clock)
        self._arithmetic = Arithmetic(self.columns, constants, takes_functions, view.trusts_bounds)
        self.functions, self.reciprocals = self._arithmetic.functions, self._arithmetic.reciprocals
        self._splits = self._groups_products = False
        self._forms: dict[int, tuple[Form, Any]] = {}
        self._operands: dict[int, tuple[Form, Any]] = {}  # with the node, whose id must not be reused
        self._norms: dict[int, tuple[Form, Any]] = {}
        self._no_norms: set[int] = set()
        self._nesting = 0
        self.met_nonlinear = False
        """Whether the component that is being read has had a term that is not linear as typed."""
        self.is_recentred = False
        """Whether some variables have been retyped as distances from far origins."""
        self._stand_ins: dict[tuple[float, frozenset[int]], Auxiliary] = {}
        self._defined_factors = defined_factors
        self._jumps: dict[int, Any] = {}
        self.uses_equations = False
        """Whether some products were read in a way that holds only where the model's equations do."""

    def enter(self, component: Any, condition: int | None = None) -> None:
        """Says whose expressions come next, and which indicator they depend on."""
        splits = id(component) in self._split
        if condition != self.functions.condition or splits != self._splits:
            self._forms, self._operands, self._norms, self._no_norms = {}, {}, {}, set()
        self.functions.component, self.functions.condition = component, condition
        self._splits, self._groups_products, self.met_nonlinear = splits, self._takes_functions, False

    def read(self, root: Any) -> Form:
        if root.__class__ is ex.LinearExpression:
            return Form(self.columns.read_sum(root.args))
        if (ratio := self._plain_ratio(root)) is not None:
            return Form(Linear(), [ratio])
        return self._with_products(*self._read_sum(root), root)

    def _plain_ratio(self, node: Any) -> Term | None:
        """Reads a flat sum over a flat sum, as nearly every ratio is typed, without the cost of the general walk."""
        if node.__class__ is not ex.DivisionExpression or self.constants.skips or self.is_recentred:
            return None
        top, bottom = node.args
        if not (top.__class__ is bottom.__class__ is ex.LinearExpression):
            return None
        numerator, denominator = self._flat_operand(top), self._flat_operand(bottom)
        if not (numerator.columns and denominator.columns):
            return None
        self.met_nonlinear = True
        return Term(numerator, denominator, node)

    def _flat_operand(self, node: Any) -> Linear:
        """A long sum is kept, since many ratios may share it. A short one is sooner read again."""
        terms = node.args
        return self.columns.read_sum(terms).as_merged() if len(terms) < LONG_SUM else self._operand(node).linear

    def _read_sum(self, root: Any) -> tuple[Form, Products]:
        """With the squares and products of linear terms set aside, as together they may be one convex term."""
        form, products, plain = Form(Linear()), Products(self.columns, self._clock), dict[int, PlainProducts]()
        order, parts = self._linear_structure(root, plain)
        factors = {id(root): (1.0, 0.0)}  # each with the size of the terms that made it
        for count, node in enumerate(order, 1):
            if not count % STRIDE:
                self._clock.check()
            factor = settled(*factors[id(node)])
            if id(node) in parts:
                if id(node) in plain:
                    products.add_plain(plain[id(node)], factor)
                for part, weight in parts[id(node)]:
                    total, size = factors.get(id(part), (0.0, 0.0))
                    factors[id(part)] = total + factor * weight, size + abs(factor * weight)
            elif (number := self.constants.value(node)) is not None:
                form.linear.add_constant(factor * number)
            elif node.is_variable_type():
                self.columns.add_variable(form.linear, node, factor)
            elif factor and not self._switches(node) and (pair := self._linear_factors(node)):
                products.add(node, factor, *pair)
            elif factor or self._divides(node):
                form.add(self._leaf(node), factor)
                self.met_nonlinear |= node.__class__ is not ex.LinearExpression
        self.met_nonlinear |= bool(products)
        return form, products

    def _with_products(self, form: Form, products: Products, root: Any) -> Form:
        if not products:
            return form
        is_row = not self._nesting and self.functions.component.ctype is not core.Objective
        is_single, is_bare = np.ones(len(products), dtype=bool), form.is_constant and not form.linear.constant
        for found in self._quadratics(products, root, is_row):

            def expression(found: Found = found) -> Any:
                is_all = len(found.members) == len(products) and is_bare
                terms = root if is_all else core.quicksum(self._weighted(products.terms(found.members)))
                return found.sign * (terms - self.functions.expression_of(found.rest))

            if self._splits and found.can_split:
                continue
            if self._splits and found.can_be_squares:
                column = self._arithmetic.sum_of_squares(found.factors(), root)
            else:
                column = self.functions.quadratic(
                    found.quadratic, found.can_split or found.can_be_squares, root, expression
                )
            form.add(column, found.sign).linear.add(found.rest)
            is_single[found.members] = False
        for count, (node, factor) in enumerate(products.terms(np.flatnonzero(is_single)) if is_single.any() else ()):
            if not count % STRIDE:
                self._clock.check()
            form.add(self.read(node) if _has_constant_factor(node, self.constants) else self._leaf(node), factor)
        return form

    def _quadratics(self, products: Products, root: Any, is_row: bool) -> Iterator[Found]:
        """Yields those that were typed, and then those that the equations make of the other products."""
        is_left = np.ones(len(products), dtype=bool)
        for found in products.quadratics(root, is_row):
            is_left[found.members] = False
            yield found
        if self._splits or not (self._defined_factors and len(left := np.flatnonzero(is_left))):
            return
        changed = products.changed(left, partial(self._defined_factors.substituted, columns=self.columns))
        with suppress(BadTerm):
            for found in changed.quadratics(root, is_row) if changed else ():
                self.uses_equations = True
                yield found._replace(members=left[found.members], can_split=True)

    def _weighted(self, terms: list[tuple[Any, float]]) -> Iterator[Any]:
        for count, (node, factor) in enumerate(terms, 1):
            if not count % STRIDE:
                self._clock.check()
            yield factor * node

    def _linear_factors(self, node: Any) -> tuple[Linear, Linear] | None:
        """Of a square or a product."""
        is_square = isinstance(node, ex.PowExpression) and self.constants.value(node.args[1]) == 2
        if not (self._groups_products and (is_square or node.__class__ is ex.ProductExpression)) or self._divides(node):
            return None
        with self._nested(node):
            left, right = (self._operand(node.args[k]) for k in (0, not is_square))
        is_linear = left.linear.columns and right.linear.columns and not (left.terms or right.terms)
        if not is_linear or left.linear.columns[0] in self.reciprocals or right.linear.columns[0] in self.reciprocals:
            return None
        return left.linear, right.linear

    def _leaf(self, node: Any) -> Form:
        if id(node) not in self._forms:
            self._forms[id(node)] = self._read_leaf(node), node
        return self._forms[id(node)][0]

    @contextmanager
    def _nested(self, node: Any) -> Iterator[None]:
        if self._nesting >= _DEEPEST_NESTING:
            raise BadTerm(node, f"it nests ratios or products within one another too deeply. {WHAT_WORKS}")
        self._nesting += 1
        try:
            yield
        finally:
            self._nesting -= 1

    @contextmanager
    def _within(self, condition: int | None, switch: Form | None) -> Iterator[None]:
        """What is read under another indicator or switch has columns of its own, so nothing read before is reused."""
        functions, arithmetic = self.functions, self._arithmetic
        outer = functions.condition, arithmetic.switch, self._forms, self._operands, self._norms, self._no_norms
        functions.condition, arithmetic.switch = condition, switch
        self._forms, self._operands, self._norms, self._no_norms = {}, {}, {}, set()
        try:
            yield
        finally:
            functions.condition, arithmetic.switch, self._forms, self._operands, self._norms, self._no_norms = outer

    def _switches(self, node: Any) -> tuple[list[Switch], list[Any]] | None:
        return split_switches(node, self.constants) if self.constants.skips else None

    def _switched(self, switches: list[Switch], others: list[Any], node: Any) -> Form:
        arithmetic = self._arithmetic
        forms = [self._switch_form(switch) for switch in switches] + ([arithmetic.switch] if arithmetic.switch else [])
        on = reduce(lambda left, right: arithmetic.product(left, right, node), forms)
        with self._within(self.functions.condition, on):
            inner = self._operand(reduce(lambda left, right: ex.ProductExpression((left, right)), others))
            return arithmetic.switched(inner, node).times(math.prod(switch.size for switch in switches))

    def _switch_form(self, switch: Switch) -> Form:
        """One that is fixed off is a column pinned at zero, so that its ratios are still left out."""
        variable, on_at = switch.variable, switch.on_at
        if variable.fixed:
            pinned = Auxiliary(variable if on_at else 1 - variable, core.Binary, 0.0)
            variable, on_at = self._stand_ins.setdefault((on_at, frozenset([-id(variable)])), pinned), 1
        self.columns.add_variable(linear := Linear(1.0 - on_at), variable, 2.0 * on_at - 1.0)
        return Form(linear)

    def _divides(self, node: Any) -> bool:
        """Times zero, a ratio still excludes its denominator's zeros, and a sum still names its variables."""
        waiting, seen = [node], set()
        while waiting:
            part = waiting.pop()
            if id(part) not in seen and part.__class__ not in native_types and part.is_expression_type():
                seen.add(id(part))
                is_power = isinstance(part, ex.PowExpression) and self.constants.value(part.args[1]) == -1
                if is_power or (isinstance(part, ex.DivisionExpression) and self._is_open_divisor(part.args[1])):
                    return True
                waiting += () if isinstance(part, ex.UnaryFunctionExpression | ex.LinearExpression) else part.args
        return node.__class__ is ex.LinearExpression

    def _is_open_divisor(self, node: Any) -> bool:
        value = self.constants.value(node)
        return value is None or (self.constants.skips and self.constants.vanishes(node, value))

    def _linear_structure(
        self, root: Any, plain: dict[int, PlainProducts]
    ) -> tuple[list[Any], dict[int, list[tuple[Any, float]]]]:
        """The nodes reached through linear operations, each before its parts and otherwise as typed.

        A long sum's plain products go into `plain` instead.
        """
        finished, parts, seen = [], {}, set()
        waiting = [(root, False)]
        while waiting:
            node, is_done = waiting.pop()
            if is_done:
                finished.append(node)
            elif id(node) not in seen:
                seen.add(id(node))
                if not len(seen) % STRIDE:
                    self._clock.check()
                waiting.append((node, True))
                if (found := self._linear_parts(node)) is not None:
                    if self._groups_products and node.__class__ is ex.SumExpression and node.nargs() >= LONG_SUM:
                        plain[id(node)], others = plain_products(node.args, self.columns, self.constants, self._clock)
                        found = ((other, 1.0) for other in others)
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
                    return [(other, number)] if number or not self._switches(node) else None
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
        if (ratio := self._plain_ratio(node)) is not None:
            return Form(Linear(), [ratio])
        with self._nested(node):
            arithmetic = self._arithmetic
            if switched := self._switches(node):
                return self._switched(*switched, node)
            if self._takes_functions and (simpler := self._distributed(node) or self._cancelled(node)):
                return simpler
            if isinstance(node, ex.ProductExpression):
                return arithmetic.product(self._operand(node.args[0]), self._operand(node.args[1]), node)
            if isinstance(node, ex.DivisionExpression):
                return arithmetic.quotient(self._operand(node.args[0]), self._divisor(node.args[1]), node)
            exponent = self.constants.value(node.args[1]) if isinstance(node, ex.PowExpression) else None
            if exponent == -1:
                return arithmetic.quotient(Form(Linear(1.0)), self._divisor(node.args[0]), node)
            if exponent == 0:
                base = node.args[0]
                is_read = self._divides(base) or base.is_variable_type()
                return Form(Linear(1.0)).add(self._operand(base), 0.0) if is_read else Form(Linear(1.0))
            if not self._takes_functions:
                raise BadTerm(node, ONLY_RATIOS)
            return self._function(node, exponent)

    def _distributed(self, node: Any) -> Form | None:
        """An amount times a price that holds ratios over that amount, multiplied out."""
        if node.__class__ is not ex.ProductExpression or self._arithmetic.switch:
            return None
        for amount, price in node.args, node.args[::-1]:
            if holds_ratio(amount) or not holds_ratio(price):
                continue
            own = self._operand(amount)
            times_divisor = partial(self._times_divisor, own)
            distribution = Distribution(amount, self._arithmetic.sign_of(own), self._linear_parts, times_divisor)
            if (product := distribution.times(price)) is not None:
                guards = (self._arithmetic.guard(self._leaf(quotient), node) for quotient in distribution.cancelled)
                return reduce(Form.add, guards, self.read(product).times(1.0))
        return None

    def _times_divisor(self, amount: Form, divisor: Any) -> float | None:
        return None if holds_ratio(divisor) else multiple_of(amount, self._operand(divisor))

    def _cancelled(self, root: Any) -> Form | None:
        """A product or a quotient, read from all of its factors at once. Its parts alone might not be readable."""
        if not isinstance(root, ex.ProductExpression | ex.DivisionExpression) or all(map(_is_flat, root.args)):
            return None
        if self._arithmetic.switch:
            return None
        leaves, waiting = list[tuple[Any, float, bool]](), [(root, 1.0, False)]
        while waiting:
            node, exponent, divides = waiting.pop()
            if len(leaves) + len(waiting) >= _MOST_FACTORS:
                return None
            if parts := self._powers_within(node):
                waiting += [(part, exponent * power, divides or power < 0) for part, power in parts[::-1]]
            else:
                leaves.append((node, exponent, divides))
        if not any(divides or (not _is_flat(node) and self._divides(node)) for node, _, divides in leaves):
            return None
        factors = [
            Factor((self._divisor if divides else self._operand)(node), power, divides)
            for node, power, divides in leaves
        ]
        varying = [factor for factor in factors if not factor.form.is_constant]
        if sorted(f.exponent for f in varying) == [-1, 1] and not any(f.form.terms for f in varying):
            return None  # a plain ratio
        divisors = [Form(term.denominator) for f in varying for term in f.form.terms]
        if any(map(self._arithmetic.may_be_skipped, divisors + [f.form for f in factors if f.divides])):
            return None
        fraction = cancelled(factors)
        return None if fraction is None else self._arithmetic.of_fraction(fraction, root)

    def _powers_within(self, node: Any) -> list[tuple[Any, float]]:
        """The node as a product of powers of its arguments, if it is one."""
        if _is_flat(node) or self.constants.value(node) is not None:
            return []
        if node.is_named_expression_type() or isinstance(node, ex.ProductExpression):
            return [(argument, 1.0) for argument in node.args]
        if isinstance(node, ex.NegationExpression):
            return [(-1.0, 1.0), (node.args[0], 1.0)]
        if isinstance(node, ex.DivisionExpression):
            return [(node.args[0], 1.0), (node.args[1], -1.0)]
        exponent = self.constants.value(node.args[1]) if isinstance(node, ex.PowExpression) else None
        if isinstance(node, ex.UnaryFunctionExpression) and node.getname() == "sqrt":
            exponent = 0.5
        base = node.args[0]
        while exponent and not _is_flat(base) and base.is_named_expression_type():
            base = base.args[0]
        is_taken = exponent and math.isfinite(exponent) and (_is_flat(base) or exponent == -1)
        return [(base, exponent)] if exponent and is_taken else []

    def _function(self, node: Any, exponent: float | None) -> Form:
        functions, name = self.functions, node.getname() if isinstance(node, ex.UnaryFunctionExpression) else None
        if name == "sqrt" or exponent in (0.5, -0.5):
            return self._root(node, exponent or 0.5)
        if exponent is not None:
            return self._arithmetic.curve(self._operand(node.args[0]), Shape(Function.POWER, exponent), node)
        if isinstance(node, ex.PowExpression) and (base := self.constants.value(node.args[0]) or 0.0) > 0:
            return self._arithmetic.curve(self._operand(node.args[1]).times(math.log(base)), _CURVES["exp"], node)
        if name in _CURVES:
            return self._arithmetic.curve(self._operand(node.args[0]), _CURVES[name], node)
        if name == "log10":
            return self._arithmetic.curve(self._operand(node.args[0]), _CURVES["log"], node * math.log(10)).times(
                1 / math.log(10)
            )
        if name == "abs":
            form = self._operand(node.args[0])
            return Form(Linear(abs(form.linear.constant))) if form.is_constant else functions.absolute(form, node)
        if isinstance(node, ex.MaxExpression | ex.MinExpression):
            sign = 1 - 2 * isinstance(node, ex.MinExpression)
            arguments = _candidates(node) if self.constants.skips else node.args
            return functions.extreme([*map(self._operand, arguments)], sign, node, self.constants.skips)
        if isinstance(node, ex.Expr_ifExpression):
            # Choices that we kept would make a cycle, and all that was read would wait for the collector.
            return Choices(self.columns, self._arithmetic, self._operand, self._within, self._jumps).read(node)
        raise BadTerm(node, f"it is neither linear nor a linear ratio. {WHAT_WORKS}")

    def _root(self, node: Any, exponent: float) -> Form:
        base = node.args[0]
        if _is_flat(base) or id(base) in self._no_norms:
            return self._arithmetic.curve(self._operand(base), Shape(Function.POWER, exponent), node)
        if id(base) not in self._norms:
            form, products = self._read_sum(base)
            found = products.norm(form.linear.merged(), base) if products and not form.terms else None
            can_split = found is not None and (found.can_split or found.can_be_squares)
            if found is None or (self._splits and can_split):
                self._keep_operand(base, self._with_products(form, products, base))
                self._no_norms.add(id(base))
                return self._root(node, exponent)
            norm = self.functions.quadratic(found.quadratic, can_split, node, lambda: core.sqrt(base))
            self._norms[id(base)] = norm, base
        norm = self._norms[id(base)][0]
        return norm if exponent > 0 else self._arithmetic.inverse(norm, node)

    def _operand(self, node: Any) -> Form:
        if id(node) not in self._operands:
            self._keep_operand(node, self.read(node))
        return self._operands[id(node)][0]

    def _keep_operand(self, node: Any, form: Form) -> None:
        linear = form.linear.as_merged()
        if self.is_recentred:
            linear = with_short_constant(linear, self.columns.variables)
        self._operands[id(node)] = Form(linear, form.terms), node

    def _divisor(self, node: Any) -> Form:
        """One that has vanished, in a row that may lapse, is a column pinned at its value."""
        form = self._operand(node)
        if not (form.is_constant and self.constants.vanishes(node, value := form.linear.constant)):
            return form
        key = value, frozenset(map(id, identify_variables(node)))
        column = self._stand_ins.setdefault(key, Auxiliary(node, value=value))
        self.columns.add_variable(linear := Linear(), column, 1.0)
        return Form(linear)


def _is_flat(node: Any) -> bool:
    """Whether it is plainly linear."""
    if node.__class__ in native_types or not node.is_expression_type():
        return True
    return node.__class__ is ex.LinearExpression or node.__class__ is ex.MonomialTermExpression


def _candidates(extreme: Any) -> list[Any]:
    """Those of a min within a min are its own, and likewise for a max."""
    found, waiting = [], [extreme]
    while waiting:
        if (node := waiting.pop()).__class__ is extreme.__class__:
            waiting += node.args[::-1]
        else:
            found.append(node)
    return found


def _has_constant_factor(node: Any, constants: Constants) -> bool:
    return node.__class__ is ex.ProductExpression and constants.value(node.args[0]) is not None
