"""One efficient point of two objectives: the best in one under a limit on the other, then the best in the other.

It knows no Pyomo, so it can run on an executor. Both objectives are signed to be minimised.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from .._algebra import tolerances as tol
from .._algebra.arrays import Floats, scaled
from .._lp.oracle import Vertex
from .._pipeline.solve import solve_subproblem
from .._problem.problem import Problem
from .._reductions.rewrites.extras import Extras
from .._runtime.clock import Clock, Share
from .._runtime.status import Status
from .._search.outcome import Outcome
from .._search.settings import Settings
from .._search.subproblem import Subproblem
from .front_gaps import ObjectiveGap

_TIE = 0.05  # of the gap; the second solve may give up this much of the first objective
_TIE_SHARE = 0.5  # of a query's seconds; the second solve gets at least this, however long the first took
_FINEST = 1e-6  # of that objective's terms, if they are so small that the gap says nothing
_LOOSEST_SOLVE = 1.5  # times the front's gap; that of a solve is measured at another point, so it may differ a little

_VERDICTS = Status.OPTIMAL, Status.INFEASIBLE, Status.UNBOUNDED, Status.STALLED


class Query(NamedTuple):
    first: int
    """The objective to minimise."""
    limit: float = math.inf
    """On the other."""
    start: Floats | None = None
    tolerance: float = math.inf
    """By how much a point may exceed the limit."""
    worst: float = math.inf
    """A point that is no better than this in the first objective is known already, and gets no second solve."""
    seconds: float = math.inf
    """It is this query's share of the time."""


class Reply(NamedTuple):
    outcome: Outcome
    values: Floats | None = None
    bounds: Floats | None = None
    """They are what the two solves proved, each for its own objective."""
    doubt: tuple[int, float] | None = None
    """Unless both solves were proved, it has the objective of the first that was not, and the gap left in it."""

    @property
    def is_complete(self) -> bool:
        """False if a limit or an interruption cut the solves short."""
        return self.outcome.status in _VERDICTS


