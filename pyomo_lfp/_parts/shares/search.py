"""Branch and cut for many saturating shares, on an LP that holds the model's variables and one share for each group.

The lifted tangents of `shares.py` are the separator, and dives are the heuristic.
"""

from __future__ import annotations

import math
from functools import cached_property

import numpy as np

from ..._algebra import tolerances as tol
from ..._algebra.arrays import Floats
from ..._algebra.rounding import power_of_two
from ..._lp.mip import MipEffort, solve_mip
from ..._lp.program import Layout, Program
from ..._lp.reduced_costs import narrowed_by_reduced_costs
from ..._lp.solver import Answer, Lp
from ..._search.context import Context
from ..._search.tree import Node, Stalled
from ..._spatial.node import Region
from ..._spatial.protocols import RootRelaxator
from ..._spatial.pseudocosts import Pseudocosts
from ..._spatial.relaxation.box import Box
from .shares import Shares

DIVING = "diving"
# A node gets at most this many rounds of cuts, which only the root or an integral point can reach.
_MOST_ROUNDS = 100
# Below the root, a fractional point gets this many, as a split then gains more.
_NODE_ROUNDS = 3
# There a round is worth its LP if the cuts' violations add up to this share of the node's gap.
_WORTH_A_ROUND = 0.5
# The root's cuts serve every node, so this smaller share is enough there.
_ROOT_WORTH = 0.02
# A cut that this many LPs in a row have not used is dropped, since the cuts are dense.
_IDLE_LPS = 8
# A smaller coefficient than this goes into the cut's side, as HiGHS would drop it.
_NEGLIGIBLE = 1e-8
# If a dive fails while there is no point at all, a MIP gets this many nodes to find one.
_MIP_NODES = 200


class ShareRegion(Region):
    """It has no boxes, only the bounds of the integers."""


class SaturatingShares(RootRelaxator):
    name, structure = "lifted tangents", "saturating shares"
    region_types = (ShareRegion,)

    def relax_root(self, node: Node) -> list[Node]:
        return [Node(node.bound, self._search.start())]

    def expand(self, node: Node) -> list[Node]:
        """A node that the cuts cannot settle goes to the node loop."""
        try:
            return self._search.expand(node)
        except Stalled:
            presolved = self._context.presolved
            ends = zip(
                *(part.tolist() for part in (presolved.r_low, presolved.r_high, presolved.z_low, presolved.z_high))
            )
            region = Region(tuple(Box(*own) for own in ends), node.region.lower, node.region.upper)
            return [Node(node.bound, region)]

    @cached_property
    def _search(self) -> _BranchAndCut:
        return _BranchAndCut(self._context)


