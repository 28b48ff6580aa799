"""A product with a factor of bounded integers: each is written in binary digits, and each digit's product is exact."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..._algebra.arrays import Mask, Sparse, entry_rows, row_reduce
from ..._problem.shapes import Function
from .draft import COLUMN, ROW, Draft, Sum, atom, total, unless
from .extras import Definition
from .ranges import Ranges


def whole_rows(draft: Draft) -> Mask:
    """The arguments that hold integers alone."""
    problem = draft.problem
    return (abs(problem.region.matrix) @ (1.0 * ~problem.integer) == 0) & (np.diff(problem.row_weights.indptr) == 0)


def write_out_tied_reals(draft: Draft, definitions: Sequence[Definition]) -> None:
    """Where a product has no factor of integers, but one of variables that equations tie to integers alone."""
    problem, region, is_whole = draft.problem, draft.problem.region, whole_rows(draft)
    products = [d for d in definitions if not is_whole[list(d.arguments)].any()]
    if not (products and problem.has_integers):
        return
    matrix, is_plain = region.matrix, np.diff(problem.row_weights.indptr) == 0
    is_real = ~problem.integer[matrix.indices]
    ties = is_plain & (region.row_lower == region.row_upper) & (row_reduce(np.add, matrix, 1.0 * is_real) == 1)
    ties[draft.extras.optional_rows] = False
    places = np.flatnonzero(is_real & (ties & (np.diff(matrix.indptr) > 1))[entry_rows(matrix)])
    tie_of = dict(zip(matrix.indices[places].tolist(), zip(entry_rows(matrix)[places], matrix.data[places])))
    changes: dict[int, Sum] = {}
    for definition in products:
        for row in (row for row in definition.arguments if is_plain[row]):
            span = slice(*matrix.indptr[row : row + 2])
            reals = list(zip(matrix.indices[span][is_real[span]].tolist(), matrix.data[span][is_real[span]]))
            if all(column in tie_of for column, _ in reals):
                zeros = (
                    (atom(ROW, tie_of[j][0]) - region.row_lower[tie_of[j][0]]) * (a / tie_of[j][1]) for j, a in reals
                )
                changes[row] = draft.argument(row) - total(list(zeros))
                break
    if changes:
        draft.replace_arguments(changes)


def rewrite_integer_products(draft: Draft, ranges: Ranges, definitions: Sequence[Definition]) -> None:
    matrix, is_whole = draft.problem.region.matrix, whole_rows(draft)
    digits = np.log2(np.minimum(ranges.upper - ranges.lower, 2.0**60) + 1)
    efforts = np.where(is_whole, abs(matrix[:, : len(digits)]).sign() @ np.nan_to_num(digits), np.inf)
    factors = [sorted(definition.arguments, key=efforts.__getitem__) for definition in definitions]
    sources, others = [d.source for d in definitions], [draft.argument(other) for _, other in factors]
    lows, highs = -ranges.highs([other * -1.0 for other in others], sources), ranges.highs(others, sources)
    needed = {column: d.source for d, (row, _) in zip(definitions, factors) for column, _ in _entries(matrix, row)}
    ends = [atom(COLUMN, column) * sign for column in needed for sign in (-1.0, 1.0)]
    reach = np.floor(ranges.highs(ends, [source for source in needed.values() for _ in range(2)]) + 1e-6).reshape(-1, 2)
    expansions = {j: _digits(draft, j, -below, above) for j, (below, above) in zip(needed, reach.tolist())}
    multipliers: dict[int, _Multiplier] = {}
    for definition, (row, other), low, high in zip(definitions, factors, lows.tolist(), highs.tolist()):
        multiplier = multipliers.setdefault(other, _Multiplier(draft, expansions, draft.argument(other), low, high))
        multiplier.define(atom(COLUMN, definition.column), row)
    _tie_powers(draft, multipliers)


_Expansion = tuple[float, list[tuple[float, Sum]]]


class _Multiplier:
    """The products of one factor with the digits of integers. Each is made once."""

    def __init__(self, draft: Draft, expansions: dict[int, _Expansion], factor: Sum, low: float, high: float) -> None:
        self._draft, self._expansions, self._factor, self._ends = draft, expansions, factor, (low, high)
        self.parts: dict[int, list[Sum]] = {}
        """By the integer's column."""

    def define(self, product: Sum, row: int) -> None:
        """As the factor times an argument that holds only integers."""
        draft, entries = self._draft, _entries(self._draft.problem.region.matrix, row)
        constant, terms = draft.argument(row).constant, []
        constant += sum(entry * self._expansions[column][0] for column, entry in entries)
        for column, entry in entries:
            digits = self._expansions[column][1]
            if column not in self.parts:
                is_plain = len(entries) == len(digits) == 1 and constant == 0 and entry * digits[0][0] == 1
                self.parts[column] = [self._part(digit, product if is_plain else None) for _, digit in digits]
                if is_plain:
                    return
            terms += [part * (entry * weight) for part, (weight, _) in zip(self.parts[column], digits)]
        draft.require(total([self._factor * constant, *terms]) - product, 0.0, 0.0, defines=product)

    def _part(self, digit: Sum, column: Sum | None) -> Sum:
        draft, (low, high) = self._draft, self._ends
        part = column or draft.add_column(min(low, 0.0), max(high, 0.0))
        for sign, end in (1.0, low), (-1.0, high):
            draft.require((part - digit * end) * sign, low=0.0, defines=part)
            draft.require((self._factor - part - unless(digit, end)) * sign, low=0.0, defines=part)
        return part


