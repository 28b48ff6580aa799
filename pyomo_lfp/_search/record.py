"""The best point, the work done, and all reasoning about the gap."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from .. import _tolerances as tol
from .._outcome import Status, Stop
from .._problem import Floats, Ints, Problem

_MOST_BOX_RANGES = 20_000


class Record:
    """`abs_gap` is in the user's units; everything else is in the problem's."""

    def __init__(self, problem: Problem, abs_gap: float, rel_gap: float, node_limit: float = math.inf) -> None:
        self.problem, self.abs_gap, self.rel_gap = problem, abs_gap, rel_gap
        self.point: Floats | None = None
        self.value = math.inf
        self.gap = self.gap_at(0.0)
        self.cutoff = math.inf
        """Regions with no point below this may be discarded."""
        self.discarded = math.inf
        """The least bound of anything discarded, without which no overall bound would be valid."""
        self.nodes = 0
        self.iterations = 0
        self.node_limit = node_limit
        self.boxes: list[Floats] = []
        """The ranges of the denominators in the first regions explored, for plots."""
        self.boxes_are_relative = False
        """Whether those denominators are divided by their mean."""
        self.on_progress: Callable[[], None] = lambda: None

    def offer(self, x: Floats) -> bool:
        """Keeps x, rounded, if it is feasible and the best so far. Further entries of x are ignored."""
        problem = self.problem
        x = problem.rounded(x[: problem.variable_count])
        with np.errstate(all="ignore"):
            value = max(problem.objective(x), problem.floor)
            if not (-math.inf < value < self.value and problem.is_feasible(x)):
                return False
        self.point, self.value = x, value
        self.gap = self.gap_at(value, problem.objective_magnitude(x))
        self.cutoff = value - tol.CUTOFF_SHARE * self.gap
        self.on_progress()
        return True

    def count_node(self) -> None:
        if self.nodes >= self.node_limit:
            raise Stop(Status.NODE_LIMIT)
        self.nodes += 1

    @property
    def wants_boxes(self) -> bool:
        return len(self.boxes) * max(self.problem.ratio_count, 10) < _MOST_BOX_RANGES

    def note_box(self, ratios: Ints, ends: Floats) -> None:
        box = np.full((2, self.problem.ratio_count), np.nan)
        box[:, ratios] = ends
        self.boxes.append(box)

    def discard(self, bound: float) -> None:
        self.discarded = min(self.discarded, bound)

    def prunes(self, bound: float) -> bool:
        """Whether a region with this bound is finished with. If so, it is noted as discarded."""
        bound = max(bound, self.problem.floor)
        if bound < self.cutoff:
            return False
        self.discard(bound)
        return True

    def is_proved(self, bound: float) -> bool:
        return self.value < math.inf and self.value - max(bound, self.problem.floor) <= 0.999 * self.gap

    def gap_at(self, value: float, magnitude: float = 0.0) -> float:
        absolute = self.abs_gap / abs(self.problem.objective_unit)
        return max(absolute, self.rel_gap * abs(value), tol.GAP_RESOLUTION * magnitude)
