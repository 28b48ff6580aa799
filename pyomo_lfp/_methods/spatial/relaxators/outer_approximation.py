"""Outer approximation: MIPs and tangents in turn, until only branching can help."""

from __future__ import annotations

import numpy as np

from ...._lp.mip import MipEffort, MipListener
from ...._problem import Floats
from ..node import NodeState, Step
from ..relaxation.mip import LOOSE_GAP
from ..workspace import Part

_POINTS_CUT_OFF = 4


class OuterApproximation(Part):
    name = "MIP relaxation"

    def applies(self, state: NodeState) -> bool:
        return state.step is Step.SOLVE_MIP

    def relax(self, state: NodeState) -> None:
        space = self._space
        space.move_to(state, point := self._last_point(state))
        state.step = Step.SPLIT_INTEGER if state.is_fractional else Step.SPLIT_RATIO
        if state.is_fractional or space.incumbent.prunes(state.node.bound):
            return
        if state.errors.any() and not (state.has_raised_floors or state.region.is_resumed):
            state.has_raised_floors, state.step = True, Step.TIGHTEN
            if not self._raise_floors(np.flatnonzero(state.errors > state.errors.mean() / 4).tolist(), point):
                state.close()

    def _last_point(self, state: NodeState) -> Floats:
        assert state.point is not None
        space, node, point = self._space, state.node, state.point
        incumbent, relaxation, is_loose = space.incumbent, space.relaxation, bool(space.envelope.cells)
        if space.envelope.curves and (answer := relaxation.solve(before_mip=True)).point is not None:
            state.raise_bound(answer.bound)
            point = answer.point
        listener = MipListener(lambda found: space.local.complete(found, state.region), state.raise_bound)
        while True:
            space.envelope.surround(point)
            value, found = incumbent.value, space.mip.minimize(node.bound, is_loose, listener)
            state.raise_bound(found.bound)
            if not found.points or incumbent.prunes(node.bound):
                return point
            point, errors = found.points[0], relaxation.errors(found.points[0])
            for other in found.points[1:_POINTS_CUT_OFF]:
                relaxation.separate(other)
            was_cut_off = relaxation.separate(point)
            incumbent.report_progress()
            needs_branch = errors.by_branching.sum() > max(errors.by_cuts.sum(), incumbent.gap / 4)
            if needs_branch or not (was_cut_off or incumbent.value < value or is_loose):
                return point
            is_loose = was_cut_off and errors.by_cuts.sum() > LOOSE_GAP * (incumbent.cutoff - node.bound)

    def _raise_floors(self, ratios: list[int], point: Floats) -> bool:
        """Raises the least value of each ratio by one Dinkelbach step with the integers kept, which LPs can miss by
        far. Says whether anything is left of the node."""
        envelope = self._space.envelope
        for i in ratios:
            cell, y, z = envelope.cells[i], envelope.y[i], envelope.z[i]
            if cell.is_open or i in envelope.curves:
                continue
            guess, cost = float(point[y] / max(point[z], cell.z_low)), envelope.program.unit_cost(y)
            cost[z] = -guess
            effort = MipEffort(LOOSE_GAP * abs(guess - cell.r_low) * cell.z_low, cutoff=0.0)
            least = self._space.mip.solve(cost, effort).bound
            if not envelope.set_cell(i, cell._replace(r_low=max(cell.r_low, guess + least / cell.z_low))):
                return False
        return True
