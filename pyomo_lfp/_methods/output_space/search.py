"""One tree over the outputs, which takes the large LP's cuts as it goes."""

from __future__ import annotations

import math
from contextlib import closing, suppress
from dataclasses import replace

import numpy as np

from ..._lp.oracle import Oracle
from ..._lp.restart_engine import is_large, is_wide
from ..._parallel.worker_pool import explore_on_cores
from ..._presolve.domain import Domain
from ..._presolve.signs import orient
from ..._problem import Floats
from ..._search.sharing import Assistance
from ..._search.tree import Node, Tree
from ..context import Context
from .aggregation import aggregate
from .coarse import Coarse
from .hull import ProjectionFailed
from .image import Image, output_count
from .oracle_cuts import OracleCuts, OracleFailed
from .ranges import Ranges
from .sketch import Sketch, small_problem
from .small_search import SmallProblem, SmallSearch
from .waves import Waves, suits_waves

_MOST_OUTPUTS = 41
_MOST_IF_WIDE = 7  # the plain search prices columns too, so its LPs cost little more, and it needs far fewer
_MOST_ERROR = 0.01  # of the objective's terms, for a sketch to be worth its rows
_SOLO_WORK = 2.0  # a shorter tree does not repay a worker's copy of the large LP


def has_few_outputs(domain: Domain) -> bool:
    """Where a ratio is held from both sides, too few of the search's points are feasible for the cuts to find them."""
    if domain.core.has_integers or domain.two_sided.any():
        return False
    return is_large(domain.linear) and output_count(domain.core) <= (
        _MOST_IF_WIDE if is_wide(domain.linear) else _MOST_OUTPUTS
    )


def solve_in_output_space(context: Context, node: Node) -> None:
    context.clock.pause_after(math.inf)
    image = Image(context.domain)
    with closing(context.oracle(image.outputs)) as oracle, suppress(OracleFailed, ProjectionFailed):
        _Search(context, node, image, oracle).run()


class _Search:
    def __init__(self, context: Context, node: Node, image: Image, oracle: Oracle) -> None:
        self._context, self._node, self._image, self._oracle = context, node, image, oracle
        self._cuts = OracleCuts(context, image, oracle)

    def run(self) -> None:
        context, image, cuts = self._context, self._image, self._cuts
        ranges = Ranges(context, image, self._node)
        coarse, error = self._accurate_aggregate()
        self._first_points()
        if coarse is None:
            ranges.narrow(self._oracle, cuts.ask)
        else:
            ranges.narrow(coarse.oracle, coarse.least)
        sketch = coarse.sketch if coarse else None
        small = SmallProblem(self._small_domain(ranges, sketch), sketch, error)
        search = SmallSearch(context, image, self._oracle, cuts, small)
        space, tree = search.workspace, Tree(context.incumbent, context.clock, most_stalled=1)
        has_waves = sketch is None and suits_waves(space)
        tree.plant(Waves(space, cuts).run(self._node) if has_waves else search.start())
        with tree.serving(self._node):
            # Without a sketch, the other cores are busy with the large LP.
            if sketch is not None and context.threads > 1 and not context.depth:
                tree.explore(search, _SOLO_WORK)
                explore_on_cores(tree, search, search.job(), context.threads, Assistance())
            else:
                tree.explore(search)

    def _small_domain(self, ranges: Ranges, sketch: Sketch | None) -> Domain:
        context, image, units = self._context, self._image, self._cuts.units
        domain = Domain.of(orient(small_problem(image, sketch, ranges.lower, ranges.upper, units), context.clock))
        if domain.core.ratio_count == len(ranges.r_low) and ranges.knows_ratios:
            low, high = np.array([ranges.r_low, ranges.r_high]) * units[image.z] / units[image.y]
            domain = replace(domain, r_low=np.maximum(domain.r_low, low), r_high=np.minimum(domain.r_high, high))
        return domain

    def _accurate_aggregate(self) -> tuple[Coarse, float] | tuple[None, None]:
        """With its error. The large LP tries it at its best point, which is a good first direction anyway."""
        context, image = self._context, self._image
        if (sketch := aggregate(context.domain, image.outputs)) is not None:
            coarse = Coarse(context, image, sketch)
            if (best := coarse.best_outputs()) is not None:
                gradient = image.gradient(best)
                error = self._cuts.ask(gradient)[0] - coarse.least(gradient)[0]
                if -math.inf < error <= _MOST_ERROR * image.magnitude(best):
                    return coarse, error
        return None, None

    def _first_points(self) -> None:
        context, image, cuts, oracle = self._context, self._image, self._cuts, self._oracle
        if not oracle.vertices:
            start = context.incumbent.point
            cuts.ask(image.gradient(oracle.outputs(start)) if start is not None else self._first_direction())
        if not oracle.vertices:
            cuts.ask(np.zeros(len(image.worse)))
        for k in range(image.z.start, image.z.stop):
            if oracle.vertices and oracle.values[:, k].max() <= 0:
                cuts.ask(-1.0 * (np.arange(len(image.worse)) == k))
        if not oracle.vertices:
            raise OracleFailed
        self._set_units(np.abs(oracle.values).mean(axis=0))
        cuts.descend(np.full(len(oracle.vertices), 1 / len(oracle.vertices)))
        if context.incumbent.point is not None:
            self._set_units(oracle.outputs.magnitudes(context.incumbent.point))

    def _first_direction(self) -> Floats:
        """The gradient where every variable is at its scale."""
        image, (lower, upper) = self._image, self._context.domain.implied
        point, is_boxed = np.clip(1.0, lower, upper), np.isfinite(upper - lower)
        point[is_boxed] = (lower[is_boxed] + upper[is_boxed]) / 2
        typical = image.outputs(point)
        typical[image.z] = np.maximum(typical[image.z], 1e-3)
        return image.gradient(typical)

    def _set_units(self, sizes: Floats) -> None:
        self._cuts.units = np.exp2(np.round(np.log2(np.where(sizes > 1e-6, sizes, 1.0))))
