"""Drives Dinkelbach's steps to a proof, where the whole objective is one ratio or the worst of several."""

from __future__ import annotations

import math
from collections.abc import Callable

from ..._algebra import tolerances as tol
from ..._bounds.dinkelbach import Dinkelbach
from ..._search.context import Context
from ..._search.tree import Node

# The steps converge superlinearly, so only rounding can make them take this many.
_MOST_STEPS = 80
# A ratio that is lower by less than this share is the same point again.
_LEAST_IMPROVEMENT = 1e-4 * tol.GAP_RESOLUTION
# A step's MIP may end at this relative gap, which only bites while the excess is far from zero.
LOOSE_MIP_GAP = 0.2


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

    def next_level(least: float, value: float) -> float:
        nonlocal best, is_stuck
        context.clock.iterations += 1
        node.bound = max(node.bound, math.inf if least > 0 and steps.level >= ceiling else steps.floor)
        has_improved = value < best - _LEAST_IMPROVEMENT * min(abs(best), abs(value))
        best = min(best, value)
        is_exact = not has_improved or incumbent.problem.has_integers
        is_exact = is_exact or node.bound >= incumbent.value - tol.GAP_RESOLUTION
        if node.bound == math.inf or (incumbent.is_proved(node.bound) and is_exact) or (is_stuck and not has_improved):
            return math.inf
        incumbent.report_progress()
        if best == math.inf:
            return without_point(least)
        # With no better point and no proof, a level just below the best value must have a positive excess.
        is_stuck = not has_improved
        return min(best, ceiling) - (incumbent.gap / 2 if is_stuck else 0.0)

    steps.run(_MOST_STEPS, next_level)
