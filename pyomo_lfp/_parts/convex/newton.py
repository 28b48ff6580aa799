"""Newton's steps, which find where the tangents of convex quadratics should touch.

Tangents at an LP's vertices need about as many rounds as there are variables, while the one at the optimum is the whole
proof. So the LP gets the curvature of its Lagrangian about a centre, which makes it a QP. With a multiplier p, a square
`|v|²` adds `p |v - v0|²`, and a norm t adds `p |v - t v0 / t0|² / (2 t0)`, which is flat along the ray through v0.
Far from the optimum that ray leads astray, so until a step is nearly exact, a norm adds `p |v - v0|² / (2 t0)` instead.
That lies above the norm, so such steps only descend.

A few long rows of F would make the Hessian dense. The QP has a variable for the change in each of those instead.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from ..._algebra import tolerances as tol
from ..._algebra.affine import Polyhedron
from ..._algebra.arrays import Floats, Ints, Sparse
from ..._lp.qp import qp_step
from ..._lp.solver import Answer
from ..._problem.quadratics import Quadratic
from ..._runtime.clock import Clock
from ..._spatial.workspace import Workspace

# After this many QPs in a row have failed, they do not suit the model.
_MOST_FAILURES = 8
# A norm below this counts as zero, so it must lie well within the default gap.
_SMALLEST_NORM = 1e-8
# A step that errs by less than this share of a norm is nearly exact.
_NEAR = 0.02
# This curvature is added along the flat ray, where rounding could otherwise leave it negative.
_DAMPING = 1e-3
# With this cost a switch is as low as its holding allows, so that the largest holding is split first.
_TIE_BREAK = 1e-7
# A step is at most this many times the size of the centre, since the QP loses its digits beyond that.
_REACH = 30.0


class NewtonSteps:
    name = "Newton's steps"

    def __init__(self, space: Workspace) -> None:
        self._integers = space.relaxation.integers
        self._lp, self._cuts, self._failures = space.relaxation.lp, space.envelope.quadratics, 0
        self._centre: Floats | None = None
        self._is_near = [False] * len(self._cuts.all)

    def step(self, cost: Floats, answer: Answer) -> Floats | None:
        """Returns the QP's point for the LP that gave this answer, and leaves tangents there."""
        cuts, program = self._cuts, self._lp.program
        if self._failures >= _MOST_FAILURES:
            return None
        multipliers: Floats = np.ones(len(cuts.all))
        if answer.duals is not None and answer.reduced_costs is not None:
            multipliers = cuts.multipliers(answer.duals, answer.reduced_costs)
        if not np.any(multipliers > tol.LP_FEASIBILITY):
            return None
        if self._centre is None:
            # An LP's vertex may lie far out, at generous bounds.
            self._move_to(np.clip(0.0, program.lower, program.upper))
            self._is_near = [False] * len(cuts.all)
        assert self._centre is not None
        # Only the tangent at the centre stays, as the curvature already stands for the others.
        region = program.snapshot()
        is_kept = region.has_side
        is_kept[cuts.rows] = False
        region = region.take_rows(np.flatnonzero(is_kept)).with_rows(*_linearised(cuts.all, self._centre))
        region, hessian = self._curved(region, self._centre, multipliers)
        extra = np.zeros(len(region.lower) - program.width)
        point = self._within_reach(region, np.append(cost, extra), hessian, np.append(self._centre, extra))
        point = None if point is None else point[: program.width]
        self._failures = 0 if self._move_to(point, answer.point) else self._failures + 1
        if self._failures > 1:
            self._centre = None
        return point if point is None or not len(self._integers) else self._at_a_vertex(point, cost)

    def _curved(self, region: Polyhedron, centre: Floats, multipliers: Floats) -> tuple[Polyhedron, Sparse]:
        """Returns the region with a column and an equation for each long row, and the Hessian over all its columns."""
        parts, long_rows, width = [], [], len(centre)
        for quadratic, multiplier, is_near in zip(self._cuts.all, multipliers, self._is_near):
            self._lp.clock.check()
            if multiplier > 0:
                parts.append(_curvature(quadratic, centre, multiplier, is_near, width, self._lp.clock))
            if multiplier > 0 and quadratic.long_rows.any():
                long_rows.append(quadratic.over_all(len(centre)).matrix[quadratic.long_rows])
                width += long_rows[-1].shape[0]
        if long_rows:
            matrix = sp.vstack(long_rows, format="csr")
            levels, count = matrix @ centre, matrix.shape[0]
            equations = sp.hstack([matrix, -sp.eye_array(count)], format="csr")
            region = region.with_columns(count).with_rows(equations, levels, levels)
        rows, columns, entries = (np.concatenate(part) for part in zip(*parts))
        half = sp.csr_array((entries / (1 + (rows == columns)), (rows, columns)), shape=(width, width))
        return region, sp.csr_array(half + half.T)

    def _at_a_vertex(self, point: Floats, cost: Floats) -> Floats:
        """An interior point leaves fractions in integers that no quadratic holds, which would each cost a branch."""
        program, held = self._lp.program, np.unique(np.concatenate([q.columns for q in self._cuts.all]))
        if np.isin(self._integers, held).all():
            return point
        bounds, cost = (program.lower[held], program.upper[held]), cost.copy()
        cost[self._integers] += _TIE_BREAK
        program.set_many_bounds(held, point[held], point[held])
        try:
            vertex = self._lp.minimize(cost, useless=math.inf).point
        finally:
            program.set_many_bounds(held, *bounds)
        return point if vertex is None else vertex

    def _within_reach(self, region: Polyhedron, cost: Floats, hessian: Sparse, centre: Floats) -> Floats | None:
        """Far bounds would cost the QP its digits, so those go, and a step towards them is cut short."""
        reach = _REACH * (1 + np.abs(centre).max())
        lower = np.where(region.lower < centre - reach, -np.inf, region.lower)
        upper = np.where(region.upper > centre + reach, np.inf, region.upper)
        point = qp_step(replace(region, lower=lower, upper=upper), cost, hessian, centre, self._lp.clock)
        if point is None or (length := np.abs(point - centre).max()) <= reach:
            return point
        return np.clip(centre + (point - centre) * (reach / length), region.lower, region.upper)

    def _move_to(self, point: Floats | None, target: Floats | None = None) -> bool:
        if point is not None:
            self._centre = point.copy()
            for k, quadratic in enumerate(self._cuts.all):
                self._cuts.touch(k, point, target=target)
                self._centre[quadratic.column] = value = quadratic.value(point)
                self._is_near[k] = abs(value - point[quadratic.column]) <= _NEAR * value
        return point is not None


