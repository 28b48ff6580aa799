"""Bounds the nodes of the small problem, whose variables are the outputs: in waves, or by the ordinary node loop."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..._algebra.arrays import Floats
from ..._lp.highspy_engine import HighspyEngine
from ..._lp.oracle import Vertex
from ..._reductions.presolve.presolved import Presolved
from ..._search.context import Context
from ..._search.tree import Node
from ..._spatial.node import Region
from ..._spatial.node_loop import NodeLoop
from ..._spatial.protocols import Parts, Scheduled
from ..._spatial.relaxation.box import Box
from ..._spatial.workspace import Workspace
from .image import Image
from .lazy_rows import LazyRows
from .oracle_cuts import OracleCuts
from .waves import WaveBox, Waves, suits_waves


class SmallProblem(NamedTuple):
    presolved: Presolved
    aggregate_error: float | None
    """It is None if the problem holds no aggregated relaxation."""
    units: Floats
    """They are the units of the outputs."""
    vertices: Sequence[Vertex] = ()
    """Another copy of the search starts from these."""


class OutputRegion(Region):
    """It is a region of the small problem."""


class SmallSearch:
    def __init__(
        self,
        context: Context,
        image: Image,
        cuts: OracleCuts,
        small: SmallProblem,
        node_parts: Callable[[Workspace], Parts],
    ) -> None:
        self._context, self._image, self._cuts, self._small = context, image, cuts, small
        self._node_parts = node_parts
        self._candidates: list[Floats] = []
        problem, units = small.presolved.problem, small.units
        # Nothing reads the aggregate's part of a point.
        unknown = np.zeros(problem.variable_count - len(units))

        def project(x: Floats) -> Floats:
            return np.append(image.outputs(x) / units, unknown)

        view = context.incumbent.view(problem, project, lambda x: x)
        view.divert = self._candidates.append
        inner = replace(
            context, presolved=small.presolved, incumbent=view, engine=HighspyEngine, threads=1, depth=context.depth + 1
        )
        debug = None if len(unknown) else context.nested_debug(small.presolved, project, "the first box")
        self._space = Workspace(replace(inner, debug=debug, solve_subproblem=None), has_lazy_rows=True)

    def may_hold_solution(self, node: Node) -> bool:
        return self._space.checks is None or self._space.checks.holds_boxes(node.region.boxes)

    def root(self, bound: float) -> Node:
        space = self._space
        if self._context.uses(Waves.name) and self._small.aggregate_error is None and suits_waves(space):
            self._context.clock.count_node()
            return Node(bound, WaveBox(list(space.root.boxes)))
        return Node(bound, OutputRegion(*space.root))

    def expand(self, nodes: list[Node]) -> list[Node]:
        if not isinstance(nodes[0].region, WaveBox):
            return self._loop.expand(nodes[0])
        with self._context.clock.charged_to(Waves.name):
            children, left = self._waves.advance(nodes)
        root = OutputRegion(*self._space.root)
        return children + [Node(node.bound, root._replace(boxes=tuple(node.region.boxes)), node.depth) for node in left]

    def in_large_lp(self, node: Node) -> Node:
        """Returns the same node for the plain search. The units are powers of two, so its ranges carry over."""
        large, image, units, no_integers = self._context.presolved, self._image, self._small.units, np.zeros(0)
        ends = np.array([large.r_low, large.r_high, large.z_low, large.z_high])
        kept, own = self._small.presolved.ratio_indices, np.array([box[:4] for box in node.region.boxes]).T
        if np.all(self._small.presolved.core.weights * large.core.weights[kept] >= 0) and len(kept):
            own *= np.repeat([units[image.y] / units[image.z], units[image.z]], 2, axis=0)[:, kept]
            ends[::2, kept], ends[1::2, kept] = (
                np.maximum(ends[::2, kept], own[::2]),
                np.minimum(ends[1::2, kept], own[1::2]),
            )
        boxes = tuple(Box(*box) for box in ends.T.tolist())
        return Node(node.bound, Region(boxes, no_integers, no_integers))

    @cached_property
    def _waves(self) -> Waves:
        return Waves(self._space, self._cuts)

    @cached_property
    def _loop(self) -> NodeLoop:
        """It is built late, so that its LP starts with the cuts of the waves.

        Its points are not known to be feasible, so it has no heuristics.
        """
        space = self._space
        rows = LazyRows(space, self._image, self._cuts, self._candidates, self._small.aggregate_error)
        space.tightener.sharpen, parts = rows.sharpen, self._node_parts(space)
        return NodeLoop(space, parts._replace(separators=[*parts.separators, rows], heuristics=Scheduled()))
