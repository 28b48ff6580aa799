"""Drives Dinkelbach's steps to a proof, where the whole objective is one ratio or the worst of several."""

from __future__ import annotations

import math
from collections.abc import Callable

from ..._algebra import tolerances as tol
from ..._bounds.dinkelbach import Dinkelbach
from ..._search.context import Context
from ..._search.tree import Node

_MOST_STEPS = 80
LOOSE_MIP_GAP = 0.2  # relative; it only bites while the excess is far from zero


def descend(
    context: Context,
    node: Node,
    steps: Dinkelbach,
    ceiling: float = math.inf,
    without_point: Callable[[float], float] = lambda least: math.inf,
) -> None:
    """Raises the node's bound, in all but rare cases as far as the best value. No level exceeds the `ceiling`.

    While no point has a value, `without_point` gives the next level from the last excess, or infinity to give up.
    """
    incumbent, best, is_stuck = context.incumbent, context.incumbent.value, False
    for _ in range(_MOST_STEPS):
        context.clock.iterations += 1
        least, value = steps.step()
        node.bound = max(node.bound, math.inf if least > 0 and steps.level >= ceiling else steps.floor)
        has_improved, best = value < best - 1e-4 * tol.GAP_RESOLUTION * min(abs(best), abs(value)), min(best, value)
        is_exact = not has_improved or incumbent.problem.has_integers
        is_exact = is_exact or node.bound >= incumbent.value - tol.GAP_RESOLUTION
        if node.bound == math.inf or (incumbent.is_proved(node.bound) and is_exact) or (is_stuck and not has_improved):
            return
        incumbent.report_progress()
        # With no better point and no proof, a level just below the best value must have a positive excess.
        is_stuck = not has_improved and best < math.inf
        level = min(best, ceiling) - is_stuck * incumbent.gap / 2 if best < math.inf else without_point(least)
        if level == math.inf:
            return
        steps.level = level
