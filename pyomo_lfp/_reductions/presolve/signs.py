"""Settles the sign of every denominator, and cross-multiplies the rows that then become linear.

The bounds are asked first, then propagation, and LPs only about what is still in doubt. A ratio that stands only in
cross-multiplied rows needs no range, but just some floor that shows its denominator never to be zero.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from ..._algebra import tolerances as tol
from ..._algebra.affine import Polyhedron
from ..._algebra.arrays import Floats, Mask, entry_rows, row_reduce
from ..._algebra.rounding import settled_affine_sum
from ..._bounds.enclosure import Enclosure
from ..._bounds.near_zero import integer_least, least_or_zero
from ..._bounds.range_lp import RangeLp
from ..._lp.restart_engine import is_large
from ..._problem.problem import Problem
from ..._runtime.clock import Clock
from ..._runtime.status import Status, Stop, Unsupported

# LPs try to raise this many tiny floors. With more, they would cost more than the search that they help.
_MOST_FLOORS = 30
# A floor that is borrowed from another denominator must be this high, or an LP looks for a better one.
_LEAST_BORROWED = 1e-4
# A cross-multiplied row is scaled until its side is this large, which the LPs can see.
_VISIBLE_SIDE = 1e-5
# It is scaled by at most this factor, beyond which its own rounding would show.
_MOST_MAGNIFICATION = 1e4


@dataclass(frozen=True, eq=False)
class Oriented:
    """It is a problem whose denominators lie in `[z_low, z_high]`, with `z_low >= 0`.

    `linear` holds every row that is linear or has been made so, and `curved` marks the others.
    """

    problem: Problem
    linear: Polyhedron
    curved: Mask
    enclosure: Enclosure
    z_low: Floats
    z_high: Floats


def with_evident_signs(problem: Problem) -> tuple[Problem, Floats]:
    """Negates each denominator that the bounds keep from being positive, and returns the least value of each."""
    low, high = problem.denominators.corner_values(problem.region.lower, problem.region.upper)
    signs = np.where((low < 0) & (high <= 0), -1.0, 1.0)
    return problem.with_signs(np.ones(len(signs)), signs), np.where(signs > 0, low, -high)


def orient(problem: Problem, clock: Clock) -> Oriented:
    p, (problem, least) = problem.ratio_count, with_evident_signs(problem)
    low, high = np.where(least >= 0, 0.0, -np.inf), np.full(p, np.inf)
    crossed = _crossable(problem, (low >= 0) & ~problem.is_shaped)
    while True:
        linear = _linear_rows(problem, crossed)
        enclosure = Enclosure(linear, problem.integer, clock)
        if np.any(enclosure.lower > enclosure.upper):
            raise Stop(Status.INFEASIBLE)
        cheap_low, cheap_high = enclosure.signed_ranges(problem.denominators)
        low, high = np.maximum(low, cheap_low), np.minimum(high, cheap_high)
        _sharpen_near_zero(problem, linear, enclosure, low, high, _only_in_rows(problem, crossed), clock)
        signs = np.where((low < 0) & (high <= 0), -1.0, 1.0)
        problem = problem.with_signs(np.ones(p), signs)
        low, high = np.where(signs > 0, low, -high), np.where(signs > 0, high, -low)
        crossable = _crossable(problem, (low >= 0) & ~problem.is_shaped)
        if not np.any(crossable & ~crossed):
            break
        # The new rows may settle more signs, or lift more denominators off zero.
        crossed = crossable
    for i in np.flatnonzero(low < 0):
        raise Unsupported(_sign_change(low[i], high[i], problem.denominator_units[i]), int(i))
    if np.any(high <= 0):
        raise Stop(Status.INFEASIBLE)
    steps = _integer_steps(problem, enclosure) * (low == 0)
    if steps.any():
        lifted = problem.denominators.take(np.flatnonzero(steps))
        linear = linear.with_rows(lifted.matrix, steps[steps > 0] - lifted.constant, np.full(len(lifted), np.inf))
    curved = (np.diff(problem.row_weights.indptr) > 0) & ~crossed
    return Oriented(problem, linear, curved, enclosure, np.maximum(low, steps) + 0.0, high)


def _crossable(problem: Problem, settled: Mask) -> Mask:
    """Returns the rows that hold one ratio, of known sign, and nothing else."""
    weights = problem.row_weights
    alone = (np.diff(weights.indptr) == 1) & (np.diff(problem.region.matrix.indptr) == 0)
    alone[alone] = settled[weights.indices[weights.indptr[:-1][alone]]]
    return alone


def _only_in_rows(problem: Problem, rows: Mask) -> Mask:
    """Marks the ratios that stand in some of these rows, and nowhere else."""
    uses, count = problem.row_weights, problem.ratio_count
    is_within = rows[entry_rows(uses)]
    inside, outside = (np.bincount(uses.indices[mask], minlength=count) for mask in (is_within, ~is_within))
    return (inside > 0) & (outside == 0) & (problem.weights == 0)


def _linear_rows(problem: Problem, crossed: Mask) -> Polyhedron:
    region, weights, linear = problem.region, problem.row_weights, problem.linear_region()
    for sign, sides in (1.0, region.row_upper), (-1.0, region.row_lower):
        rows = np.flatnonzero(crossed & np.isfinite(sides))
        if len(rows):
            ratios, factors = weights.indices[weights.indptr[rows]], weights.data[weights.indptr[rows]]
            size = sign / np.maximum(np.abs(factors), np.abs(sides[rows]))
            numerators, denominators = problem.numerators.take(ratios), problem.denominators.take(ratios)
            excess = settled_affine_sum(numerators.times(factors * size), denominators.times(-sides[rows] * size))
            # What a guard leaves on the side must not vanish in the LP's tolerance.
            sides = np.where(excess.constant == 0, 1.0, np.abs(excess.constant))
            excess = excess.times(np.exp2(np.round(np.log2(np.clip(_VISIBLE_SIDE / sides, 1, _MOST_MAGNIFICATION)))))
            linear = linear.with_rows(excess.matrix, np.full(len(rows), -np.inf), -excess.constant)
    return linear


def _sharpen_near_zero(
    problem: Problem,
    linear: Polyhedron,
    enclosure: Enclosure,
    low: Floats,
    high: Floats,
    takes_any_floor: Mask,
    clock: Clock,
) -> None:
    """Replaces the cheap ranges that touch zero by exact ones, in place."""
    is_doubtful = (low <= tol.ZERO_DENOMINATOR) & (high >= -tol.ZERO_DENOMINATOR)
    if len(unfloored := np.flatnonzero(is_doubtful & takes_any_floor)):
        floors = enclosure.floors_from_rows(problem.denominators.take(unfloored), linear)
        lifted = unfloored[floors >= _LEAST_BORROWED]
        low[lifted], is_doubtful[lifted] = floors[floors >= _LEAST_BORROWED], False
    # A floor is not worth a cold LP, and the search finds its own. Cross-multiplied rows do not make an LP so dear.
    if is_doubtful.any() and not problem.has_integers and is_large(linear) and is_large(problem.linear_region()):
        is_doubtful &= (low < 0) & (high > 0)
    elif is_doubtful.sum() > _MOST_FLOORS:
        is_doubtful &= (low <= 0) & (high >= 0)
    doubtful = np.flatnonzero(is_doubtful)
    if not len(doubtful):
        return
    range_lp, denominators = RangeLp(linear, clock, (enclosure.lower, enclosure.upper)), problem.denominators
    seen_zero = np.zeros(len(low), dtype=bool)
    # The shorter a denominator is, the more others can borrow its floor.
    turns = np.argsort((takes_any_floor * np.diff(denominators.matrix.indptr))[doubtful], kind="stable")
    for i in clock.each(doubtful[turns].tolist()):
        if (seen_zero[i] and low[i] >= 0) or (takes_any_floor[i] and low[i] >= _LEAST_BORROWED):
            continue
        function = denominators.take(np.array([i]))
        if high[i] > 0:
            try:
                low[i] = max(low[i], least_or_zero(function, range_lp, linear))
            except Stop as stop:
                # Where the sign is known, a failed LP costs only a floor.
                if stop.status is not Status.STALLED or low[i] < 0:
                    raise
        if low[i] < 0:
            high[i] = min(high[i], -least_or_zero(function.times(-np.ones(1)), range_lp, linear))
        if problem.has_integers and low[i] < 0 < high[i]:
            low[i] = max(low[i], integer_least(function, linear, problem.integer, clock))
            if low[i] == math.inf:
                raise Stop(Status.INFEASIBLE)
            high[i] = min(high[i], -integer_least(function.times(-np.ones(1)), linear, problem.integer, clock))
        if range_lp.last_point is not None:
            seen_zero |= np.abs(denominators(range_lp.last_point)) <= tol.ZERO_DENOMINATOR
        if low[i] >= _LEAST_BORROWED and takes_any_floor.any():
            floors = enclosure.borrowed_floors(denominators, i, low[i])
            np.maximum(low, floors, out=low, where=takes_any_floor & (floors >= _LEAST_BORROWED))


def _integer_steps(problem: Problem, enclosure: Enclosure) -> Floats:
    """Returns the least positive value of each denominator over integers alone that is zero at a corner, or 0."""
    if not problem.has_integers:
        return np.zeros(problem.ratio_count)
    matrix = problem.denominators.matrix
    whole = row_reduce(np.minimum, matrix, 1.0 * problem.integer[matrix.indices]) > 0
    is_zero = problem.denominators.corner_values(enclosure.lower, enclosure.upper)[0] == 0
    return np.where(whole & is_zero, row_reduce(np.minimum, matrix, np.abs(matrix.data)), 0)


def _sign_change(low: float, high: float, unit: float) -> str:
    low, high = sorted([low * unit, high * unit])
    return (
        f"its denominator takes both signs: over the bounds and linear constraints it ranges from {low:.6g} to "
        f"{high:.6g}. Add a bound or a linear constraint that keeps it on one side of zero, or solve each side "
        "as its own model"
    )
