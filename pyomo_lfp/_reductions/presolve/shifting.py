"""Measures variables that lie far from zero, such as time stamps, from their own range, and drops pinned ones."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..._algebra import tolerances as tol
from ..._algebra.affine import Affine, Polyhedron
from ..._algebra.arrays import Floats, Mask, Sparse, entry_rows, row_reduce, with_entries, without_columns
from ..._algebra.rounding import all_settled, is_plainly_typed, short_decimals, shortened
from ..._problem.problem import Problem
from ..._runtime.clock import Clock

_FAR = 1e3  # times a variable's range, or times what is left of a sum
_LARGE = 1e4
_UNSEEN = 1e-6 * tol.ROW_PROMISE


class Shift:
    """`x = origin + shifted x`. A pinned variable is left behind, fixed at zero."""

    def __init__(self, original: Problem, origin: Floats, pinned: Mask, is_typed: bool = False) -> None:
        """If the origin `is_typed`, as a bound is, its distances from other numbers count as the decimals typed."""
        region, self._original, self._origin = original.region, original, origin
        far = origin * ~pinned * is_typed

        def moved(functions: Affine) -> Affine:
            constant = all_settled(functions(origin), functions.magnitudes(origin))
            if far.any():
                constant = shortened(constant, *far_terms(functions.matrix, far))
                constant = _with_guards(constant, functions.constant, functions.matrix, origin, far)
            return Affine(without_columns(functions.matrix, pinned), constant)

        matrix, terms = without_columns(region.matrix, pinned), original.rows.magnitudes(origin)
        typed_sides = np.array([region.row_lower, region.row_upper])
        sides = all_settled(typed_sides - original.rows(origin), 2 * terms)
        sides = sides_with_ties(sides, matrix, far, row_doubts(original, matrix, terms))
        if far.any():
            sides = _with_guards(sides, typed_sides, -region.matrix, origin, far)
        bounds = np.array([region.lower, region.upper]) - origin
        matrix = with_short_switches(matrix, far, original)
        sides += np.outer([-1, 1], coefficient_doubts(matrix, origin * ~pinned, bounds))
        self.problem = replace(
            original,
            region=Polyhedron(matrix, *sides, *(shortened(bounds, np.abs(far)) if far.any() else bounds)),
            cost=original.cost * ~pinned,
            offset=original.offset + float(original.cost @ origin),
            numerators=moved(original.numerators),
            denominators=moved(original.denominators),
        )

    def project(self, x: Floats) -> Floats:
        return x - self._origin

    def restore(self, x: Floats) -> Floats:
        return self._original.rounded(x + self._origin)


def sides_with_ties(sides: Floats, matrix: Sparse, origins: Floats, doubts: Floats) -> Floats:
    """Returns the lower and upper sides into which these origins have gone, as short decimals or else loosened."""
    loosened = sides + np.outer([-1, 1], doubts)
    if not origins.any():
        return loosened
    short = short_decimals(sides, *far_terms(matrix, origins))
    return np.where(np.isnan(short), loosened, short)


def _short_entries(matrix: Sparse, origins: Floats) -> Floats:
    """Returns each entry as the short decimal that it is but for the rounding of its row's far terms, if there is one.

    An entry keeps that rounding where two far numbers have cancelled, as in `early * a + late * (1 - a)`.
    """
    short = shortened(matrix.data, far_terms(matrix, origins)[0][entry_rows(matrix)])
    is_rounded = (short != 0) & (np.abs(matrix.data - short) > tol.CANCELLED * np.abs(short))
    return np.where(is_rounded & (origins == 0)[matrix.indices], short, matrix.data)


def with_short_switches(matrix: Sparse, origins: Floats, problem: Problem) -> Sparse:
    """Takes the rounding of these origins out of the binaries' entries, which moves no row by more than that."""
    if not (origins.any() and problem.has_integers):
        return matrix
    is_binary = problem.integer & (problem.region.lower >= 0) & (problem.region.upper <= 1)
    return with_entries(matrix, np.where(is_binary[matrix.indices], _short_entries(matrix, origins), matrix.data))


def coefficient_doubts(matrix: Sparse, origins: Floats, bounds: Floats) -> Floats:
    """Returns how far to loosen each row whose side has lost the rounding of these origins, if its entries have not."""
    if not origins.any():
        return np.zeros(matrix.shape[0])
    sizes, reach = np.abs(matrix.data), np.minimum(np.abs(bounds).max(axis=0), tol.INFINITE)
    is_far_decimal = (sizes >= _LARGE) & (sizes % 1 > 0) & (origins == 0)[matrix.indices]
    errors = np.abs(matrix.data - _short_entries(matrix, origins)) + tol.EPSILON * sizes * is_far_decimal
    most = tol.CANCELLED * far_terms(matrix, origins)[0]
    return np.minimum(row_reduce(np.add, matrix, errors * reach[matrix.indices]), most)


