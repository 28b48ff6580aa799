"""Affine forms, and the fast reading of Pyomo's flat linear sums, which hold nearly all of a large model."""

from __future__ import annotations

import math
from array import array
from collections.abc import Sequence
from operator import is_, lt
from typing import Any

import numpy as np
import scipy.sparse as sp
from pyomo.core.expr.numeric_expr import MonomialTermExpression

from .._algebra.affine import Affine
from .._algebra.arrays import Floats, Ints
from .._algebra.rounding import all_settled, settled, summed_duplicates, without_residues
from .._runtime.clock import Clock
from .constants import LONG_SUM, STRIDE, Constants

HAS_SLOTS = hasattr(MonomialTermExpression, "_l_arg")  # from Pyomo 6.11; much quicker than `args`
_NO_COLUMNS, _NO_COEFFICIENTS = array("i"), array("d")  # copying one is twice as quick as making one


class Linear:
    """`coefficients @ x[columns] + constant`. A column may occur more than once, until `merged`.

    `size` adds up the absolute values of the terms that made the constant.
    """

    __slots__ = ("coefficients", "columns", "constant", "size")

    def __init__(self, constant: float = 0.0) -> None:
        self.columns, self.coefficients = _NO_COLUMNS[:], _NO_COEFFICIENTS[:]
        self.constant, self.size = constant, abs(constant)

    @classmethod
    def of(cls, columns: Ints, coefficients: Floats, constant: float = 0.0) -> Linear:
        form, used = cls(constant), coefficients != 0
        form.columns.extend(columns[used].tolist())
        form.coefficients.extend(coefficients[used].tolist())
        return form

    @property
    def is_finite(self) -> bool:
        return math.isfinite(sum(self.coefficients) + self.constant)

    def add_constant(self, number: float) -> None:
        self.constant += number
        self.size += abs(number)

    def add(self, other: Linear, factor: float = 1.0) -> Linear:
        self.columns += other.columns
        self.coefficients += other.coefficients if factor == 1 else array("d", [factor * c for c in other.coefficients])
        self.constant += factor * other.constant
        self.size += abs(factor) * other.size
        return self

    def times(self, factor: float) -> Linear:
        return Linear().add(self, factor)

    def as_merged(self) -> Linear:
        """Is `merged`, but may return this very form, and so is only for a caller that will not change the result."""
        columns, is_settled = self.columns, self.size == abs(self.constant)
        is_plain = is_settled and len(columns) < 4 * LONG_SUM and all(self.coefficients)
        return self if is_plain and all(map(lt, columns, columns[1:])) else self.merged()

    def merged(self) -> Linear:
        """With each column once, in order, and nothing that is zero or has cancelled."""
        result = Linear(settled(self.constant, self.size))
        result.size = self.size if result.constant else 0.0
        if len(self.columns) < 4 * LONG_SUM:
            sums = dict(zip(self.columns, self.coefficients))
            if len(sums) < len(self.columns):
                terms: dict[int, list[float]] = {column: [] for column in sums}
                for column, coefficient in zip(self.columns, self.coefficients):
                    terms[column].append(coefficient)
                sums = {column: settled(sum(parts), sum(map(abs, parts))) for column, parts in terms.items()}
            result.columns.extend(sorted(column for column, total in sums.items() if total != 0))
            result.coefficients.extend(sums[column] for column in result.columns)
        else:
            columns, position = np.unique(np.asarray(self.columns), return_inverse=True)
            totals = np.bincount(position, np.asarray(self.coefficients)).astype(float)
            if len(columns) < len(position):
                totals = all_settled(totals, np.bincount(position, np.abs(self.coefficients)).astype(float))
            result.columns.frombytes(columns[totals != 0].tobytes())
            result.coefficients.frombytes(totals[totals != 0].tobytes())
        return result


class LinearStack:
    """Collects affine forms as the rows of a sparse matrix."""

    def __init__(self) -> None:
        self._all, self._starts, self._constants = Linear(), array("q", [0]), array("d")
        self._sizes = array("d")

    def append(self, form: Linear) -> None:
        self._all.columns += form.columns
        self._all.coefficients += form.coefficients
        self._starts.append(len(self._all.columns))
        self._constants.append(form.constant)
        self._sizes.append(form.size)

    @property
    def sizes(self) -> Floats:
        """Of the terms that made each constant."""
        return np.array(self._sizes)

    def affine(self, width: int) -> Affine:
        starts = np.asarray(self._starts, dtype=np.int32 if self._starts[-1] < 2**31 else np.int64)
        parts = without_residues(np.asarray(self._all.coefficients)), np.asarray(self._all.columns), starts
        matrix = summed_duplicates(sp.csr_array(parts, shape=(len(self._constants), width)))
        return Affine(matrix, all_settled(np.array(self._constants), self.sizes))


