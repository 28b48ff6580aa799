"""Multiplies a balance by the factor that its flows share (Sherali and Alameddine, 1992).

If the products of a factor f with some linear terms have columns, then f times any combination of those terms is linear
in those columns. A factor that is a ratio y / z adds one product for nothing, as `f z = y`. So an equation
`terms == side` gives `f terms == side f`, and a limit gives `(side - terms) (f - low) >= 0` and the like for f's upper
end. Without these rows, each outflow of a pool may have a grade of its own in the relaxation.

A vector here is a linear term in the columns, with its product with f in the places beyond them.
"""

from __future__ import annotations

import math
from collections import Counter, deque
from collections.abc import Iterator, Sequence
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from ..._algebra.echelon import CONSTANT, Echelon, LostDigits, Vector, combined, row_of
from ..._runtime.clock import Clock
from .draft import Draft, sum_of

# For each of its products, a factor multiplies this many limits, and passes through this many equations.
_ROWS_PER_PRODUCT = 2


class Multiple(NamedTuple):
    """A factor times `term`, which has no constant, is `product`."""

    term: Vector
    product: Vector


class SharedFactor(NamedTuple):
    function: Vector
    low: float
    high: float
    multiples: Sequence[Multiple]
    quotient: Multiple | None = None
    """It is `f z = y`, if the factor is a ratio."""


class Balances:
    def __init__(self, draft: Draft, clock: Clock) -> None:
        self._draft, self._clock, problem = draft, clock, draft.problem
        is_plain = (np.diff(problem.row_weights.indptr) == 0) & problem.region.has_side
        is_plain[draft.extras.optional_rows] = False
        self._region = problem.region.take_rows(np.flatnonzero(is_plain & (np.diff(problem.region.matrix.indptr) > 1)))
        self._by_column, self._lengths = self._region.matrix.tocsc(), np.diff(self._region.matrix.indptr).tolist()
        # The product's constant needs a place too, which is the first beyond the columns.
        self._offset = problem.variable_count + 1
        # An entry at this place of a product shows that the quotient went into it.
        self._tracer = problem.variable_count

    def multiply(self, factor: SharedFactor) -> tuple[set[int], bool]:
        """Adds the factor's rows. Returns the columns in them, and whether they make its products imply `f z = y`."""
        columns, implies_quotient = set[int](), False
        for body, low, high in self._rows(factor):
            implies_quotient |= bool(body.pop(self._tracer, 0.0)) and low == high
            if body.keys() - {CONSTANT}:
                self._draft.require(sum_of(body), low, high)
                columns |= body.keys()
        return columns, implies_quotient

    def _rows(self, factor: SharedFactor) -> Iterator[tuple[Vector, float, float]]:
        known, region, multiples = Echelon(), self._region, list(factor.multiples)
        if quotient := factor.quotient:
            multiples.insert(0, Multiple(quotient.term, quotient.product | {self._tracer: 1.0}))
        for term, product in multiples:
            with suppress(LostDigits):
                yield from self._learn(known, term, product)
        limits = detours = _ROWS_PER_PRODUCT * len(multiples)
        seen = {column for term, _ in multiples for column in term}
        waiting, hits, done = deque(sorted(seen)), Counter[int](), set[int]()
        while waiting:
            self._clock.check()
            column = waiting.popleft()
            for row in row_of(self._by_column, column):
                hits[row] += 1
                low, high = float(region.row_lower[row]), float(region.row_upper[row])
                # An equation tells the product of one more column, such as that of a named total.
                if row in done or self._lengths[row] - hits[row] > (low == high and detours > 0):
                    continue
                done.add(row)
                term = row_of(region.matrix, row)
                with suppress(LostDigits):
                    if low == high:
                        fresh = term.keys() - seen
                        yield from self._learn(known, term, combined([(low, factor.function)]), fresh)
                        seen |= fresh
                        waiting += fresh
                        detours -= len(fresh)
                    elif limits > 0 and (found := self._product(known, term)) is not None:
                        limits -= 1
                        yield from _limits(factor, term, found, low, high)

    def _learn(
        self, known: Echelon, term: Vector, product: Vector, fresh: set[int] | None = None
    ) -> Iterator[tuple[Vector, float, float]]:
        """Notes a product. If it was known already, the two ways of writing it make an equation."""
        rest = known.reduced(term | {place + self._offset: entry for place, entry in product.items()})
        if columns := [place for place in rest if place < self._offset - 1]:
            known.add(rest, min(fresh or columns))
        else:
            yield {place - self._offset: entry for place, entry in rest.items()}, 0.0, 0.0

    def _product(self, known: Echelon, term: Vector) -> Vector | None:
        rest = known.reduced(term)
        if any(place < self._offset - 1 for place in rest):
            return None
        return {place - self._offset: -entry for place, entry in rest.items()}


def _limits(
    factor: SharedFactor, term: Vector, product: Vector, low: float, high: float
) -> Iterator[tuple[Vector, float, float]]:
    """`(term - side) (f - end)` has a known sign for each side of the row and each end of the factor."""
    for side, row_sign in (low, 1.0), (high, -1.0):
        for end, end_sign in (factor.low, 1.0), (factor.high, -1.0):
            if math.isfinite(side) and math.isfinite(end):
                body = combined([(1.0, product), (-end, term), (-side, factor.function), (side * end, {CONSTANT: 1.0})])
                yield combined([(row_sign * end_sign, body)]), 0.0, math.inf
