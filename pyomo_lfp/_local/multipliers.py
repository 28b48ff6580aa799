"""Lagrange multipliers at an optimum: the duals of the problem's linearisation there."""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp

from .._algebra.affine import Affine, Polyhedron
from .._algebra.arrays import Floats, scaled
from .._lp.guest import as_guest
from .._lp.solver import Lp
from .._problem.problem import Problem
from .._reductions.presolve.scaling import Scaling
from .._runtime.clock import Clock

_REACH = 1e-3  # a constraint further from the point than this (relative) counts as inactive


@as_guest()
def multipliers(original: Problem, point: Floats, clock: Clock) -> tuple[Floats, Floats] | None:
    """The rates at which the user's objective changes with each row's side and each variable's bound."""
    scaling = Scaling(original, clock)
    problem, x = scaling.problem, scaling.project(point)
    region, gradient = problem.region, problem.cost + problem.ratio_gradient(x, problem.weights)
    jacobian = region.matrix
    if problem.row_weights.nnz:
        z = problem.denominators(x)
        along_z = problem.slopes(problem.numerators(x), z)
        slopes = scaled(problem.numerators.matrix, 1 / z) + scaled(problem.denominators.matrix, along_z)
        jacobian = sp.csr_array(jacobian + problem.row_weights @ slopes)
    # The variables are steps from the point, in units of the reach.
    levels, size = problem.activities(x), np.maximum(np.abs(x), 1.0)
    lower, upper = (region.lower - x) / _REACH, (region.upper - x) / _REACH
    sides = np.minimum(region.row_lower - levels, 0) / _REACH, np.maximum(region.row_upper - levels, 0) / _REACH
    steps = Polyhedron(jacobian, *sides, np.maximum(lower, -size), np.minimum(upper, size))
    for quadratic in problem.quadratics:
        if tangent := quadratic.tangent(x, region.lower, region.upper):
            row = np.zeros(len(x))
            row[quadratic.columns], row[quadratic.column] = -tangent[0], 1.0
            side = min(quadratic.value(x) - x[quadratic.column], 0.0) / _REACH
            steps = steps.with_rows(Affine.of_vector(row).matrix, np.array([side]), np.array([np.inf]))
    unit = np.abs(gradient).max(initial=0.0) or 1.0
    answer = Lp.over_fixed(steps, clock).minimize(gradient / unit)
    if answer.duals is None or answer.reduced_costs is None:
        return None
    at_bound = np.where(answer.reduced_costs > 0, lower >= -size, upper <= size)
    unit *= problem.objective_unit
    duals = answer.duals[: len(levels)]
    return duals * scaling.rows * unit + 0.0, answer.reduced_costs * at_bound / scaling.columns * unit + 0.0
