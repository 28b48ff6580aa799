"""Reads the plain products of a long sum in bulk."""

from __future__ import annotations

from array import array
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from pyomo.core.expr import numeric_expr as ex

from .._algebra.arrays import Floats, Ints
from .._runtime.clock import Clock
from .constants import STRIDE, Constants
from .linear import Columns


class PlainProducts(NamedTuple):
    """Terms of the form `weight * (x + a) * (y + b)`, of which a covariance matrix has very many."""

    nodes: list[Any]
    weights: Floats
    columns: Ints
    shifts: Floats
    """There are two columns and two shifts for each."""


def plain_products(
    terms: Sequence[Any], columns: Columns, constants: Constants, clock: Clock
) -> tuple[PlainProducts, list[Any]]:
    """Also returns the other terms."""
    nodes, others, weights, shifts, variables = [], [], array("d"), array("d"), list[Any]()
    for count, term in enumerate(terms, 1):
        if not count % STRIDE:
            clock.check()
        if term.__class__ is ex.ProductExpression:
            (left, right), weight = term.args, 1.0
            if right.__class__ is ex.ProductExpression and (number := constants.value(left)) is not None:
                (left, right), weight = right.args, number
            if (first := _plain_factor(left, constants)) and (second := _plain_factor(right, constants)):
                if weight := weight * first[0] * second[0]:
                    nodes.append(term)
                    weights.append(weight)
                    variables += first[1], second[1]
                    shifts.extend((first[2], second[2]))
                continue
        others.append(term)
    pairs = columns.numbers(variables).reshape(-1, 2), np.array(shifts).reshape(-1, 2)
    return PlainProducts(nodes, np.array(weights), *pairs), others


def _plain_factor(node: Any, constants: Constants) -> tuple[float, Any, float] | None:
    """As a factor, a free variable and a shift."""
    kind, factor, shift = node.__class__, 1.0, 0.0
    if kind is ex.ProductExpression and (number := constants.value(node.args[0])) is not None:
        node, factor = node.args[1], number
        kind = node.__class__
    if kind is ex.LinearExpression and node.nargs() == 2 and (number := constants.value(node.args[1])) is not None:
        node, shift = node.args[0], number
    elif kind is ex.MonomialTermExpression:
        number, node = node.args
        factor *= number if number.__class__ is float else constants.value(number) or 0.0
    return None if getattr(node, "fixed", True) else (factor, node, shift)
