"""Finds the quotients in an expression as they were typed, each with the factor that it has at the current point.

The solver's own reading merges ratios and folds their factors in, which is not how a modeller knows them.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

from pyomo.core.expr import numeric_expr as ex

from .._algebra import tolerances as tol
from .._reading.constants import is_branch
from .._reading.evaluation import Evaluation
from .._reading.switched import divisor_of, is_binary

# A solve's gap leaves two sides that ought to meet this far apart, as a share of their values.
BINDING = 1e-5
_SEVERAL = -1


class Quotient(NamedTuple):
    node: Any
    """It is the same for each use of one ratio."""
    tops: tuple[Any, ...] = ()
    """The numerator is their product."""
    bottom: Any = None
    weight: float = 1.0
    """It is NaN if the ratio stands within a curve, and so does not enter in proportion."""
    named: Any = None
    """It is the innermost named Expression that holds this ratio and no other, if there is one."""
    own: float = 1.0
    """That Expression is this number times the ratio and its switches. It is NaN if the Expression is more."""
    is_chosen: bool | None = None
    """Within a min or a max, it says whether this ratio's argument gives the value."""
    is_switched_off: bool = False


class TypedRatios:
    """No method recurses, since a total over a year may be nested one level deep for each day."""

    def __init__(self, evaluation: Evaluation) -> None:
        self.evaluation, self._value = evaluation, evaluation.value
        self._held: dict[int, int | None] = {}
        """For each node it has the id of the one ratio within, or `_SEVERAL`, or None."""
        self._has_variables: dict[int, bool] = {}
        self._roots: list[Any] = []

    def holds_any(self, root: Any) -> bool:
        self._roots.append(root)  # so that no id is reused
        self._survey(root)
        return self._holds(root)

    def of(self, root: Any) -> list[Quotient]:
        found, waiting = [], [Quotient(root)] if self.holds_any(root) else []
        while waiting:
            if not self._holds((place := waiting.pop()).node):
                continue
            if (quotient := self._as_quotient(place)) is not None:
                found.append(quotient)
            else:
                waiting += list(self._parts(place))[::-1]
        return found

    def without_factors(self, node: Any) -> Any:
        _, (rest, *others) = self._split_factors(node)
        return node if others else rest

    def _survey(self, root: Any) -> None:
        waiting = [root] if is_branch(root) and id(root) not in self._held else []
        while waiting:
            node = waiting[-1]
            if unseen := [part for part in node.args if is_branch(part) and id(part) not in self._held]:
                waiting += unseen
                continue
            self._has_variables[id(waiting.pop())] = not all(map(self._is_number, node.args))
            within = {id(node)} if self._is_ratio(node) else {self._held.get(id(part)) for part in node.args} - {None}
            self._held[id(node)] = _SEVERAL if len(within) > 1 else next(iter(within), None)

    def _holds(self, node: Any) -> bool:
        return self._held.get(id(node)) is not None

    def _is_number(self, node: Any) -> bool:
        """Says whether it holds no variable, free or fixed."""
        return not (self._has_variables[id(node)] if is_branch(node) else is_variable(node))

    def _is_ratio(self, node: Any) -> bool:
        """A sum of ratios over a count is no ratio itself, but that sum with a factor."""
        if (divisor := divisor_of(node)) is None or self._is_number(divisor):
            return False
        return not (isinstance(node, ex.DivisionExpression) and self._holds(node.args[0]))

    def _as_quotient(self, place: Quotient) -> Quotient | None:
        """`a * (1 / z)` is the ratio `a / z`."""
        node, amounts = place.node, list[Any]()
        if node.__class__ is ex.ProductExpression:
            amount, node = node.args[::-1] if self._holds(node.args[0]) else node.args
            if self._is_number(amount) or _is_switch(amount) or self._holds(amount):
                return None
            amounts = [amount]
        if not self._is_ratio(node):
            return None
        top = node.args[0] if isinstance(node, ex.DivisionExpression) else 1.0
        if amounts and not self._is_number(top):
            return None
        factors, tops = ([top], amounts) if amounts else self._split_factors(top)
        for factor in factors:
            place = self._times(place, factor)
        return place._replace(tops=tuple(tops), bottom=divisor_of(node))

    def _times(self, place: Quotient, factor: Any, divides: bool = False) -> Quotient:
        value, is_number = self._value(factor), self._is_number(factor)
        is_off = place.is_switched_off or not (is_number or divides or abs(value) > tol.ROW)
        value = 1 / (value or math.nan) if divides else value
        own = place.own * (value if is_number else 1.0 if _is_switch(factor) else math.nan)
        return place._replace(weight=place.weight * value, own=own, is_switched_off=is_off)

    def _parts(self, place: Quotient) -> Iterator[Quotient]:
        node, within = place.node, place._replace(own=math.nan)
        if node.is_named_expression_type():
            is_sole = self._held[id(node)] != _SEVERAL
            yield (place._replace(named=node, own=1.0) if is_sole else place)._replace(node=node.args[0])
        elif isinstance(node, ex.SumExpression):
            yield from (within._replace(node=part) for part in node.args)
        elif isinstance(node, ex.NegationExpression):
            yield self._times(place, -1.0)._replace(node=node.args[0])
        elif isinstance(node, ex.ProductExpression) and not all(map(self._holds, node.args)):
            inner, factor = node.args if self._holds(node.args[0]) else node.args[::-1]
            yield self._times(place, factor)._replace(node=inner)
        elif isinstance(node, ex.DivisionExpression) and not self._holds(node.args[1]):
            yield self._times(place, node.args[1], divides=True)._replace(node=node.args[0])
        elif isinstance(node, ex.MaxExpression | ex.MinExpression):
            yield from self._in_extreme(within)
        elif isinstance(node, ex.Expr_ifExpression):
            test, first, second = node.args
            taken, other = (first, second) if self._value(test) else (second, first)
            yield within._replace(node=test, weight=math.nan)
            yield place._replace(node=taken)
            yield place._replace(node=other, weight=0.0, is_switched_off=True)
        else:
            yield from (within._replace(node=part, weight=math.nan) for part in node.args)

    def _in_extreme(self, place: Quotient) -> Iterator[Quotient]:
        """Arguments that tie share the weight, so that the contributions still add up."""
        best, parts = self._value(place.node), place.node.args
        are_chosen = [abs(self._value(part) - best) <= BINDING * self._size_of_ratios(part) for part in parts]
        for part, is_chosen in zip(parts, are_chosen):
            weight = place.weight / sum(are_chosen) if is_chosen else 0.0
            yield place._replace(node=part, weight=weight, is_chosen=is_chosen and place.is_chosen is not False)

    def _size_of_ratios(self, node: Any) -> float:
        """A large constant beside the ratios must not make different values look alike."""
        terms = filter(self._holds, node.args) if isinstance(node, ex.SumExpression) else [node]
        return sum(abs(self._value(term)) for term in terms)

    def _split_factors(self, root: Any) -> tuple[list[Any], list[Any]]:
        """Returns the numbers and switches of a product, and its other factors. With no others, it stays whole."""
        factors, rest, waiting = [], [], [root]
        while waiting:
            node = waiting.pop()
            if self._is_number(node) or _is_switch(node):
                factors.append(node)
            elif isinstance(node, ex.NegationExpression):
                waiting += -1.0, node.args[0]
            elif isinstance(node, ex.ProductExpression):
                waiting += node.args
            else:
                rest.append(node)
        return (factors, rest) if rest else ([], [root])


def is_variable(node: Any) -> bool:
    return hasattr(node, "is_variable_type") and node.is_variable_type()


def _is_switch(node: Any) -> bool:
    """Says whether it is a binary, or one less a binary."""
    if node.__class__ is ex.LinearExpression and node.nargs() == 2:
        one, term = node.args[::-1] if is_branch(node.args[0]) else node.args
        is_complement = isinstance(one, int | float) and one == 1 and term.__class__ is ex.MonomialTermExpression
        return (
            is_complement and isinstance(term.args[0], int | float) and term.args[0] == -1 and is_binary(term.args[1])
        )
    return is_variable(node) and is_binary(node)
