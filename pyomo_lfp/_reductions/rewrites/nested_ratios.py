"""Ratios inside ratios, and products of ratios.

An inner sum of ratios gets a column of its own. A product p of two such columns is one more ratio: `p / b = a` where b
is positive. If b can reach zero it is shifted, as `(p + c a) / (b + c) = a`. McCormick's rows for that ratio are those
of the product.
"""

from __future__ import annotations

import math
from collections.abc import Sequence

from .draft import COLUMN, RATIO, Draft, atom
from .extras import Definition, NeedsBound
from .locks import Locks
from .ranges import Ranges

_CLEAR = 1e-3  # of a factor's greatest value; one that comes nearer to zero is shifted


def rewrite_inner_ratios(draft: Draft, definitions: Sequence[Definition], locks: Locks) -> None:
    for definition in definitions:
        column = atom(COLUMN, definition.column)
        draft.require(column - draft.argument(definition.arguments[0]), *locks.sides(definition.column), defines=column)


def rewrite_products_of_ratios(draft: Draft, ranges: Ranges, definitions: Sequence[Definition], locks: Locks) -> None:
    for definition in definitions:
        factors, product = [draft.argument(row) for row in definition.arguments], atom(COLUMN, definition.column)
        lows, highs = (ends.tolist() for ends in ranges.of(factors))
        ways = [way for k in (0, 1) for way in ((k, 1.0, lows[k], highs[k]), (k, -1.0, -highs[k], -lows[k]))]
        k, sign, low, high = max(ways, key=lambda way: (way[2] >= 0, way[2] / way[3] if way[2] > 0 else way[2]))
        if low == -math.inf:
            raise NeedsBound(definition.source, None)
        size = high - low if 0 < high - low < math.inf else max(abs(low), 1.0)
        shift = 0.0 if low > (_CLEAR * high if high < math.inf else 0.0) else size / 4 - low
        other, denominator = factors[1 - k] * sign, factors[k] * sign + shift
        ratio = atom(RATIO, draft.add_ratio(product + other * shift, denominator, definition.source))
        draft.require(ratio - other, *locks.sides(definition.column), defines=product)
