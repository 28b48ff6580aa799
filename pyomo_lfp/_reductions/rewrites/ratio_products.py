"""A ratio typed as a product: `a b + rest <= side` is `a + (rest - side) / b <= 0` where b is positive.

That needs no range and no new column, and `worst * z >= y` stays the worst of some ratios. Where b can be zero, the
row is left to the general rewrite of products.
"""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ..._algebra.affine import Affine
from .draft import COLUMN, RATIO, ROW, Draft, Sum, atom, total
from .extras import Definition, Source
from .integer_products import whole_rows
from .ranges import Ranges

_MOST_LPS = 50


class _ProductRow(NamedTuple):
    row: int
    factors: tuple[Sum, Sum]
    rest: Sum
    definitions: list[Definition]


def rewrite_ratio_products(draft: Draft, ranges: Ranges, definitions: Sequence[Definition]) -> list[Definition]:
    """Returns the products that it has taken."""
    found, region, is_whole = list(_product_rows(draft, definitions)), draft.problem.region, whole_rows(draft)
    found = _without_pools(found, draft, ranges, [d for d in definitions if not is_whole[list(d.arguments)].any()])
    if not found:
        return []
    factors, taken = [factor for product in found for factor in product.factors], []
    lows, highs = (ends.reshape(-1, 2) for ends in ranges.signed(factors))
    linear, (rest_lows, rest_highs) = draft.parts(factors)[0], ranges.of([product.rest for product in found])
    by_bounds = ranges.linear(factors).corner_values(region.lower, region.upper)
    # The quotient is the factor that the other rows know least of, as presolve can then substitute it out.
    ties = (abs(linear.matrix).sign() @ np.bincount(region.matrix.indices, minlength=len(ranges.lower))).reshape(-1, 2)
    for k, product in enumerate(found):
        sides, source = (region.row_lower[product.row], region.row_upper[product.row]), product.definitions[0].source
        is_clear = (lows[k] > 0) | (highs[k] < 0) | (rest_lows[k] > sides[1]) | (rest_highs[k] < sides[0])
        has_sign = (lows[k] >= 0) | (highs[k] <= 0)
        b = max((1, 0), key=lambda j: (has_sign[j], is_clear[j], ties[k, j]))
        sign = 1.0 if lows[k, b] >= 0 else -1.0
        a, denominator = product.factors[1 - b] * sign, product.factors[b] * sign
        if has_sign[b] and not is_clear[b] and k < _MOST_LPS:
            is_clear[b] = _is_never_zero(draft, ranges, denominator, product.rest, sides)
        is_linear = all(is_whole[list(d.arguments)].any() for d in product.definitions)
        if not (has_sign[b] and is_clear[b]) or (is_linear and is_whole[list(product.definitions[0].arguments)].all()):
            continue
        if by_bounds[0][2 * k + b] < 0 < by_bounds[1][2 * k + b]:  # the row that goes may be what gave the sign
            draft.require(denominator, low=0.0)
        _as_ratio(draft, a, denominator, product.rest, sides, source)
        draft.free(product.row)
        taken += product.definitions
    return taken


def _product_rows(draft: Draft, definitions: Sequence[Definition]) -> Iterator[_ProductRow]:
    """The constraints that are linear but for products which occur nowhere else and all share a factor."""
    problem, matrix = draft.problem, draft.problem.region.matrix
    has_ratio, by_row = np.diff(problem.row_weights.indptr) > 0, defaultdict(list)
    is_elsewhere = (problem.cost != 0) | problem.in_quadratics
    is_elsewhere[Affine.stacked(problem.numerators, problem.denominators).matrix.indices] = True
    by_column = matrix.tocsc()
    for definition in definitions:
        span = slice(by_column.indptr[definition.column], by_column.indptr[definition.column + 1])
        rows = by_column.indices[span].tolist()
        is_plain = not any(has_ratio[r] or r in draft.extras.conditions or r in draft.extras.constants for r in rows)
        if is_plain and not is_elsewhere[definition.column] and not has_ratio[list(definition.arguments)].any():
            for row, entry in zip(rows, by_column.data[span].tolist()):
                by_row[row].append((definition, entry))
    for row, terms in by_row.items():
        if shared := set.intersection(*(set(definition.arguments) for definition, _ in terms)):
            common = min(shared)
            other = total([draft.argument(sum(d.arguments) - common) * entry for d, entry in terms])
            rest = atom(ROW, row) - total([atom(COLUMN, d.column) * entry for d, entry in terms])
            yield _ProductRow(row, (draft.argument(common), other), rest, [definition for definition, _ in terms])


def _without_pools(
    found: list[_ProductRow], draft: Draft, ranges: Ranges, real: Sequence[Definition]
) -> list[_ProductRow]:
    """A product whose factor other products share stays one if it can, as their balances would lack it otherwise."""
    in_rows = {definition.column for product in found for definition in product.definitions}
    shared = {row for definition in real if definition.column not in in_rows for row in definition.arguments}

    def is_pool(product: _ProductRow) -> bool:
        rows = {row for definition in product.definitions for row in definition.arguments}
        return bool(rows & shared) and bool(np.isfinite(ranges.of([*map(draft.argument, rows)])).all())

    return [product for product in found if not is_pool(product)]


def _is_never_zero(draft: Draft, ranges: Ranges, denominator: Sum, rest: Sum, sides: tuple[float, float]) -> bool:
    function, body = ranges.linear([denominator]), ranges.linear([rest])
    return ranges.least(function, (body, np.array(sides[:1]), np.array(sides[1:]))) > 0


def _as_ratio(draft: Draft, a: Sum, b: Sum, rest: Sum, sides: tuple[float, float], source: Source) -> None:
    for side in {side for side in sides if math.isfinite(side)}:
        body = a + atom(RATIO, draft.add_ratio(rest - side, b, source))
        draft.require(body, *(0.0 if end == side else math.copysign(math.inf, k - 0.5) for k, end in enumerate(sides)))
