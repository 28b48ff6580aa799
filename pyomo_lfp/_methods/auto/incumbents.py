"""Turns LP points into good feasible points."""

from __future__ import annotations

import numpy as np

from ... import _tolerances as tol
from ..._clock import Clock
from ..._presolve.domain import Domain
from ..._problem import Floats
from ..._search.descent import Descent
from ..._search.paths import downhill_edges, follow
from ..._search.record import Record
from ..._search.repair import Repair

_MOST_EDGES = 5


class LocalSearch:
    def __init__(self, domain: Domain, record: Record, clock: Clock) -> None:
        self._domain, self._record, self._clock = domain, record, clock
        self._descent, self._repair = Descent(domain, clock), Repair(domain, clock)
        self._integers = np.flatnonzero(domain.problem.integer)
        self._polished: Floats | None = None

    def run(self, x: Floats, lower: Floats, upper: Floats) -> Floats:
        """Searches from x, which meets the linear rows, with the integer variables relaxed to the given bounds.

        Returns the last point, feasible or not.
        """
        domain, record = self._domain, self._record
        x = x[: domain.core.variable_count]
        if not np.all(domain.core.denominators(x) > tol.ZERO_DENOMINATOR) or not domain.core.ratio_count:
            return x
        before = record.point
        if domain.has_curved_rows:
            self._repair.lp.program.set_many_bounds(self._integers, lower, upper)
            for step in self._repair.run(x):
                record.offer(step)
        else:
            self._descent.lp.program.set_many_bounds(self._integers, lower, upper)
            x = self._descent.run(x, 1e-3 * record.gap)
            record.offer(x)
        if record.point is not before:
            self._polished = record.point
        return x

    def polish(self) -> None:
        """Searches from the best point, unless that is where a search ended."""
        record = self._record
        if record.point is None or record.point is self._polished:
            return
        if len(self._integers) < len(record.point):
            fixed = record.point[self._integers]
            self.run(record.point, fixed, fixed)
        self._polished = record.point

    def head_for_edges(self) -> None:
        """Follows the objective from the best point towards infinity or a zero denominator, while that pays."""
        record = self._record
        for _ in range(_MOST_EDGES if self._domain.is_open else 0):
            x = record.point
            if x is None or not any(follow(record, x, edge) for edge in downhill_edges(self._domain, x, self._clock)):
                return
