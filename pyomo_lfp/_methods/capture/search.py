"""Branch and cut on an LP that holds the model's variables and one share for each group of zones."""

from __future__ import annotations

import math

import numpy as np

from ... import _tolerances as tol
from ..._lp.mip import MipEffort, solve_mip
from ..._lp.program import Layout, Program
from ..._lp.reduced_costs import narrowed_by_reduced_costs
from ..._lp.solver import Answer, Lp
from ..._problem import Floats
from ..._search.tree import Node, Stalled, Tree
from ..context import Context
from ..spatial.node import Region
from ..spatial.pseudocosts import Pseudocosts
from .shares import Shares
from .swaps import Swaps

_ROOT_ROUNDS, _NODE_ROUNDS = 100, 3
_WORTH_A_ROUND, _ROOT_WORTH = 0.5, 0.02  # of the node's gap: what the cuts' violations must add up to
_IDLE_LPS = 8
_NEGLIGIBLE = 1e-8  # a smaller coefficient goes into the cut's side
_MIP_NODES = 200


def solve_capture(context: Context, node: Node) -> None:
    context.clock.pause_after(math.inf)
    search, tree = _BranchAndCut(context), Tree(context.incumbent, context.clock)
    tree.plant([Node(node.bound, search.root)])
    tree.follow(search.expand, node)


class _BranchAndCut:
    def __init__(self, context: Context) -> None:
        domain, self._context, self._incumbent = context.domain, context, context.incumbent
        self._shares = shares = Shares(domain)
        self._swaps, layout = Swaps(context, shares), Layout(domain.linear, has_cuts_on_x=True)
        self._captured = layout.add_outputs("share", len(shares.group_demands))
        self._program = program = Program(layout, domain.implied)
        program.set_many_bounds(self._captured, 0 * shares.group_demands, 1 + 0 * shares.group_demands)
        self._lp, self._cost = Lp(program, context.clock), np.append(domain.core.cost, -shares.group_demands)
        self._unit = 2.0 ** round(math.log2(max(shares.group_demands.mean(), 1e-6 * np.abs(self._cost).max())))
        self._cost /= self._unit
        self._integers = np.flatnonzero(domain.core.integer)
        self._pseudocosts = Pseudocosts(self._integers, self._fractionality, shares.sites)
        self._idle, self._next_dive = np.zeros(0), 0
        self.root = Region((), domain.linear.lower[self._integers], domain.linear.upper[self._integers])
        with context.clock.statistics.charged_to("greedy choice and swaps"):
            start = np.clip(0.0, domain.linear.lower, domain.linear.upper)
            start[shares.sites] = shares.signs < 0
            self._swaps.improve(np.clip(start, domain.linear.lower, domain.linear.upper))

    def expand(self, node: Node[Region]) -> list[Node]:
        incumbent, region, before = self._incumbent, node.region, node.bound
        self._context.clock.count_node()
        answer = self._relax(node, region)
        if region.origin and incumbent.value < math.inf:
            self._pseudocosts.note(region.origin, min(node.bound, incumbent.value) - before)
        if answer.point is not None and node.bound < incumbent.cutoff and self._context.clock.nodes >= self._next_dive:
            self._next_dive = 2 * self._context.clock.nodes + 20
            with self._context.clock.statistics.charged_to("diving"):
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
                if incumbent.offer(answer.point):
                    self._polish()
            elif node.depth and rounds >= _NODE_ROUNDS:
                return answer
            else:
                share = _WORTH_A_ROUND if node.depth else _ROOT_WORTH
                least = max(least, share * min(incumbent.cutoff - node.bound, 0.1 * self._shares.group_demands.sum()))
            if not node.depth:
                incumbent.report_progress()
            if rounds >= _ROOT_ROUNDS or not self._separate(answer.point, least):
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
        with self._context.clock.statistics.charged_to("lifted tangents") as cost:
            pattern = shares.pattern(point)
            sides, entries = shares.tangents(pattern)
            misses = np.maximum(point[self._captured] - sides - entries @ pattern, 0.0) * shares.group_demands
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
            point[self._integers] = np.round(point[self._integers])
            self._swaps.improve(point)

    def _polish(self) -> None:
        assert self._incumbent.point is not None
        with self._context.clock.statistics.charged_to("greedy choice and swaps"):
            self._swaps.improve(self._incumbent.point)

    def _fractionality(self, point: Floats) -> Floats:
        distances = np.abs(point[self._integers] - np.round(point[self._integers]))
        return distances * (distances > tol.LP_FEASIBILITY)
