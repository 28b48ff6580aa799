"""Work on the aggregated LP that spares the large one: where to start, and the first ranges."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..._algebra.arrays import Floats
from ..._bounds.enclosure import Enclosure
from ..._local.frank_wolfe import FrankWolfe
from ..._lp.oracle import Oracle
from ..._search.context import Context
from .aggregate import Aggregate, small_problem
from .image import Image

# Local optima differ in which ratios they favour, so each ratio brings this many starts.
_STARTS_PER_RATIO = 2
# A descent ends within this share of the objective's terms, since the aggregate errs by more.
_PRECISION = 1e-5


class Coarse:
    def __init__(self, context: Context, image: Image, aggregate: Aggregate) -> None:
        self.aggregate, self._image = aggregate, image
        box = Enclosure(aggregate.region, np.zeros(len(aggregate.region.lower), dtype=bool), context.clock)
        self.oracle = Oracle(aggregate.region, (box.lower, box.upper), aggregate.outputs, context.clock, [])
        free = np.full(len(image.lower), np.inf)
        problem = small_problem(image, aggregate, -free, free, np.ones(len(free)))
        implied = np.append(-free, box.lower), np.append(free, box.upper)
        presolved = replace(
            context.presolved, problem=problem, core=problem, linear=problem.linear_region(), implied=implied
        )
        self._descent = FrankWolfe(presolved, context.clock)

    def least(self, *directions: Floats) -> list[float]:
        return [self.oracle.least(direction).bound for direction in directions]

    def best_outputs(self) -> Floats | None:
        """Returns those at the best of several local optima, or None if none has every denominator positive."""
        image, oracle, rng = self._image, self.oracle, np.random.default_rng(0)
        if not oracle.vertices:
            for axis in np.eye(len(image.lower))[image.z]:
                oracle.least(-axis)
        found = []
        for start in range(_STARTS_PER_RATIO * image.y.stop if oracle.vertices else 0):
            shares = rng.dirichlet(np.full(len(oracle.vertices), 0.5)) if start else np.ones(len(oracle.vertices))
            outputs = oracle.outputs(point := oracle.mixture(shares))
            if image.value(outputs) < np.inf:
                ending = self._descent.run(np.append(outputs, point), _PRECISION * image.magnitude(outputs))
                found.append(ending[: len(outputs)])
        return min(found, key=lambda outputs: float(image.value(outputs)), default=None)
