"""Gives each independent part an ordinary solve, and adds up their points and bounds.

Where the parts are many, a point of the whole comes first, so that a time limit finds one in hand. Every part then has
a first turn with its share of the time and of the gap. Later turns go to the parts whose gaps are largest, until the
sum of the gaps is within the user's. That may take a finer proof, as where their values cancel.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Iterator
from contextlib import closing
from dataclasses import replace
from functools import partial

import numpy as np

from ..._algebra.arrays import Ints
from ..._parallel.crew import Crew
from ..._runtime.clock import Clock, Share
from ..._runtime.status import Status, Stop, Unsupported
from ..._search.outcome import Outcome
from ..._search.settings import KnownPoint, Settings
from ..._search.subproblem import Subproblem, SubproblemSolver
from ..._search.tree import Node, Stalled
from ..._spatial.protocols import RootRelaxator
from ..blocks.search import BranchAndPrice
from ..heuristics.descent import DescentHeuristic
from ..propagators.obbt import Obbt
from ..relaxators.piecewise_mip import PiecewiseMip
from .ledger import Ledger, Part
from .splitting import Components

# At first a part gets this share of both gaps, which keeps their sum within the whole unless the values cancel.
_FIRST_GAP_SHARE = 0.45
# A first turn ends after this much, so that without a time limit a hard part does not keep the others waiting for ever.
_FIRST_TURN = Share(nodes=20_000, work=10.0)
# The first turns share out this much of the time, so that the last worker's point comes back before the limit.
_FIRST_SHARE = 0.9
# A turn starts a search afresh, so each may be this many times as long as the last, and little is lost.
_GROWTH = 8.0
# From this many on, parts with one plain ratio are priced together, which spares each the fixed cost of a solve.
_FEWEST_PRICED = 4
# From this many solves on, their fixed costs add up to far more than a first point of the whole costs.
_FEWEST_FOR_FIRST_POINT = 25
# The search for that point gets this share of the time.
_FIRST_POINT_SHARE = 0.25
# It ends after this much work, as the parts' own searches find a hard point sooner.
_FIRST_POINT_WORK = 0.5


class IndependentParts(RootRelaxator):
    name, structure = "independent parts", "parts that share no variable"

    def relax_root(self, node: Node) -> list[Node] | None:
        """Passes the root on only if a part is refused, or if the whole rejects the parts' points."""
        context, incumbent = self._context, self._context.incumbent
        if context.solve_subproblem is None:
            return None
        context.clock.count_node()
        self._components = components = Components(context.presolved)
        context.clock.say(f"Structure   {np.count_nonzero(components.is_hard)} independent parts")
        ledger = Ledger(components, incumbent, node, self._first_groups())
        is_many = len(ledger.parts) >= _FEWEST_FOR_FIRST_POINT or context.forces(self.name)
        if is_many and context.uses(DescentHeuristic.name):
            self._seek_first_point()
        with closing(ledger), closing(Crew(context)) as crew:
            for turn in itertools.count():
                gap, numbers = ledger.open_parts()
                if not numbers:
                    break
                for k, outcome in self._turn(crew, [ledger.parts[k] for k in numbers], gap, _GROWTH**turn):
                    if outcome.refusal:
                        return None
                    ledger.enter(numbers[k], outcome, gap)
                    if node.bound >= incumbent.cutoff:
                        return []
                context.clock.check()
                if context.clock.nodes >= context.clock.node_limit and ledger.open_parts()[1]:
                    raise Stop(Status.NODE_LIMIT)
                ledger.unbundle()
        if incumbent.point is None and ledger.has_all_points:
            return None
        raise Stalled

    def _seek_first_point(self) -> None:
        """Takes the best point of a root node for the whole, which spends nothing on a proof."""
        context, incumbent = self._context, self._context.incumbent
        assert context.solve_subproblem is not None
        settings = Settings(engine=context.engine, switches=context.switches, depth=context.depth + 1)
        for name in self.name, BranchAndPrice.name, Obbt.name, PiecewiseMip.name:
            settings = settings.without(name)
        share = Share(_FIRST_POINT_SHARE * context.clock.remaining, nodes=1, work=_FIRST_POINT_WORK)
        whole = Subproblem(replace(context.presolved.problem, objective_unit=1.0), settings, incumbent.point, share)
        with context.clock.charged_to(DescentHeuristic.name), context.clock.nested(lambda: None) as clock:
            point = _solved(context.solve_subproblem, whole, clock).point
        if point is not None:
            incumbent.offer(point)

    def _first_groups(self) -> Iterator[Ints]:
        """Components that need no tree make one part, and so do those that one round of pricing proves."""
        components = self._components
        is_priced = components.is_one_plain_ratio & components.is_hard
        is_priced &= is_priced.sum() >= _FEWEST_PRICED and BranchAndPrice.name not in self._context.switches.disabled
        alone = np.flatnonzero(components.is_hard & ~is_priced)
        groups = [np.flatnonzero(~components.is_hard), np.flatnonzero(is_priced)]
        groups += list(alone[np.argsort(components.sizes[alone], kind="stable"), None])
        return self._context.clock.each(members for members in groups if len(members))

    def _turn(self, crew: Crew, parts: list[Part], gap: float | None, length: float) -> Iterator[tuple[int, Outcome]]:
        """A part that is the only one open has all the time, and the workers for its own search."""
        context, solve, best = self._context, self._context.solve_subproblem, self._context.incumbent.point
        assert solve is not None
        # The nodes are shared out in advance, since those of the parts that are away have not been counted yet.
        spare_nodes = min(
            max(context.clock.node_limit - context.clock.nodes, 0), len(parts) * length * _FIRST_TURN.nodes
        )

        def errand(k: int, slots: int) -> Callable[[Clock], Outcome]:
            part, settings = parts[k], self._settings(parts[k], gap)
            nodes = 1 + (spare_nodes + len(parts) - 1 - k) // len(parts)
            share = Share(self._seconds(len(parts) - k, slots, length), nodes, length * _FIRST_TURN.work)
            if len(parts) == 1:
                settings = replace(settings, threads=context.slots, executor=context.executor)
                share = Share(nodes=1 + context.clock.node_limit - context.clock.nodes)
            if part.is_bundle:
                share = Share(share.seconds, nodes=1)
            start = best[part.columns] if part.point is None and best is not None else part.point
            return partial(_solved, solve, Subproblem(part.problem, settings, start, share))

        return crew.as_they_end(len(parts), errand)

    def _seconds(self, left: int, slots: int, length: float) -> float:
        """Once every part has had a turn, it is better to finish some than to cut all short again."""
        of_time = _FIRST_SHARE * min(slots / left, 1.0) if length == 1 else min(2 * slots / (left + 1), 1.0)
        return of_time * self._context.clock.remaining

    def _settings(self, part: Part, gap: float | None) -> Settings:
        context, incumbent, known = self._context, self._context.incumbent, None
        if context.debug:
            point = context.debug.point[part.columns]
            known = KnownPoint(point, part.problem.objective(point), incumbent.shared.least_cutoff > -math.inf)
        share = (len(part.members) if part.is_bundle else 1) / (1 + np.count_nonzero(self._components.is_hard))
        settings = Settings(
            engine=context.engine,
            abs_gap=_FIRST_GAP_SHARE * share * incumbent.gap_at(0.0) if gap is None else gap,
            rel_gap=_FIRST_GAP_SHARE * incumbent.rel_gap if gap is None else 0.0,
            switches=context.switches,
            # Presolve scales the part anew, and the whole must still take its point.
            accepts=part.problem.is_feasible,
            known=known,
            depth=context.depth,
        )
        if part.is_bundle:
            settings = settings.forcing(BranchAndPrice.name)
        return settings.without(self.name) if len(part.members) > 1 else settings


def _solved(solve: SubproblemSolver, subproblem: Subproblem, clock: Clock) -> Outcome:
    try:
        return solve(subproblem, clock)
    except Unsupported as refusal:
        return Outcome.refused(Unsupported(refusal.reason), 1.0)
