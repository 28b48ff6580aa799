"""Moves the search to x = v / t, with a mean of the denominators held at 1. Each ratio keeps its value.

Boxes around a single ratio lose sight of how one denominator compares with another. Where the denominators rise and
fall together, holding their mean narrows every range; where they run to infinity together, it makes the ranges finite.
"""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from .._algebra import tolerances as tol
from .._algebra.affine import Affine, Polyhedron, quotient_intervals
from .._algebra.arrays import Floats, scaled, with_column
from .._bounds.enclosure import Enclosure
from .._lp.homogeneous import unit_section
from .._problem.problem import Problem
from .._reductions.presolve.presolved import Presolved
from .._reductions.presolve.signs import orient
from .._runtime.clock import Clock
from .._spatial.relaxation.curve import find_curves

NAME = "projection"
# Moving the search costs about as much for this many entries as one unit of the denominators' spread does.
_ENTRIES_WORTH_A_UNIT_OF_SPREAD = 8000
# The mean may range over this factor, since dividing by t magnifies an LP's errors that much.
_MOST_RANGE = 1e3
# Denominators move together if their common part has this share of the squares of their slopes.
_LEAST_COMMON_SHARE = 0.5
# Each bound but zero becomes a row, and this many are cheap in any model.
_FEW_BOUNDS = 20
# The test for a common apex is dense, so it takes this many outputs.
_MOST_OUTPUTS = 200
# Each side becomes an entry of t, and a larger one would unbalance the matrix.
_LARGEST_SIDE = 1e4


class Projection(NamedTuple):
    presolved: Presolved
    """The last variable is t."""
    mean: Affine
    """It is the mean of the denominators as a function of x, and equals 1 / t."""

    def project(self, x: Floats) -> Floats:
        return np.append(x, 1.0) / self.mean(x)

    def restore(self, point: Floats) -> Floats:
        return point[:-1] / point[-1] if point[-1] > 0 else np.full(len(point) - 1, np.nan)


def can_project(presolved: Presolved) -> bool:
    """A linear term would become one more ratio, and integers would not stay integers."""
    core = presolved.core
    return presolved.has_plain_ratios and core.ratio_count > 0 and not (core.has_integers or core.cost.any())


def find_projection(presolved: Presolved, clock: Clock) -> Projection | None:
    """Returns None if no mean of the denominators would narrow their ranges by enough."""
    if not can_project(presolved):
        return None
    return _to_infinity(presolved, clock) if presolved.is_open else _of_bounded(presolved, clock)


def _to_infinity(presolved: Presolved, clock: Clock) -> Projection | None:
    core, p = presolved.core, presolved.core.ratio_count
    uses = (abs(core.numerators.matrix) + abs(core.denominators.matrix)).sign()
    users = uses.sum(axis=0)[np.isinf(presolved.implied).any(axis=0)]
    # A ratio that lacks one of the open variables would be 0/0 at infinity, which is no gain.
    if not np.isinf(presolved.z_high).any() or np.any((users > 0) & (users < p)):
        return None
    mean = _mean(core.denominators, np.full(p, 1 / p))
    problem, t = _homogeneous(core, presolved.linear, mean), np.append(np.zeros(core.variable_count), 1.0)
    # One more ratio, 0 / t with no weight, excludes t = 0.
    problem = replace(
        problem,
        weights=np.append(problem.weights, 0.0),
        numerators=Affine.stacked(problem.numerators, Affine.of_vector(0 * t)),
        denominators=Affine.stacked(problem.denominators, Affine.of_vector(t)),
        row_weights=sp.csr_array((len(problem.row_units), p + 1)),
        denominator_units=np.ones(p + 1),
    )
    projected = Presolved.of(orient(problem, clock))
    numbers = np.append(presolved.ratio_indices, presolved.problem.ratio_count)[projected.ratio_indices]
    return Projection(replace(projected, ratio_indices=numbers), mean)


