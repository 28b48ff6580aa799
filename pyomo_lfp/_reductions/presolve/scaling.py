"""Brings all data near 1, whatever units the model uses.

The exponents are the least-squares choice of Curtis and Reid (1972), so a change of units in the model moves them
by just that change. Numbers that cannot matter are left out of the fit, and no row is scaled so far that its largest
term swamps a tolerance or a term that matters drops below one. Factors are powers of two, which makes scaling exact.
"""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import LinearOperator, cg

from ..._algebra import tolerances as tol
from ..._algebra.affine import Affine, Polyhedron
from ..._algebra.arrays import Floats, Ints, Mask, Sparse, row_reduce, scaled, stacked_rows, with_entries
from ..._problem.problem import Problem
from ..._problem.shapes import Function
from ..._runtime.clock import Clock
from .shaped_curve import normalised_shapes, shape_sizes

_BOUND_WEIGHT = 0.25  # a bound says less about a variable's size than a row does: it may be loose on purpose
# A good point must outvote all the big Ms and loose sides that set the scale wrongly the first time.
_POINT_WEIGHT = 64.0
# A value below this share of its variable's usual unit is what rounding has left of zero, and says nothing of sizes.
_NOISE = 1e-9
_OUTLIER = 7.0  # binary orders of magnitude
_MOST_STEPS = 200
_MOST_REFITS, _MANY_ENTRIES = 3, 16
_NEGLIGIBLE = 20.0  # below the largest term of a row
_HIGHEST, _LOWEST, _WIDEST = 17.0, -10.0, 34.0  # of the terms of a scaled row, and of those that count as mattering


class Scaling:
    """`x = columns * scaled x`. A good `point` says more of the variables' sizes than their bounds do."""

    columns: Floats

    def __init__(self, original: Problem, clock: Clock, point: Floats | None = None) -> None:
        m, p, region = len(original.row_units), original.ratio_count, original.region
        if point is not None:
            point = np.where(np.abs(point) > _NOISE * Scaling(original, clock).columns, point, 0.0)
        factors = np.exp2(np.round(np.clip(_Fit(original, clock, point).exponents(), -200, 200)))
        rows, y_factors, z_factors, (objective,), columns = np.split(factors, np.cumsum([m, p, p, 1]))
        self.columns, self.rows = columns, rows
        self.problem = replace(
            original,
            region=Polyhedron(
                scaled(region.matrix, rows, columns),
                region.row_lower * rows,
                region.row_upper * rows,
                region.lower / columns,
                region.upper / columns,
            ),
            cost=original.cost * columns * objective,
            offset=original.offset * objective,
            floor=original.floor * objective,
            weights=original.weights * objective * z_factors / y_factors,
            numerators=original.numerators.times(y_factors, columns),
            denominators=original.denominators.times(z_factors, columns),
            row_weights=scaled(original.row_weights, rows, z_factors / y_factors),
            objective_unit=original.objective_unit / objective,
            denominator_units=original.denominator_units / z_factors,
            row_units=original.row_units / rows,
            quadratics=tuple(quadratic.scaled(columns) for quadratic in original.quadratics),
        )
        if original.has_curves:
            bounds = np.array([self.problem.region.lower, self.problem.region.upper])
            is_far = _curved_helpers(original) & (bounds * [[-1], [1]] > tol.FARTHEST)
            lower, upper = np.where(is_far, [[-np.inf], [np.inf]], bounds)
            self.problem = self.problem.with_region(lower=lower, upper=upper)
        if original.has_shapes:
            self.problem = normalised_shapes(self.problem)

    def project(self, x: Floats) -> Floats:
        return x / self.columns

    def restore(self, x: Floats) -> Floats:
        return x * self.columns


_Equations = tuple[Floats, float, list[tuple[Ints, Any]]]
"""Some numbers, their weight, and the unknowns that scale them, each with its power."""


def _curved_helpers(problem: Problem) -> Mask:
    """Their bounds are no data: a curve turns a generous bound on its argument into an astronomical one."""
    is_helper = np.zeros(problem.variable_count + 1, dtype=bool)
    if problem.has_curves:
        is_helper[problem.defined_columns] = is_helper[[quadratic.column for quadratic in problem.quadratics]] = True
    return is_helper[:-1]


def _curve_equations(problem: Problem, first_column: int) -> list[_Equations]:
    """A curve is near 1 where its argument is, and so is each variable's part of a quadratic."""
    m, p, groups = len(problem.row_units), problem.ratio_count, list[_Equations]()
    if problem.shapes is not None:
        (functions, exponents), sizes = problem.shapes.T[:2], shape_sizes(problem)[1]
        y_unknowns, z_unknowns, is_exp = m + np.arange(p), m + p + np.arange(p), functions == Function.EXP
        powers: list[tuple[Ints, Any]] = [
            (y_unknowns, 1),
            (z_unknowns, -1 - exponents * (functions == Function.POWER)),
        ]
        # An exponential has its own unit for its argument, and takes its size from the terms beside it.
        groups += [(sizes * ~is_exp, 1.0, powers), (sizes * is_exp, _BOUND_WEIGHT, powers)]
        groups.append((problem.denominator_units * is_exp, 1.0, [(z_unknowns, -1)]))
    for quadratic in problem.quadratics:
        own, power = first_column + quadratic.columns, -1.0 if quadratic.is_root else -0.5
        column = np.full(len(own), first_column + quadratic.column)
        sizes = np.sqrt((quadratic.matrix**2).sum(axis=0))
        groups.append((sizes, _BOUND_WEIGHT, [(own, 1), (column, power)]))
        groups.append((np.array([np.linalg.norm(quadratic.constant)]), 1.0, [(column[:1], power)]))
    return groups


