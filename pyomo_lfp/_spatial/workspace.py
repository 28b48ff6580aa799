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

# A relaxation looks exact if its errors add up to less than this share of the gap and of the tolerance on rows.
_EXACT = 1e-3


class Workspace:
    def __init__(self, context: Context, has_lazy_rows: bool = False) -> None:
        self.context = context
        self.presolved = presolved = context.presolved
        self.incumbent = incumbent = context.incumbent
        self.clock = clock = context.clock
        self.envelope = envelope = Envelope(presolved, has_lazy_rows, context.uses, clock)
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
        """They are the root's boxes once tightened, against which widths are compared."""
        self.linear_splits = 0
        """It counts the splits of integers at nodes whose ratios were not what kept them open."""
        self.failures = 0
        """It counts the nodes that even refinement left open."""
        self.work_at_start = clock.work

    def move_to(self, state: NodeState, point: Floats, duals: Floats | None = None) -> None:
        state.point, state.errors = point, self.relaxation.errors(point, duals).by_branching
        state.is_fractional = bool(self.relaxation.fractionality(point).any())

    def looks_exact(self, state: NodeState) -> bool:
        """Says whether the ratios are right at the LP's point, so that no split of a box can help."""
        return bool(state.errors.sum() <= _EXACT * min(self.incumbent.gap, tol.ROW))


class Part:
    """A part of the node loop works on the shared workspace, and goes by its name in the log and in `disable`."""

    name: str

    def __init__(self, space: Workspace) -> None:
        self.space = space
