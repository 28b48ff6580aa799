"""Multiplies out an amount times a price, where the price holds ratios over that very amount.

`tonnes * (100 - 400 * abs(iron / tonnes - 0.62))` is `100 * tonnes - 400 * abs(iron - 0.62 * tonnes)`.
That is concave.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable
from typing import Any

from pyomo.common.numeric_types import native_types
from pyomo.core.expr import numeric_expr as ex

# A ratio that lies deeper in the price than this is left to the general rewrite of products.
_DEEPEST = 12

LinearParts = Callable[[Any], Iterable[tuple[Any, float]] | None]


class Distribution:
    def __init__(
        self, amount: Any, sign: float, linear_parts: LinearParts, times_divisor: Callable[[Any], float | None]
    ) -> None:
        """`sign` is that of the amount, or 0. `times_divisor` gives the number that the amount is of a divisor."""
        self._amount, self._sign, self._linear_parts, self._times_divisor = amount, sign, linear_parts, times_divisor
        self._known: dict[int, Any] = {}
        self.cancelled: list[Any] = []
        """These quotients are gone, but must still have a value."""

    def times(self, node: Any, depth: int = 0) -> Any:
        """Returns the amount times the node, or None if nothing cancels."""
        if node.__class__ in native_types or not node.is_expression_type() or depth > _DEEPEST:
            return None
        if id(node) not in self._known:
            self._known[id(node)] = self._times(node, depth + 1)
        return self._known[id(node)]

    def _times(self, node: Any, depth: int) -> Any:
        if (parts := self._linear_parts(node)) is not None:
            return self._times_sum(list(parts), depth)
        if isinstance(node, ex.DivisionExpression):
            if (factor := self._times_divisor(node.args[1])) is None:
                return None
            self.cancelled.append(node)
            return ex.ProductExpression((factor, node.args[0]))
        if not (self._sign and isinstance(node, ex.AbsExpression | ex.MaxExpression | ex.MinExpression)):
            return None
        inner = [self.times(argument, depth) for argument in node.args]
        if all(product is None for product in inner):
            return None
        products = [self._amount * a if product is None else product for a, product in zip(node.args, inner)]
        return self._sign * node.create_node_with_local_data(tuple(self._sign * product for product in products))

    def _times_sum(self, parts: list[tuple[Any, float]], depth: int) -> Any:
        inner = [self.times(part, depth) for part, _ in parts]
        gone = [ex.ProductExpression((w, product)) for (_, w), product in zip(parts, inner) if product is not None]
        rest = [ex.ProductExpression((w, part)) for (part, w), product in zip(parts, inner) if product is None]
        if not gone:
            return None
        return ex.SumExpression([*gone, self._amount * ex.SumExpression(rest)] if rest else gone)
