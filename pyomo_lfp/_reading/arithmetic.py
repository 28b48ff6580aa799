"""Products, quotients and functions of forms: as linear ratios where they can be, and else through new columns."""

from __future__ import annotations

from functools import reduce
from typing import Any

import numpy as np
import pyomo.core as core

from .._algebra.rounding import all_settled
from .._problem.shapes import Function, Shape
from .components import read_domains
from .constants import DIVIDES_BY_ZERO, NOT_FINITE, Constants, undefined
from .errors import BadTerm
from .forms import Form, Term
from .fractions import Fraction, powers_of
from .functions import Auxiliary, Functions, multiple_of
from .linear import Columns, Linear
from .merging import merge_terms

WHAT_WORKS = (
    "What works is a sum of linear terms and ratios, with abs, min, max, Expr_if, products, convex quadratics, and "
    "powers, log and exp. Fix a variable to make it so, or use a general nonlinear solver"
)
ONLY_RATIOS = (
    "this transformation takes only linear terms and linear ratios. Leave the component out of `targets`, or solve "
    "the model as it is with lfp_bb"
)
_SQUARE = Shape(Function.POWER, 2.0)


class Arithmetic:
    def __init__(self, columns: Columns, constants: Constants, takes_functions: bool, trusts_bounds: bool) -> None:
        self._trusts_bounds = trusts_bounds
        self._columns, self._constants, self._takes_functions = columns, constants, takes_functions
        self.functions = Functions(columns)
        self.reciprocals: dict[int, Linear] = {}
        """For a column that stands for 1 / denominator, that denominator."""
        self._nothing = Auxiliary(0.0, value=0.0)
        self.switch: Form | None = None
        """The binary that multiplies what is being read, where 0/0 is skipped. It goes into each ratio's two sides."""

    def switched(self, form: Form, node: Any) -> Form:
        """Returns the form times the switch, which its ratios already hold."""
        assert self.switch is not None
        linear = form.linear.merged()
        is_switch = not form.terms and multiple_of(Form(linear), self.switch) is not None
        product = Form(linear) if is_switch else self.product(self.switch, Form(linear), node)
        return Form(product.linear.merged(), list(form.terms))

    def guard(self, quotient: Form, node: Any) -> Form:
        """Returns a zero that has a value only where the quotient has."""
        if self._constants.skips:
            self.functions.argument(quotient, node)
            return Form(Linear())
        return Form(Linear(), quotient.times(0.0).terms)

    def sign_of(self, form: Form) -> float:
        """Returns the side of zero to which the bounds keep a linear form, or 0."""
        low, high = self._range_by_bounds(form)
        return 1.0 if low >= 0 else -1.0 if high <= 0 else 0.0

    def may_be_skipped(self, divisor: Form) -> bool:
        """Says whether a ratio over it may count as 0 at 0/0. Such a ratio obeys no rule of fractions."""
        if not self._constants.skips:
            return False
        low, high = self._range_by_bounds(divisor)
        return low <= 0 <= high

    def cleared(self, form: Form) -> Form:
        """Returns a form with the same sign, which is linear if the bounds let one ratio's denominator be cleared."""
        terms = [term for term, _ in merge_terms(form.terms)]
        if len(terms) != 1 or form.linear.columns:
            return form
        (term,) = terms
        if not (sign := self.sign_of(Form(term.denominator))) or self.may_be_skipped(Form(term.denominator)):
            return form
        linear = term.numerator.times(sign).add(term.denominator, sign * form.linear.constant).merged()
        return Form(linear, [term._replace(numerator=Linear())]) if linear.columns else form

    def _range_by_bounds(self, form: Form) -> tuple[float, float]:
        linear = form.linear.merged()
        if form.terms or (linear.columns and not self._trusts_bounds):
            return -np.inf, np.inf
        lower, upper, _ = read_domains([self._columns.variables[j] for j in linear.columns], self._constants)
        ends = np.sort(np.array(linear.coefficients) * [lower, upper], axis=0)
        sizes = np.abs(ends).sum(axis=1) + abs(linear.constant)
        low, high = all_settled(ends.sum(axis=1) + linear.constant, sizes).tolist()
        return low, high

    def product(self, left: Form, right: Form, node: Any) -> Form:
        if self._constants.skips and not (left.is_constant or right.is_constant):
            left, right = left.unguarded, right.unguarded
        if (product := self._linear_product(left, right, node)) is not None:
            return product
        if not self._takes_functions:
            fault = (
                "it multiplies ratios together" if left.terms and right.terms else "it multiplies variables together"
            )
            raise BadTerm(node, f"{fault}: {ONLY_RATIOS}")
        if guards := [term for form in (left, right) for term in form.terms if term.is_guard]:
            return self.product(left.unguarded, right.unguarded, node).add(Form(Linear(), guards))
        if (size := multiple_of(left, right)) is not None:
            return self.curve(right, _SQUARE, node if size == 1 else node / size).times(size)
        if self.functions.is_made_of_ratios(left) and self.functions.is_made_of_ratios(right):
            return self.functions.product_of_ratios(left, right, node)
        return self.functions.product(left, right, node)

    def quotient(self, top: Form, bottom: Form, node: Any) -> Form:
        if (upturned := self._upturned(bottom, node)) is not None:
            return upturned.times(top.linear.constant) if top.is_constant else self.product(top, upturned, node)
        if top.is_constant and not top.linear.constant and self.may_be_skipped(bottom):
            # A closed plant's ratio must stay one, or it would be taken for a mere guard.
            self._columns.add_variable(nothing := Linear(), self._nothing, 1.0)
            top = Form(nothing)
        if self.switch and not bottom.is_constant:
            top, bottom = self.switched(top, node), self.switched(bottom, node)
        if (product := self._linear_product(top, self.inverse(bottom, node), node)) is not None:
            return product
        if not self._takes_functions:
            raise BadTerm(node, f"its numerator or denominator is not linear: {ONLY_RATIOS}")
        top, bottom = self.functions.named(top, node), self.functions.named(bottom, node)
        plain = self.product(top.unguarded, self.inverse(bottom.unguarded, node), node)
        return plain if self._constants.skips else plain.add(Form(Linear(), top.terms + bottom.terms))

    def _upturned(self, form: Form, node: Any) -> Form | None:
        """Returns `1 / (y / z)` as `z / y`, if that ratio may be skipped. The two are then left out together."""
        terms = [term for term, _ in merge_terms(form.terms)] if self._constants.skips else []
        if len(terms) != 1 or form.linear.columns or form.linear.constant:
            return None
        if not terms[0].numerator.columns or not self.may_be_skipped(Form(terms[0].denominator)):
            return None
        return self.guard(form, node).add(Form(Linear(), [Term(terms[0].denominator, terms[0].numerator, node)]))

    def inverse(self, form: Form, node: Any) -> Form:
        linear = form.linear
        form = Form(linear, [term for term, _ in merge_terms(form.terms)]) if len(form.terms) > 1 else form
        if not form.terms and linear.columns:
            return Form(Linear(), [Term(Linear(1.0), linear, node)])
        if not form.terms:
            if linear.constant == 0:
                raise undefined(node, node, DIVIDES_BY_ZERO)
            return Form(Linear(1 / linear.constant))
        if linear.columns or len(form.terms) > 1 or self.may_be_skipped(Form(form.terms[0].denominator)):
            if not self._takes_functions:
                raise BadTerm(node, f"its denominator is not linear: {ONLY_RATIOS}")
            named = self.functions.named(form, node)
            return self.inverse(named.unguarded, node).add(Form(Linear(), named.terms))
        # 1 / (c + y/z) is z / (y + c z), and z still may not be zero.
        (inner,) = form.terms
        bottom = Linear().add(inner.numerator).add(inner.denominator, linear.constant).merged()
        guard = inner._replace(numerator=Linear())
        if bottom.columns:
            return Form(Linear(), [Term(inner.denominator, bottom, node), guard])
        if bottom.constant == 0:
            raise undefined(node, node, DIVIDES_BY_ZERO)
        return Form(inner.denominator.times(1 / bottom.constant), [guard])

    def of_fraction(self, fraction: Fraction, node: Any) -> Form | None:
        """None unless it is simpler than what was typed, or is a product of ratios that was typed multiplied out."""
        bottoms = [base for base, exponent in fraction.powers if exponent == -1]
        others = [(base, exponent) for base, exponent in fraction.powers if exponent != -1]
        has_whole = any(all(map(self._columns.is_integer, base.columns)) for base, _ in fraction.powers)
        if not fraction.has_cancelled and (has_whole or len(bottoms) < max(len(others), 2)):
            return None
        tops = [Form(base) if exponent == 1 else self._power(base, exponent, node) for base, exponent in others]
        tops += [Form(Linear(1.0))] * (max(len(bottoms), 1) - len(tops))

        def product(forms: list[Form]) -> Form:
            return reduce(lambda left, right: self.product(left, right, node), forms)

        first = product(tops[max(len(bottoms) - 1, 0) :])
        ratios = [self.quotient(top, Form(bottom), node) for top, bottom in zip([first, *tops], bottoms)]
        guards = Form(Linear(), [Term(Linear(), base, node) for base in fraction.guards])
        return product(ratios or [first]).times(fraction.constant).add(guards)

    def curve(self, form: Form, shape: Shape, node: Any, expression: Any = None) -> Form:
        """`expression` is the curve, where the node is only the term that holds it."""
        if not np.isfinite(shape.exponent):
            raise BadTerm(node, NOT_FINITE)
        form = Form(form.linear.merged(), form.terms)
        is_bare_log = (
            shape.function == Function.LOG
            and len(form.terms) == 1
            and not (form.linear.columns or form.linear.constant)
        )
        if self.switch and form.terms and not (shape.is_entire or is_bare_log):
            # While the switch is off, the argument rests at 1, where every curve has a value.
            form = self.switched(form, node).minus(self.switch.minus(Form(Linear(1.0))))
        if len(form.linear.columns) == 1 and not form.terms and shape.function == Function.POWER and shape.exponent > 0:
            variable, (entry,) = self._columns.variables[form.linear.columns[0]], form.linear.coefficients
            constant = form.linear.constant
            if variable.domain is core.Binary and (shape.exponent % 1 == 0 or min(constant, constant + entry) >= 0):
                off, on = shape.signed_value(constant), shape.signed_value(constant + entry)
                self._columns.add_variable(line := Linear(off), variable, on - off)
                return Form(line)
        if shape.function == Function.LOG and (difference := self._difference_of_logs(form, shape, node)):
            return difference
        leaves_out = self._constants.skips and shape.function == Function.LOG
        return self.functions.curve(form, shape, node, expression, leaves_out)

    def sum_of_squares(self, bases: list[Linear], node: Any) -> Form:
        return reduce(Form.add, (self._power(base, 2.0, node) for base in bases), Form(Linear()))

    def _power(self, base: Linear, exponent: float, node: Any) -> Form:
        expression = self.functions.expression_of(base) ** exponent
        return self.curve(Form(base), Shape(Function.POWER, exponent), node, expression)

    def _difference_of_logs(self, form: Form, shape: Shape, node: Any) -> Form | None:
        """`log(y / z)` is `log(y) - log(z)` if z is positive. Only the second is then not concave."""
        powers = powers_of(form) if len(form.terms) == 1 and not form.linear.columns else None
        if powers is None or not powers[1][0].columns:
            return None
        (top, _), (bottom, _) = powers
        low, high = self._range_by_bounds(Form(bottom))
        sign = 1.0 if low > 0 else -1.0 if high < 0 else 0.0
        if not sign or (not top.columns and sign * top.constant <= 0):
            return None
        difference = Form(Linear())
        for part, weight in (top.times(sign), 1.0), (bottom.times(sign), -1.0):
            if part.columns:
                difference.add(
                    self.curve(Form(part), shape, node, core.log(self.functions.expression_of(part))), weight
                )
            else:
                difference.linear.add_constant(shape.value(part.constant))
        return difference

    def _linear_product(self, left: Form, right: Form, node: Any) -> Form | None:
        """If the product is again a sum of linear terms and ratios."""
        pairs = (left, right), (right, left)
        for factor, other in pairs[::-1]:
            if factor.is_constant:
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
                return Form(Linear(), [Term(top, bottom, node, self._columns.variables[single.columns[0]])])
        return None
