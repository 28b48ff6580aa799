"""Ends a search whose best point runs off along a ray.

That nearly always means a missing capacity, and the modeller needs to hear so soon. Along a ray the objective nears
its limit as 1 / t, so rounding in the rows may leave no point within the gap. The search ends at once if the bound has
reached that limit. Otherwise it has a little more work in which to find a better point elsewhere, or a proof.
"""

from __future__ import annotations

import math

import numpy as np

from .._algebra.arrays import Floats
from .._local.paths import best_edge, far_ratios, follow
from .._reductions.presolve.presolved import Presolved
from .._runtime.status import Status, Stop
from .._search.context import Context

# Each ray that is followed sends one more ratio to its limit, and few ratios have one.
_MOST_RAYS = 5
# After a runaway point the search gets this much work to find a better one, so that the modeller hears soon.
_PATIENCE = 0.8


def has_open_denominators(presolved: Presolved) -> bool:
    return bool(np.isinf(presolved.z_high).any() and np.isinf(presolved.implied).any())


class Runaway:
    name = "runaway points"
    # A long node pauses after this much work, so that its best point is seen.
    look_every = 0.2

    def __init__(self, context: Context) -> None:
        self._context, self._limit, self._deadline = context, math.inf, math.inf
        self._seen: Floats | None = None
        self._next_look = 0.0

    def review(self, bound: float) -> None:
        """Raises `Stop`, unless the search is to go on."""
        incumbent, clock = self._context.incumbent, self._context.clock
        if incumbent.point is not self._seen and clock.work >= min(self._next_look, self._deadline):
            before = clock.work
            with clock.charged_to(self.name):
                self._limit = min(self._run_on(), self._limit if self._limit < incumbent.value else math.inf)
            self._seen, self._next_look = incumbent.point, clock.work + 4 * (clock.work - before)
            self._deadline = math.inf if self._limit == math.inf else min(self._deadline, clock.work + _PATIENCE)
        if self._limit == math.inf or incumbent.point is not self._seen or incumbent.is_proved(bound):
            return
        is_out_of_reach = incumbent.value - self._limit > incumbent.gap / 2
        if (is_out_of_reach and bound >= self._limit - incumbent.gap) or clock.work >= self._deadline:
            raise Stop(Status.STALLED)

    def _run_on(self) -> float:
        """Follows rays from the best point. Returns the limit along the last, if that is below the best value."""
        presolved, incumbent, limit = self._context.presolved, self._context.incumbent, math.inf
        for _ in range(_MOST_RAYS):
            x = incumbent.point
            if x is None or (found := best_edge(presolved, x, self._context.clock)) is None or found[0].scale:
                break
            limit = found[1]
            if not follow(incumbent, x, found[0]):
                break
        if -math.inf < limit < incumbent.value:
            return limit
        return (
            incumbent.value
            if incumbent.point is not None and far_ratios(presolved, incumbent.point).any()
            else math.inf
        )
