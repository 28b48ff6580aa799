"""Tells which of a point's tiny misses of the rows it needs, and whether some ratio lives on the others.

A row may be missed by the rounding of its data. But where the rows hold a denominator at zero, such a miss leaves a
crumb in it, and the ratio then takes any value. And where a ratio only tends to its limit as a variable grows without
bound, a point far enough out misses that limit by almost nothing.

One LP moves the point to where it misses the rows least, and leaves out the rows that hold such a ratio. A second asks
how much of each crumb can be kept there. Both are in the point's moves, as multiples of the largest miss, and so they
resolve misses far below their own tolerance.
"""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from .._algebra import tolerances as tol
from .._algebra.affine import Polyhedron
from .._algebra.arrays import Floats, Ints, Mask, entry_rows, scaled
from .._algebra.rounding import all_settled
from .._bounds.propagation import propagated
from .._lp.solver import Lp
from .._problem.problem import Problem
from .._problem.shapes import Shape
from .._reductions.presolve.scaling import Scaling
from .._runtime.clock import Clock

# A missed row can move a variable by this many times the miss, as where two grades of a blend nearly agree.
_MAGNIFICATION = 1e5
# A scaled variable above this is no crumb.
_LARGEST_CRUMB = 1e-4
# The LPs may always move a scaled variable by this many times the largest miss.
_LEAST_REACH = 10.0
# A scaled variable with no bound is far beyond the model's own numbers from here on.
_FAR = 1e4
# It must also exceed by this factor what any side asks of it, since a large demand is no run towards infinity.
_BEYOND_SIDES = 10.0
# In small units a slight miss is a large share of its row. Both thresholds follow it, up to this share of a unit.
_WIDEST_BLUR = 0.1
# A row's limit is read this many times further out.
_FURTHER = 1e8
# The limit is the row's side if no more than this share of the miss is left there.
_LIMIT_ERROR = 1e-4
# The first LP leaves no more than this share of the largest miss in a row that can be met.
_MET = 1e-8
# A denominator is real, however small, if the least misses leave this share of it.
_KEPT = 0.1