class _BranchAndCut:
    def __init__(self, context: Context) -> None:
        presolved, self._context, self._incumbent = context.presolved, context, context.incumbent
        self._shares = shares = Shares(presolved)
        layout = Layout(presolved.linear, has_cuts_on_x=True)
        self._captured = layout.add_outputs("share", len(shares.groups.demands))
        self._program = program = Program(layout, presolved.implied)
        program.set_many_bounds(self._captured, 0 * shares.groups.demands, 1 + 0 * shares.groups.demands)
        self._lp, self._cost = Lp(program, context.clock), np.append(presolved.core.cost, -shares.groups.demands)
        self._unit = power_of_two(max(shares.groups.demands.mean(), 1e-6 * np.abs(self._cost).max()))
        self._cost /= self._unit
        self._integers = np.flatnonzero(presolved.core.integer)
        self._pseudocosts = Pseudocosts(self._integers, self._fractionality, shares.sites)
        self._idle, self._nodes, self._next_dive = np.zeros(0), 0, 0

    def start(self) -> ShareRegion:
        linear, shares = self._context.presolved.linear, self._shares
        start = np.clip(0.0, linear.lower, linear.upper)
        start[shares.sites] = shares.signs < 0
        self._incumbent.offer(np.clip(start, linear.lower, linear.upper))
        return ShareRegion((), linear.lower[self._integers], linear.upper[self._integers])

    def expand(self, node: Node[Region]) -> list[Node]:
        incumbent, region, before = self._incumbent, node.region, node.bound
        self._context.clock.count_node()
        answer = self._relax(node, region)
        if region.origin and incumbent.value < math.inf:
            self._pseudocosts.note(region.origin, min(node.bound, incumbent.value) - before)
        self._nodes += 1
        is_due = self._context.uses(DIVING) and self._nodes >= self._next_dive
        if is_due and answer.point is not None and node.bound < incumbent.cutoff:
            self._next_dive = 2 * self._nodes + 20
            with self._context.clock.charged_to(DIVING):
                self._dive(region, answer.point)
        if incumbent.prunes(node.bound):
            return []
        if answer.reduced_costs is not None and answer.bound < incumbent.cutoff < math.inf:
            room, reduced = (incumbent.cutoff - answer.bound) / self._unit, answer.reduced_costs[self._integers]
            lower, upper = narrowed_by_reduced_costs(region.lower, region.upper, reduced, room)
            incumbent.discard(incumbent.cutoff)
            if np.any(lower < upper):
                region = region._replace(lower=lower, upper=upper)
        if node.bound == -math.inf or not (children := self._pseudocosts.split(region, answer.point)):
            raise Stalled
        return [Node(node.bound, child, node.depth + 1) for child in children]

    def _relax(self, node: Node, region: Region) -> Answer:
        incumbent, rounds = self._incumbent, 0
        self._program.set_many_bounds(self._integers, region.lower, region.upper)
        while True:
            answer = self._solve()
            node.bound, rounds = max(node.bound, answer.bound), rounds + 1
            if answer.point is None or node.bound >= incumbent.cutoff:
                return answer
            least = 0.05 * incumbent.gap
            if not self._fractionality(answer.point).any():
                incumbent.offer(answer.point)
            elif node.depth and rounds >= _NODE_ROUNDS:
                return answer
            else:
                share = _WORTH_A_ROUND if node.depth else _ROOT_WORTH
                least = max(least, share * min(incumbent.cutoff - node.bound, 0.1 * self._shares.groups.demands.sum()))
            if not node.depth:
                incumbent.report_progress()
            if rounds >= _MOST_ROUNDS or not self._separate(answer.point, least):
                return answer

    def _solve(self) -> Answer:
        answer = self._lp.minimize(self._cost)
        if answer.duals is not None:
            self._idle = (self._idle + 1) * (answer.duals[self._program.fixed_count :] == 0)
        offset = self._shares.offset
        return answer._replace(bound=answer.bound * self._unit + offset - tol.CANCELLED * abs(offset))

    def _separate(self, point: Floats, least: float) -> bool:
        """Adds cuts if their violations add up to more than `least`."""
        shares, program = self._shares, self._program
        with self._context.clock.charged_to(SaturatingShares.name) as cost:
            pattern = shares.pattern(point)
            sides, entries = shares.tangents(pattern)
            misses = np.maximum(point[self._captured] - sides - entries @ pattern, 0.0) * shares.groups.demands
            if misses.sum() <= least:
                return False
            is_idle = self._idle > _IDLE_LPS
            if 4 * is_idle.sum() > len(is_idle):
                program.drop_cuts(is_idle)
                self._idle = self._idle[~is_idle]
            groups = np.flatnonzero(misses > 0.3 * misses.mean())
            entries = entries[groups]
            is_kept = entries > _NEGLIGIBLE
            sides = sides[groups] + (entries * (~is_kept | (shares.signs < 0))).sum(axis=1)
            sites, ones = shares.sites.tolist(), np.ones(len(groups))
            first = program.add_cuts([("tangent", g, [self._captured[g], *sites]) for g in groups.tolist()])
            program.set_cuts(first, np.column_stack([-np.inf * ones, sides, ones, -entries * is_kept * shares.signs]))
            self._idle = np.append(self._idle, 0 * ones)
            cost.gain += len(groups)
        return True

    def _dive(self, region: Region, point: Floats | None) -> None:
        """Rounds up the integer that is nearest to it, until the LP's point is integral."""
        lower, incumbent = region.lower.copy(), self._incumbent
        while point is not None and (is_fractional := self._fractionality(point) > 0).any():
            values = point[self._integers]
            k = int(((values % 1) * is_fractional).argmax())
            lower[k] = math.ceil(values[k])
            self._program.set_many_bounds(self._integers, lower, region.upper)
            point = self._solve().point
        if point is None and incumbent.point is None:
            self._program.set_many_bounds(self._integers, region.lower, region.upper)
            integer, effort = np.isin(np.arange(len(self._cost)), self._integers), MipEffort(0, 0.01, _MIP_NODES)
            found = solve_mip(self._program.snapshot(), integer, self._cost, self._context.clock, effort).points
            point = found[0] if found else None
        if point is not None:
            incumbent.offer(point)

    def _fractionality(self, point: Floats) -> Floats:
        distances = np.abs(point[self._integers] - np.round(point[self._integers]))
        return distances * (distances > tol.LP_FEASIBILITY)
