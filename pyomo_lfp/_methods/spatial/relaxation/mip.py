"""The envelope with its integers kept, for HiGHS's MIP solver."""

from __future__ import annotations

import math

import numpy as np

from ...._lp.mip import MipAnswer, MipEffort, MipListener, solve_mip
from ...._problem import Floats
from ...context import Context
from .envelope import Envelope

LOOSE_GAP = 0.05  # of the node's own gap: the relaxation will change, so a closer MIP bound is wasted
_MIP_OVERHEAD, _PIVOTS_PER_LP = 100, 8  # to count a MIP's work in LPs; timing it would make runs differ


class MipRelaxation:
    def __init__(self, envelope: Envelope, context: Context) -> None:
        self._envelope, self._context, core = envelope, context, envelope.domain.core
        self._integer = np.append(core.integer, np.zeros(envelope.program.width - core.variable_count, dtype=bool))
        # The costs are given as costs: in the row that defines the total, small ones would hide behind large ones.
        self._cost = np.concatenate([core.cost, np.zeros(envelope.r.start - core.variable_count), core.weights, [0.0]])
        self.work = 0.0

    def minimize(self, bound: float, is_loose: bool, listener: MipListener, node_limit: int | None = None) -> MipAnswer:
        """The objective, below the cutoff."""
        incumbent = self._context.incumbent
        loose = LOOSE_GAP * (incumbent.cutoff - bound) if is_loose else 0.0
        rel_gap = LOOSE_GAP / 10 if loose == math.inf else 0.0 if loose else incumbent.rel_gap / 2
        gap = max(incumbent.gap / 2, loose if loose < math.inf else 0.0)
        incumbent.discard(incumbent.cutoff)
        effort = MipEffort(gap, rel_gap, node_limit, incumbent.cutoff)
        return self.solve(self._cost, effort, listener, self._envelope.domain.core.offset)

    def solve(
        self, cost: Floats, effort: MipEffort, listener: MipListener | None = None, offset: float = 0
    ) -> MipAnswer:
        context, envelope = self._context, self._envelope
        region = envelope.program.snapshot()
        is_kept = region.has_side
        is_kept[envelope.program.fixed_count - 1] = False
        region.lower[envelope.total] = region.upper[envelope.total] = 0.0
        answer = solve_mip(
            region.take_rows(np.flatnonzero(is_kept)),
            self._integer,
            cost,
            context.clock,
            effort._replace(threads=context.threads, has_tangents=bool(envelope.curves)),
            listener or MipListener(context.incumbent.offer),
            offset,
        )
        self.work += _MIP_OVERHEAD + answer.pivots / _PIVOTS_PER_LP
        return answer
