"""A few ratios in a large LP: the nodes are bounded on the outputs alone, and the large LP only gives cuts.

The outputs are the numerators, the denominators and the linear parts. Their feasible set is the large LP's image, a
polyhedron of low dimension. Minimising a direction over it gives both a cut and a vertex, so cuts bound the image from
outside, and mixtures of vertices are feasible points. A node that this cannot settle goes to the large LP itself.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ..._algebra.arrays import Floats
from ..._lp.oracle import Oracle
from ..._reductions.presolve.presolved import Presolved
from ..._reductions.presolve.signs import orient
from ..._search.tree import Node, Stalled
from ..._spatial.protocols import RootRelaxator
from .aggregate import Aggregate, small_problem
from .aggregation import AGGREGATED_RELAXATION, find_aggregate
from .coarse import Coarse
from .first_box import FirstBox
from .hull import ProjectionFailed
from .image import Image
from .oracle_cuts import OracleCuts, OracleFailed
from .small_search import OutputRegion, SmallProblem, SmallSearch
from .waves import WaveBox, Waves

# An aggregated relaxation is worth its rows if it errs by less than this share of the objective's terms.
_MOST_ERROR = 0.01
# Cuts are made at points, and may never bound a node that is still open after this many splits for each ratio.
_OPEN_SPLITS = 2
_FAILURES = OracleFailed, ProjectionFailed, Stalled


def has_one_sided_outputs(presolved: Presolved) -> bool:
    """Where a ratio is held from both sides, too few of the search's points are feasible for the cuts to find them."""
    core = presolved.core
    return core.ratio_count > 0 and not (core.has_integers or core.has_curves or presolved.two_sided.any())


class OutputTrial(NamedTuple):
    """It holds what the first solves of the large LP have shown."""

    has_aggregate: bool
    lp_work: float = math.inf
    """It is the work of the dearest solve, and infinite before the first."""


class OutputSpace(RootRelaxator):
    name, structure = "search in output space", "few ratios in a large LP"
    region_types = OutputRegion, WaveBox
    _small: SmallProblem | None = None
    _is_shared = False

    def relax_root(self, node: Node) -> list[Node] | None:
        context, cuts = self._context, self._cuts
        try:
            box = FirstBox(context, self._image, node)
            coarse, error = self._accurate_aggregate()
            if self._gives_up(OutputTrial(coarse is not None)):
                return None
            self._first_points()
            # On an open region the first box is worth finding even for the plain search.
            gives_up = self._gives_up(OutputTrial(coarse is not None, self._oracle.most_work))
            if gives_up and np.isfinite(context.presolved.z_high).all():
                return None
            box.narrow(*((self._oracle, cuts.ask) if coarse is None else (coarse.oracle, coarse.least)))
        except _FAILURES:
            return None
        if node.bound == -math.inf and len(self._oracle.rays) and np.all(context.presolved.core.weights > 0):
            # Only the large LP can show that the objective is unbounded.
            return None
        aggregate = coarse.aggregate if coarse else None
        self._small = SmallProblem(self._small_presolved(box, aggregate), error, cuts.units)
        root = self._search.root(node.bound)
        is_closed = np.isfinite(box.upper[self._image.z]).all()
        return [self._search.in_large_lp(root) if gives_up and is_closed else root]

    def batch_size(self, node: Node) -> int:
        return Waves.size if isinstance(node.region, WaveBox) else 1

    def expand_batch(self, nodes: list[Node]) -> list[Node]:
        boxes = nodes[0].region.boxes
        if nodes[0].depth > _OPEN_SPLITS * len(boxes) and any(box.z_high == math.inf for box in boxes):
            return [self._search.in_large_lp(node) for node in nodes]
        try:
            return self._search.expand(nodes)
        except _FAILURES:
            return [self._search.in_large_lp(node) for node in nodes]

    def may_hold_solution(self, node: Node) -> bool:
        return self._search.may_hold_solution(node)

    def take_messages(self) -> list[Any]:
        """Returns the small problem with the bases known so far, once, and after that only cuts."""
        if self._small is None:
            return []
        first = [] if self._is_shared else [self._small._replace(vertices=[*map(replace, self._oracle.vertices)])]
        self._is_shared = True
        return [*first, *self._cuts.take_new()]

    def receive(self, messages: Sequence[Any]) -> None:
        for message in messages:
            if isinstance(message, SmallProblem) and self._small is None:
                self._context.vertices[:] = map(replace, message.vertices)
                self._small, self._is_shared, self._cuts.units = message, True, message.units
        if cuts := [message for message in messages if not isinstance(message, SmallProblem)]:
            self._cuts.learn(cuts)

    def close(self) -> None:
        if "_oracle" in vars(self):
            self._oracle.close()

    @cached_property
    def _image(self) -> Image:
        return Image(self._context.presolved)

    @cached_property
    def _oracle(self) -> Oracle:
        return self._context.oracle(self._image.outputs)

    @cached_property
    def _cuts(self) -> OracleCuts:
        return OracleCuts(self._context, self._image, self._oracle)

    @cached_property
    def _search(self) -> SmallSearch:
        assert self._small is not None
        return SmallSearch(self._context, self._image, self._cuts, self._small, self._node_parts)

    def _small_presolved(self, box: FirstBox, aggregate: Aggregate | None) -> Presolved:
        context, image, units = self._context, self._image, self._cuts.units
        small = Presolved.of(orient(small_problem(image, aggregate, box.lower, box.upper, units), context.clock))
        if small.core.ratio_count == len(box.r_low) and box.knows_ratios:
            low, high = np.array([box.r_low, box.r_high]) * units[image.z] / units[image.y]
            small = replace(small, r_low=np.maximum(small.r_low, low), r_high=np.minimum(small.r_high, high))
        return small

    def _accurate_aggregate(self) -> tuple[Coarse, float] | tuple[None, None]:
        """Returns it with its error. The large LP tries it at its best point, which is a good first direction."""
        context, image = self._context, self._image
        if not context.uses(AGGREGATED_RELAXATION):
            return None, None
        with context.clock.charged_to(AGGREGATED_RELAXATION):
            if (aggregate := find_aggregate(context.presolved, image.outputs)) is None:
                return None, None
            coarse = Coarse(context, image, aggregate)
            if (best := coarse.best_outputs()) is None:
                return None, None
        gradient = image.gradient(best)
        error = self._cuts.ask(gradient)[0] - coarse.least(gradient)[0]
        return (coarse, error) if -math.inf < error <= _MOST_ERROR * image.magnitude(best) else (None, None)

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
        """Returns the gradient where every variable is at its scale."""
        image, (lower, upper) = self._image, self._context.presolved.implied
        point, is_boxed = np.clip(1.0, lower, upper), np.isfinite(upper - lower)
        point[is_boxed] = (lower[is_boxed] + upper[is_boxed]) / 2
        typical = image.outputs(point)
        typical[image.z] = np.maximum(typical[image.z], 1e-3)
        return image.gradient(typical)

    def _set_units(self, sizes: Floats) -> None:
        self._cuts.units = np.exp2(np.round(np.log2(np.where(sizes > 1e-6, sizes, 1.0))))
