"""Finds the connected components of a problem, and makes a problem of its own out of any set of them."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from ..._algebra import tolerances as tol
from ..._algebra.affine import Affine, Polyhedron
from ..._algebra.arrays import Floats, Ints, Mask, Sparse, entry_rows
from ..._problem.problem import Problem
from ..._reductions.presolve.presolved import Presolved
from ..._spatial.relaxation.curve import convex_ratios, find_curves


def has_independent_parts(presolved: Presolved) -> bool:
    """An objective with a floor is no sum over its parts."""
    problem, region = presolved.problem, presolved.problem.region
    if presolved.core.ratio_count == 1 and not problem.has_integers:
        return False
    longest = max(np.diff(part.indptr).max(initial=0) for part in (region.matrix, problem.denominators.matrix))
    if problem.floor > -np.inf or not presolved.core.ratio_count or longest == problem.variable_count:
        return False
    return bool(Components(presolved).is_hard.sum() > 1)


class Components:
    """A fixed variable joins nothing, and nor does a linear row that the bounds keep from binding."""

    def __init__(self, presolved: Presolved) -> None:
        self._presolved, self._problem = presolved, presolved.problem
        problem, region = self._problem, self._problem.region
        self._is_free = (region.lower < region.upper) | problem.in_quadratics
        low, high = problem.rows.corner_values(region.lower, region.upper)
        self._is_needed = (
            (low < region.row_lower) | (high > region.row_upper) | (np.diff(problem.row_weights.indptr) > 0)
        )
        self.count, labels = connected_components(self._graph(), directed=False)
        self.of_column, self.of_row, self.of_ratio = np.split(labels, np.cumsum(region.matrix.shape[::-1]))

    @cached_property
    def ratio_counts(self) -> Ints:
        """They count the ratios that still matter after presolve."""
        return self._tally(self.of_ratio[self._presolved.ratio_indices])

    @cached_property
    def has_integer_rows(self) -> Mask:
        has_integers = self._tally(self.of_column[self._problem.integer & self._is_free]) > 0
        return has_integers & (self._tally(self.of_row[self._is_needed]) > 0)

    @cached_property
    def is_hard(self) -> Mask:
        """It marks the components that may need a tree. Searched together, their trees would multiply."""
        presolved = self._presolved
        is_convex = convex_ratios(find_curves(presolved.core), presolved.two_sided)
        return self.has_integer_rows | (self._tally(self.of_ratio[presolved.ratio_indices[~is_convex]]) > 0)

    @cached_property
    def is_one_plain_ratio(self) -> Mask:
        """It marks the components that are an LP but for one ratio in the objective, whose ranges are closed."""
        presolved, problem = self._presolved, self._problem
        is_plain = (presolved.z_low > 0) & np.isfinite(presolved.z_high) & ~presolved.core.is_shaped
        is_plain &= np.bincount(presolved.core.row_weights.indices, minlength=len(is_plain)) == 0
        has_more = self._tally(self.of_column[(problem.integer & self._is_free) | problem.in_quadratics]) > 0
        return (
            (self.ratio_counts == 1) & (self._tally(self.of_ratio[presolved.ratio_indices[is_plain]]) == 1) & ~has_more
        )

    @cached_property
    def sizes(self) -> Floats:
        """They count the entries of each component's rows, and its columns."""
        entries = np.diff(self._problem.region.matrix.indptr) * self._is_needed
        return 1.0 * np.bincount(self.of_row, entries, self.count) + self._tally(self.of_column)

    def floors(self) -> Floats:
        """Returns for each component a number that its share of the objective is not below."""
        presolved, cost, weights = self._presolved, self._problem.cost, self._presolved.core.weights
        ends = np.where(cost > 0, *presolved.implied), np.where(weights > 0, presolved.r_low, presolved.r_high)
        factors, owners = np.append(cost, weights), np.append(self.of_column, self.of_ratio[presolved.ratio_indices])
        terms = factors * np.where(factors == 0, 0.0, np.concatenate(ends))
        rounding = (self._tally(owners) + 2) * tol.EPSILON * np.bincount(owners, np.abs(terms), self.count)
        return 1.0 * np.bincount(owners, terms, self.count) - rounding

    def problem_of(self, members: Ints) -> tuple[Problem, Ints]:
        """Returns the problem of these components, with no offset, and its columns in the whole.

        It has its own copy of each fixed variable in its rows, but a variable's cost counts in one component alone.
        """
        problem, region = self._problem, self._problem.region
        own, rows, ratios = (_gathered(groups, members) for groups in self._groups)
        rows = rows[self._is_needed[rows]]
        matrix, numerators, denominators = (
            region.matrix[rows],
            problem.numerators.take(ratios),
            problem.denominators.take(ratios),
        )
        columns = np.unique(
            np.concatenate([own, matrix.indices, numerators.matrix.indices, denominators.matrix.indices])
        )
        cost = np.zeros(len(columns))
        cost[np.searchsorted(columns, own)] = problem.cost[own]
        sides, bounds = (region.row_lower[rows], region.row_upper[rows]), (region.lower[columns], region.upper[columns])
        defined = problem.defined_columns[rows] if problem.defines is not None else None
        quadratics = tuple(
            replace(
                quadratic,
                column=int(np.searchsorted(columns, quadratic.column)),
                columns=np.searchsorted(columns, quadratic.columns),
            )
            for quadratic in map(problem.quadratics.__getitem__, _gathered(self._quadratics, members).tolist())
        )
        part = Problem(
            Polyhedron(_over(matrix, columns), *sides, *bounds),
            problem.integer[columns],
            cost,
            0.0,
            problem.weights[ratios],
            Affine(_over(numerators.matrix, columns), numerators.constant),
            Affine(_over(denominators.matrix, columns), denominators.constant),
            _over(problem.row_weights[rows], ratios),
            1.0,
            problem.denominator_units[ratios],
            problem.row_units[rows],
            shapes=problem.shapes[ratios] if problem.shapes is not None and problem.is_shaped[ratios].any() else None,
            quadratics=quadratics,
            defines=None
            if defined is None
            else np.where(np.isin(defined, columns), np.searchsorted(columns, defined), -1),
        )
        return part, columns

    @cached_property
    def _groups(self) -> list[Sparse]:
        return [self._grouped(labels) for labels in (self.of_column, self.of_row, self.of_ratio)]

    @cached_property
    def _quadratics(self) -> Sparse:
        return self._grouped(self.of_column[[quadratic.column for quadratic in self._problem.quadratics]])

    def _grouped(self, labels: Ints) -> Sparse:
        """Returns a row for each component, with an entry for each item that has its label."""
        return sp.csr_array((np.ones(len(labels)), (labels, np.arange(len(labels)))), shape=(self.count, len(labels)))

    def _tally(self, labels: Ints) -> Ints:
        return np.bincount(labels, minlength=self.count)

    def _graph(self) -> sp.coo_array:
        """Its vertices are the columns, then the rows, and then the ratios."""
        problem, matrix = self._problem, self._problem.region.matrix
        first_row, first_ratio = matrix.shape[1], sum(matrix.shape)
        starts, ends = [first_row + entry_rows(problem.row_weights)], [first_ratio + problem.row_weights.indices]
        for part, first in (
            (matrix, first_row),
            (problem.numerators.matrix, first_ratio),
            (problem.denominators.matrix, first_ratio),
        ):
            rows = entry_rows(part)
            joins = self._is_free[part.indices] & (self._is_needed[rows] if part is matrix else True)
            starts.append(first + rows[joins])
            ends.append(part.indices[joins])
        for quadratic in problem.quadratics:
            starts.append(np.full(len(quadratic.columns), quadratic.column))
            ends.append(quadratic.columns)
        edges, size = (np.concatenate(starts), np.concatenate(ends)), first_ratio + problem.ratio_count
        return sp.coo_array((np.ones(len(edges[0])), edges), shape=(size, size))


def _gathered(groups: Sparse, members: Ints) -> Ints:
    if len(members) == 1:
        return groups.indices[groups.indptr[members[0]] : groups.indptr[members[0] + 1]]
    return np.sort(groups[members].indices)


def _over(matrix: Sparse, columns: Ints) -> Sparse:
    """Returns the matrix with only these columns, which are sorted and hold all its entries."""
    parts = matrix.data, np.searchsorted(columns, matrix.indices).astype(matrix.indices.dtype), matrix.indptr
    return sp.csr_array(parts, shape=(matrix.shape[0], len(columns)))
