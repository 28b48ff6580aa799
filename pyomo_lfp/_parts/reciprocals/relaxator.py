"""Tries the formulation in reciprocals at the root. If it beats the envelope by far, HiGHS finishes it."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ..._algebra.arrays import Floats
from ..._algebra.rounding import power_of_two
from ..._lp.mip import MipEffort, MipListener, solve_mip
from ..._lp.program import Layout, Program
from ..._lp.solver import Lp
from ..._search.debug_solution import meets_rows
from ..._search.tree import Node
from ..._spatial.protocols import RootRelaxator
from ..._spatial.workspace import Workspace
from ..heuristics.exchange import Exchange, exchange
from .cuts import violated_cuts
from .formulation import OUTWARDS, Cuts, Lifted, lift_reciprocals
from .symmetry import SYMMETRY_BREAKING, spare_binaries

# Rounds of cuts end after this many, which only slow convergence reaches.
_MOST_ROUNDS = 40
# A round of cuts is followed by another if it closes this share of the gap.
_PROGRESS = 0.03
# Any point near the LP's will do for rounding, as exchanges improve it. So its MIP does not branch.
_SHORT_MIP = MipEffort(rel_gap=0.05, node_limit=1, has_tangents=True)
# A cut with more slack than this is idle, and goes.
_SLACK = 1e-7


class ReciprocalTrial(NamedTuple):
    """It holds the root's bounds by this formulation and by the envelope."""

    bound: float
    envelope_bound: float


class Reciprocals(RootRelaxator):
    name, structure = "reciprocal lifting", "ratios over binaries"

    def relax_root(self, node: Node) -> None:
        context, incumbent = self._context, self._context.incumbent
        lifted, core = lift_reciprocals(context.presolved, context.clock), context.presolved.core
        if context.uses(SYMMETRY_BREAKING):
            with context.clock.charged_to(SYMMETRY_BREAKING):
                lifted.region.upper[spare_binaries(context.presolved)] = 0.0
        context.clock.count_node()
        program = Program(Layout(lifted.region, has_cuts_on_x=True))
        _add(program, lifted.ties)
        self._cut(lifted, program, node)
        if node.bound >= incumbent.cutoff:
            return
        if self._gives_up(ReciprocalTrial(node.bound, Workspace(context).relaxation.solve().bound)):
            return
        context.announce(self.algorithm)

        def raise_bound(bound: float) -> None:
            node.bound = max(node.bound, bound)

        effort = MipEffort(incumbent.gap / 20, 0.0, None, incumbent.cutoff, context.threads, has_tangents=True)
        listener = MipListener(lambda point: self._improve(lifted.whole_point(point)), raise_bound)
        _add(program, lifted.ties)
        region = program.snapshot()
        raise_bound(solve_mip(region, lifted.integer, lifted.cost, context.clock, effort, listener, core.offset).bound)

    def _cut(self, lifted: Lifted, program: Program, node: Node) -> None:
        """Leaves only the cuts that bind."""
        context, incumbent, previous = self._context, self._context.incumbent, -math.inf
        unit, offset = power_of_two(np.abs(lifted.cost).max() or 1.0), context.presolved.core.offset
        lp, cost = Lp(program, context.clock), lifted.cost / unit
        for rounds in range(1, _MOST_ROUNDS + 1):
            if debug := context.debug:
                # Symmetry breaking may rightly exclude the point, but it does so by bounds alone.
                debug.require(meets_rows(program.snapshot(), lifted.point_of(debug.point)), self.name, "a row or a cut")
            answer = lp.minimize(cost)
            bound = answer.bound * unit + offset - 1e-3 * OUTWARDS * (np.abs(lifted.cost).sum() + abs(offset))
            node.bound = max(node.bound, bound)
            if answer.point is None:
                return
            if (is_idle := program.cut_rows() @ answer.point > program.row_lower[program.fixed_count :] + _SLACK).any():
                program.drop_cuts(is_idle)
            incumbent.offer(point := lifted.whole_point(answer.point))
            gap = min(incumbent.value - previous, abs(bound) + 1)
            is_last = bound >= incumbent.cutoff or bound - previous < _PROGRESS * gap or rounds == _MOST_ROUNDS
            if bound < incumbent.cutoff and (is_last or rounds == 1):
                self._round(point)
            incumbent.report_progress()
            if is_last:
                return
            for cuts in violated_cuts(lifted, answer.point):
                _add(program, cuts)
            previous = bound

    def _round(self, point: Floats) -> None:
        """Rounds to the nearest point that meets the rows, as far as a short MIP finds it."""
        presolved, clock = self._context.presolved, self._context.clock
        cost = np.where(presolved.is_binary, 0.5 - point[: presolved.core.variable_count], 0.0)
        for found in solve_mip(presolved.linear, presolved.core.integer, cost, clock, _SHORT_MIP).points[:1]:
            self._improve(found)

    def _improve(self, point: Floats) -> None:
        if self._context.incumbent.offer(point) and self._context.uses(Exchange.name):
            exchange(self._context)


def _add(program: Program, cuts: Cuts) -> None:
    first = program.add_cuts([("reciprocal", 0, own) for own in cuts.columns.tolist()])
    program.set_cuts(first, np.column_stack([cuts.sides, np.full(len(cuts.sides), np.inf), cuts.entries]))