def _entries(matrix: Sparse, row: int) -> list[tuple[int, float]]:
    span = slice(*matrix.indptr[row : row + 2])
    return list(zip(matrix.indices[span].tolist(), matrix.data[span].tolist()))


def _tie_powers(draft: Draft, multipliers: dict[int, _Multiplier]) -> None:
    """Adds `u * u**k == u**(k + 1)` where the products with u's digits exist, as in a nested logit model.

    McCormick's rows alone let each product forget that its own digit moves the power.
    """
    matrix, extras = draft.problem.region.matrix, draft.extras
    curves = [d for d in extras.definitions if d.shape and d.arguments[0] not in extras.conditions]
    powers = {
        (d.arguments[0], round(d.shape.exponent, 12)): d.column
        for d in curves
        if d.shape and d.shape.function == Function.POWER
    }
    places = {column: place for place, column in powers.items()}
    for row, multiplier in multipliers.items():
        (column, entry), *more = _entries(matrix, row) or [(-1, 0.0)]
        if more or entry != 1 or column not in places or draft.argument(row).constant or _holds_ratio(draft, row):
            continue
        base, exponent = places[column]
        higher = powers.get((base, round(exponent + 1, 12)))
        is_made = all(j in multiplier.parts for j, _ in _entries(matrix, base)) and not _holds_ratio(draft, base)
        if higher is not None and is_made:
            multiplier.define(atom(COLUMN, higher), base)


def _holds_ratio(draft: Draft, row: int) -> bool:
    starts = draft.problem.row_weights.indptr
    return bool(starts[row + 1] > starts[row])


def _digits(draft: Draft, column: int, low: float, high: float) -> _Expansion:
    """An integer's least value, and the binary digits of its distance from there, with their weights.

    The last weight is cut so that all add up to the range. The LP then knows the product exactly at both of its ends.
    """
    variable, count = atom(COLUMN, column), int(max(high - low, 1)).bit_length()
    if count == 1:
        return low, [(1.0, variable - low)]
    digits = [(min(2.0**k, high - low + 1 - 2.0**k), draft.add_binary()) for k in range(count)]
    draft.require(variable - total([digit * weight for weight, digit in digits]), low, low)
    return low, digits