class Columns:
    """Numbers the free variables in the order in which they are met."""

    def __init__(self, constants: Constants, clock: Clock) -> None:
        self._clock = clock
        self.variables: list[Any] = []
        self._constants = constants
        self._index: dict[int, int] = {}
        self._last_variables: list[Any] = []
        self._last_columns = array("i")

    def find(self, variable: Any) -> int | None:
        return self._index.get(id(variable))

    def numbers(self, variables: list[Any]) -> Ints:
        """Of variables that are free."""
        keys = list(map(id, variables))
        for key, variable in dict(zip(keys, variables)).items():
            if self._index.setdefault(key, len(self.variables)) == len(self.variables):
                self.variables.append(variable)
        return np.fromiter(map(self._index.__getitem__, keys), int, len(keys))

    def forget_from(self, count: int) -> None:
        """Forgets the columns from this one on."""
        for variable in self.variables[count:]:
            del self._index[id(variable)]
        del self.variables[count:]
        self._last_variables = []

    def is_integer(self, column: int) -> bool:
        return bool(self.variables[column].domain.get_interval()[2] == 1)

    def add_variable(self, form: Linear, variable: Any, coefficient: float) -> None:
        column = self._index.get(id(variable))
        if column is None:
            if variable.fixed and not self._constants.frees_variables:
                form.add_constant(coefficient * self._constant(variable))
                return
            column = self._index[id(variable)] = len(self.variables)
            self.variables.append(variable)
        form.columns.append(column)
        form.coefficients.append(coefficient)

    def read_sum(self, terms: Sequence[Any]) -> Linear:
        """The terms of a `LinearExpression`: monomials, variables and constants."""
        form = Linear()
        if len(terms) >= LONG_SUM:
            # A constant, if there is one, is nearly always at one end.
            first = int(terms[0].__class__ is not MonomialTermExpression)
            last = len(terms) - (terms[-1].__class__ is not MonomialTermExpression)
            if self._read_monomials(form, terms[first:last] if first or last < len(terms) else terms):
                terms = [*terms[:first], *terms[last:]]
        for term in terms if len(terms) < STRIDE else self._clock.each(terms):
            if term.__class__ is MonomialTermExpression:
                coefficient, variable = (term._l_arg, term._r_arg) if HAS_SLOTS else term.args
                if coefficient.__class__ is not float and coefficient.__class__ is not int:
                    coefficient = self._constant(coefficient)
                if (column := self._index.get(id(variable))) is None:
                    self.add_variable(form, variable, coefficient)
                else:
                    form.columns.append(column)
                    form.coefficients.append(coefficient)
            elif hasattr(term, "fixed"):
                self.add_variable(form, term, 1.0)
            else:
                form.add_constant(self._constant(term))
        return form

    def _read_monomials(self, form: Linear, terms: Sequence[Any]) -> bool:
        """Declines, with nothing read, unless every term is a plain number times a free variable."""
        try:
            if HAS_SLOTS:
                coefficients, variables = [term._l_arg for term in terms], [term._r_arg for term in terms]
            else:
                coefficients, variables = [term._args_[0] for term in terms], [term._args_[1] for term in terms]
            numbers = array("d", coefficients)
        except (AttributeError, IndexError, TypeError, ValueError):
            return False
        if len(variables) != len(self._last_variables) or not all(map(is_, variables, self._last_variables)):
            columns = list(map(self._index.get, map(id, variables)))
            if None in columns:
                for position, variable in enumerate(variables):
                    if columns[position] is None:
                        if getattr(variable, "fixed", True):
                            return False
                        columns[position] = self._index.setdefault(id(variable), len(self.variables))
                        if columns[position] == len(self.variables):
                            self.variables.append(variable)
            self._last_variables, self._last_columns = variables, array("i", columns)  # type: ignore[arg-type]
        form.columns += self._last_columns
        form.coefficients = numbers
        return True

    def _constant(self, expression: Any) -> float:
        number = self._constants.value(expression)
        assert number is not None
        return number
