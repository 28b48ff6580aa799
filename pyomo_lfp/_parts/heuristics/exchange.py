"""From each new incumbent, moves one or two integers by a step, as long as that pays and the linear rows hold."""

from __future__ import annotations

import numpy as np

from ..._algebra import tolerances as tol
from ..._algebra.arrays import Floats
from ..._reductions.presolve.presolved import Presolved
from ..._search.context import Context
from ..._spatial.node import NodeState
from ..._spatial.workspace import Part

# The table of pairs of moves times rows is dense, and may have this many entries.
_MOST_ENTRIES = 4_000_000
# The gain of a pair is only estimated, so this many of the best are tried.
_MOST_OFFERS = 4
# A search ends after this many moves, and goes on at the next node.
_MOST_STEPS = 100


def can_exchange(presolved: Presolved) -> bool:
    count = 2 * int(presolved.core.integer.sum()) + 1
    is_small = count * max(count * len(presolved.linear.row_lower), count, presolved.core.ratio_count) <= _MOST_ENTRIES
    return is_small and count > 1 and presolved.has_plain_ratios


class Exchange(Part):
    name = "exchange"
    last_point: Floats | None = None
    """The last search ended at this point."""

    def seek(self, state: NodeState) -> None:
        exchange(self.space.context)
        self.last_point = self.space.incumbent.point


def exchange(context: Context) -> None:
    for _ in range(_MOST_STEPS):
        x = context.incumbent.point
        if x is None or not any(map(context.incumbent.offer, _neighbours(context, x))):
            return


def _neighbours(context: Context, x: Floats) -> list[Floats]:
    """Returns the most promising points, taking the gain of two moves as the sum of their own."""
    core, linear = context.presolved.core, context.presolved.linear
    integers = np.flatnonzero(core.integer)
    columns = np.concatenate([integers] * 2 + [integers[:1]])
    steps = np.append(np.repeat([1.0, -1.0], len(columns) // 2), 0.0)
    y, z = (f(x)[:, None] + f.matrix[:, columns].toarray() * steps for f in (core.numerators, core.denominators))
    with np.errstate(all="ignore"):
        changes = core.weights @ (y / z - core.ratios(x)[:, None]) + core.cost[columns] * steps
    moved = x[columns] + steps
    changes[~np.isfinite(changes) | (moved < linear.lower[columns]) | (moved > linear.upper[columns])] = np.inf
    first, second = np.nonzero(np.triu(changes[:, None] + changes < -0.01 * context.incumbent.gap, 1))
    shifts = linear.matrix[:, columns].toarray() * steps
    levels = (linear.matrix @ x)[:, None] + shifts[:, first] + shifts[:, second]
    excess = np.maximum(linear.row_lower[:, None] - levels, levels - linear.row_upper[:, None])
    holding = np.flatnonzero(np.all(excess <= tol.LP_FEASIBILITY, axis=0))
    best = holding[np.argsort((changes[first] + changes[second])[holding])[:_MOST_OFFERS]]
    return [x + np.bincount(columns[pair], steps[pair], len(x)) for pair in np.column_stack([first, second])[best]]
