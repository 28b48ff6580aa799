"""Cancels the common factors of ratios that are multiplied or divided, and keeps every zero denominator excluded.

A sum has factors if it is one ratio and a constant, or two terms whose numerators are multiples of one another:
`a h / z + b h / w` is `h (a w + b z) / (z w)`. That is what makes a harmonic mean of two shares one linear ratio.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

from .forms import Form
from .linear import Linear
from .merging import Multiples, merge_terms

Power = tuple[Linear, float]
"""A merged base and its exponent."""


class Factor(NamedTuple):
    form: Form
    exponent: float
    divides: bool
    """Whether it stands in a denominator at any depth, and so may not be zero."""


class Fraction(NamedTuple):
    constant: float
    powers: list[Power]
    guards: list[Linear]
    """What may not be zero, beyond the bases that have negative exponents."""
    has_cancelled: bool


def powers_of(form: Form) -> list[Power] | None:
    """None if the sum has no such factors."""
    terms = [term for term, _ in merge_terms(form.terms)]
    pairs = [(term.numerator, term.denominator) for term in terms if not term.is_guard]
    if form.linear.columns or form.linear.constant or not pairs:
        pairs.append((form.linear, Linear(1.0)))
    if len(pairs) == 1:
        return [(pairs[0][0], 1.0), (pairs[0][1], -1.0)]
    if len(pairs) > 2:
        return None
    ((y, z), (other, w)), numerators = pairs, Multiples()
    if not (other.columns or w.columns):
        return [(y.times(1.0).add(z, other.constant).merged(), 1.0), (z, -1.0)]
    first, (second, factor) = numerators.classify(y)[0], numerators.classify(other)
    return [(y, 1.0), (w.times(1.0).add(z, factor).merged(), 1.0), (z, -1.0), (w, -1.0)] if first == second else None


def cancelled(factors: Sequence[Factor]) -> Fraction | None:
    """None if some factor has no linear factors of its own, or if cancelling would widen a root's domain."""
    multiples, constant = Multiples(), 1.0
    bases: dict[int, Linear] = {}
    exponents: dict[int, list[float]] = {}
    nonzero: set[int] = set()

    def entered(base: Linear) -> tuple[int, float]:
        number, size = multiples.classify(base)
        bases.setdefault(number, base)
        return number, size

    # The base of a fractional power comes first, as it is the one whose sign matters.
    for form, outer, divides in sorted(factors, key=lambda factor: factor.exponent % 1 == 0):
        if (powers := powers_of(form)) is None or (outer % 1 and form.terms):
            return None
        for base, inner in powers:
            number, size = entered(base) if base.columns else (None, base.constant)
            if size == 0 or (outer % 1 and size < 0):
                return None
            constant *= size ** (inner * outer)
            if number is not None:
                exponents.setdefault(number, []).append(inner * outer)
                nonzero.update([number] * divides)
        nonzero.update(entered(term.denominator)[0] for term in form.terms)
    totals = {number: round(sum(parts), 14) for number, parts in exponents.items()}
    if any(totals[number] % 1 == 0 and any(part % 1 for part in parts) for number, parts in exponents.items()):
        return None
    return Fraction(
        constant,
        [(bases[number], total) for number, total in totals.items() if total],
        [bases[number] for number in sorted(nonzero) if totals.get(number, 0.0) >= 0],
        any(min(parts) < 0 < max(parts) for parts in exponents.values()),
    )
