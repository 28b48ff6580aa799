"""Finishes a node that has few points, all of them integral, by evaluating every one."""

from __future__ import annotations

import math

import numpy as np

from .... import _tolerances as tol
from ...._problem import Floats
from ..node import NodeState
from ..workspace import Part, Workspace

_MOST_VALUES = 400_000  # points times rows and ratios
_MOST_POINTS = 4096


class Enumeration(Part):
    name = "enumeration"

    def __init__(self, space: Workspace) -> None:
        super().__init__(space)
        problem, linear = space.domain.problem, space.domain.linear
        is_pure = problem.has_integers and bool(np.all(problem.integer | (linear.lower == linear.upper)))
        outputs = len(problem.row_units) + 2 * problem.ratio_count + 1
        self._most = is_pure * min(_MOST_POINTS, max(_MOST_VALUES // outputs, 1))

    def applies(self, state: NodeState) -> bool:
        if not (self._most and state.rounds):
            return False
        return bool(np.log2(np.maximum(state.region.upper - state.region.lower, 0) + 1).sum() <= math.log2(self._most))

    def propagate(self, state: NodeState) -> int:
        space, region, incumbent = self._space, state.region, self._space.incumbent
        corner, is_free = space.domain.linear.lower.copy(), region.lower < region.upper
        corner[space.relaxation.integers], free = region.lower, space.relaxation.integers[is_free]
        counts = (region.upper - region.lower + 1)[is_free].astype(int)
        steps = np.indices(counts.tolist(), dtype=float).reshape(len(free), -1 if len(free) else 1)
        values = self._values(corner, free, steps)
        for k in np.argsort(values)[: np.count_nonzero(values < incumbent.value)]:
            x = corner.copy()
            x[free] += steps[:, k]
            incumbent.offer(x)
            if values[k] >= incumbent.value:
                break
        state.close()
        return 1

    def _values(self, corner: Floats, free: np.ndarray, steps: Floats) -> Floats:
        """A little below the objective at each point; infinite where a row is clearly broken."""
        problem = self._space.domain.problem
        parts = problem.numerators, problem.denominators, problem.rows
        y, z, levels = (f(corner)[:, None] + f.matrix[:, free] @ steps for f in parts)
        with np.errstate(all="ignore"):
            ratios = y / z
            levels += problem.row_weights @ ratios
            excess = np.maximum(problem.region.row_lower[:, None] - levels, levels - problem.region.row_upper[:, None])
            is_broken = np.any(excess > tol.LP_AGREEMENT * (1 + np.abs(levels)), axis=0)
            values = problem.cost @ corner + problem.offset + problem.cost[free] @ steps + problem.weights @ ratios
        return np.where(is_broken | ~np.isfinite(values), np.inf, values - tol.SMALLEST_DENOMINATOR * np.abs(values))
