"""Solves a node that is too small for the LPs as a problem of its own, presolved and scaled to its own size.

What was below the tolerances, such as a guard in a denominator or a cost beside a penalty, is then near 1.
"""

from __future__ import annotations

from contextlib import closing
from dataclasses import replace

import numpy as np

from ..._algebra.affine import Affine
from ..._algebra.rounding import settled_affine_sum
from ..._bounds.propagation import propagated
from ..._local.paths import far_ratios
from ..._problem.problem import Problem
from ..._reductions.chain import Chain
from ..._runtime.status import Status, Stop, Unsupported
from ..._search.tree import Node, Tree
from ..._spatial.node import NodeState, Region
from ..._spatial.workspace import Part, Workspace

_DEEPEST = 2
_MOST_NODES = 150
_MOST_FAILURES = 15
_FEW_INTEGERS = 8  # binaries, or as many points


def can_refine(space: Workspace, state: NodeState) -> bool:
    best = space.incumbent.point
    if best is not None and far_ratios(space.presolved, best).any():
        return False  # a nested search cannot pause, and would keep a runaway point from being reported
    if space.nested_method is None:
        return False
    return space.context.depth < _DEEPEST and state.region.has_bounded_integers and space.failures < _MOST_FAILURES


class Refinement(Part):
    name = "refinement"

    def applies(self, state: NodeState) -> bool:
        return can_refine(self._space, state)

    def branch(self, state: NodeState) -> list[Region]:
        try:
            self._solve(state)
        except Unsupported:
            pass
        except Stop as stop:
            if stop.status is Status.INFEASIBLE:
                state.close()
            elif stop.status is not Status.STALLED:
                raise
        self._space.failures += state.node.bound < self._space.incumbent.cutoff
        return []

    def _solve(self, state: NodeState) -> None:
        assert self._space.nested_method is not None
        context, node = self._space.context, state.node
        presolve = Chain(self._restricted(state.region), context.clock)
        problem = presolve.presolved.problem
        incumbent = context.incumbent.view(problem, presolve.project, presolve.restore)
        debug = context.nested_debug(presolve.presolved, presolve.project, self.name) if state.keeps_solution else None
        depth = context.depth + 1
        nested = replace(context, presolved=presolve.presolved, incumbent=incumbent, depth=depth, debug=debug)
        method, tree = self._space.nested_method(nested), Tree(incumbent, context.clock)
        unit, last = (
            problem.objective_unit / context.presolved.problem.objective_unit,
            context.clock.nodes + _MOST_NODES,
        )
        tree.plant(Node(node.bound / unit, start.region) for start in method.start())
        with closing(method):
            while not tree.is_finished and not tree.stalled and context.clock.nodes < last:
                tree.step(method)
        state.raise_bound(min(tree.open_bound, tree.stalled_bound) * unit)

    def _restricted(self, region: Region) -> Problem:
        space, presolved = self._space, self._space.presolved
        core, problem, integers = presolved.core, presolved.problem, space.relaxation.integers
        lower, upper = problem.region.lower.copy(), problem.region.upper.copy()
        lower[integers], upper[integers] = region.lower, region.upper
        problem = problem.with_region(lower=lower, upper=upper)
        ends, root = (np.reshape([box[:4] for box in boxes], (-1, 4)).T for boxes in (region.boxes, space.root.boxes))
        for k, sign in enumerate([1.0, -1.0, 1.0, -1.0]):
            which = np.flatnonzero((ends[k] != root[k]) & np.isfinite(ends[k]) & ~(core.is_shaped & (k < 2)))
            tops, bottoms, level = core.numerators.take(which), core.denominators.take(which), ends[k, which]
            if k < 2:
                excess = settled_affine_sum(tops, bottoms.times(-level))
            else:
                excess = Affine(bottoms.matrix, bottoms.constant - level)
            excess = excess.times(np.full(len(which), sign))
            problem = problem.with_rows(excess.matrix, -excess.constant, np.full(len(which), np.inf))
        lower, upper = propagated(problem.linear_region(), problem.integer, space.clock, is_padded=True)
        return problem.with_region(lower=lower, upper=upper)


class EarlyRefinement(Refinement):
    """With numbers too wide for the LPs, settles a few integers first: what is left is then often tame."""

    name = "early refinement"

    def applies(self, state: NodeState) -> bool:
        space, region = self._space, state.region
        is_few = region.binary_digits <= _FEW_INTEGERS and not region.was_refined
        return is_few and not space.context.depth and can_refine(space, state)

    def branch(self, state: NodeState) -> list[Region]:
        if regions := self._space.pseudocosts.split(state.region, state.point):
            return regions
        state.region = state.region._replace(was_refined=True)
        return super().branch(state)
