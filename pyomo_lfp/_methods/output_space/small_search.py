"""The ordinary node loop on the small problem, in this process or as a copy in a worker."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..._clock import Clock
from ..._lp.highspy_engine import HighspyEngine
from ..._lp.oracle import Oracle, Vertex
from ..._parallel.worker import Job
from ..._presolve.domain import Domain
from ..._problem import Floats
from ..._search.incumbent import Incumbent
from ..._search.sharing import Assistance
from ..._search.tree import Node, Stalled
from ..context import Context
from ..spatial.node_loop import NodeLoop
from ..spatial.registry import outer_parts
from ..spatial.workspace import Workspace
from .hull import ProjectionFailed
from .image import Image
from .lazy_rows import LazyRows
from .lifted_cuts import LiftedCuts
from .oracle_cuts import Cut, OracleCuts, OracleFailed
from .sketch import Sketch


class SmallProblem(NamedTuple):
    domain: Domain
    sketch: Sketch | None
    sketch_error: float | None


class _Candidates(Incumbent):
    """The incumbent as the small problem sees it. A point offered here is not yet known to be feasible."""

    def __init__(self, view: Incumbent, candidates: list[Floats]) -> None:
        vars(self).update(vars(view))
        self._candidates = candidates

    def offer(self, x: Floats) -> bool:
        self._candidates.append(x)
        return False


class SmallSearch:
    def __init__(self, context: Context, image: Image, oracle: Oracle, cuts: OracleCuts, small: SmallProblem) -> None:
        self._context, self._image, self._oracle, self._cuts, self._small = context, image, oracle, cuts, small
        self._candidates: list[Floats] = []
        problem, units = small.domain.problem, cuts.units
        unknown = np.zeros(problem.variable_count - len(units))  # nothing reads the sketch's part of a point
        view = context.incumbent.view(problem, lambda x: np.append(image.outputs(x) / units, unknown), lambda x: x)
        incumbent, depth = _Candidates(view, self._candidates), context.depth + 1
        inner = Context(small.domain, incumbent, context.clock, HighspyEngine, 1, Assistance(), depth)
        self.workspace = Workspace(inner, None, has_lazy_rows=True)

    def start(self) -> list[Node]:
        return [Node(-np.inf, self.workspace.root)]

    def expand(self, node: Node) -> list[Node]:
        if node.region is None:  # a copy has given up on it
            raise Stalled
        return self._loop.expand(node)

    def findings(self) -> list[Cut]:
        return self._cuts.take_new()

    def learn(self, findings: Sequence[Cut]) -> None:
        self._cuts.learn(findings)

    def job(self) -> Job:
        """For workers. Each has the large LP too, and starts from the bases that are known now."""
        incumbent, vertices = self._context.incumbent, [replace(vertex) for vertex in self._oracle.vertices]
        blueprint = _Blueprint(self._context.domain, self._small, vertices, self._cuts.units)
        return Job(incumbent.problem, incumbent.abs_gap, incumbent.rel_gap, blueprint)

    @cached_property
    def _loop(self) -> NodeLoop:
        """Built late, so that its LP starts with the cuts of the waves."""
        space, (_, sketch, error), lifted = self.workspace, self._small, None
        if sketch is not None and error is not None:
            lifted = LiftedCuts(self._context, self._image, self._oracle, sketch, error)
        rows = LazyRows(space, self._image, self._cuts, self._candidates, error, lifted)
        space.tightener.sharpen = rows.sharpen
        return NodeLoop(space, outer_parts(space, rows))


class _Copy(SmallSearch):
    def expand(self, node: Node) -> list[Node]:
        """A node that fails goes back with no region, so that the main search can hand over to the plain one."""
        try:
            return super().expand(node)
        except (Stalled, OracleFailed, ProjectionFailed):
            self._context.clock.pause_after(0.0)
            return [Node(node.bound, None, node.depth)]


@dataclass(frozen=True)
class _Blueprint:
    domain: Domain
    small: SmallProblem
    vertices: list[Vertex]
    units: Floats

    def __call__(self, incumbent: Incumbent, clock: Clock) -> SmallSearch:
        context, image = Context(self.domain, incumbent, clock, vertices=self.vertices), Image(self.domain)
        oracle = context.oracle(image.outputs)
        cuts = OracleCuts(context, image, oracle)
        cuts.units = self.units
        return _Copy(context, image, oracle, cuts, self.small)
