"""Keeps the threshold of an `Expr_if` from the side to which it does not belong.

The reader has made a disjunction of the two branches, in which both sides hold the threshold. Over whole numbers the
open side starts one step further on. Any other gets a guard: a ratio with no weight, whose denominator is the distance
from the threshold. An optimistic rewrite does without guards, as the open side seldom gains from the threshold.
"""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from ..._algebra import tolerances as tol
from ..._algebra.arrays import Floats
from ..._algebra.echelon import row_of
from .draft import COLUMN, Draft, Sum, atom, unless
from .extras import Definition
from .ranges import Ranges

# A point is on the threshold if it is nearer than this share of the condition's range.
_ON_THRESHOLD = 1e-7


class Jumps:
    def __init__(self, draft: Draft, ranges: Ranges) -> None:
        self._draft, self._ranges = draft, ranges
        self._unguarded: dict[int, float] = {}
        """By its column, each jump whose open side still holds the threshold has the range of its condition."""

    @property
    def is_exact(self) -> bool:
        return not self._unguarded

    def rewrite(self, definitions: Sequence[Definition], is_optimistic: bool) -> None:
        draft = self._draft
        for definition in definitions:
            sign, column = _open_side(definition)
            distance, is_open = draft.argument(definition.arguments[0]) * sign, atom(COLUMN, column)
            depth, most = self._ranges.highs([distance * -1.0, distance], [definition.source] * 2).tolist()
            if depth < 0:
                continue
            if most <= 0:
                draft.require(is_open, high=0.0)
            elif step := self._first_step(definition.arguments[0], distance.constant):
                draft.require(distance + unless(is_open, depth + step), low=step)
            elif is_optimistic:
                self._unguarded[definition.column] = depth + most
            else:
                draft.require(denominator := distance + unless(is_open, depth + most), low=0.0)
                draft.add_ratio(Sum(), denominator, definition.source)

    def _first_step(self, row: int, constant: float) -> float:
        """Returns the least positive value of a distance that moves in whole steps, and 0 for any other."""
        problem = self._draft.problem
        if not all(problem.integer[j] and entry % 1 == 0 for j, entry in row_of(problem.region.matrix, row).items()):
            return 0.0
        return constant % 1 if abs(constant - round(constant)) > tol.CANCELLED * abs(constant) else 1.0

    def choose_side(self, definition: Definition, excess: float, x: Floats) -> None:
        """Sets the two indicators. Near the threshold the search's own choice stands, unless no guard backs it."""
        assert definition.jump is not None
        condition = self._draft.extras.conditions.get(definition.arguments[0])
        counts, pair = 1.0 if condition is None else x[condition[0]], [definition.column, definition.jump.otherwise]
        is_on_threshold = abs(excess) <= _ON_THRESHOLD * self._unguarded.get(definition.column, -math.inf)
        if is_on_threshold or sorted(x[pair]) != [0.0, counts]:
            holds = not definition.jump.is_strict if is_on_threshold or excess == 0 else excess < 0
            x[pair] = counts * np.array([holds, not holds])


def _open_side(definition: Definition) -> tuple[float, int]:
    """Returns the sign of the condition's excess there, and the indicator."""
    assert definition.jump is not None
    return (-1.0, definition.column) if definition.jump.is_strict else (1.0, definition.jump.otherwise)