def _with_guards(shifted: Floats, constants: Floats, matrix: Sparse, origin: Floats, far: Floats) -> Floats:
    """Where far origins cancel among themselves, as in `end - start + 1e-9`, the small constant keeps its digits."""
    terms, units = far_terms(matrix, far)
    distances = short_decimals(matrix @ far, terms, units)
    is_kept = is_plainly_typed(constants, terms, units) & ~np.isnan(distances) & (abs(matrix) @ (origin != far) == 0)
    return np.where(is_kept, all_settled(distances + constants, np.abs(distances) + np.abs(constants)), shifted)


def far_terms(matrix: Sparse, origins: Floats) -> tuple[Floats, Floats]:
    """Returns the size of what the origins add to each row, and the row's largest entry for a variable with one."""
    entries = np.abs(matrix.data) * (origins != 0)[matrix.indices]
    return abs(matrix) @ np.abs(origins), row_reduce(np.maximum, matrix, entries)


def row_doubts(problem: Problem, matrix: Sparse, terms: Floats) -> Floats:
    """Returns how far to loosen each row once terms of this size have gone into its sides, and left this matrix.

    The decimals as typed are known only to the rounding of the large terms, and a tie must stay feasible.
    """
    # Fixed terms that have gone into a side add their rounding, which is granted as long as no user could see it.
    doubt = np.maximum(tol.EPSILON * terms, np.minimum(2 * tol.CANCELLED * terms, _UNSEEN))
    is_visible = doubt > 1e-3 * tol.LP_FEASIBILITY * row_reduce(np.maximum, matrix, np.abs(matrix.data))
    # A row such as `end >= start` may be all that gives a denominator its sign, which the doubt would take away.
    is_visible &= (np.diff(matrix.indptr) > 0) & ~_has_a_denominators_columns(problem)
    return np.where(is_visible, doubt, 0.0)


def _has_a_denominators_columns(problem: Problem) -> Mask:
    """Returns the inequalities that hold just the variables of a denominator whose sign the bounds leave open."""
    region, weights = problem.region, np.random.default_rng(0).random(problem.variable_count)
    rows, denominators = (np.round(abs(m).sign() @ weights, 9) for m in (region.matrix, problem.denominators.matrix))
    low, high = problem.denominators.intervals(region.lower, region.upper)
    return np.isin(rows, denominators[(low <= 0) & (high >= 0)]) & (region.row_lower < region.row_upper)


def far_variables(problem: Problem) -> Mask:
    """Returns the variables that are better measured from the bound that is nearer to zero."""
    lower, upper = problem.region.lower, problem.region.upper
    nearest = np.clip(0.0, lower, upper)
    is_far = (np.abs(nearest) > _FAR * (upper - lower)) | (problem.integer & (np.abs(nearest) >= _LARGE))
    if np.any(np.abs(nearest) >= _LARGE):
        sides = np.clip(problem.rows(nearest), problem.region.row_lower, problem.region.row_upper)
        for functions in problem.numerators, problem.denominators, Affine(problem.region.matrix, -sides):
            cancels = _FAR * np.abs(functions(nearest)) < functions.magnitudes(nearest)
            columns = functions.matrix.indices[cancels[entry_rows(functions.matrix)]]
            is_far[columns] |= np.abs(nearest[columns]) >= _LARGE
    return is_far


def shift_to_origin(problem: Problem, clock: Clock, is_typed: bool = True) -> Shift | None:
    """Only a problem that `is_typed` has its decimals restored. A rewrite's ranges and big Ms would not follow them."""
    lower, upper = problem.region.lower, problem.region.upper
    nearest, can_move = np.clip(0.0, lower, upper), ~problem.in_quadratics
    is_far, pinned = far_variables(problem) & can_move, (lower == upper) & can_move
    if not np.any(is_far | pinned):
        return None
    # A bound that propagation has padded is no decimal, and the distances from it would be none either.
    is_padded = (np.abs(nearest) >= _LARGE) & ~pinned & np.isnan(short_decimals(nearest, np.abs(nearest)))
    nearest = np.where(is_padded & (upper - lower >= 1), np.round(nearest), nearest)
    return Shift(problem, np.where(is_far | pinned, nearest, 0.0), pinned, is_typed)
