"""Brings all data near 1, whatever units the model uses.

The exponents are the least-squares choice of Curtis and Reid (1972), so a change of units in the model moves them
by just that change. Factors are powers of two, which makes scaling exact.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import LinearOperator, cg

from .._clock import Clock
from .._problem import Affine, Floats, Ints, Polyhedron, Problem, Sparse, row_reduce, scaled, with_entries

_BOUND_WEIGHT = 0.25  # a bound says less about a variable's size than a row does: it may be loose on purpose
_OUTLIER = 7.0  # binary orders of magnitude
_MOST_STEPS = 200


class Scaling:
    """`x = columns * scaled x`."""

    def __init__(self, original: Problem, clock: Clock) -> None:
        m, p, region = len(original.row_units), original.ratio_count, original.region
        factors = np.exp2(np.round(np.clip(_Fit(original, clock).exponents(), -200, 200)))
        rows, tops, bottoms, (objective,), columns = np.split(factors, np.cumsum([m, p, p, 1]))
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
            weights=original.weights * objective * bottoms / tops,
            numerators=original.numerators.times(tops, columns),
            denominators=original.denominators.times(bottoms, columns),
            row_weights=scaled(original.row_weights, rows, bottoms / tops),
            objective_unit=original.objective_unit / objective,
            denominator_units=original.denominator_units / bottoms,
            row_units=original.row_units / rows,
        )

    def project(self, x: Floats) -> Floats:
        return x / self.columns

    def restore(self, x: Floats) -> Floats:
        return x * self.columns


class _Fit:
    """One equation for each number in the problem: its logarithm plus the exponents that scale it is zero.

    The unknowns are the exponents of rows, numerators, denominators, the objective and variables, in that order.
    Matrix entries are kept apart from the few other equations, because there may be millions of them.
    """

    def __init__(self, problem: Problem, clock: Clock) -> None:
        region, self._clock = problem.region, clock
        m, p = len(problem.row_units), problem.ratio_count
        parts = region.matrix, problem.numerators.matrix, problem.denominators.matrix
        matrix = sp.vstack([*parts, Affine.of_vector(problem.cost).matrix], format="csr")
        self._logs = with_entries(matrix, np.log2(np.abs(matrix.data)))
        self._first_column = matrix.shape[0]
        self._is_free = np.concatenate([np.ones(self._first_column), ~problem.integer])

        upper_sides = np.where(region.row_upper == region.row_lower, 0.0, region.row_upper)
        constants = np.concatenate([problem.numerators.constant, problem.denominators.constant])
        # Each group: the numbers, their weight, and the unknowns that scale them, with signs.
        groups: list[tuple[Floats, float, list[tuple[Ints, int]]]] = [
            (region.row_lower, 1.0, [(np.arange(m), 1)]),
            (upper_sides, 1.0, [(np.arange(m), 1)]),
            (constants, 1.0, [(m + np.arange(2 * p), 1)]),
        ]
        for bound in region.lower, region.upper:
            groups.append((bound, _BOUND_WEIGHT, [(self._first_column + np.arange(len(bound)), -1)]))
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
            triples += [(np.full(len(real), sign), count + np.arange(len(real)), at[real]) for at, sign in unknowns]
            count += len(real)
        signs, equations, unknown = (np.concatenate(part) for part in zip(*triples))
        self._other_logs = np.concatenate(logs)
        self._others = sp.csr_array((1.0 * signs, (equations, unknown)), shape=(count, len(self._is_free)))

    def exponents(self) -> Floats:
        logs, first = self._logs, self._first_column
        fit = self._solve(with_entries(logs, np.ones(logs.nnz)), logs, self._other_weights)
        # Noise in place of zeros, big-M rows and bounds in place of infinity must not set the scale.
        residuals = logs.data + np.repeat(fit[:first], np.diff(logs.indptr)) + fit[first:][logs.indices]
        tiny = np.flatnonzero(residuals < -_OUTLIER)
        odd = np.abs(self._other_logs + self._others @ fit) > _OUTLIER
        if not odd.any():
            pull = np.bincount(logs.indices[tiny], -residuals[tiny], logs.shape[1])
            if not np.any(pull > max(logs.nnz / max(logs.shape[1], 1), 1)):
                return fit
        weights = np.ones(logs.nnz)
        weights[tiny] = 1e-3
        others = np.where(odd, 1e-2, 1.0) * self._other_weights
        return self._solve(with_entries(logs, weights), with_entries(logs, weights * logs.data), others)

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

        target = -free * (sums(weighted_logs) + others_t @ (other_weights * self._other_logs))
        diagonal = np.maximum(counts + abs(others_t) @ other_weights, 1e-3)
        shape = (len(free), len(free))
        operator = LinearOperator(shape, normal_product, dtype=float)
        jacobi = LinearOperator(shape, lambda v: v / diagonal, dtype=float)
        return cg(operator, target, rtol=1e-7, atol=1e-3, maxiter=_MOST_STEPS, M=jacobi)[0]