class Misses:
    """The point must miss some row, and none by much. Scaling takes the model's units out."""

    def __init__(self, problem: Problem, allowances: Floats, x: Floats, clock: Clock) -> None:
        self._problem, self._x, self._clock = problem, x, clock
        self._is_free = (problem.region.lower < problem.region.upper) & ~problem.integer
        self._misses = np.maximum(problem.excesses(x), 0.0)
        self._scaling = _scaling_without_noise(problem, allowances, clock)
        self._largest_miss = float(np.max(self._misses * self._scaling.rows))
        self._blur = min(_LEAST_REACH * self._largest_miss, _WIDEST_BLUR)
        self._largest_crumb = max(min(_MAGNIFICATION * self._largest_miss, _LARGEST_CRUMB), self._blur)
        self._units = self._largest_miss * self._scaling.columns

    def least(self) -> tuple[Floats, Mask] | None:
        """Returns a nearby point and the rows that it must miss, or None if the LP fails."""
        if self._least_moves is None:
            return None
        problem, (moves, misses) = self._problem, np.split(self._least_moves, [len(self._x)])
        x = problem.rounded(all_settled(self._x + self._units * moves, np.abs(self._x)))
        # A row with ratios may be missed there only because the LP took it for linear.
        is_missed = (problem.excesses(x) > 0) & (np.diff(problem.row_weights.indptr) == 0)
        is_missed[self._rows] |= misses.reshape(2, -1).sum(axis=0) > _MET
        return x, is_missed

    def may_sustain_a_ratio(self) -> bool:
        return bool(self._lives_far_out.any() or (self._has_crumbs.any() and self._kept_share() < _KEPT))

    def held_near(self, problem: Problem) -> Problem | None:
        """Returns the problem with its far variables capped, or None if no row lives far out.

        Those rows get the room for rounding that a large total needs, which the caps keep a point from abusing.
        """
        if not self._lives_far_out.any():
            return None
        region, caps = problem.region, np.where(self._is_far, 2 * np.abs(self._x), np.inf)
        room = np.where(self._lives_far_out, tol.CANCELLED * self._problem.row_magnitudes(self._x), 0.0)
        return problem.with_region(
            lower=np.maximum(region.lower, -caps),
            upper=np.minimum(region.upper, caps),
            row_lower=region.row_lower - room,
            row_upper=region.row_upper + room,
        )

    @cached_property
    def _has_crumbs(self) -> Mask:
        problem, x = self._problem, self._x
        crumbs = self._is_free * np.minimum(np.abs(x), self._largest_crumb * self._scaling.columns)
        # Crumbs that make up half of a denominator have drowned any guard in it.
        is_drowned = np.abs(problem.denominators(x)) <= 2 * (abs(problem.denominators.matrix) @ crumbs)
        if problem.shapes is None:
            return is_drowned
        return is_drowned & (~problem.is_shaped | [Shape(*row).is_open for row in problem.shapes.tolist()])

    @cached_property
    def _is_far(self) -> Mask:
        problem, x = self._problem, self._x
        is_far = np.abs(x) > min(_FAR, 1 / self._blur) * self._scaling.columns
        is_far &= np.abs(x) > _BEYOND_SIDES * _asked_by_sides(problem.linear_region(), np.sign(x))
        if is_far.any():
            lower, upper = propagated(problem.linear_region(), problem.integer, self._clock)
            is_far &= np.isinf(np.where(x > 0, upper, lower))
        return is_far

    @cached_property
    def _lives_far_out(self) -> Mask:
        """Marks the rows whose miss would vanish if the variables that are far out went on to infinity."""
        problem, x = self._problem, self._x
        levels, limits = problem.activities(x), problem.activities(np.where(self._is_far, _FURTHER * x, x))
        sides = np.clip(levels, problem.region.row_lower, problem.region.row_upper)
        rounding = tol.ROW_ROUNDING * problem.row_magnitudes(x)
        tends_to_side = np.abs(limits - sides) <= _LIMIT_ERROR * self._misses + rounding
        return (self._misses > rounding) & (np.diff(problem.row_weights.indptr) > 0) & tends_to_side

    @cached_property
    def _rows(self) -> Ints:
        return np.flatnonzero((abs(self._problem.row_weights) @ (1.0 * self._has_crumbs) == 0) & ~self._lives_far_out)

    @cached_property
    def _moves(self) -> Polyhedron:
        """Its columns are the variables' moves, and then each row's miss below and above."""
        region, x, rows = self._problem.region, self._x, self._rows
        kept, row_units = self._problem.take_rows(rows), self._largest_miss / self._scaling.rows[rows]
        slopes, identity = scaled(_jacobian(kept, x), 1 / row_units, self._units), sp.eye_array(len(rows))
        sides = (np.array([kept.region.row_lower, kept.region.row_upper]) - kept.activities(x)) / row_units
        # The LPs do not see the quadratics, whose variables must therefore stay where they are.
        can_move = self._is_free & ~self._problem.in_quadratics
        reach = max(self._largest_crumb / self._largest_miss, _LEAST_REACH)
        lower, upper = np.clip((np.array([region.lower, region.upper]) - x) / self._units, -reach, reach) * can_move
        # No row may be missed by more than it is now, so the new point keeps every promise that the old one did.
        misses = np.tile(self._misses[rows] / row_units, 2)
        matrix = sp.hstack([slopes, identity, -identity], format="csr")
        return Polyhedron(matrix, sides[0], sides[1], np.append(lower, 0 * misses), np.append(upper, misses))

    @cached_property
    def _least_moves(self) -> Floats | None:
        cost = np.append(np.zeros(len(self._x)), np.ones(2 * len(self._rows)))
        return Lp.over(self._moves, self._clock).minimize(cost).point

    def _kept_share(self) -> float:
        """Returns the share of every crumb that can be kept with the least misses, or 1 if that is not known."""
        crumbs, count = self._problem.denominators.take(np.flatnonzero(self._has_crumbs)), len(self._x)
        if self._least_moves is None or not crumbs(self._x).all():
            return 1.0
        region = self._moves.with_columns(1)
        upper = np.concatenate([region.upper[:count], np.maximum(self._least_moves[count:], 0.0), [1.0]])
        # Each new row says that 1 plus a denominator's relative change is at least the last column.
        changes, ones = scaled(crumbs.matrix, 1 / crumbs(self._x), self._units), np.ones(len(crumbs))
        blocks = [changes, sp.csr_array((len(ones), 2 * len(self._rows))), sp.csr_array(-ones[:, None])]
        region = replace(region, upper=upper).with_rows(sp.hstack(blocks, format="csr"), -ones, np.inf * ones)
        found = Lp.over(region, self._clock).minimize(np.append(np.zeros(len(upper) - 1), -1.0)).point
        return 1.0 if found is None else float(found[-1])


def _asked_by_sides(region: Polyhedron, signs: Floats) -> Floats:
    """Returns the largest size at which each variable alone, with its sign, meets a row that excludes zero."""
    matrix, sizes = region.matrix, np.zeros(len(region.lower))
    sides = np.clip(0.0, region.row_lower, region.row_upper)
    np.fmax.at(sizes, matrix.indices, signs[matrix.indices] * sides[entry_rows(matrix)] / matrix.data)
    return sizes


def _scaling_without_noise(problem: Problem, allowances: Floats, clock: Clock) -> Scaling:
    """A side within its allowance of zero may be what rounding has left of zero, and must not set the scale."""
    sides = np.array([problem.region.row_lower, problem.region.row_upper])
    lower, upper = np.where(np.abs(sides) <= allowances, 0.0, sides)
    return Scaling(problem.with_region(row_lower=lower, row_upper=upper), clock)


def _jacobian(problem: Problem, x: Floats) -> sp.csr_array:
    """A ratio that no row holds may have no value at x."""
    used = problem.take_ratios(np.unique(problem.row_weights.indices))
    y, z = used.numerators(x), used.denominators(x)
    of_ratios = used.numerators.times(1 / z).matrix + used.denominators.times(used.slopes(y, z)).matrix
    return sp.csr_array(used.region.matrix + used.row_weights @ of_ratios)
