"""Turns LP points into good feasible points."""

from __future__ import annotations

import numpy as np

from .._algebra import tolerances as tol
from .._algebra.arrays import Floats
from .._local.frank_wolfe import FrankWolfe
from .._local.paths import downhill_edges, follow
from .._local.sequential_lp import SequentialLp
from .._search.context import Context
from .node import Region
from .relaxation.lp import LpRelaxation

# Each edge that is followed sends one more ratio to its limit, and few ratios have one.
_MOST_EDGES = 5
# The set of integer points that have been completed is emptied at this size, to bound its memory.
_MOST_REMEMBERED = 10_000


class LocalSearch:
    def __init__(self, context: Context, relaxation: LpRelaxation) -> None:
        presolved, clock = context.presolved, context.clock
        self._presolved, self._incumbent = presolved, context.incumbent
        self._clock, self._relaxation = clock, relaxation
        self._has_continuous = bool(np.any(~presolved.core.integer & (presolved.linear.lower < presolved.linear.upper)))
        self._completed: set[int] = set()
        self._descent, self._repair = FrankWolfe(presolved, clock), SequentialLp(presolved, clock)
        self._integers = np.flatnonzero(presolved.problem.integer)
        self._polished: Floats | None = None

    def run(self, x: Floats, lower: Floats, upper: Floats) -> Floats:
        """Searches from x, which meets the linear rows, with the integer variables relaxed to the given bounds.

        Returns the last point, feasible or not.
        """
        presolved, incumbent = self._presolved, self._incumbent
        x = x[: presolved.core.variable_count]
        if not np.all(presolved.core.denominators(x) > tol.ZERO_DENOMINATOR) or not presolved.core.ratio_count:
            return x
        # Linear steps see no curvature, and Newton's steps offer their own points.
        if presolved.core.quadratics:
            return x
        before = incumbent.point
        if not presolved.has_plain_ratios:
            self._repair.lp.program.set_many_bounds(self._integers, lower, upper)
            for step in self._repair.run(x):
                incumbent.offer(step)
        else:
            self._descent.lp.program.set_many_bounds(self._integers, lower, upper)
            x = self._descent.run(x, 1e-3 * incumbent.gap, incumbent.offer)
            incumbent.offer(x)
        if incumbent.point is not before:
            self._polished = incumbent.point
        return x

    def complete(self, point: Floats, region: Region) -> None:
        """Offers the best points that have this one's integer values, rounded. It leaves useful tangents behind."""
        values = np.clip(np.round(point[self._integers]), region.lower, region.upper) + 0.0
        self._incumbent.offer(point)
        if not self._has_continuous or hash(values.tobytes()) in self._completed:
            return
        if len(self._completed) >= _MOST_REMEMBERED:
            self._completed.clear()
        self._completed.add(hash(values.tobytes()))
        self._relaxation.bound_integers(values, values)
        answer = self._relaxation.solve()
        self._relaxation.bound_integers(region.lower, region.upper)
        if answer.point is not None and answer.bound < self._incumbent.cutoff:
            self.run(answer.point, values, values)

    @property
    def is_polished(self) -> bool:
        return self._incumbent.point is None or self._incumbent.point is self._polished

    def polish(self) -> None:
        """Searches from the best point, unless that is where a search ended."""
        incumbent = self._incumbent
        if incumbent.point is None or self.is_polished:
            return
        if len(self._integers) < len(incumbent.point):
            fixed = incumbent.point[self._integers]
            self.run(incumbent.point, fixed, fixed)
        self._polished = incumbent.point

    def head_for_edges(self) -> None:
        """Follows the objective from the best point towards infinity or a zero denominator, while that pays."""
        incumbent = self._incumbent
        for _ in range(_MOST_EDGES if self._presolved.is_open else 0):
            x = incumbent.point
            if x is None or not any(
                follow(incumbent, x, edge) for edge in downhill_edges(self._presolved, x, self._clock)
            ):
                return
