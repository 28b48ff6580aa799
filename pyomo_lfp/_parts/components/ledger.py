"""What is known of each independent part, and what follows from that for the whole."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from ..._algebra import tolerances as tol
from ..._algebra.arrays import Floats, Ints
from ..._problem.problem import Problem
from ..._runtime.status import Status
from ..._search.incumbent import Incumbent
from ..._search.outcome import Outcome
from ..._search.tree import Node
from .splitting import Components

# The parts' gaps may add up to this share of the whole one. The rest absorbs the rounding in their sum.
_GAP_SHARE = 0.9
# An offer costs a pass over the whole, so until every part has a point, this share of them must have gained first.
_SHARE_PER_OFFER = 0.05


@dataclass
class Part:
    members: Ints
    """They are its components."""
    problem: Problem
    columns: Ints
    bound: float
    is_bundle: bool
    """If so, each of its components is one plain ratio, and they are priced together."""
    point: Floats | None = None
    value: float = math.inf
    is_spent: bool = False
    """If so, no further turn can narrow its gap."""
    unbounded_path: tuple[Floats, ...] | None = None


class Ledger:
    """It keeps the node's bound at the sum of the parts' bounds, and offers their points. It must end with `close`."""

    def __init__(self, components: Components, incumbent: Incumbent, node: Node, groups: Iterable[Ints]) -> None:
        self._components, self._incumbent, self._node = components, incumbent, node
        self._floors, self._unoffered = components.floors(), 0
        self._keep([self._part(members) for members in groups])

    @property
    def has_all_points(self) -> bool:
        return not self._without_point

    def open_parts(self) -> tuple[float | None, list[int]]:
        """Returns the gap that each part must reach, and those that have not. It is None while one has no point."""
        incumbent, parts = self._incumbent, self.parts
        waiting = [k for k, part in enumerate(parts) if not part.is_spent]
        if not self.has_all_points:
            return None, [k for k in waiting if parts[k].point is None]
        if incumbent.point is None or incumbent.is_proved(self._node.bound):
            return None, []
        gaps = np.array([part.value - part.bound for part in parts])
        room, lost = _GAP_SHARE * incumbent.gap, np.delete(gaps, waiting).sum()
        gap = _water_level(gaps[waiting], room - lost if lost < room else room)
        return gap, [k for k in waiting if gaps[k] > gap]

    def enter(self, k: int, outcome: Outcome, gap: float | None) -> None:
        """Takes in the outcome of a turn that was to reach this gap. Raises `Stop` once the whole is unbounded."""
        part, point = self.parts[k], outcome.point
        if outcome.status is Status.UNBOUNDED:
            part.unbounded_path, point = outcome.unbounded_path, next(iter(outcome.unbounded_path), None)
        else:
            part.bound = max(part.bound, outcome.bounds.bound)
        # The whole may have taken a point that meets this part's rows only within the tolerance. A bound above its
        # value would then end the search before the other parts had improved theirs.
        if (best := self._incumbent.point) is not None:
            self._keep_if_better(part, best[part.columns])
        is_better = point is not None and self._keep_if_better(part, point)
        self._bounds[k] = part.bound = min(part.bound, part.value)
        was_cut_short = outcome.status.is_limit and not (part.is_bundle and outcome.status is Status.NODE_LIMIT)
        # A proof that ends above its gap has met the resolution of the part's own numbers.
        may_go_finer = outcome.status is Status.OPTIMAL and (gap is None or part.value - part.bound <= gap)
        part.is_spent = not (was_cut_short or may_go_finer)
        self._unoffered += is_better or outcome.status is Status.UNBOUNDED
        if self.has_all_points or self._unoffered >= _SHARE_PER_OFFER * len(self.parts):
            self._offer()
        self._add_up()

    def close(self) -> None:
        self._offer()

    def unbundle(self) -> None:
        """Gives each component of a bundle that pricing has not proved a solve of its own."""
        parts = []
        for part in self.parts:
            pieces = (
                [self._part(members) for members in part.members[:, None]]
                if part.is_bundle and part.is_spent
                else [part]
            )
            parts += pieces
        if len(parts) > len(self.parts):
            self._keep(parts)

    def _keep_if_better(self, part: Part, point: Floats) -> bool:
        if not (value := part.problem.objective(point)) < part.value:
            return False
        self._without_point -= part.point is None
        part.point, part.value = point, value
        return True

    def _part(self, members: Ints) -> Part:
        """Rows and ratios over no variable at all are a part that needs no solve."""
        is_bundle = len(members) > 1 and bool(self._components.is_hard[members[0]])
        problem, columns = self._components.problem_of(members)
        part = Part(members, problem, columns, _sum_below(self._floors[members]), is_bundle)
        if not len(columns):
            part.point, part.value, part.is_spent = np.zeros(0), problem.objective(np.zeros(0)), True
        return part

    def _keep(self, parts: list[Part]) -> None:
        self.parts, self._bounds = parts, np.array([part.bound for part in parts])
        self._without_point = sum(part.point is None for part in parts)
        self._add_up()

    def _add_up(self) -> None:
        self._node.bound = max(self._node.bound, _sum_below(np.append(self._bounds, self._incumbent.problem.offset)))
        self._incumbent.report_progress()

    def _offer(self) -> None:
        """A part that has no point of its own yet keeps its share of the best point, if there is one."""
        best = self._incumbent.point
        if not self._unoffered or (best is None and not self.has_all_points):
            return
        whole, self._unoffered = np.zeros(self._incumbent.problem.variable_count) if best is None else best.copy(), 0
        for part in self.parts:
            if part.point is not None:
                whole[part.columns] = part.point
        for part in self.parts:
            if part.unbounded_path is not None:
                path = np.tile(whole, (len(part.unbounded_path), 1))
                path[:, part.columns] = part.unbounded_path
                self._incumbent.end_along(list(path))
        self._incumbent.offer(whole)


def _sum_below(terms: Floats) -> float:
    """A part with no point at all decides the sum, whatever the others' bounds."""
    if np.any(terms == np.inf):
        return math.inf
    return float(terms.sum() - (math.log2(len(terms) + 1) + 16) * tol.EPSILON * np.abs(terms).sum())


def _water_level(gaps: Floats, room: float) -> float:
    """Returns the largest limit on each gap at which they add up to no more than the room."""
    gaps = np.sort(gaps)
    with np.errstate(invalid="ignore"):
        levels = (room - np.append(0.0, np.cumsum(gaps)[:-1])) / np.arange(len(gaps), 0, -1)
    return float(np.nanmax(levels, initial=0.0))
