"""Powers, logarithms and exponentials. Each becomes a ratio with a shape, and takes its column's place where it can."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from ..._algebra import tolerances as tol
from ..._algebra.affine import Affine
from ..._algebra.arrays import without_columns
from ..._algebra.rounding import power_of_two
from ..._problem.shapes import Function, Shape
from .conditions import Conditions
from .draft import COLUMN, RATIO, Draft, Sum, atom, unless
from .extras import CannotRewrite, Definition
from .locks import Locks
from .ranges import Ranges

_BOTH_SIGNS = "its base takes both signs, so it is neither convex nor concave. Bound the base to one side of zero"
_VANISHED = -100.0
# A curve that can rise this many times beyond what its Disjunct allows would give that Disjunct a needlessly big M.
_STEEP = 100.0
# A range that is worked out from a curve's value is this much wider than it need be, so that no point lies at its edge.
_ROOM = 1.01
_MOST_RANGED = 100  # curves whose open ranges LPs try to close before any rewrite is known to need that


def _is_signed(shape: Shape) -> bool:
    """Whether it is defined on both sides of zero, with a branch on each."""
    return shape.function == Function.POWER and shape.exponent % 1 == 0 and not shape.is_even


def _resting_point(low: float, high: float) -> float:
    return min(max(low, 1.0), high)


class Curves:
    def __init__(self, draft: Draft, ranges: Ranges, conditions: Conditions) -> None:
        self._draft, self._ranges, self._conditions = draft, ranges, conditions
        self._found: dict[int, tuple[Sum, float, float, float]] = {}
        """For each column: its argument, that argument's range, and a factor on the function."""
        self._copies: dict[int, tuple[int, float, float]] = {}
        """For a column whose argument is copied while its Disjunct is on: the indicator, and the argument's range."""
        self._floors: list[tuple[Sum, float]] = []

    def range_of(self, definition: Definition, low: float, high: float) -> tuple[float, float]:
        """Of the function, given a cheap one of its argument."""
        shape, source, factor = definition.shape, definition.source, 1.0
        assert shape is not None
        (row,), uses = definition.arguments, self._draft.problem.row_weights
        argument, indicator = self._draft.argument(row), self._conditions.indicator(row)
        is_linear = uses.indptr[row] == uses.indptr[row + 1]
        if not math.isfinite(high - low) and len(self._found) < _MOST_RANGED:
            below, high = self._ranges.highs([argument * -1.0, argument], [source] * 2, must_be_finite=False).tolist()
            low = -below
        low_on, high_on = low, high
        if indicator is not None and is_linear:
            (least,), (most,) = self._conditions.ranges([argument], [row])
            low_on, high_on = (max(low, least), min(high, most)) if least <= most else (low, high)
        if _is_signed(shape) and low_on < 0 < high_on and is_linear:
            (low_on,), (high_on,) = np.sort(self._conditions.signed([argument], [row]), axis=0).clip(low_on, high_on)
            low, high = (low_on, high_on) if indicator is None else (low, high)
        if _is_signed(shape) and low_on < 0:
            if high_on > 0:
                raise CannotRewrite(_BOTH_SIGNS, source)
            argument, factor = argument * -1.0, (-1.0) ** shape.exponent
            low, high, low_on, high_on = -high, -low, -high_on, -low_on
        if indicator is not None:
            low_on, high_on = self._within_rows(definition, factor, low_on, high_on)
        leaves_domain = not shape.is_entire and (low < 0 or (low == 0 and shape.is_open))
        if indicator is not None and math.isfinite(high - low) and (leaves_domain or (low, high) != (low_on, high_on)):
            self._copies[definition.column] = indicator, low, high
            low, high = low_on, high_on
            if not shape.is_entire:
                low, high = max(low, 0.0), high if high > 0 else 1.0
            resting = factor * shape.value(_resting_point(low, high))
            self._ranges.rest_within(definition.column, resting, resting)
        elif indicator is not None and leaves_domain:
            # While its Disjunct is off, an argument with no upper limit is lifted into the domain.
            lift = float(self._ranges.highs([argument * -1.0], [source])[0]) + max(low_on, 1.0)
            argument, low, high = argument + unless(atom(COLUMN, indicator), lift), min(low_on, 0.0), high + lift
            if low_on > 0:
                self._floors.append((argument, low := low_on))
        self._found[definition.column] = argument, low, high, factor
        low, high = sorted(factor * end for end in shape.range_over(low, high))
        return low - 1e-12 * abs(low), high + 1e-12 * abs(high)

    def _within_rows(self, definition: Definition, factor: float, low: float, high: float) -> tuple[float, float]:
        """Narrows an argument's range to where its Disjunct's rows allow the function's value, if that is far less."""
        shape = definition.shape
        assert shape is not None
        if not (shape.function == Function.EXP or (shape.function == Function.POWER and shape.exponent > 1)):
            return low, high
        if (largest := shape.range_over(low, high)[1]) < _STEEP:
            return low, high
        value = atom(COLUMN, definition.column) * factor
        (least,), (most,) = self._conditions.ranges([value], definition.arguments)
        if not (least <= most and 0 < most < largest / _STEEP):
            return low, high
        reach = shape.argument_at(_ROOM * most + tol.ROW_PROMISE)
        narrowed = max(low, -reach) if shape.is_even else low, min(high, reach)
        return narrowed if narrowed[0] < narrowed[1] else (low, high)

    def rewrite(self, definitions: Sequence[Definition], locks: Locks) -> None:
        """After every other rewrite, whose rows may hold these columns."""
        draft = self._draft
        has_ratio = np.diff(draft.problem.row_weights.indptr) > 0
        is_held = draft.problem.in_quadratics.copy()
        is_held[Affine.stacked(draft.problem.numerators, draft.problem.denominators).matrix.indices] = True
        for definition in definitions:
            matrix, row = draft.problem.region.matrix, definition.arguments[0]
            is_held[matrix.indices[matrix.indptr[row] : matrix.indptr[row + 1]]] = True
        for argument, floor in self._floors:
            draft.require(argument, low=floor)
        ratios = np.array([self._add_ratio(d, has_ratio[d.arguments[0]], locks) for d in definitions])
        columns = np.array([definition.column for definition in definitions])
        for column, ratio in zip(columns[is_held[columns]], ratios[is_held[columns]]):
            helper = atom(COLUMN, column)
            draft.require(helper - atom(RATIO, ratio), *locks.sides(column), defines=helper)
        draft.commit()
        self._substitute(columns[~is_held[columns]], ratios[~is_held[columns]])

    def _add_ratio(self, definition: Definition, has_ratio: bool, locks: Locks) -> int:
        draft, shape = self._draft, definition.shape
        assert shape is not None
        argument, low, high, factor = self._found[definition.column]
        if definition.column in self._copies:
            # The copy needs only the range that holds while the Disjunct is on, and can rest at one point when off.
            (indicator, least, most), rest = self._copies[definition.column], _resting_point(low, high)
            typed, argument, has_ratio = argument, draft.add_column(low, high), False
            draft.require(argument - typed - unless(atom(COLUMN, indicator), max(rest - least, 0.0)), high=0.0)
            draft.require(typed - argument - unless(atom(COLUMN, indicator), max(most - rest, 0.0)), high=0.0)
        is_pressed_down = locks.down[definition.column] and not locks.up[definition.column]
        if shape.is_entire and low == -math.inf and not is_pressed_down:
            low = -float(self._ranges.highs([argument * -1.0], [definition.source])[0])
        start = 0.0 if shape.is_even else _VANISHED
        if shape.is_entire and is_pressed_down and low < start and (low == -math.inf or not has_ratio):
            # The function may as well take the argument's size, or stop where exp has vanished. A shift by a generous
            # bound would cost the argument its digits.
            low, high, has_ratio = start, max(high, -low if shape.is_even else start), False
            argument, typed = draft.add_column(low, high), argument
            for sign in (1.0, -1.0) if shape.is_even else (1.0,):
                draft.require(argument - typed * sign, low=0.0, defines=argument)
        elif not shape.is_entire and low < 0:
            draft.require(argument, low=0.0)
            low, high = 0.0, max(high, 0.0)
        elif has_ratio or low < 0:
            low, high = low - 1e-9 * abs(low), high + 1e-9 * abs(high)
        if has_ratio:
            named = draft.add_column(low, high)
            draft.require(named - argument, 0.0, 0.0, defines=named)
            argument = named
        room = power_of_two(min(high - low, 1.0) or 1.0)
        shift = 0.0 if shape.is_open or low >= room / 8 else math.ceil(-low / room + 1) * room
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
