"""Finds the quotients in an expression as they were typed, each with the factor that it has at the current point.

The solver's own reading merges ratios and folds their factors in, which is not how a modeller knows them.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

from pyomo.core.expr import numeric_expr as ex
from pyomo.core.expr.visitor import identify_variables

from .._algebra import tolerances as tol
from .._reading.constants import is_branch
from .._reading.evaluation import Evaluation
from .._reading.switched import divisor_of, is_binary

# A solve's gap leaves two sides that ought to meet this far apart, as a share of their terms.
BINDING = 1e-5


class Quotient(NamedTuple):
    node: Any
    """It is the same for each use of one ratio."""
    tops: list[Any]
    """The numerator is their product."""
    bottom: Any
    weight: float
    """It is NaN if the ratio stands within a curve, and so does not enter in proportion."""
    named: Any
    """It is the innermost named Expression that holds this ratio and no other, if there is one."""
    is_chosen: bool | None
    """Within a min or a max, it says whether this ratio's argument gives the value."""
    is_switched_off: bool


class TypedRatios:
    def __init__(self, evaluation: Evaluation) -> None:
        self._value, self._evaluation = evaluation.value, evaluation
        self._holds: dict[int, bool] = {}
        self._within: dict[int, list[Quotient]] = {}
        self._roots: list[Any] = []

    def of(self, root: Any) -> list[Quotient]:
        self._roots.append(root)  # so that no id is reused
        self._note_ratios(root)
        found, waiting = [], [Quotient(root, [], None, 1.0, None, None, False)]
        while waiting:
            if not self._holds.get(id((place := waiting.pop()).node)):
                continue
            if (quotient := self._as_quotient(place)) is not None:
                found.append(quotient)
            else:
                waiting += list(self._parts(place))[::-1]
        return found

    def _note_ratios(self, root: Any) -> None:
        """Marks the nodes that hold a ratio, without recursion."""
        waiting = [root] if is_branch(root) else []
        while waiting:
            node = waiting[-1]
            parts = [] if node.__class__ is ex.LinearExpression else [*filter(is_branch, node.args)]
            if unseen := [part for part in parts if id(part) not in self._holds]:
                waiting += unseen
            else:
                self._holds[id(waiting.pop())] = self._divides(node) or any(self._holds[id(part)] for part in parts)

    def _divides(self, node: Any) -> bool:
        return (divisor := divisor_of(node)) is not None and not is_number(divisor)

    def _as_quotient(self, place: Quotient) -> Quotient | None:
        """`a * (1 / z)` is the ratio `a / z`, but a sum of ratios over a count is that sum with a factor."""
        node = place.node
        if node.__class__ is ex.ProductExpression:
            for amount, other in node.args, node.args[::-1]:
                is_amount = not (is_number(amount) or _is_switch(amount) or self._holds.get(id(amount)))
                if is_amount and is_branch(other) and self._divides(other):
                    inner = self._as_quotient(place._replace(node=other))
                    if inner and all(map(is_number, inner.tops)):
                        return inner._replace(node=node, tops=[amount], weight=inner.weight * self._product(inner.tops))
        if not self._divides(node):
            return None
        top = node.args[0] if isinstance(node, ex.DivisionExpression) else 1.0
        if self._holds.get(id(top)):
            return None
        factors, tops = _split_factors(top)
        is_off = place.is_switched_off or any(_is_switch(factor) and not self._value(factor) for factor in factors)
        weight = place.weight * self._product(factors)
        return place._replace(tops=tops, bottom=divisor_of(node), weight=weight, is_switched_off=is_off)

    def _product(self, factors: list[Any]) -> float:
        return math.prod(map(self._value, factors))

    def _parts(self, place: Quotient) -> Iterator[Quotient]:
        node, weight = place.node, place.weight
        if node.is_named_expression_type():
            yield place._replace(node=node.args[0], named=node if self._is_sole(node) else place.named)
        elif isinstance(node, ex.SumExpression):
            yield from (place._replace(node=part) for part in node.args)
        elif isinstance(node, ex.NegationExpression):
            yield place._replace(node=node.args[0], weight=-weight)
        elif isinstance(node, ex.ProductExpression) and not all(self._holds.get(id(part)) for part in node.args):
            inner, factor = node.args if self._holds.get(id(node.args[0])) else node.args[::-1]
            is_off = place.is_switched_off or (not is_number(factor) and abs(self._value(factor)) <= tol.ROW)
            yield place._replace(node=inner, weight=weight * self._value(factor), is_switched_off=is_off)
        elif isinstance(node, ex.DivisionExpression) and not self._holds.get(id(node.args[1])):
            yield place._replace(node=node.args[0], weight=weight / (self._value(node.args[1]) or math.nan))
        elif isinstance(node, ex.MaxExpression | ex.MinExpression):
            yield from self._in_extreme(place)
        elif isinstance(node, ex.Expr_ifExpression):
            test, first, second = node.args
            taken, other = (first, second) if self._value(test) else (second, first)
            yield place._replace(node=test, weight=math.nan)
            yield place._replace(node=taken)
            yield place._replace(node=other, weight=0.0, is_switched_off=True)
        else:
            yield from (place._replace(node=part, weight=math.nan) for part in node.args)

    def _is_sole(self, named: Any) -> bool:
        if id(named) not in self._within:
            self._within[id(named)] = self.of(named.args[0])
        return len({id(quotient.node) for quotient in self._within[id(named)]}) == 1

    def _in_extreme(self, place: Quotient) -> Iterator[Quotient]:
        """Arguments that tie share the weight, so that the contributions still add up."""
        best, parts = self._value(place.node), place.node.args
        are_chosen = [abs(self._value(part) - best) <= BINDING * self._evaluation.size(part) for part in parts]
        for part, is_chosen in zip(parts, are_chosen):
            weight = place.weight / sum(are_chosen) if is_chosen else 0.0
            yield place._replace(node=part, weight=weight, is_chosen=is_chosen and place.is_chosen is not False)


def is_number(node: Any) -> bool:
    """Says whether it holds no variable, free or fixed."""
    return not hasattr(node, "is_potentially_variable") or next(iter(identify_variables(node)), None) is None


def without_factors(node: Any) -> Any:
    _, (rest, *others) = _split_factors(node)
    return node if others else rest


def _split_factors(root: Any) -> tuple[list[Any], list[Any]]:
    """Returns the numbers and switches of a product, and its other factors. If it has no others, it stays whole."""
    factors, rest, waiting = [], [], [root]
    while waiting:
        node = waiting.pop()
        if is_number(node) or _is_switch(node):
            factors.append(node)
        elif isinstance(node, ex.NegationExpression):
            waiting += -1.0, node.args[0]
        elif isinstance(node, ex.ProductExpression):
            waiting += node.args
        else:
            rest.append(node)
    return (factors, rest) if rest else ([], [root])


def _is_switch(node: Any) -> bool:
    return hasattr(node, "is_variable_type") and is_binary(node)
