"""Where many denominators rise with the same binaries, one split on their count narrows them all.

The bands are single counts at first, and then grow by a sixth, so each leaves a denominator about the same spread.
"""

from __future__ import annotations

import numpy as np

from ..._reductions.presolve.presolved import Presolved
from ..._spatial.node import NodeState, Region
from ..._spatial.workspace import COUNT_BRANCHING, Part

_FEWEST_RATIOS, _FEWEST_BINARIES, _LEAST_FILL, _LEAST_SPREAD = 4, 20, 0.7, 20.0
_GROWTH = 7 / 6


def has_binary_denominators(presolved: Presolved) -> bool:
    columns = presolved.core.denominators.matrix.indices
    return len(columns) > 0 and bool(presolved.is_binary[columns].all())


def rises_with_a_count(presolved: Presolved) -> bool:
    matrix = presolved.core.denominators.matrix
    if not presolved.core.has_integers or matrix.shape[0] < _FEWEST_RATIOS or np.any(matrix.data < 0):
        return False
    count = len(np.unique(matrix.indices))
    is_dense = count >= _FEWEST_BINARIES and matrix.nnz >= _LEAST_FILL * count * matrix.shape[0]
    return is_dense and bool(np.median(presolved.z_low / presolved.z_high) * _LEAST_SPREAD <= 1)


class CountBranching(Part):
    name = COUNT_BRANCHING

    def applies(self, state: NodeState) -> bool:
        return state.region.band is None and not state.region.by_mip

    def branch(self, state: NodeState) -> list[Region]:
        bands, first, most = [], 0, len(np.unique(self._space.presolved.core.denominators.matrix.indices))
        while first <= most:
            bands.append((first, last := min(int(_GROWTH * first), most)))
            first = last + 1
        return [state.region._replace(band=band, origin=None) for band in bands]
