"""A product with a factor of bounded integers: each is written in binary digits, and each digit's product is exact."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..._problem import Mask
from .draft import COLUMN, Draft, Sum, atom, total, unless
from .extras import CannotRewrite, Definition
from .ranges import Ranges

_NO_RATIO = (
    "it multiplies variables together that are continuous. What works is a product with a binary or a bounded integer, "
    "or one product as the only nonlinear term of a constraint. Fix a variable, or use a general nonlinear solver"
)


def whole_rows(draft: Draft) -> Mask:
    """The arguments that hold integers alone."""
    problem = draft.problem
    return (abs(problem.region.matrix) @ (1.0 * ~problem.integer) == 0) & (np.diff(problem.row_weights.indptr) == 0)


def rewrite_integer_products(draft: Draft, ranges: Ranges, definitions: Sequence[Definition]) -> None:
    matrix, is_whole = draft.problem.region.matrix, whole_rows(draft)
    digits = np.log2(np.minimum(ranges.upper - ranges.lower, 2.0**60) + 1)
    efforts = np.where(is_whole, abs(matrix[:, : len(digits)]).sign() @ np.nan_to_num(digits), np.inf)
    for definition in definitions:
        if not is_whole[list(definition.arguments)].any():
            raise CannotRewrite(_NO_RATIO, definition.source)
    factors = [sorted(definition.arguments, key=efforts.__getitem__) for definition in definitions]
    sources, others = [d.source for d in definitions], [draft.argument(other) for _, other in factors]
    lows, highs = -ranges.highs([other * -1.0 for other in others], sources), ranges.highs(others, sources)
    needed = {
        column: definition.source
        for definition, (row, _) in zip(definitions, factors)
        for column in matrix.indices[matrix.indptr[row] : matrix.indptr[row + 1]].tolist()
    }
    ends = [atom(COLUMN, column) * sign for column in needed for sign in (-1.0, 1.0)]
    reach = np.floor(ranges.highs(ends, [source for source in needed.values() for _ in range(2)]) + 1e-6).reshape(-1, 2)
    expansions = {j: _digits(draft, j, -below, above) for j, (below, above) in zip(needed, reach.tolist())}
    for definition, (row, _), other, low, high in zip(definitions, factors, others, lows.tolist(), highs.tolist()):
        span, product = slice(matrix.indptr[row], matrix.indptr[row + 1]), atom(COLUMN, definition.column)
        constant, terms = draft.argument(row).constant, []
        for column, entry in zip(matrix.indices[span].tolist(), matrix.data[span].tolist()):
            constant += entry * expansions[column][0]
            terms += [(entry * weight, digit) for weight, digit in expansions[column][1]]
        is_plain = constant == 0 and [weight for weight, _ in terms] == [1.0]
        parts = [product] if is_plain else [draft.add_column(min(low, 0.0), max(high, 0.0)) for _ in terms]
        for part, (_, digit) in zip(parts, terms):
            for sign, end in (1.0, low), (-1.0, high):
                draft.require((part - digit * end) * sign, low=0.0)
                draft.require((other - part - unless(digit, end)) * sign, low=0.0)
        if not is_plain:
            draft.require(
                total([other * constant, *(p * weight for p, (weight, _) in zip(parts, terms))]) - product, 0.0, 0.0
            )


def _digits(draft: Draft, column: int, low: float, high: float) -> tuple[float, list[tuple[float, Sum]]]:
    """An integer's least value, and the binary digits of its distance from there, with their weights.

    The last weight is cut so that all add up to the range. The LP then knows the product exactly at both of its ends.
    """
    variable, count = atom(COLUMN, column), int(max(high - low, 1)).bit_length()
    if count == 1:
        return low, [(1.0, variable - low)]
    digits = [(min(2.0**k, high - low + 1 - 2.0**k), draft.add_binary()) for k in range(count)]
    draft.require(variable - total([digit * weight for weight, digit in digits]), low, low)
    return low, digits
