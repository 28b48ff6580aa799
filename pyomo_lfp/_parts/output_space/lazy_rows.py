"""Brings the large LP's cuts into the LP of the ordinary node loop."""

from __future__ import annotations

import numpy as np

from ..._algebra.arrays import Floats
from ..._lp.solver import Answer
from ..._spatial.workspace import Workspace
from .image import Image
from .oracle_cuts import OracleCuts

# A tightening LP gets a cut only if the aggregate's error is worth this many times its slack.
_LEAST_EFFECT = 5.0
# The cut must also be able to gain this share of that slack, or the large LP would be solved in vain.
_LEAST_GAIN = 0.7
# While a box's error is above this share of the aggregate's, splitting it gains more than a cut.
_OUTGROWN = 0.25


class LazyRows:
    """Beside an aggregate, most nodes need no cut. Those whose boxes are more exact than it get one for each LP."""

    name = "search in output space"

    def __init__(
        self,
        space: Workspace,
        image: Image,
        cuts: OracleCuts,
        candidates: list[Floats],
        aggregate_error: float | None,
    ) -> None:
        """`candidates` gathers the points that the search meets. `aggregate_error` is in the objective's units."""
        self._space, self._image, self._cuts, self._candidates = space, image, cuts, candidates
        self._program, self._count, self._aggregate_error = space.envelope.program, len(cuts.units), aggregate_error
        self._calls, self._has_just_cut = 0, False
        self._outgrows_aggregate, self._written = False, 0
        self._write()

    def separate(self, point: Floats, duals: Floats | None) -> int:
        cuts, known = self._cuts, len(self._cuts)
        points = np.array([x[: self._count] for x in (point, *self._candidates)]) * cuts.units
        self._candidates.clear()
        cuts.settle(points)
        error = float(self._image.value(points[0])) - point[self._space.envelope.total]
        self._outgrows_aggregate = self._aggregate_error is not None and error < _OUTGROWN * self._aggregate_error
        may_cut = len(cuts) == known and not self._has_just_cut
        if may_cut and self._aggregate_error is None:
            cuts.cut_if_due(points[0])
        elif may_cut and self._outgrows_aggregate and duals is not None:
            cuts.ask(self._dual_direction(duals))
        self._calls += 1
        if self._space.presolved.has_curved_rows and self._calls.bit_count() == 1 and error < np.inf:
            cuts.descend_near(points[0])
        self._has_just_cut = len(cuts) > known
        return self._write()

    def sharpen(self, answer: Answer, cost: Floats, slack: float) -> bool:
        """Cuts at a tightening LP's point, if that may gain more than the LP's slack. Says whether it did."""
        if not self._outgrows_aggregate or answer.point is None or answer.duals is None or answer.reduced_costs is None:
            return False
        if abs(answer.reduced_costs[self._space.envelope.total]) * (self._aggregate_error or 0) < _LEAST_EFFECT * slack:
            return False
        direction, outputs = self._dual_direction(answer.duals), answer.point[: self._count] * self._cuts.units
        if self._cuts.most_gain(direction, outputs) <= _LEAST_GAIN * slack:
            return False
        self._cuts.ask(direction)
        return self._write() > 0

    def _dual_direction(self, duals: Floats) -> Floats:
        """Returns the direction in which an LP leans on the aggregate and on the cuts."""
        program, count, cuts = self._program, self._count, self._program.pooled_cuts
        direction = duals[:count] + duals[program.fixed_count + cuts] @ program.cut_entries[cuts, :count]
        return np.where(direction * self._image.worse < 0, 0.0, direction) / self._cuts.units

    def _write(self) -> int:
        entries, sides = self._cuts.rows(self._written)
        self._written += len(sides)
        self._program.pool_cuts("direction", range(self._count), entries, sides)
        return len(sides)