class _Fit:
    """One equation for each number in the problem: its logarithm plus the exponents that scale it is zero.

    The unknowns are the exponents of rows, numerators, denominators, the objective and variables, in that order.
    Matrix entries are kept apart from the few other equations, because there may be millions of them.
    """

    def __init__(self, problem: Problem, clock: Clock, point: Floats | None) -> None:
        region, self._clock = problem.region, clock
        m, p = len(problem.row_units), problem.ratio_count
        parts = region.matrix, problem.numerators.matrix, problem.denominators.matrix
        matrix = stacked_rows(*parts, Affine.of_vector(problem.cost).matrix)
        self._logs = with_entries(matrix, np.log2(np.abs(matrix.data)))
        self._first_column = matrix.shape[0]
        self._is_free = np.concatenate([np.ones(self._first_column, dtype=bool), ~problem.integer])
        reach = np.maximum(np.abs(region.lower), np.abs(region.upper))
        self._reach = np.log2(np.where(reach > 0, reach, np.inf))

        upper_sides = np.where(region.row_upper == region.row_lower, 0.0, region.row_upper)
        constants = np.concatenate([problem.numerators.constant, problem.denominators.constant])
        curves = _curve_equations(problem, self._first_column) if problem.has_curves else []
        if problem.has_shapes:
            constants[:p] *= ~problem.is_shaped
            constants[p:] = shape_sizes(problem)[0]
        self._constants = np.log2(np.abs(constants), where=constants != 0, out=np.full(2 * p, -np.inf))
        self._ratio_terms = problem.row_weights, problem.weights, m, p
        groups: list[_Equations] = [
            *curves,
            (region.row_lower, 1.0, [(np.arange(m), 1)]),
            (upper_sides, 1.0, [(np.arange(m), 1)]),
            (constants, 1.0, [(m + np.arange(2 * p), 1)]),
        ]
        own = [(self._first_column + np.arange(problem.variable_count), -1)]
        groups += [] if point is None else [(point, _POINT_WEIGHT, own)]
        for bound in np.where(_curved_helpers(problem) | (point is not None), 0.0, [region.lower, region.upper]):
            groups.append((np.where(problem.in_quadratics, 0.0, bound), _BOUND_WEIGHT, own))
            if problem.quadratics:
                # The bounds of all the assets must not outvote the one row that says what they add up to.
                weight = _BOUND_WEIGHT / (2 * problem.in_quadratics.sum())
                groups.append((np.where(problem.in_quadratics, bound, 0.0), weight, own))
        uses = problem.row_weights.tocoo()
        for weights, row, ratio in (
            (uses.data, uses.row, uses.col),
            (problem.weights, np.full(p, m + 2 * p), np.arange(p)),
        ):
            groups.append((weights, 1.0, [(row, 1), (m + ratio, -1), (m + p + ratio, 1)]))
        logs, triples, count = [], [], 0
        self._other_weights = np.zeros(0)
        for numbers, weight, unknowns in groups:
            real = np.flatnonzero(np.isfinite(numbers) & (numbers != 0))
            logs.append(np.log2(np.abs(numbers[real])))
            self._other_weights = np.append(self._other_weights, np.full(len(real), weight))
            equations = count + np.arange(len(real))
            triples += [((sign + 0 * at)[real], equations, at[real]) for at, sign in unknowns]
            count += len(real)
        signs, equations, unknown = (np.concatenate(part) for part in zip(*triples))
        self._other_logs = np.concatenate(logs)
        self._others = sp.csr_array((1.0 * signs, (equations, unknown)), shape=(count, len(self._is_free)))

    def exponents(self) -> Floats:
        logs, first = self._logs, self._first_column
        weights, others = np.ones(logs.nnz), self._other_weights
        fit = self._solve(with_entries(logs, weights), logs, others)
        discounted = -1, -1
        for _ in range(_MOST_REFITS):
            # Guards, vanishing weights, big-M rows and bounds in place of infinity must not set the scale.
            terms = logs.data + self._by_entry(fit[:first]) + fit[first:][logs.indices]
            misfits = self._other_logs + self._others @ fit
            if not (self._has_outliers(misfits) or self._is_pulled(terms)):
                break
            terms -= np.maximum(fit[first:] - self._reach, 0.0)[logs.indices]
            below_largest = self._by_entry(row_reduce(np.maximum, logs, terms)) - terms
            weights = np.where(below_largest > _NEGLIGIBLE, 1e-6, np.where(terms < -_OUTLIER, 1e-3, 1.0))
            weights[below_largest == 0] = 1.0
            others = np.where(np.abs(misfits) > _OUTLIER, 1e-2, 1.0) * self._other_weights
            others[np.abs(misfits) > _NEGLIGIBLE] *= 1e-2
            if discounted == (discounted := (int((weights < 1).sum()), int((others < _BOUND_WEIGHT).sum()))):
                break
            fit = self._solve(with_entries(logs, weights), with_entries(logs, weights * logs.data), others)
        # No variable is larger than its bounds, whatever its coefficients suggest.
        capped = np.append(np.zeros(first, dtype=bool), self._is_free[first:] & (fit[first:] > self._reach + _OUTLIER))
        if capped.any():
            held = np.where(capped, np.append(np.zeros(first), self._reach), 0.0)
            self._is_free[capped], self._other_logs = False, self._other_logs + self._others @ held
            shifted = with_entries(logs, weights * (logs.data + held[first:][logs.indices]))
            fit = held + self._solve(with_entries(logs, weights), shifted, others)
        return self._within_limits(fit)

    def _by_entry(self, by_row: Floats) -> Floats:
        return np.repeat(by_row, np.diff(self._logs.indptr))

    def _has_outliers(self, misfits: Floats) -> bool:
        """Among many entries of a row or a column, one odd side or bound moves nothing."""
        pull = abs(self._others.T) @ (self._other_weights * np.abs(misfits) * (np.abs(misfits) > _OUTLIER))
        if not pull.any():
            return False
        counts = np.append(np.diff(self._logs.indptr), np.bincount(self._logs.indices, minlength=self._logs.shape[1]))
        return bool(np.any(pull > counts * (counts >= _MANY_ENTRIES)))

    def _is_pulled(self, terms: Floats) -> bool:
        logs, tiny = self._logs, np.flatnonzero(terms < -_OUTLIER)
        pull = np.bincount(logs.indices[tiny], -terms[tiny], logs.shape[1])
        return bool(np.any(pull > max(logs.nnz / max(logs.shape[1], 1), 1)))

    def _within_limits(self, fit: Floats) -> Floats:
        logs, first = self._logs, self._first_column
        row_weights, weights, m, p = self._ratio_terms
        terms = logs.data + fit[first:][logs.indices]
        largest = row_reduce(np.maximum, logs, terms, -np.inf)
        # A constant that outweighs every term is no outlier: it is the size of its numerator or denominator.
        outputs = slice(m, m + 2 * p)
        ceilings = np.where(self._constants > largest[outputs], _OUTLIER - self._constants, np.inf)
        is_tame = np.abs(terms + self._by_entry(fit[:first])).max(initial=0.0) < -_LOWEST
        if is_tame and np.all(fit[outputs] <= ceilings - _LOWEST):
            return fit
        matters = terms >= self._by_entry(largest) - _WIDEST
        least = row_reduce(np.minimum, logs, np.where(matters, terms, np.inf), np.inf)
        # A ratio's weight is a term of its row too.
        uses = sp.vstack([row_weights, sp.csr_array((2 * p, p)), Affine.of_vector(weights).matrix], format="csr")
        fit[outputs] = np.minimum(np.maximum(fit[outputs], _LOWEST - least[outputs]), _HIGHEST - largest[outputs])
        fit[outputs] = np.minimum(fit[outputs], ceilings)
        sizes = np.log2(np.abs(uses.data)) + (fit[m + p : m + 2 * p] - fit[m : m + p])[uses.indices]
        largest = np.maximum(largest, row_reduce(np.maximum, uses, sizes, -np.inf))
        floors = np.maximum(_LOWEST - least, np.where(np.diff(uses.indptr) > 0, -largest, -np.inf))
        rows = np.r_[:m, first - 1]
        fit[rows] = np.minimum(np.maximum(fit[rows], floors[rows]), _HIGHEST - largest[rows])
        return fit

    def _solve(self, weights: Sparse, weighted_logs: Sparse, other_weights: Floats) -> Floats:
        first, free = self._first_column, self._is_free
        weights_t, others, others_t = weights.T, self._others, self._others.T

        def sums(matrix: Sparse) -> Floats:
            return np.concatenate([row_reduce(np.add, matrix, matrix.data), np.ones(first) @ matrix])

        counts = sums(weights)

        def normal_product(v: Floats) -> Floats:
            self._clock.check()
            across = np.concatenate([weights @ v[first:], weights_t @ v[:first]])
            return free * (counts * v + across + others_t @ (other_weights * (others @ v)))

        target = -1.0 * free * (sums(weighted_logs) + others_t @ (other_weights * self._other_logs))
        diagonal = np.maximum(counts + others_t.power(2) @ other_weights, 1e-3)
        shape = (len(free), len(free))
        operator = LinearOperator(shape, normal_product, dtype=float)
        jacobi = LinearOperator(shape, lambda v: v / diagonal, dtype=float)
        return cg(operator, target, rtol=1e-7, atol=1e-3, maxiter=_MOST_STEPS, M=jacobi)[0]
