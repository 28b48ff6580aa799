"""Moves the variables that a rejected point holds just off a bound onto it, as a guarded ratio often needs."""

from __future__ import annotations

import numpy as np

from ..._algebra.arrays import Floats
from ..._spatial.node import NodeState
from ..._spatial.workspace import Part

# A variable within these shares of its range from a bound is moved there: first by noise, then by tolerance.
_SHARES = (1e-9, 1e-6)


class Snapping(Part):
    name = "snapping"

    def seek(self, state: NodeState) -> None:
        assert state.point is not None
        region = self.space.presolved.problem.region
        x: Floats = state.point[: len(region.lower)]
        widths = np.minimum(region.upper - region.lower, np.abs(x).max())
        for share in _SHARES:
            at_lower, at_upper = x - region.lower <= share * widths, region.upper - x <= share * widths
            self.space.incumbent.offer(np.where(at_lower, region.lower, np.where(at_upper, region.upper, x)))
        # Where a guard makes a row steep, the ratios' variables may have to be zero outright.
        in_ratios = np.isin(np.arange(len(x)), self.space.presolved.problem.denominators.matrix.indices)
        self.space.incumbent.offer(np.where(in_ratios & ~self.space.presolved.problem.integer, 0.0, x))
