"""One efficient point of two objectives: the best in one under a limit on the other, then the best in the other.

It knows no Pyomo, so it can run on an executor. Both objectives are signed to be minimised.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from .._clock import Clock
from .._lp.guest import as_guest
from .._lp.oracle import Vertex
from .._outcome import Status
from .._pipeline.outcome import Outcome, Settings
from .._pipeline.solve import Solve
from .._problem import Floats, Problem
from .._reductions.rewrites.extras import Extras, Source

_TIE = 0.05  # of the gap; the second solve may give up this much of the first objective
_FINEST = 1e-6  # of that objective's terms, if they are so small that the gap says nothing


class Query(NamedTuple):
    first: int
    """The objective to minimise."""
    limit: float = math.inf
    """On the other."""
    start: Floats | None = None


class Reply(NamedTuple):
    outcome: Outcome
    values: Floats | None = None


@dataclass
class TwoObjectives:
    """`problems[k]` has objective k, and row `rows[1 - k]` holds the other without its constant."""

    problems: tuple[Problem, Problem]
    rows: tuple[int, int]
    extras: Extras
    allowances: Floats
    settings: Settings
    vertices: dict[tuple[int, bool], list[Vertex]] = field(default_factory=dict)
    """With their bases, for each shape of LP."""

    def portable(self) -> TwoObjectives:
        """Without the Pyomo components that messages name."""
        extras, nameless = self.extras, Source(None, None)
        extras = replace(
            extras,
            definitions=[definition._replace(source=nameless) for definition in extras.definitions],
            ordered_sets=[ordered._replace(source=nameless) for ordered in extras.ordered_sets],
            conditions={row: (indicator, nameless) for row, (indicator, _) in extras.conditions.items()},
            sign_when_free=Extras.sign_when_free,
        )
        return replace(self, extras=extras, settings=replace(self.settings, threads=None), vertices={})

    def values(self, x: Floats) -> Floats:
        return np.array([_value(problem, x) for problem in self.problems])

    def answer(self, query: Query, clock: Clock, worst: float = math.inf) -> Reply:
        """A point that is no better than `worst` in the first objective is known already, and gets no second solve."""
        first = self._solve(query, clock)
        if first.point is None or first.status not in (Status.OPTIMAL, Status.STALLED):
            return Reply(first)
        values = self.values(first.point)
        if values[query.first] >= worst:
            return Reply(first, values)
        best = float(values[query.first])
        size = np.nan_to_num(self.problems[query.first].objective_magnitude(first.point), nan=abs(best))
        tie = _TIE * min(self.settings.gap_at(best), _FINEST * size)
        second = self._solve(Query(1 - query.first, best + tie, first.point), clock)
        if second.point is not None and second.status in (Status.OPTIMAL, Status.STALLED):
            if (better := self.values(second.point))[1 - query.first] < values[1 - query.first]:
                first.point, values = second.point, better
        elif second.status is not Status.INFEASIBLE:
            first.status, first.runaway, first.poles = second.status, second.runaway, second.poles
        first.multiplier_source = None
        return Reply(first, values)

    def _solve(self, query: Query, clock: Clock) -> Outcome:
        problem, other, row = self.problems[query.first], self.problems[1 - query.first], self.rows[1 - query.first]
        sides, sense = np.array([problem.region.row_lower, problem.region.row_upper]), other.objective_unit
        sides[int(sense > 0), row] = sense * (query.limit - other.offset)
        vertices = self.vertices.setdefault((query.first, query.limit < math.inf), [])
        problem = problem.with_region(row_lower=sides[0], row_upper=sides[1])
        solve = Solve(problem, self.extras, self.allowances, replace(self.settings, vertices=vertices), clock)
        start = np.zeros(problem.variable_count) if query.start is None else np.nan_to_num(query.start)
        return solve.run(start, query.start is not None)


@as_guest()
def answer_elsewhere(objectives: TwoObjectives, query: Query, worst: float, seconds: float) -> Reply:
    """Runs on the executor."""
    return replace(objectives, vertices={}).answer(query, Clock(seconds), worst)


def _value(problem: Problem, x: Floats) -> float:
    """A function that the objective does not hold may have no value at x."""
    own, ratios = np.flatnonzero(problem.cost), np.where(problem.weights, problem.ratios(x), 0.0)
    return float(problem.cost[own] @ x[own] + problem.weights @ ratios + problem.offset)
