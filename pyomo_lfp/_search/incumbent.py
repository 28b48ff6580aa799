"""The best point, and all reasoning about the gap."""

from __future__ import annotations

import copy
import math
from collections import deque
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import NoReturn

import numpy as np

from .._algebra import tolerances as tol
from .._algebra.arrays import Floats, Ints
from .._lp.homogeneous import Homogeneous
from .._problem.helpers import Helpers
from .._problem.problem import Problem
from .._runtime.clock import Clock
from .._runtime.status import Status, Stop

# A plot of more ranges than this is a blur, and they would stay in the results.
_MOST_BOX_RANGES = 20_000
# The second opinion tries each rejected point, and the latest ones are the best.
_REJECTED_KEPT = 3
# The default absolute gap is at most this share of the objective's terms at the best point.
_SHARE_OF_TERMS = 1e-5
# Terms within this many gaps of zero may be on their way to zero, where no share of them can be proved.
_CLEAR_OF_ZERO = 10.0
# The LPs of a scaled problem resolve no less than this.
_FINEST_GAP = 5 * tol.LP_FEASIBILITY
# Two points this far along an unbounded path show which variables grow and which denominators vanish.
_FAR_STRENGTHS = 1e6, 1e10
# A proof leaves a little of the gap unused, so that the reported numbers still lie within it after rounding.
_GAP_USED = 0.999

PointMap = Callable[[Floats], Floats]


@dataclass
class SharedState:
    """An incumbent shares this with its views. It is in the units of the problem that judges points."""

    gap: float
    point: Floats | None = None
    value: float = math.inf
    discarded: float = math.inf
    given_cutoff: float = math.inf
    """The caller wants no point at or above it, whether or not the search has found one."""
    least_cutoff: float = -math.inf
    """The checks against a known solution may hold the cutoff above it."""
    rejected: deque[Floats] = field(default_factory=lambda: deque(maxlen=_REJECTED_KEPT))
    """They are the latest points that would have been best, had they been feasible."""
    boxes: list[Floats] = field(default_factory=list)
    """They hold the ranges of the denominators in the first regions explored, for plots."""
    boxes_are_relative: bool = False
    """If so, those denominators are divided by their mean."""
    unbounded_path: tuple[Floats, ...] = ()
    """It holds two points far along a path on which the objective falls without limit."""
    accepts: Callable[[Floats], bool] = lambda x: True
    """It has the last word on a feasible point, where the problem stands for another."""
    on_progress: Callable[[], None] = lambda: None