def _of_bounded(presolved: Presolved, clock: Clock) -> Projection | None:
    core, p = presolved.core, presolved.core.ratio_count
    # The search's work grows about as this spread does, and the cost of moving it as the size of the matrix.
    spread = np.log(presolved.z_high / presolved.z_low).sum() ** 2
    if spread < 1 + presolved.linear.matrix.nnz / _ENTRIES_WORTH_A_UNIT_OF_SPREAD or not _move_together(presolved):
        return None
    enclosure = Enclosure(presolved.linear, core.integer, clock)
    mean = _mean(core.denominators, 1 / (p * np.sqrt(presolved.z_low * presolved.z_high)))
    least, most = enclosure.ranges(mean)
    linear = replace(presolved.linear, upper=np.where(enclosure.implies_upper, np.inf, presolved.linear.upper))
    if not (least > 0 and (_is_constant_along_rays(core) or (most < _MOST_RANGE * least and _suits_cone(linear)))):
        return None
    problem, means = _homogeneous(core, linear, mean), mean.take(np.zeros(p, dtype=int))
    low, high = enclosure.ratio_ranges(core.denominators, means, np.repeat(least, p), np.repeat(most, p))
    z_low, z_high = quotient_intervals(presolved.z_low, presolved.z_high, least, most)
    lower, upper = (np.append(ends, 1.0) for ends in presolved.implied)
    projected = replace(
        presolved,
        problem=problem,
        core=problem.take_rows(np.zeros(0, dtype=int)),
        linear=problem.region,
        implied=quotient_intervals(lower, upper, least, most),
        z_low=np.maximum(z_low, low),
        z_high=np.minimum(z_high, high),
        z_floor=np.maximum(z_low, low),
    )
    return Projection(projected, mean)


def _move_together(presolved: Presolved) -> bool:
    """Says whether the denominators have much in common, or the objective is constant along rays from one point."""
    core, p = presolved.core, presolved.core.ratio_count
    if p < 2 or find_curves(core):
        return False
    if _is_constant_along_rays(core) or not (core.numerators.constant.any() or core.denominators.constant.any()):
        return True
    widths = np.minimum(presolved.implied[1] - presolved.implied[0], tol.HUGE_BOUND)
    slopes = scaled(core.denominators.matrix, 1 / np.sqrt(presolved.z_low * presolved.z_high), widths)
    common = slopes.sum(axis=0)
    return p > 2 and common @ common >= _LEAST_COMMON_SHARE * p * (slopes.data @ slopes.data)


def _is_constant_along_rays(core: Problem) -> bool:
    """Says whether all outputs vanish at one point, so that an optimum is a whole stretch of a ray from there."""
    outputs = Affine.stacked(core.numerators, core.denominators)
    used = np.unique(outputs.matrix.indices)
    if not len(used) < len(outputs) <= _MOST_OUTPUTS:
        return False
    matrix = outputs.matrix[:, used].toarray()
    apex = np.linalg.lstsq(matrix, -outputs.constant, rcond=None)[0]
    return bool(np.abs(matrix @ apex + outputs.constant).max() <= 1e-9 * np.abs(outputs.constant).max())


def _suits_cone(linear: Polyhedron) -> bool:
    """Every bound but zero becomes a row, and every side becomes a coefficient of t."""
    bounds, sides = np.append(linear.lower, linear.upper), np.append(linear.row_lower, linear.row_upper)
    bounds = bounds[np.isfinite(bounds) & (bounds != 0)]
    largest = np.abs(np.append(bounds, sides[np.isfinite(sides)])).max(initial=0.0)
    return len(bounds) <= max(_FEW_BOUNDS, len(linear.row_lower)) and largest <= _LARGEST_SIDE


def _mean(functions: Affine, weights: Floats) -> Affine:
    return Affine.of_vector(weights @ functions.matrix, float(weights @ functions.constant))


def _homogeneous(core: Problem, linear: Polyhedron, mean: Affine) -> Problem:
    def with_t(functions: Affine) -> Affine:
        return Affine(with_column(functions.matrix, functions.constant), np.zeros(len(functions)))

    region = unit_section(linear, mean)
    rows, width = region.matrix.shape
    return replace(
        core,
        region=region,
        integer=np.zeros(width, dtype=bool),
        cost=np.zeros(width),
        numerators=with_t(core.numerators),
        denominators=with_t(core.denominators),
        row_weights=sp.csr_array((rows, core.ratio_count)),
        row_units=np.ones(rows),
    )
