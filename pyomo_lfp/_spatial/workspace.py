"""The relaxation and the tools that all parts of one search share."""

from __future__ import annotations

import numpy as np

from .._algebra import tolerances as tol
from .._algebra.arrays import Floats
from .._search.context import Context
from .local_search import LocalSearch
from .node import NodeState, Region
from .node_checks import NodeChecks
from .pseudocosts import Pseudocosts
from .recession_cone import RecessionCone
from .relaxation.envelope import Envelope
from .relaxation.lp import LpRelaxation
from .relaxation.mip import MipRelaxation
from .tightening import Tightener

COUNT_BRANCHING = "count branching"


class Workspace:
    def __init__(self, context: Context, has_lazy_rows: bool = False) -> None:
        self.context = context
        self.presolved = presolved = context.presolved
        self.incumbent = incumbent = context.incumbent
        self.clock = clock = context.clock
        self.envelope = envelope = Envelope(presolved, has_lazy_rows, context.uses(COUNT_BRANCHING), clock)
        envelope.seed_tangents()
        self.relaxation = relaxation = LpRelaxation(envelope, context)
        self.tightener = Tightener(envelope, relaxation.lp, incumbent)
        if presolved.core.quadratics:
            self.tightener.sharpen = relaxation.sharpen
        self.cone = RecessionCone(envelope, incumbent, clock)
        self.local = LocalSearch(context, relaxation)
        self.checks = NodeChecks(context.debug, envelope, incumbent) if context.debug else None
        self.mip = MipRelaxation(envelope, context, self.checks)
        in_denominators = presolved.core.denominators.matrix.indices
        self.pseudocosts = Pseudocosts(relaxation.integers, relaxation.fractionality, in_denominators)
        self.nonconvex = np.flatnonzero(~envelope.is_convex)
        integers = relaxation.integers
        self.root = Region(tuple(envelope.boxes), presolved.linear.lower[integers], presolved.linear.upper[integers])
        self.reference_boxes = self.root.boxes
        """The root's boxes once tightened, against which widths are compared."""
        self.linear_splits = 0
        """Splits of integers at nodes whose ratios were not what kept them open."""
        self.failures = 0
        """Nodes that even refinement left open."""

    def move_to(self, state: NodeState, point: Floats, duals: Floats | None = None) -> None:
        state.point, state.errors = point, self.relaxation.errors(point, duals).by_branching
        state.is_fractional = bool(self.relaxation.fractionality(point).any())

    def looks_exact(self, state: NodeState) -> bool:
        """If the node is open all the same, its point was rejected or the safe bound fell short."""
        return bool(state.errors.sum() <= 1e-3 * min(self.incumbent.gap, tol.ROW))


class Part:
    """What a part usually starts from."""

    def __init__(self, space: Workspace) -> None:
        self._space = space