class Incumbent:
    """The absolute gap and the cutoff are given in the user's units. Everything else is in the problem's."""

    def __init__(
        self,
        problem: Problem,
        abs_gap: float,
        rel_gap: float,
        clock: Clock,
        shrinks_gap: bool = False,
        cutoff: float = math.inf,
    ) -> None:
        """If it `shrinks_gap`, the absolute gap is only a default, which is too wide where the best terms are tiny."""
        self.shrinks_gap = shrinks_gap
        self.problem, self.abs_gap, self.rel_gap, self._clock = problem, abs_gap, rel_gap, clock
        self.shared = SharedState(self.gap_at(0.0), given_cutoff=cutoff / abs(problem.objective_unit))
        self._judge, self._unit, self._helpers = problem, 1.0, Helpers.of(problem)
        self._maps: tuple[tuple[PointMap, PointMap], ...] = ()
        self._projected: tuple[Floats, Floats] | None = None
        self.divert: Callable[[Floats], object] | None = None
        """It takes the offers to a view whose problem lacks rows, so that its points cannot be judged."""

    def view(self, problem: Problem, project: PointMap, restore: PointMap) -> Incumbent:
        """Returns the same incumbent as a search of a rewritten problem sees it. The first problem still judges."""
        view = copy.copy(self)
        view.problem, view._unit = problem, problem.objective_unit / self._judge.objective_unit
        view._maps, view._projected = (*self._maps, (project, restore)), None
        return view

    @property
    def point(self) -> Floats | None:
        x = best = self.shared.point
        if x is None or best is None or not self._maps:
            return x
        if self._projected is None or self._projected[0] is not best:
            for project, _ in self._maps:
                x = project(x)
            self._projected = best, x
        return self._projected[1]

    @property
    def value(self) -> float:
        return self.shared.value / self._unit

    @property
    def gap(self) -> float:
        return self.shared.gap / self._unit

    @property
    def cutoff(self) -> float:
        """Regions with no point below this may be discarded."""
        shared = self.shared
        own = min(shared.value - tol.CUTOFF_SHARE * shared.gap, shared.given_cutoff)
        return max(own, shared.least_cutoff) / self._unit

    @property
    def discarded(self) -> float:
        """It is the least bound of anything discarded, without which no overall bound would be valid."""
        return self.shared.discarded / self._unit

    def offer(self, x: Floats) -> bool:
        """Keeps x, rounded and with its helpers repaired, if it is feasible and the best so far.

        Further entries of x are ignored.
        """
        if self.divert:
            self.divert(x)
            return False
        x, problem, shared = x[: self.problem.variable_count], self._judge, self.shared
        with np.errstate(all="ignore"):
            for _, restore in reversed(self._maps):
                x = restore(x)
            x = problem.rounded(x)
            if self._helpers and not shared.value <= problem.objective(x) < math.inf:
                repaired = self._helpers.repaired(x)
                x = repaired if problem.is_feasible(repaired) else x
            value = max(problem.objective(x), problem.floor)
            if not -math.inf < value < shared.value:
                return False
            if not (problem.is_feasible(x) and shared.accepts(x)):
                shared.rejected.append(x)
                return False
        shared.point, shared.value = x, value
        shared.gap = self.gap_at(value / self._unit, problem.objective_magnitude(x) / self._unit) * self._unit
        self._clock.statistics.current.points += 1
        shared.on_progress()
        return True

    def end_as_unbounded(self, start: Floats, target: Homogeneous) -> NoReturn:
        self.end_along([target.pull(start, strength) for strength in _FAR_STRENGTHS])

    def end_along(self, path: Sequence[Floats]) -> NoReturn:
        """Ends the solve as unbounded, given two points far along the way."""
        for _, restore in reversed(self._maps):
            path = [restore(x) for x in path]
        self.shared.unbounded_path = tuple(path)
        raise Stop(Status.UNBOUNDED)

    def report_progress(self) -> None:
        self.shared.on_progress()

    @property
    def wants_boxes(self) -> bool:
        return len(self.shared.boxes) * max(self._judge.ratio_count, 10) < _MOST_BOX_RANGES

    def note_box(self, ratios: Ints, ends: Floats) -> None:
        box, known = np.full((2, self._judge.ratio_count), np.nan), ratios < self._judge.ratio_count
        box[:, ratios[known]] = ends[:, known]
        self.shared.boxes.append(box)

    def discard(self, bound: float) -> None:
        self.shared.discarded = min(self.shared.discarded, bound * self._unit)

    def prunes(self, bound: float) -> bool:
        """Says whether a region with this bound is finished with. If so, it is noted as discarded."""
        bound = max(bound, self.problem.floor)
        if bound < self.cutoff:
            return False
        self.discard(bound)
        return True

    def is_proved(self, bound: float) -> bool:
        return self._is_within(bound, self.gap)

    def is_within_stated_gap(self, bound: float) -> bool:
        """Says whether the bound is near enough by the gaps as given, though a shrunken gap may be out of reach."""
        return self._is_within(bound, self.gap_at(self.value))

    def gap_at(self, value: float, magnitude: float = 0.0) -> float:
        """Returns the gap to prove at a point with this value, where the objective's terms have this magnitude."""
        absolute = self.abs_gap / abs(self.problem.objective_unit)
        if self.shrinks_gap and magnitude > _CLEAR_OF_ZERO * absolute:
            absolute = min(absolute, max(_SHARE_OF_TERMS * magnitude, _FINEST_GAP))
        return max(absolute, self.rel_gap * abs(value), tol.GAP_RESOLUTION * magnitude)

    def _is_within(self, bound: float, gap: float) -> bool:
        return self.value < math.inf and self.value - max(bound, self.problem.floor) <= _GAP_USED * gap
