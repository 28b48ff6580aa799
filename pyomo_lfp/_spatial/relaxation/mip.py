"""The envelope with its integers kept, for the MIP solver."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from ..._algebra.affine import Polyhedron
from ..._algebra.arrays import Floats
from ..._lp.mip import MipAnswer, MipEffort, MipListener, solve_mip
from ..._lp.mip_scaling import without_tiny_entries
from ..._search.context import Context
from ..node_checks import NodeChecks
from .envelope import Envelope

Extension = Callable[[Polyhedron], tuple[Polyhedron, Floats]]
"""Adds columns and rows to the region, and says which of the columns are integers."""


class MipRelaxation:
    def __init__(self, envelope: Envelope, context: Context, checks: NodeChecks | None) -> None:
        self._checks = checks
        self._envelope, self._context, core = envelope, context, envelope.presolved.core
        self._integer = np.append(core.integer, np.zeros(envelope.program.width - core.variable_count, dtype=bool))
        # The costs are given as costs: in the row that defines the total, small ones would hide behind large ones.
        self._cost = np.concatenate([core.cost, np.zeros(envelope.r.start - core.variable_count), core.weights, [0.0]])

    def minimize(self, effort: MipEffort, listener: MipListener, extension: Extension | None = None) -> MipAnswer:
        """Minimises the objective. Only points below the cutoff are returned."""
        incumbent, offset = self._context.incumbent, self._envelope.presolved.core.offset
        incumbent.discard(cutoff := incumbent.cutoff)
        # A wider gap would let a point just above the cutoff end the MIP with its bound still below.
        rel_gap = effort.rel_gap or incumbent.rel_gap / 2 * (cutoff == math.inf or not self._envelope.boxes)
        effort = effort._replace(cutoff=cutoff, abs_gap=incumbent.gap / 20, rel_gap=rel_gap)
        answer = self.solve(self._cost, effort, listener, offset, extension)
        points = [point[: len(self._cost)] for point in answer.points]
        return answer._replace(points=[point for point in points if self._cost @ point + offset < cutoff])

    def solve(
        self,
        cost: Floats,
        effort: MipEffort,
        listener: MipListener | None = None,
        offset: float = 0,
        extension: Extension | None = None,
    ) -> MipAnswer:
        context, envelope = self._context, self._envelope
        region = envelope.program.snapshot()
        # The total stays out, with the rows that hold it, as the costs stand for it.
        is_kept = region.has_side & (abs(region.matrix[:, [envelope.total]]).toarray()[:, 0] == 0)
        region.lower[envelope.total] = region.upper[envelope.total] = 0.0
        # The implied bounds let a tiny entry go at no cost, even where its column is free.
        plain = without_tiny_entries(region.take_rows(np.flatnonzero(is_kept)), *envelope.program.reach)
        region, more = extension(plain) if extension else (plain, np.zeros(0))
        effort = effort._replace(threads=context.threads, has_tangents=bool(envelope.boxes))
        integer, cost = np.append(self._integer, more > 0), np.append(cost, 0 * more)
        if self._checks:
            self._checks.of_mip(plain, region, integer)
        listener = listener or MipListener(context.incumbent.offer)
        return solve_mip(region, integer, cost, context.clock, effort, listener, offset)
