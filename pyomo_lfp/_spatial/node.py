"""A node of the spatial search: the region that the tree stores, and what is known of it while it is worked on."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from enum import Enum, auto
from typing import NamedTuple

import numpy as np

from .._algebra.arrays import Floats
from .._lp.solver import Answer
from .._search.tree import Node
from .relaxation.box import Box


class Step(Enum):
    TIGHTEN = auto()
    SOLVE_MIP = auto()
    SPLIT_RATIO = auto()
    SPLIT_INTEGER = auto()
    SPLIT_BLINDLY = auto()


class Origin(NamedTuple):
    """It is the branch that made a node. An integer's also has its variable, 0 or 1 for its side, and its move."""

    step: Step
    variable: int = 0
    side: int = 0
    distance: float = 0.0


class Pause(NamedTuple):
    """It keeps what the step rule knew of a node that went back into the tree, or else that would never be spent."""

    is_quick: bool
    previous_bound: float
    was_fractional: bool
    area: float


class Region(NamedTuple):
    """It holds the boxes, and the bounds of the integer variables in their own order."""

    boxes: tuple[Box, ...]
    lower: Floats
    upper: Floats
    by_mip: bool = False
    """If so, HiGHS's MIP solver deals with the integers in place of our own tree."""
    retries: int = 0
    """It counts how often, on the way here, a node could be neither closed nor split to any purpose."""
    origin: Origin | None = None
    pause: Pause | None = None
    was_refined: bool = False
    band: tuple[int, int] | None = None
    """It is the range of the sum of the denominators' variables, if that has been split."""

    @property
    def is_resumed(self) -> bool:
        return self.pause is not None

    @property
    def has_bounded_integers(self) -> bool:
        return bool(np.isfinite(self.upper - self.lower).all())

    @property
    def binary_digits(self) -> float:
        """It is the number of binaries that would have as many points as the integers have."""
        return float(np.log2(np.maximum(self.upper - self.lower, 0) + 1).sum())

    def split_integer(self, k: int, value: float) -> list[Region]:
        """Returns both sides. The nearer one comes last, to be searched first."""
        lower, upper, below = self.lower.copy(), self.upper.copy(), min(math.floor(value), self.upper[k] - 1)
        upper[k], lower[k] = below, below + 1
        down = self._replace(upper=upper, origin=Origin(Step.SPLIT_INTEGER, k, 0, value - below))
        up = self._replace(lower=lower, origin=Origin(Step.SPLIT_INTEGER, k, 1, below + 1 - value))
        return [down, up] if value - below > 0.5 else [up, down]

    def with_boxes(self, i: int, halves: Sequence[Box]) -> list[Region]:
        before, after = self.boxes[:i], self.boxes[i + 1 :]
        return [self._replace(boxes=(*before, half, *after), origin=Origin(Step.SPLIT_RATIO)) for half in halves]


@dataclass
class NodeState:
    node: Node
    region: Region
    """Its boxes are those of the envelope, which parts change, only once branching begins."""
    step: Step = Step.TIGHTEN
    """It is what the step rule wants done next. A part may overrule it."""
    rounds: int = 0
    """It counts the relaxations that have been solved since the node was taken up."""
    answer: Answer = field(default_factory=lambda: Answer(-math.inf))
    point: Floats | None = None
    """It is the point of the last LP or MIP, or None if that failed or was unbounded."""
    errors: Floats = field(default_factory=lambda: np.zeros(0))
    """They give for each ratio the harm at the point that only a narrower box can cure."""
    is_fractional: bool = False
    is_quick: bool = True
    """If so, the next round of tightening, or else the last, is a quick one."""
    previous_bound: float = -math.inf
    was_fractional: bool = False
    area: float = math.inf
    """It is the area of the nonconvex boxes at the last relaxation before a MIP."""
    keeps_solution: bool = False
    """If so, the node holds the known solution of a debugging run."""

    def __post_init__(self) -> None:
        if self.region.pause is not None:
            self.is_quick, self.previous_bound, self.was_fractional, self.area = self.region.pause

    @property
    def is_first(self) -> bool:
        """It says whether this is the node's first point."""
        return self.rounds <= 1 and not self.region.is_resumed

    @property
    def has_failed(self) -> bool:
        """It says whether the last LP gave nothing at all."""
        return self.answer.point is None and not self.answer.unbounded

    def raise_bound(self, bound: float) -> None:
        self.node.bound = max(self.node.bound, bound)

    def close(self) -> None:
        """Notes that no point is left, apart from those above a cutoff that has been noted as discarded."""
        self.node.bound = math.inf
