"""Settles the sign of every denominator, and cross-multiplies the rows that then become linear."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from .. import _tolerances as tol
from .._clock import Clock
from .._lp.mip import solve_mip
from .._outcome import Status, Stop, Unsupported
from .._problem import Floats, Mask, Polyhedron, Problem, row_reduce
from .enclosure import Enclosure
from .ranges import Ranger


@dataclass(frozen=True, eq=False)
class Oriented:
    """A problem whose denominators lie in `[z_low, z_high]`, with `z_low >= 0`.

    `linear` holds every row that is linear or has been made so, and `curved` marks the others.
    """

    problem: Problem
    linear: Polyhedron
    curved: Mask
    enclosure: Enclosure
    z_low: Floats
    z_high: Floats


def orient(problem: Problem, clock: Clock) -> Oriented:
    p = problem.ratio_count
    low, high = np.full(p, -np.inf), np.full(p, np.inf)
    crossed = np.zeros(len(problem.row_units), dtype=bool)
    while True:
        linear = _linear_rows(problem, crossed)
        enclosure = Enclosure(linear, problem.integer, clock)
        cheap_low, cheap_high = enclosure.ranges(problem.denominators)
        low, high = np.maximum(low, cheap_low), np.minimum(high, cheap_high)
        _sharpen_near_zero(problem, linear, enclosure, low, high, clock)
        signs = np.where((low < -tol.ZERO_DENOMINATOR) & (high <= tol.ZERO_DENOMINATOR), -1.0, 1.0)
        problem = problem.with_signs(np.ones(p), signs)
        low, high = np.where(signs > 0, low, -high), np.where(signs > 0, high, -low)
        settled = low >= -tol.ZERO_DENOMINATOR
        crossable = _crossable(problem, settled)
        if not np.any(crossable & ~crossed):
            break
        crossed = crossable  # the new rows may settle more signs, or lift more denominators off zero
    for i in np.flatnonzero(~settled):
        raise Unsupported(_sign_change(low[i], high[i], problem.denominator_units[i]), int(i))
    if np.any(high <= tol.ZERO_DENOMINATOR):
        raise Stop(Status.INFEASIBLE)
    low = np.where(low > tol.ZERO_DENOMINATOR, low, 0.0)
    steps = _integer_steps(problem, enclosure) * (low == 0)
    if steps.any():
        lifted = problem.denominators.take(np.flatnonzero(steps))
        linear = linear.with_rows(lifted.matrix, steps[steps > 0] - lifted.constant, np.full(len(lifted), np.inf))
    curved = (np.diff(problem.row_weights.indptr) > 0) & ~crossed
    return Oriented(problem, linear, curved, enclosure, np.maximum(low, steps), high)


def _crossable(problem: Problem, settled: Mask) -> Mask:
    """The rows that hold one ratio, of known sign, and nothing else."""
    weights = problem.row_weights
    alone = (np.diff(weights.indptr) == 1) & (np.diff(problem.region.matrix.indptr) == 0)
    alone[alone] = settled[weights.indices[weights.indptr[:-1][alone]]]
    return alone


def _linear_rows(problem: Problem, crossed: Mask) -> Polyhedron:
    region, weights = problem.region, problem.row_weights
    linear = region.take_rows(np.flatnonzero(np.diff(weights.indptr) == 0))
    for sign, sides in (1.0, region.row_upper), (-1.0, region.row_lower):
        rows = np.flatnonzero(crossed & np.isfinite(sides))
        if len(rows):
            ratios, factors = weights.indices[weights.indptr[rows]], weights.data[weights.indptr[rows]]
            size = sign / np.maximum(np.abs(factors), np.abs(sides[rows]))
            tops, bottoms = problem.numerators.take(ratios), problem.denominators.take(ratios)
            excess = tops.times(factors * size) + bottoms.times(-sides[rows] * size)
            linear = linear.with_rows(excess.matrix, np.full(len(rows), -np.inf), -excess.constant)
    return linear


def _sharpen_near_zero(
    problem: Problem, linear: Polyhedron, enclosure: Enclosure, low: Floats, high: Floats, clock: Clock
) -> None:
    """Replaces the cheap ranges that touch zero by exact ones, in place."""
    doubtful = np.flatnonzero((low <= tol.ZERO_DENOMINATOR) & (high >= -tol.ZERO_DENOMINATOR))
    if not len(doubtful):
        return
    ranger = Ranger(linear, clock, (enclosure.lower, enclosure.upper))
    seen_zero = np.zeros(len(low), dtype=bool)
    for i in doubtful.tolist():
        coefficients, constant = problem.denominators.vector(i), problem.denominators.constant[i]
        if high[i] > tol.ZERO_DENOMINATOR and not (seen_zero[i] and low[i] >= -tol.ZERO_DENOMINATOR):
            low[i] = max(low[i], ranger.least(coefficients, constant))
        if low[i] < -tol.ZERO_DENOMINATOR:
            high[i] = min(high[i], -ranger.least(-coefficients, -constant))
        if problem.has_integers and low[i] < -tol.ZERO_DENOMINATOR and high[i] > tol.ZERO_DENOMINATOR:
            low[i] = max(low[i], _integer_least(problem, linear, coefficients, clock) + constant)
            high[i] = min(high[i], -_integer_least(problem, linear, -coefficients, clock) + constant)
        if ranger.last_point is not None:
            seen_zero |= np.abs(problem.denominators(ranger.last_point)) <= tol.ZERO_DENOMINATOR


def _integer_least(problem: Problem, linear: Polyhedron, coefficients: Floats, clock: Clock) -> float:
    bound = solve_mip(linear, problem.integer, coefficients, clock).bound
    clock.check()
    if bound == math.inf:
        raise Stop(Status.INFEASIBLE)
    return bound


def _integer_steps(problem: Problem, enclosure: Enclosure) -> Floats:
    """The least positive value of each denominator that is over integers alone and zero at a corner; else 0."""
    if not problem.has_integers:
        return np.zeros(problem.ratio_count)
    matrix = problem.denominators.matrix
    whole = row_reduce(np.minimum, matrix, 1.0 * problem.integer[matrix.indices]) > 0
    least = problem.denominators.intervals(enclosure.lower, enclosure.upper)[0]
    return np.where(
        whole & (np.abs(least) <= tol.ZERO_DENOMINATOR), row_reduce(np.minimum, matrix, np.abs(matrix.data)), 0
    )


def _sign_change(low: float, high: float, unit: float) -> str:
    low, high = sorted([low * unit, high * unit])
    return (
        f"its denominator takes both signs: over the bounds and linear constraints it ranges from {low:.6g} to "
        f"{high:.6g}. Add a bound or a linear constraint that keeps it on one side of zero, or solve each side "
        "as its own model"
    )
