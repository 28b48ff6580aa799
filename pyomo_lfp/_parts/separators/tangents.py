"""Tangents to the curves that the point misses on their convex side."""

from __future__ import annotations

import numpy as np

from ..._algebra import tolerances as tol
from ..._algebra.arrays import Floats
from ..._spatial.workspace import Workspace

# All the misses that are left uncut may cost this share of the gap.
_GAP_SHARE = 0.05


class Tangents:
    name = "tangents"

    def __init__(self, space: Workspace) -> None:
        core, self._space = space.presolved.core, space
        self._weights = core.ratio_count * np.maximum(np.abs(core.weights), 1e-30)
        in_rows = np.bincount(core.row_weights.indices, minlength=core.ratio_count) > 0
        self._most = np.where(in_rows, 0.1 * tol.ROW, np.inf)

    def separate(self, point: Floats, duals: Floats | None) -> int:
        allowed = np.minimum(_GAP_SHARE * self._space.incumbent.gap / self._weights, self._most)
        return self._space.envelope.separate(point, duals, allowed)
