"""Gives a column to each abs, min, max, product and curve, and notes what it stands for."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
import pyomo.core as core

from .. import _tolerances as tol
from .._reductions.rewrites.extras import Definition, Kind, Source
from .._shapes import Shape
from .forms import Form
from .linear import Columns, Linear
from .merging import merge_terms


class Auxiliary:
    """A column that is no Var of the model. It has what the reader asks of a Var."""

    fixed = False

    def __init__(self, expression: Any, domain: Any = core.Reals, value: float | None = None) -> None:
        """With a `value`, the column is pinned there."""
        self.expression, self.domain = expression, domain
        self.value = self._lb = self._ub = value


class Functions:
    """`arguments` are numbered from 0 here, and become rows once the constraints have been read."""

    def __init__(self, columns: Columns) -> None:
        self._columns = columns
        self.component: Any = None
        self.condition: int | None = None
        """The indicator of the Disjunct that is being read."""
        self.arguments: list[tuple[Form, Source, int | None]] = []
        self.definitions: list[Definition] = []
        self._argument_numbers: dict[Hashable, int] = {}
        self._known: dict[Hashable, int] = {}
        self._by_column: dict[int, Definition] = {}

    def argument(self, form: Form, node: Any) -> int:
        linear = form.linear
        key = (linear.columns.tobytes(), linear.coefficients.tobytes(), linear.constant, self.condition)
        number = len(self.arguments) if form.terms else self._argument_numbers.setdefault(key, len(self.arguments))
        if number == len(self.arguments):
            self.arguments.append((form, Source(self.component, node), self.condition))
        return number

    def absolute(self, form: Form, node: Any) -> Form:
        return self._define(Kind.MAXIMUM, [form, form.times(-1.0)], node, 1.0, is_absolute=True)

    def extreme(self, forms: Sequence[Form], sign: float, node: Any) -> Form:
        """The largest if `sign` is 1, and the least if it is -1."""
        return self._define(Kind.MAXIMUM, [form.times(sign) for form in forms], node, sign)

    def product(self, left: Form, right: Form, node: Any) -> Form:
        """A factor of one variable loses its coefficient, so that a pair of variables has one column."""
        sizes = [
            f.linear.coefficients[0] if len(f.linear.columns) == 1 and not (f.terms or f.linear.constant) else 1.0
            for f in (left, right)
        ]
        forms = [_divided(form, size) for form, size in zip((left, right), sizes)]
        return self._define(Kind.PRODUCT, forms, node, sizes[0] * sizes[1])

    def curve(self, form: Form, shape: Shape, node: Any) -> Form:
        return self._define(Kind.CURVE, [form], node, 1.0, shape=shape)

    def chooses_larger(self, lead: Form, condition: Form) -> bool | None:
        """True if `lead` has the opposite sign to `condition` everywhere, False if the same, and else None."""
        if (factor := _factor(lead, condition)) is not None:
            return factor < 0
        # A clip between two limits: the lead holds a maximum, and its other pieces are constants that never cross 0.
        inner = [
            (self._by_column[j], c)
            for j, c in zip(lead.linear.columns, lead.linear.coefficients)
            if j in self._by_column
        ]
        if len(inner) != 1 or inner[0][0].kind is not Kind.MAXIMUM:
            return None
        ((definition, entry),) = inner
        rest = lead.minus(_column(definition.column, entry))
        pieces = [rest.minus(self.arguments[k][0].times(-entry)) for k in definition.arguments]
        moving = [piece for piece in pieces if not (piece.is_constant and piece.linear.constant * entry <= 0)]
        return self.chooses_larger(moving[0], condition) if len(moving) == 1 else None

    def _define(self, kind: Kind, forms: Sequence[Form], node: Any, factor: float, **more: Any) -> Form:
        """The node is `factor` times the new column."""
        numbers = tuple(sorted(self.argument(form, node) for form in forms))
        if kind is Kind.MAXIMUM and len(numbers := tuple(dict.fromkeys(numbers))) == 1:
            return forms[0].times(factor)
        if (key := (kind, numbers, *more.values())) not in self._known:
            parts = [part for form in forms for part in (form.linear, *(p for term in form.terms for p in term[:2]))]
            inner = (self._by_column[j].level for part in parts for j in part.columns if j in self._by_column)
            level, place = 1 + max(inner, default=0), Linear()
            self._columns.add_variable(place, Auxiliary(node if factor == 1 else node / factor), 1.0)
            self._known[key] = column = place.columns[0]
            self._by_column[column] = Definition(kind, column, numbers, level, Source(self.component, node), **more)
            self.definitions.append(self._by_column[column])
        return _column(self._known[key], factor)


def _column(column: int, coefficient: float) -> Form:
    form = Form(Linear())
    form.linear.columns.append(column)
    form.linear.coefficients.append(coefficient)
    return form


def _divided(form: Form, size: float) -> Form:
    return form if size == 1 else _column(form.linear.columns[0], 1.0)


def _factor(form: Form, other: Form) -> float | None:
    """The number that `form` is of `other`, if it is a multiple of it other than zero."""
    terms = [term for term, _ in merge_terms(other.terms) if term.numerator.columns or term.numerator.constant]
    if other.linear.columns:
        own = dict(zip(form.linear.columns, form.linear.coefficients))
        factor = own.get(other.linear.columns[0], 0.0) / other.linear.coefficients[0]
    elif terms:
        first = terms[0]._replace(numerator=Linear())
        tops = merge_terms([first, *form.terms])[0][0].numerator, terms[0].numerator
        ours, theirs = ((top.coefficients or [top.constant])[0] for top in tops)
        factor = ours / theirs
    else:
        return None
    rest = form.minus(other.times(factor))
    leftovers = [rest.linear, *(term.numerator for term, _ in merge_terms(rest.terms))]
    size = max(map(abs, [form.linear.constant, *form.linear.coefficients]))
    is_zero = all(np.all(np.abs([*part.coefficients, part.constant]) <= tol.PROPORTIONAL * size) for part in leftovers)
    return factor if factor and is_zero else None
