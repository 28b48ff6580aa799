"""A product with no factor of whole numbers, as one more ratio.

`p = a b` is `p / a = b` where a is positive. Where it is not, it is shifted: `(p + c b) / (a + c) = b`. So a product
needs no binary and no sign, and McCormick's rows for that ratio are those of the product. The factor that most products
share becomes the denominator, since ratios with one denominator are split together.
"""

from __future__ import annotations

import math
from collections import Counter, defaultdict
from collections.abc import Hashable, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..._algebra.echelon import CONSTANT, LostDigits, Vector, combined, row_of
from ..._bounds.probing import Probing
from ..._problem.problem import Problem
from ..._runtime.clock import Clock
from .balances import Balances, Multiple, SharedFactor
from .draft import COLUMN, DENOMINATOR, RATIO, Draft, Sum, atom, sum_of
from .extras import Definition, Kind, NeedsBound, Source
from .grades import Grade
from .locks import Locks
from .ranges import Ranges

# A factor is shifted if it comes nearer to zero than this share of its greatest value.
_CLEAR = 1e-3
# It then stays this share of its range away from zero.
_SHIFT = 0.25


class _Factor(NamedTuple):
    """Each ratio in it has been replaced by a column. Factors of one family differ only in scale and origin."""

    function: Vector
    low: float
    high: float
    family: Hashable
    is_ratio: bool

    @property
    def term(self) -> Vector:
        return {column: entry for column, entry in self.function.items() if column != CONSTANT}

    @property
    def constant(self) -> float:
        return self.function.get(CONSTANT, 0.0)

    @property
    def lead(self) -> float:
        return self.function[min(self.term)]