def _linearised(quadratics: Sequence[Quadratic], centre: Floats) -> tuple[Sparse, Floats, Floats]:
    columns = np.concatenate([np.append(q.columns, q.column) for q in quadratics])
    entries = np.concatenate([np.append(-q.gradient(centre), 1.0) for q in quadratics])
    starts = np.cumsum([0, *(len(q.columns) + 1 for q in quadratics)])
    matrix = sp.csr_array((entries, columns, starts), shape=(len(quadratics), len(centre)))
    return matrix, matrix @ centre, np.full(len(quadratics), np.inf)


def _curvature(
    quadratic: Quadratic, centre: Floats, multiplier: float, is_near: bool, first_free: int, clock: Clock
) -> tuple[Ints, Ints, Floats]:
    """Returns one triangle of the Hessian, as rows, columns and entries. Long rows are numbered from `first_free`."""
    gram, is_long = quadratic.gram(clock), quadratic.long_rows
    if sp.issparse(gram):
        triangle = sp.tril(gram, format="coo")
        rows, columns, entries = triangle.row, triangle.col, triangle.data
    else:
        rows, columns = np.tril(gram).nonzero()
        entries = gram[rows, columns]
    lifted = np.arange(np.count_nonzero(is_long))
    own = np.append(quadratic.columns, first_free + lifted)
    rows, columns = (np.append(places, len(quadratic.columns) + lifted) for places in (rows, columns))
    entries = np.append(entries, np.ones(len(lifted)))
    if not quadratic.is_root:
        return own[rows], own[columns], 2 * multiplier * entries
    v = quadratic.residuals(centre)
    if (norm := float(np.linalg.norm(v))) < _SMALLEST_NORM:
        return own[rows], own[columns], multiplier * entries
    if not is_near:
        return own[rows], own[columns], multiplier / norm * entries
    edge = np.append(-np.append((v * ~is_long) @ quadratic.matrix, v[is_long]) / norm, 1.0 + _DAMPING)
    rows = np.concatenate([own[rows], own, [quadratic.column]])
    columns = np.append(own[columns], np.full(len(edge), quadratic.column))
    return rows, columns, multiplier / norm * np.append(entries, edge)
