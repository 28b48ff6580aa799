"""Replaces loose bounds by what the rows imply, and big-M coefficients by the least that does their job."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from ..._algebra import tolerances as tol
from ..._algebra.arrays import Floats, Mask, Sparse, entry_rows, row_reduce, with_entries
from ..._algebra.rounding import all_settled, short_decimals
from ..._bounds.propagation import propagated
from ..._bounds.windows import with_windows
from ..._problem.problem import Problem
from ..._runtime.clock import Clock
from ..._runtime.status import Status, Stop
from ..reduction import SamePoints

_FEW_ENTRIES = 20_000
_LOOSE = 100.0  # times the implied width
_WORTHWHILE = 0.99  # of a coefficient
# A ratio's range is doubled, so that no later rounding of its constants can carry it beyond a new coefficient.
_GENEROUS = 2.0
# Rounding below this share of a coefficient is far inside the LPs' tolerance.
_UNSEEN = 1e-3 * tol.LP_FEASIBILITY


def tighten_bounds(problem: Problem, clock: Clock) -> SamePoints | None:
    region = problem.region
    ends = np.abs(np.concatenate([region.lower, region.upper, region.row_lower, region.row_upper]))
    ends = ends[np.isfinite(ends) & (ends > 0)]
    is_tame = ends.max(initial=1.0) <= 1e4 and ends.min(initial=1.0) >= 1e-4
    if region.matrix.nnz > _FEW_ENTRIES and is_tame and not problem.has_integers:
        return None
    linear = with_windows(problem.linear_region(), problem.integer)
    problem = problem.with_region(lower=linear.lower, upper=linear.upper)
    lower, upper = propagated(linear, problem.integer, clock, is_padded=True)
    if np.any(lower > upper):
        raise Stop(Status.INFEASIBLE)
    problem, is_needed = _with_least_coefficients(problem, lower, upper)
    width, distance = upper - lower, np.abs(np.clip(0.0, lower, upper))
    # An open end stays open: a bound would cost a row in every homogeneous LP, and the enclosure finds it anyway.
    is_needed |= problem.integer | (width == 0) | (distance > np.minimum(_LOOSE * width, 1e4))
    ends = []
    for typed, implied in (linear.lower, lower), (linear.upper, upper):
        with np.errstate(invalid="ignore"):
            is_loose = np.isfinite(typed) & (np.abs(typed - implied) > _LOOSE * width)
        ends.append(np.where(is_needed | is_loose, implied, typed))
    return SamePoints(problem.with_region(lower=ends[0], upper=ends[1]))


def _with_least_coefficients(problem: Problem, lower: Floats, upper: Floats) -> tuple[Problem, Mask]:
    """Savelsbergh (1994). Also returns the variables whose implied bounds the new rows rely on.

    If a row `a @ x <= b` can be missed by at most s, an integer one step from its worst end needs no coefficient
    beyond s.
    """
    region, relied_on = problem.region, np.zeros(problem.variable_count, dtype=bool)
    one_sided = np.isinf(region.row_lower) != np.isinf(region.row_upper)
    if not problem.has_integers or not one_sided.any():
        return problem, relied_on
    matrix, rows, columns = region.matrix, entry_rows(region.matrix), region.matrix.indices
    signs = np.where(np.isinf(region.row_lower), 1.0, -1.0)
    sides = np.where(one_sided, np.where(signs > 0, region.row_upper, -region.row_lower), 0.0)
    entries = matrix.data * signs[rows]
    worst = np.where(entries > 0, upper[columns], lower[columns])
    terms = entries * worst
    from_ratios = _most_from_ratios(problem, lower, upper)
    sizes = row_reduce(np.add, matrix, np.abs(terms)) + np.abs(sides) + from_ratios
    with np.errstate(invalid="ignore"):
        miss = row_reduce(np.add, matrix, terms) + from_ratios - sides
    # Far from the rounding of its terms, or the new coefficient would be noise.
    usable = one_sided & (miss > 1e6 * tol.EPSILON * sizes) & np.isfinite(sizes)
    shrinks = usable[rows] & problem.integer[columns] & (_WORTHWHILE * np.abs(entries) > miss[rows])
    shrinks &= (lower < upper)[columns]
    if not shrinks.any():
        return problem, relied_on
    changed = row_reduce(np.maximum, matrix, 1.0 * shrinks) > 0
    relied_on[columns[changed[rows]]] = True
    ratios = problem.row_weights[np.flatnonzero(changed)].indices
    for part in problem.numerators, problem.denominators:
        relied_on[part.matrix[ratios].indices] = True
    # Where M cancels against the side, its rounding must not reach the new coefficient, or a tie would be lost.
    big_terms = np.where(shrinks, terms, 0.0)
    big_sizes = row_reduce(np.add, matrix, np.abs(big_terms))[changed]
    own_sides = _exact_sums(matrix, -big_terms, sides, changed)
    short = short_decimals(own_sides, big_sizes)
    sides[changed] = np.where(np.isnan(short), own_sides + tol.EPSILON * big_sizes, short)
    other_terms = np.where(shrinks, 0.0, terms)
    miss[changed] = _exact_sums(matrix, other_terms, -sides, changed)
    # A later shift takes a far origin's rounding out of the side, but could not take it out of the new coefficient.
    # The padding is too large for that shift to take it for rounding as well.
    doubts = 4 * tol.CANCELLED * (row_reduce(np.add, matrix, np.abs(other_terms)) + np.abs(sides))
    miss[changed] += (np.where(doubts > _UNSEEN * np.abs(miss), doubts, 0.0) + from_ratios)[changed]
    entries = np.where(shrinks, np.sign(entries) * miss[rows], entries)
    # With every such integer at its worst end, the row says just what it did, so a tiny side keeps its digits.
    terms = np.where(shrinks, entries * worst, 0.0)
    term_sizes = row_reduce(np.add, matrix, np.abs(terms))
    sides[changed] = all_settled(_exact_sums(matrix, terms, sides, changed), 2 * term_sizes[changed])
    tightened = replace(
        region,
        matrix=with_entries(matrix, entries * signs[rows]),
        row_lower=np.where(changed & (signs < 0), -sides, region.row_lower),
        row_upper=np.where(changed & (signs > 0), sides, region.row_upper),
    )
    return replace(problem, region=tightened), relied_on


def _most_from_ratios(problem: Problem, lower: Floats, upper: Floats) -> Floats:
    """Returns a generous limit on the size of the ratios' terms in each row. It may be infinite."""
    uses = problem.row_weights
    if not uses.nnz:
        return np.zeros(uses.shape[0])
    z_low, z_high = problem.denominators.intervals(lower, upper)
    least_sizes = np.where(problem.is_shaped, 0.0, np.maximum(np.maximum(z_low, -z_high), 0.0))
    numerators = np.abs(problem.numerators.intervals(lower, upper)).max(axis=0)
    sizes = np.divide(numerators, least_sizes, out=np.full(len(numerators), np.inf), where=least_sizes > 0)
    return _GENEROUS * row_reduce(np.add, uses, np.abs(uses.data) * sizes[uses.indices])


def _exact_sums(matrix: Sparse, terms: Floats, constants: Floats, is_wanted: Mask) -> Floats:
    """Returns the sum of each wanted row's terms and its constant, with only one rounding."""
    spans = zip(matrix.indptr[:-1][is_wanted].tolist(), matrix.indptr[1:][is_wanted].tolist(), constants[is_wanted])
    return np.array([math.fsum([*terms[first:last].tolist(), constant]) for first, last, constant in spans])
