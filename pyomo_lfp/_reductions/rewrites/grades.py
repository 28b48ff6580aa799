"""Narrows a variable that stands for a pool's grade to the grades that the pool can have.

It is tied to them by `grade == y / z`, or by `grade * z == y`. The second says nothing where z is zero. But if all the
flows that the grade multiplies are then zero too, and nothing else holds it, any value will do there.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from contextlib import suppress
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..._algebra.echelon import CONSTANT, LostDigits, Vector, combined, row_of
from ..._bounds.probing import Probing
from ..._bounds.range_lp import ratio_range
from ..._runtime.clock import Clock
from ..._runtime.status import Stop
from .draft import Draft, sum_of
from .extras import Definition
from .ranges import Ranges

# Each grade costs two cold LPs, and a model with more pools than this is beyond the search anyway.
_MOST_GRADES = 50
# A range that LPs have found is widened by this share of its size.
_MARGIN = 1e-9


class Grade(NamedTuple):
    """The variable in this column is `y / z` by this row."""

    column: int
    row: int
    y: Vector
    z: Vector


class Grades:
    def __init__(self, draft: Draft, ranges: Ranges, products: Sequence[Definition], clock: Clock) -> None:
        self._draft, self._ranges, self._clock, problem = draft, ranges, clock, draft.problem
        self._functions = {definition.column for definition in draft.extras.definitions}
        self._flows: dict[int, dict[int, Vector | None]] = defaultdict(dict)
        """For each variable that is a factor by itself, they are its products with their other factors, if linear."""
        self._own_rows: dict[int, set[int]] = defaultdict(set)
        for definition in products:
            factors = [
                None if row_of(problem.row_weights, row) else self._function(row) for row in definition.arguments
            ]
            for row, own, other in zip(definition.arguments, factors, factors[::-1]):
                column = max(own or [CONSTANT])
                if own == {column: 1.0} and column != CONSTANT and column not in self._functions:
                    self._flows[column][definition.column] = other
                    self._own_rows[column].add(row)
        self._columns = {definition.column for definition in products}
        self.named: dict[int, Grade] = {}
        """These names matter only to flows that vanish with z, and their bounds cut off no value of their ratios."""

    def narrow(self) -> None:
        problem, region = self._draft.problem, self._draft.problem.region
        if not self._flows:
            return
        is_equation = region.row_lower == region.row_upper
        is_equation[self._draft.extras.optional_rows] = False
        has_product = abs(region.matrix) @ (1.0 * np.isin(np.arange(problem.variable_count), list(self._columns))) > 0
        rows = np.flatnonzero(is_equation & (has_product | (np.diff(problem.row_weights.indptr) == 1))).tolist()
        grades: dict[int, Grade] = {}
        for row in self._clock.each(rows):
            with suppress(LostDigits):
                if grade := self._as_product(row) if has_product[row] else self._as_name(row):
                    grades.setdefault(grade.column, grade)
        for grade in list(grades.values())[:_MOST_GRADES]:
            is_name = not has_product[grade.row]
            if (is_free := self._is_free_when_empty(grade)) or is_name:
                with suppress(Stop):
                    if self._narrowed(grade) and is_name and is_free:
                        self.named[grade.column] = grade
                self._clock.check()

    def _function(self, row: int, constant: float | None = None) -> Vector:
        constant = self._draft.extras.constants[row] if constant is None else constant
        return row_of(self._draft.problem.region.matrix, row, constant)

    def _as_name(self, row: int) -> Grade | None:
        problem, term = self._draft.problem, self._function(row, 0.0)
        if len(term) != 1 or (column := max(term)) not in self._flows:
            return None
        ((i, weight),), side = row_of(problem.row_weights, row).items(), float(problem.region.row_lower[row])
        y, z = (row_of(part.matrix, i, part.constant[i]) for part in (problem.numerators, problem.denominators))
        return Grade(column, row, combined([(-weight / term[column], y), (side / term[column], z)]), z)

    def _as_product(self, row: int) -> Grade | None:
        problem, terms = self._draft.problem, self._function(row, -float(self._draft.problem.region.row_lower[row]))
        products = {column: entry for column, entry in terms.items() if column in self._columns}
        # The grade is the factor that more products share.
        owners = sorted(self._owners[min(products)], key=lambda column: -len(self._flows[column]))
        for column in owners[:1] if not row_of(problem.row_weights, row) else ():
            flows = [(entry, flow) for p, entry in products.items() if (flow := self._flows[column].get(p))]
            if len(flows) == len(products) and len(terms) - len(products) > 1:
                return Grade(column, row, {j: -e for j, e in terms.items() if j not in products}, combined(flows))
        return None

    @cached_property
    def _owners(self) -> dict[int, list[int]]:
        owners = defaultdict(list)
        for column, flows in self._flows.items():
            for product in flows:
                owners[product].append(column)
        return owners

    @cached_property
    def _probing(self) -> Probing:
        return Probing(self._ranges.polyhedron(), self._draft.problem.integer, self._clock)

    def _is_free_when_empty(self, grade: Grade) -> bool:
        problem, column = self._draft.problem, grade.column
        others = [d for d in self._draft.extras.definitions if d.column not in self._flows[column]]
        own_rows = self._own_rows[column].difference(*(d.arguments for d in others))
        own_rows = own_rows.difference(*(ordered.arguments for ordered in self._draft.extras.ordered_sets))
        rows = set(row_of(problem.region.matrix[:, [column]].tocsc(), 0)) - own_rows - {grade.row}
        is_nonlinear = column in problem.numerators.matrix.indices or column in problem.denominators.matrix.indices
        if rows or is_nonlinear or problem.cost[column] or problem.integer[column] or problem.in_quadratics[column]:
            return False
        if column in grade.y or column in grade.z or (pinned := self._probing.pinned_by([grade.z])) is None:
            return False
        return all(flow and self._probing.value(flow, pinned) == 0 for flow in self._flows[column].values())

    def _narrowed(self, grade: Grade) -> bool:
        """Says whether the variable's own bounds leave all of the ratio's range to it."""
        ranges, region, column = self._ranges, self._draft.problem.region, grade.column
        (low,), (high,) = ranges.signed([sum_of(grade.z)])
        if low < 0 < high or low == high:
            return False
        sign = 1.0 if low >= 0 else -1.0
        y, z = (ranges.linear([sum_of(part) * sign]) for part in (grade.y, grade.z))
        least, most = ratio_range(y, z, ranges.polyhedron(), self._clock)
        margin, own = _MARGIN * (abs(least) + abs(most)), (region.lower[column], region.upper[column])
        if not np.isfinite(margin) or max(least, own[0]) > min(most, own[1]):
            return False
        ranges.bound([column], np.array([max(least - margin, own[0])]), np.array([min(most + margin, own[1])]))
        return own[0] <= least + margin and most - margin <= own[1] and not self._functions & {*grade.y, *grade.z}
