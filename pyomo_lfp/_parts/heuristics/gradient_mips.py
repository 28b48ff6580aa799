"""Walks along the objective's gradient over the MIP's vertices, before the MIP solver is asked for a proof.

Each step is a short MIP over the model's own rows, with any ratios in rows linearised. Its points are improved with
their integers fixed. Where no row holds a ratio, the MIP's bound is also a cut on the outputs, which tells the LPs that
tighten the boxes about the integrality gap.
"""

from __future__ import annotations

import math

import numpy as np
import scipy.sparse as sp

from ..._algebra import tolerances as tol
from ..._algebra.affine import Polyhedron
from ..._algebra.arrays import Floats, scaled
from ..._lp.mip import MipEffort, MipListener, solve_mip
from ..._spatial.node import NodeState
from ..._spatial.workspace import Part

# The walk takes this many steps, since nearly all of its gain comes in the first two.
_MOST_STEPS = 3
# Each MIP gets this many nodes, as its root's heuristics find most points.
_NODES = 30
# Each MIP ends within this share of the objective's terms, since the linearisation is no more exact.
_GAP = 2e-3


class GradientMips(Part):
    name = "gradient MIPs"
    has_run = False

    def seek(self, state: NodeState) -> None:
        assert state.point is not None
        space, region, incumbent, self.has_run = self.space, state.region, self.space.incumbent, True
        # An earlier point may be a crude rounding, so the walk starts from the relaxation's local optimum.
        x, start = space.local.run(state.point, region.lower, region.upper), None
        for _ in range(_MOST_STEPS):
            if not np.all(space.presolved.core.denominators(x) > tol.ZERO_DENOMINATOR):
                return
            value, points = incumbent.value, self._step(x, start, state)
            if not points or not (incumbent.point is None or incumbent.value < value - self._gap(x)):
                return
            x, start = points[0] if incumbent.point is None else incumbent.point, incumbent.point

    def _gap(self, x: Floats) -> float:
        return _GAP * self.space.presolved.core.objective_magnitude(x)

    def _step(self, x: Floats, start: Floats | None, state: NodeState) -> list[Floats]:
        space, core = self.space, self.space.presolved.core
        gradient = core.cost + core.ratio_gradient(x, core.weights)
        if not np.isfinite(gradient).all():
            return []
        effort = MipEffort(self._gap(x), 0.0, _NODES, threads=space.context.threads, has_tangents=True, start=start)
        listener = MipListener(space.incumbent.offer)
        answer = solve_mip(self._linearised(x), core.integer, gradient, space.clock, effort, listener)
        for point in answer.points[:2]:
            space.local.complete(point, state.region)
        if not space.presolved.has_curved_rows and space.presolved.suits_mip and math.isfinite(answer.bound):
            self._add_cut(x, answer.bound - tol.LP_AGREEMENT * float(np.abs(gradient) @ np.abs(x)))
        return answer.points

    def _linearised(self, x: Floats) -> Polyhedron:
        core = self.space.presolved.core
        y, z = core.numerators(x), core.denominators(x)
        slopes = scaled(core.numerators.matrix, 1 / z) + scaled(core.denominators.matrix, core.slopes(y, z))
        rows = sp.csr_array(core.region.matrix + core.row_weights @ slopes)
        shift = rows @ x - core.activities(x)
        return self.space.presolved.linear.with_rows(rows, core.region.row_lower + shift, core.region.row_upper + shift)

    def _add_cut(self, x: Floats, bound: float) -> None:
        """Adds `gradient @ x >= bound`, in which the linear part is the total less the ratios."""
        core, envelope = self.space.presolved.core, self.space.envelope
        y, z = core.numerators(x), core.denominators(x)
        on_y, on_z = core.weights / z, core.weights * core.slopes(y, z)
        side = bound + on_y @ core.numerators.constant + on_z @ core.denominators.constant
        columns, entries = [*envelope.y, *envelope.z], [*on_y, *on_z]
        if core.cost.any():
            columns, entries, side = (
                [*columns, *envelope.r, envelope.total],
                [*entries, *-core.weights, 1.0],
                side + core.offset,
            )
        first = envelope.program.add_cuts([("gradient", len(envelope.program.cut_sizes), columns)])
        envelope.program.set_cuts(first, np.array([[side, math.inf, *entries]]))
