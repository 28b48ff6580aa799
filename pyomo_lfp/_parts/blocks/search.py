"""Branch and price: column generation bounds each node, and the splits are still in the space of the outputs.

Where the root shows that it does not suit the model, or its numbers fail later, the node loop starts from the root with
the bound and the ranges gained.
"""

from __future__ import annotations

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..._algebra import tolerances as tol
from ..._algebra.arrays import Floats
from ..._local.sequential_lp import SequentialLp
from ..._reductions.presolve.presolved import Presolved
from ..._search.debug_solution import is_within, lies_in
from ..._search.settings import WORKERS
from ..._search.tree import Node, Tree
from ..._spatial.protocols import RootRelaxator
from ..heuristics.descent import DescentHeuristic
from .block_lp import PricingFailed
from .branching import split
from .decomposition import Decomposition, decompose
from .generation import BlockRegion, Bounding, ColumnGeneration
from .pricers import Pricers

# With up to this many ties the prices converge from zero, which spares a local search its LP over all blocks.
_FEW_TIES = 20
# The box starts at this share of the usual sizes about the multipliers of a local optimum, and else at 1.
_FIRST_RADIUS = 0.1
# A floor below this would give the node loop's rows entries that its LPs cannot resolve.
_LEAST_FLOOR = 1e-5
# Local searches from the mixed points may take this share of the work.
_LOCAL_SHARE = 0.15


def has_plain_quotients(presolved: Presolved) -> bool:
    return presolved.core.ratio_count > 1 and not presolved.core.has_curves and presolved.problem.floor == -math.inf


class BlockTrial(NamedTuple):
    """It holds what the structure shows, and then what the search has."""

    decomposition: Decomposition
    bounds: list[float]
    """They are the tree's bounds after each node so far."""