class RealProducts:
    def __init__(self, draft: Draft, ranges: Ranges, original: Problem, clock: Clock) -> None:
        self._draft, self._ranges, self._original, self._clock = draft, ranges, original, clock
        self._names: dict[int, int] = {}
        """They are the columns of the ratios in the factors."""
        self.balance_count = 0
        self._untied: list[int] = []
        self._named: dict[int, Grade] = {}
        self.restored: list[Grade] = []
        """These variables must be worked out afresh at a point of the rewritten problem."""
        self.guards: list[int] = []
        """These ratios are left only to keep their denominators from zero."""

    def rewrite(self, definitions: Sequence[Definition], locks: Locks, named: dict[int, Grade]) -> None:
        """The `named` grades may do without their equations."""
        if not definitions:
            return
        self._named = named
        factors, partners = self._factors(definitions), defaultdict[Hashable, list[tuple[int, _Factor, _Factor]]](list)
        for definition in definitions:
            first, second = (factors[row] for row in definition.arguments)
            for own, other in (first, second), (second, first):
                if own.term and other.term:
                    partners[own.family].append((definition.column, own, other))
        self._bound_products(definitions, factors)
        balanced = self._multiply_balances(list(partners.values()))
        for definition in definitions:
            pair = [factors[row] for row in definition.arguments]
            ranks = [(factor.is_ratio, len(partners[factor.family])) for factor in pair]
            sides = (0.0, 0.0) if definition.column in balanced else locks.sides(definition.column)
            self._add_ratio(definition, pair, ranks if definition.kind is Kind.PRODUCT else ranks[:1] * 2, sides)
        if self._untied:
            self._leave_guards(definitions)

    def _leave_guards(self, definitions: Sequence[Definition]) -> None:
        """A ratio whose value nothing needs loses its numerator, and with it its box."""
        draft, columns = self._draft, {definition.column for definition in definitions}
        draft.commit()
        others = replace(draft.extras, definitions=[d for d in draft.extras.definitions if d.column not in columns])
        counts = draft.problem.region.has_side
        counts[list(others.argument_rows())] = True
        is_valued = (draft.problem.weights != 0) | (1.0 * counts @ abs(draft.problem.row_weights) > 0)
        self.guards = [i for i in self._untied if not is_valued[i]]
        draft.replace_ratios({i: (Sum(), atom(DENOMINATOR, i)) for i in self.guards})

    def _factors(self, definitions: Sequence[Definition]) -> dict[int, _Factor]:
        """Only a product of ratios may do without finite ranges, as the search finds those of its ratios."""
        draft, ranges = self._draft, self._ranges
        sources = {row: d.source for d in reversed(definitions) for row in d.arguments}
        arguments = [draft.argument(row) for row in sources]
        (lows, highs), (linear, weights) = ranges.of(arguments), draft.parts(arguments)
        needed = {row for d in definitions if d.kind is Kind.PRODUCT for row in d.arguments}
        which = [k for k, row in enumerate(sources) if row in needed]
        own_sources = [source for row, source in sources.items() if row in needed]
        if which:
            lows[which] = -ranges.highs([arguments[k] * -1.0 for k in which], own_sources)
            highs[which] = ranges.highs([arguments[k] for k in which], own_sources)
        factors = {}
        for k, (row, source) in self._clock.each(enumerate(sources.items())):
            ratios = {self._name(i, source): weight for i, weight in row_of(weights, k).items()}
            term = dict(sorted((row_of(linear.matrix, k) | ratios).items()))
            lead = next(iter(term.values()), 1.0)
            family = tuple((column, f"{entry / lead:.14g}") for column, entry in term.items())
            function = combined([(1.0, term), (float(linear.constant[k]), {CONSTANT: 1.0})])
            factors[row] = _Factor(function, float(lows[k]), float(highs[k]), family, bool(ratios))
        return factors

    def _name(self, ratio: int, source: Source) -> int:
        if ratio not in self._names:
            value = atom(RATIO, ratio)
            below, above = self._ranges.highs([value * -1.0, value], [source] * 2).tolist()
            self._names[ratio] = self._draft.add_column(-below, above).terms[0][1]
        return self._names[ratio]

    def _bound_products(self, definitions: Sequence[Definition], factors: dict[int, _Factor]) -> None:
        """The factors' ranges may have come from LPs, which the products' first bounds did without."""
        pairs = ([factors[row] for row in definition.arguments] for definition in definitions)
        ends = np.array([product_range((a.low, a.high), (b.low, b.high)) for a, b in pairs])
        self._ranges.bound([definition.column for definition in definitions], *ends.T)
        self._draft.commit()

    def _multiply_balances(self, families: list[list[tuple[int, _Factor, _Factor]]]) -> set[int]:
        """Returns the columns in the new rows."""
        draft, balanced, implied = self._draft, set[int](), dict[int, tuple[Vector, list[_Factor]]]()
        balances, quotients, first_row = Balances(draft, self._clock), self._quotients(), len(draft.allowances)
        for products in families:
            factor = products[0][1]
            with suppress(LostDigits):
                multiples, quotient = [_multiple(factor, *p) for p in products], _quotient(factor, quotients)
                if quotient or len(multiples) > 1:
                    shared = SharedFactor(factor.function, factor.low, factor.high, multiples, quotient)
                    columns, implies_quotient = balances.multiply(shared)
                    balanced |= columns
                    if implies_quotient:
                        implied[min(factor.term)] = quotients[min(factor.term)][1], [other for _, _, other in products]
        self.balance_count = len(draft.allowances) - first_row
        self._define_names(implied, Counter(column for products in families for column in products[0][1].term))
        return balanced

    def _define_names(self, implied: dict[int, tuple[Vector, list[_Factor]]], family_counts: Counter[int]) -> None:
        """Ties each name to its ratio, unless the products do so and all vanish with the ratio's denominator.

        The grade of an empty pool then matters to nothing, and the search is spared a box that never closes.
        """
        probing = Probing(self._ranges.polyhedron(), self._draft.problem.integer, self._clock) if implied else None
        self.restored = [grade for column, grade in self._named.items() if column in implied]
        for grade in self.restored:
            self._draft.free(grade.row)
            self._untied += row_of(self._draft.problem.row_weights, grade.row)
        for ratio, column in self._names.items():
            if probing and column in implied and family_counts[column] == 1:
                z, others = implied[column]
                pinned = probing.pinned_by([z]) if self._is_known(z, *(other.function for other in others)) else None
                if pinned is not None and all(probing.value(other.function, pinned) == 0 for other in others):
                    self._untied.append(ratio)
                    continue
            self._draft.require(atom(COLUMN, column) - atom(RATIO, ratio), 0.0, 0.0, defines=atom(COLUMN, column))

    def _is_known(self, *functions: Vector) -> bool:
        return all(column < len(self._ranges.lower) for function in functions for column in function)

    def _quotients(self) -> dict[int, tuple[Vector, Vector]]:
        """Returns each column that equals one ratio, with y and z such that `column z = y` even at 0/0."""
        problem, extras = self._original, self._draft.extras
        region, uses = problem.region, problem.row_weights
        named = [(column, i, 1.0, 0.0) for i, column in self._names.items() if i < problem.ratio_count]
        inner = {d.arguments[0]: d.column for d in extras.definitions if d.kind is Kind.INNER_RATIOS}
        for row in np.flatnonzero((np.diff(uses.indptr) == 1) & (np.diff(region.matrix.indptr) <= 1)).tolist():
            ((i, weight),), term = row_of(uses, row).items(), row_of(region.matrix, row)
            if row in extras.conditions:
                continue
            if row in inner and not term:
                named.append((inner[row], i, weight, 0.0))
            elif term and region.row_lower[row] == region.row_upper[row]:
                ((column, entry),) = term.items()
                named.append((column, i, -weight / entry, float(region.row_lower[row]) / entry))
        quotients = {}
        for column, i, weight, constant in named:
            y, z = (row_of(part.matrix, i, part.constant[i]) for part in (problem.numerators, problem.denominators))
            with suppress(LostDigits):
                quotients[column] = combined([(weight, y), (constant, z)]), z
        return quotients

    def _add_ratio(
        self, definition: Definition, pair: list[_Factor], ranks: list[tuple[bool, int]], sides: tuple[float, float]
    ) -> None:
        """Of two factors with one rank, the denominator is the one that needs the least shift."""
        ways = [way for k, f in enumerate(pair) for way in ((k, 1.0, f.low, f.high), (k, -1.0, -f.high, -f.low))]
        k, sign, low, high = max(ways, key=lambda w: (ranks[w[0]], w[2] >= 0, w[2] / w[3] if w[2] > 0 else w[2]))
        if low == -math.inf:
            raise NeedsBound(definition.source, None)
        size = high - low if 0 < high - low < math.inf else max(abs(low), 1.0)
        shift = 0.0 if low > (_CLEAR * high if high < math.inf else 0.0) else _SHIFT * size - low
        other, product = sum_of(pair[1 - k].function) * sign, atom(COLUMN, definition.column)
        # The members of a family get denominators with the very same entries.
        unit = abs(pair[k].lead) if pair[k].term else 1.0
        denominator = sum_of({j: sign * entry / unit for j, entry in pair[k].function.items()}) + shift / unit
        ratio = self._draft.add_ratio((product + other * shift) * (1 / unit), denominator, definition.source)
        self._draft.require(atom(RATIO, ratio) - other, *sides, defines=product)


def product_range(first: Sequence[float], second: Sequence[float]) -> tuple[float, float]:
    corners = [a * b if a and b else 0.0 for a in first for b in second]
    return min(corners), max(corners)


def _multiple(factor: _Factor, column: int, own: _Factor, other: _Factor) -> Multiple:
    """The column is `own * other`, and `own` is `scale * factor + origin`."""
    scale = own.lead / factor.lead
    origin = own.constant - scale * factor.constant
    parts = [(1 / scale, {column: 1.0}), (-origin / scale, other.function), (-other.constant, factor.function)]
    return Multiple(other.term, combined(parts))


def _quotient(factor: _Factor, quotients: dict[int, tuple[Vector, Vector]]) -> Multiple | None:
    (column, scale), *more = factor.term.items()
    if more or column not in quotients:
        return None
    y, z = quotients[column]
    product = combined([(scale, y), (factor.constant, z), (-z.get(CONSTANT, 0.0), factor.function)])
    return Multiple({place: entry for place, entry in z.items() if place != CONSTANT}, product)
