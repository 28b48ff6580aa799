"""Lets a constraint lapse where its one ratio is left out, and leaves such a ratio out of a min or a max.

Where it can, the ratio itself rests at a value that meets the row, so that `y / z <= worst` stays a row of the worst of
some ratios. Any other row gets a big M on the ratio's flag.
"""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Container, Sequence
from typing import NamedTuple

import numpy as np

from ..._algebra.echelon import row_of
from ..._problem.problem import Problem
from .draft import COLUMN, RATIO, ROW, Draft, Sum, atom, sum_of
from .extras import CannotRewrite, Definition, Extras, Kind
from .idle_ratios import IdleRatios
from .ranges import Ranges

_ALL_IDLE = (
    "all of its ratios can be 0/0 at once, which leaves nothing to choose from. Add a constraint that keeps one of "
    "them running, or a constant to choose"
)


class _Side(NamedTuple):
    """One side of a row says that `weight * ratio + rest <= 0`."""

    row: int
    ratio: int
    weight: float
    rest: Sum


class IdleRows:
    def __init__(self, draft: Draft, ranges: Ranges, ratios: IdleRatios) -> None:
        self._draft, self._ranges, self._ratios = draft, ranges, ratios
        self._definitions = {definition.column: definition for definition in draft.extras.definitions}

    def leave_out_of_functions(self, definitions: Sequence[Definition]) -> None:
        """A ratio that is an argument by itself rests at a value that cannot be the largest, or at 1 in a log."""
        draft, moves = self._draft, dict[tuple[int, int], int]()
        for definition in (definition for definition in definitions if definition.leaves_out):
            bare = bare_ratios(draft.problem, draft.extras, definition)
            if not (idle := {row: found for row, found in bare.items() if found[0] in self._ratios.idle}):
                continue
            if definition.shape:
                moves |= {(row, i): self._ratios.resting_at(i, 1 / weight) for row, (i, weight) in idle.items()}
                continue
            others = [row for row in definition.arguments if row not in idle]
            below = [draft.argument(row) * -1.0 for row in others or idle]
            depths = self._ranges.highs(below, [definition.source] * len(below), must_be_finite=not others)
            if (depth := float(depths.min() if others else depths.max())) <= 0:
                continue
            if depth == math.inf:
                self._ranges.highs(below, [definition.source] * len(below))
            if not others and self._ratios.can_all_be_idle([i for i, _ in idle.values()]):
                raise CannotRewrite(_ALL_IDLE, definition.source)
            for row, (i, weight) in idle.items():
                moves[row, i] = self._ratios.resting_at(i, -depth / weight)
        draft.move_ratios(moves)

    def rewrite(self, done: Container[int]) -> dict[int, int]:
        """Returns the rows that now lapse, each with its ratio."""
        draft, extras, idle = self._draft, self._draft.extras, self._ratios.idle
        lapsing = {row: i for row, i in extras.lone_ratios.items() if i in idle and row not in done}
        sides = [side for row, i in lapsing.items() for side in self._sides(row, i)]
        if not sides:
            return lapsing
        self._bound_helpers(sides)
        sources = [extras.ratio_sources[side.ratio] for side in sides]
        rooms = self._ranges.highs([self._when_idle(side.rest, side.ratio) for side in sides], sources)
        counts, moves, freed = np.bincount([side.row for side in sides]), {}, set()
        for side, room in zip(sides, rooms.tolist()):
            row, i, weight, rest = side
            if counts[row] == 1 and weight and row not in extras.conditions:
                if room > 0:
                    moves[row, i] = self._ratios.resting_at(i, -room / weight)
                continue
            excess = atom(RATIO, i) * weight + rest - sum_of(idle[i].flag) * max(room, 0.0)
            new = draft.require(excess, high=0.0, like=row)
            extras.ratio_places += [(new, i)] * bool(weight)
            if row in extras.conditions:
                extras.conditions[new] = extras.conditions[row]
            draft.free(row)
            freed.add(row)
        extras.ratio_places = [
            (row, i) for row, i in extras.ratio_places if row not in freed or not row_of(draft.problem.row_weights, row)
        ]
        draft.move_ratios(moves)
        self._ratios.retire(list({i for _, i in moves} - {i for _, i in extras.ratio_places}))
        return lapsing

    def _when_idle(self, term: Sum, i: int) -> Sum:
        """Returns a sum that is at least the term where the ratio is left out. Its functions may then be far lower."""
        for column, entry in row_of(self._draft.parts([term])[0].matrix, 0).items() if self._definitions else ():
            if math.isfinite(end := self._idle_range(column, i)[entry > 0]):
                term = term + (atom(COLUMN, column) - end) * -entry
        return term

    def _idle_range(self, column: int, i: int) -> tuple[float, float]:
        draft, definition = self._draft, self._definitions.get(column)
        if definition is None or not (definition.shape or definition.kind is Kind.MAXIMUM):
            return -math.inf, math.inf
        if definition.leaves_out:
            bare = bare_ratios(draft.problem, draft.extras, definition).values()
            is_log_of_it = definition.shape and any(draft.ratio_sources.get(new) == i for new, _ in bare)
            return (0.0, 0.0) if is_log_of_it else (-math.inf, math.inf)
        weights = [row_of(draft.problem.row_weights, row).get(i, 0.0) for row in definition.arguments]
        rests = [draft.argument(row) - atom(RATIO, i) * weight for row, weight in zip(definition.arguments, weights)]
        lows = -self._ranges.of([self._when_idle(rest * -1.0, i) for rest in rests])[1]
        highs = self._ranges.of([self._when_idle(rest, i) for rest in rests])[1]
        if definition.shape is None:
            return float(lows.max()), float(highs.max())
        is_known = definition.shape.is_entire or lows[0] >= 0
        return definition.shape.range_over(lows[0], highs[0]) if is_known else (-math.inf, math.inf)

    def _sides(self, row: int, i: int) -> list[_Side]:
        problem = self._draft.problem
        weight = row_of(problem.row_weights, row).get(i, 0.0)
        rest, ends = (
            atom(ROW, row) - atom(RATIO, i) * weight,
            (problem.region.row_upper[row], problem.region.row_lower[row]),
        )
        pairs = zip((1.0, -1.0), map(float, ends))
        return [_Side(row, i, sign * weight, (rest - end) * sign) for sign, end in pairs if math.isfinite(end)]

    def _bound_helpers(self, sides: list[_Side]) -> None:
        """Bounds the open variables that stand beside the ratios, such as the one for the worst of them."""
        ranges, groups = self._ranges, defaultdict[tuple[int, float], list[tuple[_Side, float]]](list)
        rests = ranges.linear([side.rest for side in sides])
        for k, side in enumerate(sides):
            for column, entry in row_of(rests.matrix, k).items():
                is_open = (ranges.upper[column] if entry > 0 else -ranges.lower[column]) == math.inf
                if is_open and side.row not in self._draft.extras.conditions:
                    groups[column, math.copysign(1.0, entry)].append((side, entry))
        bounds: dict[int, list[float]] = {}
        for (column, way), members in groups.items():
            if (reach := self._reach(column, way, members, {side.row for side in sides})) < math.inf:
                ends = bounds.setdefault(column, [float(ranges.lower[column]), float(ranges.upper[column])])
                # A range that would be empty is left for the search to refute.
                ends[way > 0] = way * max(reach + 1e-9 * abs(reach), way * ends[way < 0])
        if bounds:
            ranges.narrow(list(bounds), *np.array(list(bounds.values())).T)

    def _reach(self, column: int, way: float, members: list[tuple[_Side, float]], lapsing: set[int]) -> float:
        """Returns how far the variable needs to go one way."""
        draft, problem = self._draft, self._draft.problem
        if column in self._definitions:
            return math.inf

        def reaches(pairs: list[tuple[_Side, float]]) -> list[float]:
            others = [
                (atom(RATIO, s.ratio) * s.weight + s.rest - atom(COLUMN, column) * a) * (-way / a) for s, a in pairs
            ]
            sources = [draft.extras.ratio_sources[side.ratio] for side, _ in pairs]
            return list(self._ranges.highs(others, sources, must_be_finite=False)) if pairs else []

        entries = row_of(problem.region.matrix[:, [column]].tocsc(), 0)
        # A row that never lapses holds the variable back by itself.
        firm = [
            (side, way * abs(entry))
            for row, entry in entries.items()
            if row not in lapsing and row not in draft.extras.conditions
            for i in list(row_of(problem.row_weights, row))[:1]
            for side in self._sides(row, i)
            if side.weight * row_of(problem.row_weights, row)[i] * entry * way > 0 and i in draft.extras.ratio_sources
        ]
        reach = min(reaches(firm), default=math.inf)
        is_held = not self._ratios.can_all_be_idle([side.ratio for side, _ in members])
        if reach == math.inf and (is_held or self._gains_nothing(column, way, entries, members)):
            reach = max(reaches(members))
        return reach

    def _gains_nothing(
        self, column: int, way: float, entries: dict[int, float], members: list[tuple[_Side, float]]
    ) -> bool:
        """Says whether the variable may always be drawn back while these rows have lapsed."""
        problem, own = self._draft.problem, {side.row for side, _ in members}
        is_nonlinear = column in problem.numerators.matrix.indices or column in problem.denominators.matrix.indices
        if is_nonlinear or problem.in_quadratics[column] or problem.integer[column] or way * problem.cost[column] < 0:
            return False
        region = problem.region
        return all(
            row in own
            or (region.has_side[row] and math.isinf((region.row_lower if way * entry > 0 else region.row_upper)[row]))
            for row, entry in entries.items()
        )


def bare_ratios(problem: Problem, extras: Extras, definition: Definition) -> dict[int, tuple[int, float]]:
    """Returns each argument that is a multiple of one ratio, with that ratio and its weight."""
    found = {}
    for row in definition.arguments:
        weights = row_of(problem.row_weights, row)
        if len(weights) == 1 and not row_of(problem.region.matrix, row, extras.constants[row]):
            found[row] = next(iter(weights.items()))
    return found
