"""Keeps the threshold of an `Expr_if` from the side to which it does not belong.

The reader has made a disjunction of the two branches, in which both sides hold the threshold. Over whole numbers the
open side starts one step further on. Any other gets a guard: a ratio with no weight, whose denominator is the distance
from the threshold. An optimistic rewrite does without guards, as the open side seldom gains from the threshold.
"""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Hashable, Sequence

import numpy as np

from ..._algebra import tolerances as tol
from ..._algebra.arrays import Floats
from ..._algebra.echelon import row_of
from ..._algebra.rounding import power_of_two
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
        self._tie_equal_thresholds(definitions)
        for definition in definitions:
            sign, column, _ = _sides(definition)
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
                draft.require(denominator := distance + unless(is_open, 2 * power_of_two(depth + most)), low=0.0)
                draft.add_ratio(Sum(), denominator, definition.source)

    def _tie_equal_thresholds(self, definitions: Sequence[Definition]) -> None:
        """A point is below a threshold, on it or above it, and is so for all of that threshold's jumps at once."""
        draft, families = self._draft, defaultdict[Hashable, list[tuple[Definition, float]]](list)
        for definition in definitions:
            (row,) = definition.arguments
            if excess := sorted(row_of(draft.problem.region.matrix, row, draft.extras.constants[row]).items()):
                lead = excess[-1][1]
                families[tuple((j, f"{entry / lead:.14g}") for j, entry in excess)].append((definition, lead))
        for members in (members for members in families.values() if len(members) > 1):
            beyond = {way: draft.add_column(0.0, 1.0) for way in (False, True)}
            draft.require(beyond[False] + beyond[True], high=1.0)
            for definition, lead in members:
                sign, is_open, is_closed = _sides(definition)
                draft.require(atom(COLUMN, is_open) - beyond[sign * lead > 0], high=0.0)
                draft.require(atom(COLUMN, is_closed) + beyond[sign * lead > 0], high=1.0)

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


def _sides(definition: Definition) -> tuple[float, int, int]:
    """Returns the sign of the condition's excess on the open side, and the indicators of that side and the other."""
    assert definition.jump is not None
    first, second = definition.column, definition.jump.otherwise
    return (-1.0, first, second) if definition.jump.is_strict else (1.0, second, first)
