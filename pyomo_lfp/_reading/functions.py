"""Gives a column to each abs, min, max, product, curve, quadratic and inner ratio, and notes what it stands for."""

from __future__ import annotations

import hashlib
import math
from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import numpy as np
import pyomo.core as core
import scipy.sparse as sp

from .._algebra import tolerances as tol
from .._problem.quadratics import Quadratic
from .._problem.shapes import Shape
from .._reductions.rewrites.extras import Definition, Jump, Kind, Source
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
        self.rows: list[tuple[float, Form, float, Source, int | None]] = []
        """They tie the indicators of jumps to their conditions."""
        self._argument_numbers: dict[Hashable, int] = {}
        self._known: dict[Hashable, int] = {}
        self._by_column: dict[int, Definition] = {}
        self._of_ratios: set[int] = set()
        """The columns that are functions of ratios alone."""

    def argument(self, form: Form, node: Any) -> int:
        parts = form.linear, *(part for term in form.terms for part in term[:2])
        key = self.condition, *((part.columns.tobytes(), part.coefficients.tobytes(), part.constant) for part in parts)
        number = self._argument_numbers.setdefault(key, len(self.arguments))
        if number == len(self.arguments):
            self.arguments.append((form, Source(self.component, node), self.condition))
        return number

    def absolute(self, form: Form, node: Any) -> Form:
        return self._define(Kind.MAXIMUM, [form, form.times(-1.0)], node, 1.0, is_absolute=True)

    def extreme(self, forms: Sequence[Form], sign: float, node: Any, leaves_out: bool = False) -> Form:
        """The largest if `sign` is 1, and the least if it is -1."""
        forms = [form.times(sign) for form in forms]
        return self._define(Kind.MAXIMUM, forms, node, sign, is_absolute=False, leaves_out=leaves_out)

    def indicators(self, excess: Form, is_strict: bool, node: Any) -> list[Form]:
        """Returns binaries for where an `Expr_if` takes each of its branches: the first where `excess <= 0`."""
        excess, source, outer = self.named(excess, node), Source(self.component, node), self.condition
        columns = [self._new_column(core.Expr_if(node.args[0], *pair), core.Binary) for pair in ((1, 0), (0, 1))]
        level = self._level([*excess.linear.columns, *([] if outer is None else [outer])])
        arguments, jump = (self.argument(excess, node),), Jump(is_strict, columns[1])
        self._note(definition := Definition(Kind.JUMP, columns[0], arguments, level, source, jump=jump))
        self._by_column[columns[1]] = definition
        first, second = (_column(column, 1.0) for column in columns)
        either = first.times(1.0).add(second).minus(Form(Linear(1.0)) if outer is None else _column(outer, 1.0))
        self.rows += [
            (0.0, either, 0.0, source, None),
            (-math.inf, excess.unguarded, 0.0, source, columns[0]),
            (0.0, excess.unguarded, math.inf, source, columns[1]),
        ]
        return [first, second]

    def forbid(self, indicator: Form, node: Any) -> None:
        self.rows.append((0.0, indicator, 0.0, Source(self.component, node), None))

    @contextmanager
    def trial(self) -> Iterator[Callable[[], None]]:
        """Forgets all that is defined within it, unless the function that it gives is called."""
        lists: list[list[Any]] = [self.arguments, self.definitions, self.rows]
        tables: list[dict[Any, Any]] = [self._argument_numbers, self._known, self._by_column]
        sizes, width, kept = [len(held) for held in (*lists, *tables)], len(self._columns.variables), list[bool]()
        try:
            yield lambda: kept.append(True)
        finally:
            if not kept:
                for held, size in zip(lists, sizes):
                    del held[size:]
                for table, size in zip(tables, sizes[len(lists) :]):
                    while len(table) > size:
                        table.popitem()
                self._of_ratios -= set(range(width, len(self._columns.variables)))
                self._columns.forget_from(width)

    def product(self, left: Form, right: Form, node: Any) -> Form:
        """A factor of one variable loses its coefficient, so that a pair of variables has one column."""
        sizes = [
            f.linear.coefficients[0] if len(f.linear.columns) == 1 and not (f.terms or f.linear.constant) else 1.0
            for f in (left, right)
        ]
        forms = [_divided(form, size) for form, size in zip((left, right), sizes)]
        return self._define(Kind.PRODUCT, forms, node, sizes[0] * sizes[1])

    def curve(self, form: Form, shape: Shape, node: Any, expression: Any = None, leaves_out: bool = False) -> Form:
        return self._define(Kind.CURVE, [form], node, 1.0, expression, shape=shape, leaves_out=leaves_out)

    def named(self, form: Form, node: Any) -> Form:
        """The same value, with one column for all of its ratios. Only its guards are left as terms."""
        terms, named = form.unguarded.terms, Form(form.linear.times(1.0), [t for t in form.terms if t.is_guard])
        if terms:
            expression = sum(self.expression_of(t.numerator) / self.expression_of(t.denominator) for t in terms)
            named.add(self._define(Kind.INNER_RATIOS, [Form(Linear(), terms)], node, 1.0, expression))
        return Form(named.linear.merged(), named.terms)

    def is_made_of_ratios(self, form: Form) -> bool:
        return not form.is_constant and self._of_ratios.issuperset(form.linear.columns)

    def product_of_ratios(self, left: Form, right: Form, node: Any) -> Form:
        factors = [self.named(form, node) for form in (left, right)]
        expression = self.expression_of(factors[0].linear) * self.expression_of(factors[1].linear)
        return self._define(Kind.PRODUCT_OF_RATIOS, factors, node, 1.0, expression)

    def quadratic(self, quadratic: Quadratic, can_split: bool, node: Any, expression: Callable[[], Any]) -> Form:
        """One that is typed twice has one column."""
        matrix = sp.csr_array(quadratic.matrix)
        parts = quadratic.columns, matrix.indptr, matrix.indices, matrix.data, quadratic.constant
        key = quadratic.is_root, hashlib.blake2b(b"".join(part.tobytes() for part in parts)).digest()
        if key not in self._known:
            self._known[key] = column = self._new_column(expression())
            own, source = replace(quadratic, column=column), Source(self.component, node)
            level = self._level(quadratic.columns.tolist())
            self._note(Definition(Kind.QUADRATIC, column, (), level, source, quadratic=own, can_split=can_split))
        return _column(self._known[key], 1.0)

    def expression_of(self, linear: Linear) -> Any:
        variables = (self._columns.variables[j] for j in linear.columns)
        leaves = (variable.expression if isinstance(variable, Auxiliary) else variable for variable in variables)
        return core.quicksum(entry * leaf for entry, leaf in zip(linear.coefficients, leaves)) + linear.constant

    def chooses_larger(self, lead: Form, condition: Form) -> bool | None:
        """True if `lead` has the opposite sign to `condition` everywhere, False if the same, and else None."""
        if (factor := multiple_of(lead, condition)) is not None:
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

    def _define(
        self, kind: Kind, forms: Sequence[Form], node: Any, factor: float, expression: Any = None, **more: Any
    ) -> Form:
        """The node is `factor` times the new column, unless that is an `expression` within the node."""
        numbers = tuple(sorted(self.argument(form, node) for form in forms))
        if kind is Kind.MAXIMUM and len(numbers := tuple(dict.fromkeys(numbers))) == 1:
            return forms[0].times(factor)
        if (key := (kind, numbers, *more.values())) not in self._known:
            parts = [part for form in forms for part in (form.linear, *(p for term in form.terms for p in term[:2]))]
            level = self._level(j for part in parts for j in part.columns)
            if expression is None:
                expression = node if factor == 1 else node / factor
            self._known[key] = column = self._new_column(expression)
            self._note(Definition(kind, column, numbers, level, Source(self.component, node), **more))
            if all(form.is_constant or self.is_made_of_ratios(form) for form in forms):
                self._of_ratios.add(column)
        return _column(self._known[key], factor)

    def _level(self, columns: Iterable[int]) -> int:
        return 1 + max((self._by_column[j].level for j in columns if j in self._by_column), default=0)

    def _new_column(self, expression: Any, domain: Any = core.Reals) -> int:
        self._columns.add_variable(place := Linear(), Auxiliary(expression, domain), 1.0)
        return place.columns[0]

    def _note(self, definition: Definition) -> None:
        self._by_column[definition.column] = definition
        self.definitions.append(definition)


def _column(column: int, coefficient: float) -> Form:
    form = Form(Linear())
    form.linear.columns.append(column)
    form.linear.coefficients.append(coefficient)
    return form


def _divided(form: Form, size: float) -> Form:
    return form if size == 1 else _column(form.linear.columns[0], 1.0)


def multiple_of(form: Form, other: Form) -> float | None:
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
    size = max(map(abs, [form.linear.constant, *form.linear.coefficients]))
    leftovers = [term.numerator for term, _ in merge_terms(rest.terms)]
    is_zero = all(np.all(np.abs([*top.coefficients, top.constant]) <= tol.PROPORTIONAL * size) for top in leftovers)
    # Each entry is judged by its own size, as the variables may have very different units.
    entries = dict(zip(form.linear.columns, form.linear.coefficients))
    for column, entry in zip(rest.linear.columns, rest.linear.coefficients):
        is_zero &= abs(entry) <= tol.PROPORTIONAL * abs(entries.get(column, 0.0))
    is_zero &= abs(rest.linear.constant) <= tol.PROPORTIONAL * max(form.linear.size, abs(form.linear.constant))
    return factor if factor and is_zero else None