class BranchAndPrice(RootRelaxator):
    name, structure = "branch and price", "one ratio for each block"
    region_types = (BlockRegion,)
    hands_over_nodes = False
    _pricers: Pricers | None = None
    _has_failed = False

    @property
    def shares_own_work(self) -> bool:
        return self._pricers is not None

    def relax_root(self, node: Node) -> list[Node] | None:
        context = self._context
        self._decomposition = decomposition = decompose(context.presolved, context.clock)
        self._trial = BlockTrial(decomposition, [])
        if not decomposition.blocks.has_columns_in_each or self._gives_up(self._trial):
            return None
        context.clock.say(f"Structure   {decomposition.description}")
        self._check_decomposition()
        self._pricers = Pricers(decomposition.blocks, context, context.forces(WORKERS))
        self._local, self._local_work = SequentialLp(context.presolved, context.clock), 0.0
        point, region = self._start()
        self._generation = ColumnGeneration(context, decomposition, self._pricers, point)
        return [Node(node.bound, region)]

    def expand(self, node: Node) -> list[Node]:
        """A node that can be neither closed nor split comes back, and the next review hands the search over."""
        context, state = self._context, Bounding(node, node.region)
        context.clock.count_node()
        try:
            self._generation.run(state)
            regions = self._split(state)
        except PricingFailed:
            regions = []
        if context.incumbent.prunes(node.bound):
            return []
        self._has_failed = not regions
        return [Node(node.bound, region, node.depth + 1) for region in regions or [state.region]]

    def review(self, tree: Tree) -> None:
        nodes = tree.open_nodes() if self._pricers is not None else []
        if not any(node.depth for node in nodes):
            return
        self._trial.bounds.append(tree.bound)
        if self._has_failed or self._gives_up(self._trial):
            self.close()
            self.narrowed = self._narrowed([node.region for node in nodes])
            tree.start_afresh()

    def may_hold_solution(self, node: Node) -> bool:
        if (debug := self._context.debug) is None:
            return True
        decomposition, z = self._decomposition, self._context.presolved.core.denominators(debug.point)
        shared = decomposition.project(debug.point)[decomposition.homes[decomposition.shared]]
        (z_low, z_high), (least, most) = node.region.ranges, node.region.shared
        return is_within(z_low, z, z_high) and is_within(least, shared, most)

    def close(self) -> None:
        pricers, self._pricers = self._pricers, None
        if pricers is not None:
            pricers.close()

    def _start(self) -> tuple[Floats, BlockRegion]:
        """Returns a point that sets the scales, and the root. With many ties, both come from a local optimum."""
        presolved, decomposition, best = self._context.presolved, self._decomposition, self._context.incumbent.point
        ties, blocks, (lower, upper) = decomposition.ties, decomposition.blocks, presolved.implied
        x, is_boxed = np.clip(1.0, lower, upper), upper - lower < tol.LOOSE_BOUND
        x[is_boxed] = (lower[is_boxed] + upper[is_boxed]) / 2
        x = x if best is None else best
        found = self._descend(x) if self._wants_local_optimum else None
        point = decomposition.project(found[0] if found else x)
        return point, BlockRegion(
            np.array([presolved.z_low, presolved.z_high]),
            np.array([ties.lower, ties.upper])[:, decomposition.homes[decomposition.shared]],
            decomposition.prices_at(point, found[1]) if found else np.zeros(len(ties.row_lower)),
            _FIRST_RADIUS if found else 1.0,
            point[None, : blocks.width],
            np.full((1, blocks.count), found is not None or best is not None),
        )

    def _split(self, state: Bounding) -> list[BlockRegion]:
        """Seeks a better point first. With few ties the first mixed points are as good as a local search would find."""
        context, node = self._context, state.node
        if state.mixture is None or not -math.inf < node.bound < context.incumbent.cutoff:
            return []
        is_wanted = self._wants_local_optimum or context.incumbent.point is None or node.depth > 1
        if is_wanted and (not node.depth or self._local_work <= _LOCAL_SHARE * context.clock.work):
            self._descend(self._decomposition.restore(state.mixture.point))
        return split(self._decomposition, state)

    @property
    def _wants_local_optimum(self) -> bool:
        """A mixed point seldom meets many ties, and need not meet a row that holds ratios."""
        return len(self._decomposition.ties.row_lower) > _FEW_TIES or self._context.presolved.has_curved_rows

    def _descend(self, x: Floats) -> tuple[Floats, Floats] | None:
        context, before = self._context, self._context.clock.work
        if not context.uses(DescentHeuristic.name):
            return None
        with context.clock.charged_to(DescentHeuristic.name):
            found = self._local.converge(x, context.incumbent.offer)
        self._local_work += context.clock.work - before
        return found

    def _narrowed(self, regions: list[BlockRegion]) -> Presolved:
        """Returns the problem with the least ranges that hold these regions, apart from ends that no LP could use."""
        presolved, decomposition = self._context.presolved, self._decomposition
        ends = np.array([np.hstack([region.ranges, region.shared]) for region in regions])
        (z_low, least), (z_high, most) = (
            np.split(end, [presolved.core.ratio_count]) for end in (ends[:, 0].min(axis=0), ends[:, 1].max(axis=0))
        )
        z_low = np.where(z_low > _LEAST_FLOOR, np.maximum(z_low, presolved.z_low), presolved.z_low)
        z_high = np.where(z_high < tol.HUGE_BOUND, np.minimum(z_high, presolved.z_high), presolved.z_high)
        columns, (lower, upper) = decomposition.copies.originals[decomposition.shared], np.array(presolved.implied)
        is_free = ~presolved.core.integer[columns]
        lower[columns[is_free]], upper[columns[is_free]] = least[is_free], most[is_free]
        linear = replace(
            presolved.linear,
            lower=np.where(lower > presolved.implied[0], lower, presolved.linear.lower),
            upper=np.where(upper < presolved.implied[1], upper, presolved.linear.upper),
        )
        return replace(presolved, linear=linear, z_low=z_low, z_high=z_high)

    def _check_decomposition(self) -> None:
        if (debug := self._context.debug) is not None:
            decomposition = self._decomposition
            point, ties = decomposition.project(debug.point), decomposition.ties
            own = point[: decomposition.blocks.width]
            ratios = np.divide(*decomposition.blocks.outputs(own))
            levels = ties.matrix @ point + decomposition.tie_weights @ ratios
            sizes = abs(ties.matrix) @ np.abs(point) + abs(decomposition.tie_weights) @ np.abs(ratios)
            debug.require(lies_in(decomposition.blocks.region, own), self.name, "a block")
            debug.require(is_within(ties.row_lower, levels, ties.row_upper, sizes), self.name, "a tie")
