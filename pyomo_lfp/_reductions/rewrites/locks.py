"""Which way the model pushes each column that stands for a function. Only that side of its definition is needed."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from ..._algebra.arrays import Floats, Mask, Sparse, scaled
from .draft import DENOMINATOR, NUMERATOR, Draft, atom
from .extras import Definition
from .ranges import Ranges


class Locks(NamedTuple):
    """For each column, whether a smaller value can gain anything, and whether a larger one can."""

    down: Mask
    up: Mask

    def sides(self, column: int) -> tuple[float, float]:
        """Of the row `column - function`."""
        down, up = self.down[column], self.up[column]
        return -math.inf if up and not down else 0.0, math.inf if down and not up else 0.0


def _passed_on(matrix: Sparse, down: Mask, up: Mask) -> tuple[Mask, Mask]:
    """From some functions to their variables."""
    rising, falling = 1.0 * (matrix > 0), 1.0 * (matrix < 0)
    return down @ rising + up @ falling > 0, up @ rising + down @ falling > 0


def _signs(low: Floats, high: Floats) -> Floats:
    return np.where(low >= 0, 1.0, np.where(high <= 0, -1.0, 0.0))


def _trends(definition: Definition, signs: list[float]) -> list[float]:
    """Returns 1 for each argument that the function rises with, -1 for each that it falls with, and else 0."""
    shape, sign = definition.shape, signs[0]
    if shape is None:
        return signs[::-1] if definition.is_product else [float(definition.jump is None)] * len(signs)
    return [sign if shape.is_even else float(np.sign(shape.exponent)) * (sign == 1 or shape.exponent % 1 != 0)]


def find_locks(draft: Draft, ranges: Ranges, is_optimistic: bool) -> Locks:
    """An optimistic analysis trusts that the sign of a numerator is the one that helps, and that a denominator which is
    let off its definition still keeps away from zero. The result is then a relaxation, whose point must be checked."""
    problem, definitions, ratios = draft.problem, draft.extras.definitions, range(draft.problem.ratio_count)
    capped, floored = np.isfinite(problem.region.row_upper), np.isfinite(problem.region.row_lower)
    for row, sense in draft.extras.senses.items():
        (capped if sense > 0 else floored)[row] = True
    for ordered in draft.extras.ordered_sets:
        capped[list(ordered.arguments)] = floored[list(ordered.arguments)] = True
    y_signs, z_signs = (_signs(*ranges.of([atom(part, i) for i in ratios])) for part in (NUMERATOR, DENOMINATOR))
    signed = [row for d in definitions if d.shape or d.is_product for row in d.arguments]
    sign_of = dict(zip(signed, _signs(*ranges.of([*map(draft.argument, signed)]))))
    is_trusted = is_optimistic & ~np.isin(ratios, list(draft.extras.exact_denominators))
    inner_down, inner_up = np.zeros((2, problem.variable_count), dtype=bool)
    # The pass at level 0 only hands the pressure on the lowest functions to the model's own variables.
    for level in range(max(definition.level for definition in definitions), -1, -1):
        down, up = _passed_on(problem.region.matrix, capped, floored)
        down, up = down | inner_down | (problem.cost > 0), up | inner_up | (problem.cost < 0)
        r_down, r_up = _passed_on(problem.row_weights, capped, floored)
        r_down, r_up = r_down | (problem.weights > 0), r_up | (problem.weights < 0)
        helpful = np.where(y_signs == 0, is_trusted * (1.0 * r_up - 1.0 * r_down), 0.0)
        for functions, trends, is_open in (
            (problem.numerators, z_signs, (z_signs == 0) & (r_down | r_up)),
            (problem.denominators, -y_signs - helpful * z_signs, ~is_trusted),
        ):
            more_down, more_up = _passed_on(scaled(functions.matrix, trends), r_down, r_up)
            both = is_open @ abs(functions.matrix) > 0
            down, up = down | more_down | both, up | more_up | both
        for definition in (definition for definition in definitions if definition.level == level):
            if quadratic := definition.quadratic:
                signs = _signs(*quadratic.residual_ranges(ranges.lower, ranges.upper))
                is_rising = (signs != 0) & (quadratic.deficit is None and not up[definition.column])
                rows = sp.csr_array(quadratic.matrix)
                more = _passed_on(rows, ~is_rising | (signs > 0), ~is_rising | (signs < 0))
                inner_down[quadratic.columns] |= more[0]
                inner_up[quadratic.columns] |= more[1]
                continue
            rises = _trends(definition, [sign_of.get(row, 0.0) for row in definition.arguments])
            column = definition.column
            # With no lock, it is in a denominator, and either side may matter. A curve's domain holds its argument up.
            for row, trend in zip(definition.arguments, rises):
                is_either = not (trend and (down[column] or up[column]))
                capped[row] |= is_either or (down if trend > 0 else up)[column]
                floored[row] |= is_either or (up if trend > 0 else down)[column] or definition.shape is not None
    return Locks(down, up)
