"""Solves a node that is too small for the LPs as a problem of its own, presolved and scaled to its own size.

What was below the tolerances, such as a guard in a denominator or a cost beside a penalty, is then near 1.
"""

from __future__ import annotations

import math
from contextlib import suppress
from dataclasses import replace

import numpy as np

from ..._algebra.affine import Affine
from ..._algebra.arrays import Floats
from ..._algebra.rounding import settled_affine_sum
from ..._bounds.propagation import propagated
from ..._local.paths import far_ratios
from ..._problem.problem import Problem
from ..._runtime.clock import Share
from ..._runtime.status import Status, Stop, Unsupported
from ..._search.outcome import Outcome
from ..._search.settings import KnownPoint, Settings
from ..._search.subproblem import Subproblem
from ..._spatial.node import NodeState, Region
from ..._spatial.workspace import Part, Workspace

# Each level gains several digits, and after two the rounding in the data itself is reached.
_DEEPEST = 2
# A node that is this small needs few splits at its own scale, or else scale was not its trouble.
_SHARE = Share(nodes=150)
# After this many nodes that refinement has left open, it does not suit the model.
_MOST_FAILURES = 15
# The subproblem gets this share of the gaps, so that its proof closes the node with room to spare.
_GAP_SHARE = 0.5
# A box's end moves out by this share before it becomes a row, whose terms may all but cancel as they are rounded.
_OUTWARDS = 1e-12


def can_refine(space: Workspace, state: NodeState) -> bool:
    best = space.incumbent.point
    if best is not None and far_ratios(space.presolved, best).any():
        # A subproblem cannot pause, and would keep a runaway point from being reported.
        return False
    if space.context.solve_subproblem is None:
        return False
    return space.context.depth < _DEEPEST and state.region.has_bounded_integers and space.failures < _MOST_FAILURES


class Refinement(Part):
    name = "refinement"

    def branch(self, state: NodeState) -> list[Region]:
        space, solve = self.space, self.space.context.solve_subproblem
        assert solve is not None
        problem = replace(self._restricted(state.region), objective_unit=1.0)
        if np.any(problem.region.lower > problem.region.upper):
            state.close()
            return []
        subproblem = Subproblem(problem, self._settings(state), space.incumbent.point, _SHARE)
        with suppress(Unsupported):
            self._take(solve(subproblem, space.clock), state)
        space.failures += state.node.bound < space.incumbent.cutoff
        return []

    def _settings(self, state: NodeState) -> Settings:
        context, incumbent, known = self.space.context, self.space.incumbent, None
        if state.keeps_solution and context.debug and not context.debug.is_excused(incumbent):
            known = KnownPoint(context.debug.point, context.debug.value, incumbent.shared.least_cutoff > -math.inf)
        return Settings(
            engine=context.engine,
            abs_gap=_GAP_SHARE * incumbent.gap,
            rel_gap=_GAP_SHARE * incumbent.rel_gap,
            switches=context.switches,
            cutoff=incumbent.cutoff,
            known_bound=state.node.bound,
            accepts=self._accepts,
            known=known,
            depth=context.depth + 1,
        )

    def _accepts(self, x: Floats) -> bool:
        """A point that the whole problem rejects must not end the subproblem, unless it is no gain anyway."""
        incumbent = self.space.incumbent
        return incumbent.offer(x) or incumbent.problem.objective(x) >= incumbent.value

    def _take(self, outcome: Outcome, state: NodeState) -> None:
        incumbent, clock = self.space.incumbent, self.space.clock
        if outcome.status is Status.UNBOUNDED:
            incumbent.end_along(outcome.unbounded_path)
        state.raise_bound(outcome.bounds.bound)
        for x in outcome.rejected:
            incumbent.offer(x)
        clock.check()
        has_used_its_share = outcome.status is Status.NODE_LIMIT and clock.nodes < clock.node_limit
        if outcome.status.is_limit and not has_used_its_share:
            raise Stop(outcome.status)

    def _restricted(self, region: Region) -> Problem:
        space, presolved = self.space, self.space.presolved
        core, problem, integers = presolved.core, presolved.problem, space.relaxation.integers
        lower, upper = problem.region.lower.copy(), problem.region.upper.copy()
        lower[integers], upper[integers] = region.lower, region.upper
        problem = problem.with_region(lower=lower, upper=upper)
        ends, root = (np.reshape([box[:4] for box in boxes], (-1, 4)).T for boxes in (region.boxes, space.root.boxes))
        for k, sign in enumerate([1.0, -1.0, 1.0, -1.0]):
            which = np.flatnonzero((ends[k] != root[k]) & np.isfinite(ends[k]) & ~(core.is_shaped & (k < 2)))
            numerators, denominators, level = core.numerators.take(which), core.denominators.take(which), ends[k, which]
            level = level - sign * _OUTWARDS * np.abs(level)
            if k < 2:
                excess = settled_affine_sum(numerators, denominators.times(-level))
            else:
                excess = Affine(denominators.matrix, denominators.constant - level)
            excess = excess.times(np.full(len(which), sign))
            problem = problem.with_rows(excess.matrix, -excess.constant, np.full(len(which), np.inf))
        lower, upper = propagated(problem.linear_region(), problem.integer, space.clock, is_padded=True)
        return problem.with_region(lower=lower, upper=upper)


class EarlyRefinement(Refinement):
    """With numbers too wide for the LPs, it settles a few integers first. What is left is then often tame."""

    name = "early refinement"

    def branch(self, state: NodeState) -> list[Region]:
        if regions := self.space.pseudocosts.split(state.region, state.point):
            return regions
        state.region = state.region._replace(was_refined=True)
        return super().branch(state)
