"""Where many denominators rise with the same binaries, one split on their count narrows them all.

The bands are single counts at first, and then grow by a sixth, so each leaves a denominator about the same spread.
"""

from __future__ import annotations

import numpy as np

from ..._reductions.presolve.presolved import Presolved
from ..._spatial.node import NodeState, Region
from ..._spatial.relaxation.envelope import COUNT_BRANCHING
from ..._spatial.workspace import Part

# Each band is this many times as high as the last, once single counts are narrower than that.
_GROWTH = 7 / 6


def has_binary_denominators(presolved: Presolved) -> bool:
    columns = presolved.core.denominators.matrix.indices
    return len(columns) > 0 and bool(presolved.is_binary[columns].all())


class CountBranching(Part):
    name = COUNT_BRANCHING

    def branch(self, state: NodeState) -> list[Region]:
        bands, first, most = [], 0, len(np.unique(self.space.presolved.core.denominators.matrix.indices))
        while first <= most:
            bands.append((first, last := min(int(_GROWTH * first), most)))
            first = last + 1
        return [state.region._replace(band=band, origin=None) for band in bands]