@dataclass
class TwoObjectives:
    """`gaps[k].problem` has objective k, and row `rows[1 - k]` holds the other without its constant."""

    gaps: list[ObjectiveGap]
    rows: tuple[int, int]
    extras: Extras
    allowances: Floats
    settings: Settings
    vertices: dict[tuple[int, bool], list[Vertex]] = field(default_factory=dict)
    """With their bases, for each shape of LP."""

    def portable(self) -> TwoObjectives:
        """Returns a copy that can be sent to a worker, where it solves on one core."""
        return replace(self, extras=self.extras.portable(), settings=replace(self.settings, threads=None), vertices={})

    def scale_gaps(self, first: Floats, second: Floats) -> None:
        """Fits default gaps to the sizes of the objectives, given their values at the two ends of the front."""
        if self.settings.scales_abs_gap:
            self.gaps = [gap.scaled_to(ends) for gap, ends in zip(self.gaps, np.array([first, second]).T)]
            self.settings = replace(self.settings, scales_abs_gap=False)

    def is_within_gaps(self, reply: Reply) -> bool:
        """Says whether a reply is as well proved as the gaps now ask, or is one that no solve would improve."""
        outcome = reply.outcome
        if outcome.status is not Status.OPTIMAL or outcome.is_only_approached:
            return True
        assert outcome.point is not None and reply.values is not None and reply.bounds is not None
        wanted = np.array([gap.at(outcome.point) for gap in self.gaps])
        return bool(np.all(reply.values - reply.bounds <= _LOOSEST_SOLVE * wanted))

    def values(self, x: Floats) -> Floats:
        return np.array([gap.value(x) for gap in self.gaps])

    def answer(self, query: Query, clock: Clock) -> Reply:
        """A solve that a limit cuts short still gives its best point."""
        started = clock.elapsed
        with clock.within(Share(query.seconds)):
            first = self._solve(query, clock)
        if first.point is None or first.status is Status.UNBOUNDED:
            return Reply(first)
        first.multiplier_source, values, gap = None, self.values(first.point), self.gaps[query.first]
        doubt = None if first.status is Status.OPTIMAL else (query.first, _proved_gap(first))
        if values[query.first] >= query.worst or first.status.is_limit:
            return Reply(first, values, doubt=doubt)
        tie = _TIE * min(gap.at(first.point), _FINEST * gap.magnitude(first.point))
        limit = float(values[query.first]) + tie
        with clock.within(Share(max(query.seconds - (clock.elapsed - started), _TIE_SHARE * query.seconds))):
            second = self._solve(Query(1 - query.first, limit, first.point, gap.at(first.point)), clock)
        if second.point is not None:
            if (better := self.values(second.point))[1 - query.first] < values[1 - query.first]:
                first.point, values = second.point, better
            if second.is_only_approached and not first.is_only_approached:
                first.is_only_approached, first.runaway = True, second.runaway
        if second.status.is_limit or (second.point is None and second.status is not Status.INFEASIBLE):
            first.status, first.runaway, first.poles = second.status, second.runaway, second.poles
        bounds, other = np.empty(2), 1 - query.first
        bounds[[query.first, other]] = first.bounds.bound, second.bounds.bound
        bounds *= [gap.problem.objective_unit for gap in self.gaps]
        if second.status not in (Status.OPTIMAL, Status.INFEASIBLE):
            doubt = doubt or (other, max(float(values[other] - bounds[other]), 0.0))
        return Reply(first, values, bounds, doubt)

    def _solve(self, query: Query, clock: Clock) -> Outcome:
        """Solves once more if the gap that is wanted at the point found is narrower than the one proved."""
        problem, gap = self._limited(query), self.gaps[query.first]
        vertices = self.vertices.setdefault((query.first, query.limit < math.inf), [])
        settings = replace(self.settings, abs_gap=gap.abs_gap, vertices=vertices)
        outcome = self._run(problem, settings, query.start, clock)
        if outcome.status is not Status.OPTIMAL or outcome.point is None or outcome.is_only_approached:
            return outcome
        wanted = gap.at(outcome.point)
        if _proved_gap(outcome) <= _LOOSEST_SOLVE * wanted:
            return outcome
        finer = replace(settings, abs_gap=wanted, rel_gap=0.0, scales_abs_gap=False)
        again = self._run(problem, finer, outcome.point, clock)
        if again.point is None:
            return replace(outcome, status=Status.STALLED if again.status in _VERDICTS else again.status)
        # A solve has a least gap of its own, within which a whole step may still lie.
        if again.status is Status.OPTIMAL and gap.may_narrow and _proved_gap(again) > gap.least_step(outcome.point):
            return replace(again, status=Status.STALLED)
        return again

    def _limited(self, query: Query) -> Problem:
        """The limit's row is magnified until what a solve promises for any row meets the query's tolerance."""
        problem, other = self.gaps[query.first].problem, self.gaps[1 - query.first].problem
        region, row, sense = problem.region, self.rows[1 - query.first], other.objective_unit
        sides, factors = np.array([region.row_lower, region.row_upper]), np.ones(len(problem.row_units))
        factors[row] = 2.0 ** math.ceil(math.log2(max(tol.ROW_PROMISE / query.tolerance, 1.0)))
        sides[int(sense > 0), row] = factors[row] * sense * (query.limit - other.offset)
        if factors[row] > 1:
            problem = replace(problem, row_weights=scaled(problem.row_weights, factors))
            problem = problem.with_region(matrix=scaled(region.matrix, factors))
        return problem.with_region(row_lower=sides[0], row_upper=sides[1])

    def _run(self, problem: Problem, settings: Settings, start: Floats | None, clock: Clock) -> Outcome:
        subproblem = Subproblem(problem, settings, start, extras=self.extras, allowances=self.allowances)
        return solve_subproblem(subproblem, clock)


def _proved_gap(outcome: Outcome) -> float:
    return abs(outcome.bounds.value(1.0) - outcome.bounds.bound)
