"""Powers, logarithms and exponentials. Each becomes a ratio with a shape, and takes its column's place where it can."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from .._problem import Affine, without_columns
from .._shapes import Function, Shape
from .draft import COLUMN, RATIO, Draft, Sum, atom, unless
from .extras import CannotRewrite, Definition
from .pressure import Pressure
from .ranges import Ranges

_BOTH_SIGNS = "its base takes both signs, so it is neither convex nor concave. Bound the base to one side of zero"
_VANISHED = -100.0
_MOST_RANGED = 100  # curves whose open ranges LPs try to close before any rewrite is known to need that


def _is_signed(shape: Shape) -> bool:
    """Whether it is defined on both sides of zero, with a branch on each."""
    return shape.function == Function.POWER and shape.exponent % 1 == 0 and not shape.is_even


def _is_open(shape: Shape) -> bool:
    return shape.function == Function.LOG or shape.exponent < 0


def _is_entire(shape: Shape) -> bool:
    return shape.function == Function.EXP or shape.is_even


class Curves:
    def __init__(self, draft: Draft, ranges: Ranges) -> None:
        self._draft, self._ranges = draft, ranges
        self._found: dict[int, tuple[Sum, float, float, float]] = {}
        """For each column: its argument, that argument's range, and a factor on the function."""

    def range_of(self, definition: Definition, low: float, high: float) -> tuple[float, float]:
        """Of the function, given a cheap one of its argument."""
        shape, source, factor = definition.shape, definition.source, 1.0
        assert shape is not None
        argument = self._draft.argument(definition.arguments[0])
        if not math.isfinite(high - low) and len(self._found) < _MOST_RANGED:
            below, high = self._ranges.highs([argument * -1.0, argument], [source] * 2, must_be_finite=False).tolist()
            low = -below
        if _is_signed(shape) and low < 0 < high and not self._draft.parts([argument])[1].nnz:
            (low,), (high,) = self._ranges.signed([argument])
        if _is_signed(shape) and low < 0:
            if high > 0:
                raise CannotRewrite(_BOTH_SIGNS, source)
            argument, low, high, factor = argument * -1.0, -high, -low, (-1.0) ** shape.exponent
        condition = self._draft.extras.conditions.get(definition.arguments[0])
        if condition and not _is_entire(shape) and (low < 0 or (low == 0 and _is_open(shape))):
            # While its disjunct is off, the argument is lifted into the domain.
            lift = float(self._ranges.highs([argument * -1.0], [source])[0]) + 1.0
            argument, high = argument + unless(atom(COLUMN, condition[0]), lift), high + lift
        self._found[definition.column] = argument, low, high, factor
        low, high = sorted(factor * end for end in shape.range_over(low, high))
        return low - 1e-12 * abs(low), high + 1e-12 * abs(high)

    def rewrite(self, definitions: Sequence[Definition], pressure: Pressure) -> None:
        """After every other rewrite, whose rows may hold these columns."""
        draft = self._draft
        has_ratio = np.diff(draft.problem.row_weights.indptr) > 0
        is_held = np.zeros(draft.problem.variable_count, dtype=bool)
        is_held[Affine.stacked(draft.problem.numerators, draft.problem.denominators).matrix.indices] = True
        for definition in definitions:
            matrix, row = draft.problem.region.matrix, definition.arguments[0]
            is_held[matrix.indices[matrix.indptr[row] : matrix.indptr[row + 1]]] = True
        ratios = np.array([self._add_ratio(d, has_ratio[d.arguments[0]], pressure) for d in definitions])
        columns = np.array([definition.column for definition in definitions])
        for column, ratio in zip(columns[is_held[columns]], ratios[is_held[columns]]):
            down, up = pressure.down[column], pressure.up[column]
            sides = -math.inf if up and not down else 0.0, math.inf if down and not up else 0.0
            draft.require(atom(COLUMN, column) - atom(RATIO, ratio), *sides)
        draft.commit()
        self._substitute(columns[~is_held[columns]], ratios[~is_held[columns]])

    def _add_ratio(self, definition: Definition, has_ratio: bool, pressure: Pressure) -> int:
        draft, shape = self._draft, definition.shape
        assert shape is not None
        argument, low, high, factor = self._found[definition.column]
        is_pressed_down = pressure.down[definition.column] and not pressure.up[definition.column]
        if _is_entire(shape) and low == -math.inf and not is_pressed_down:
            low = -float(self._ranges.highs([argument * -1.0], [definition.source])[0])
        if _is_entire(shape) and low == -math.inf:
            # Pressed down, the function may as well take the argument's size, or stop where exp has vanished.
            low, high, has_ratio = 0.0 if shape.is_even else _VANISHED, math.inf, False
            argument, typed = draft.add_column(low, high), argument
            for sign in (1.0, -1.0) if shape.is_even else (1.0,):
                draft.require(argument - typed * sign, low=0.0)
        elif not _is_entire(shape) and low < 0:
            draft.require(argument, low=0.0)
            low, high = 0.0, max(high, 0.0)
        elif has_ratio or low < 0:
            low, high = low - 1e-9 * abs(low), high + 1e-9 * abs(high)
        if has_ratio:
            draft.require((named := draft.add_column(low, high)) - argument, 0.0, 0.0)
            argument = named
        room = 2.0 ** round(math.log2(min(high - low, 1.0) or 1.0))
        shift = 0.0 if _is_open(shape) or low >= room / 8 else math.ceil(-low / room + 1) * room
        return draft.add_ratio(Sum(constant=factor), argument + shift, definition.source, shape._replace(shift=shift))

    def _substitute(self, columns: np.ndarray, ratios: np.ndarray) -> None:
        problem = self._draft.problem
        size = problem.variable_count, problem.ratio_count
        standing = sp.csr_array((np.ones(len(columns)), (columns, ratios)), shape=size)
        is_gone, region = np.isin(np.arange(size[0]), columns), problem.region
        uses = sp.csr_array(problem.row_weights + region.matrix @ standing)
        problem = replace(
            problem, cost=problem.cost * ~is_gone, weights=problem.weights + problem.cost @ standing, row_weights=uses
        )
        lower, upper = (np.where(is_gone, 0.0, ends) for ends in (region.lower, region.upper))
        self._draft.problem = problem.with_region(
            matrix=without_columns(region.matrix, is_gone), lower=lower, upper=upper
        )
