"""Newton's steps, which find where the tangents of convex quadratics should touch.

Tangents at an LP's vertices need about as many rounds as there are variables, while the one at the optimum is the whole
proof. So the LP gets the curvature of its Lagrangian about a centre, and HiGHS solves that QP. With a price p, a square
`|v|²` adds `p |v - v0|²`, and a norm t adds `p |v - t v0 / t0|² / (2 t0)`, which is flat along the ray through v0.
"""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp

from ... import _tolerances as tol
from ..._lp.qp import qp_step
from ..._lp.solver import Answer, Lp
from ..._problem import Floats, Ints
from ..._quadratics import Quadratic
from .quadratic_cuts import QuadraticCuts

NEWTON_STEPS = "Newton's steps"
_MOST_FAILURES = 8  # in a row; HiGHS's QP solver then does not suit the model
_SMALLEST_NORM = 1e-6


class Newton:
    def __init__(self, lp: Lp, cuts: QuadraticCuts) -> None:
        self._lp, self._cuts, self._failures = lp, cuts, 0
        self._centre: Floats | None = None

    def step(self, cost: Floats, answer: Answer) -> Floats | None:
        """After the LP with this cost. Returns the QP's point, at which it leaves tangents."""
        cuts, program = self._cuts, self._lp.program
        if self._failures >= _MOST_FAILURES:
            return None
        prices = np.ones(len(cuts.all))
        if answer.duals is not None and answer.reduced_costs is not None:
            prices = cuts.prices(answer.duals, answer.reduced_costs)
        if not np.any(prices > tol.LP_FEASIBILITY):
            return None
        if self._centre is None and not self._move_to(answer.point if answer.point is not None else self._any_point()):
            return None
        assert self._centre is not None
        region = program.snapshot()
        is_kept = region.has_side
        is_kept[cuts.idle_rows] = False
        parts = [_curvature(q, self._centre, price) for q, price in zip(cuts.all, prices) if price > 0]
        rows, columns, entries = (np.concatenate(part) for part in zip(*parts))
        lower = np.maximum(rows, columns), np.minimum(rows, columns)
        hessian = sp.csc_array((entries, lower), shape=(program.width, program.width))
        point = qp_step(region.take_rows(np.flatnonzero(is_kept)), cost, hessian, self._centre, self._lp.clock)
        self._failures = 0 if self._move_to(point) else self._failures + 1
        if point is None:
            self._centre = None
        return point

    def _any_point(self) -> Floats | None:
        return self._lp.minimize(np.zeros(self._lp.program.width)).point

    def _move_to(self, point: Floats | None) -> bool:
        if point is not None:
            self._centre = point.copy()
            for k, quadratic in enumerate(self._cuts.all):
                self._cuts.touch(k, point)
                self._centre[quadratic.column] = quadratic.value(point)
        return point is not None


def _curvature(quadratic: Quadratic, centre: Floats, price: float) -> tuple[Ints, Ints, Floats]:
    """One triangle of the Hessian, as rows, columns and entries."""
    gram, own = quadratic.gram, quadratic.columns
    if sp.issparse(gram):
        triangle = sp.tril(gram, format="coo")
        rows, columns, entries = triangle.row, triangle.col, triangle.data
    else:
        rows, columns = np.tril(gram).nonzero()
        entries = gram[rows, columns]
    if not quadratic.is_root:
        return own[rows], own[columns], 2 * price * entries
    v = quadratic.residuals(centre)
    if (norm := float(np.linalg.norm(v))) < _SMALLEST_NORM:
        return own[rows], own[columns], price * entries
    edge = np.append(-(v @ quadratic.matrix) / norm, 1.0)
    rows = np.concatenate([own[rows], own, [quadratic.column]])
    columns = np.append(own[columns], np.full(len(edge), quadratic.column))
    return rows, columns, price / norm * np.append(entries, edge)
