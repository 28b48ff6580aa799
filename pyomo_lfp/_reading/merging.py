"""Merges ratios that share a denominator, and gives one number to a ratio that occurs in several places."""

from __future__ import annotations

import struct
from collections import defaultdict
from collections.abc import Iterable
from itertools import chain, islice

import numpy as np

from .._algebra import tolerances as tol
from .forms import Term
from .linear import Linear

# A hash in single precision brings candidates together. The comparison itself is much stricter.
_DIGEST = struct.Struct("f")


class Multiples:
    """Numbers merged affine forms so that multiples of one another get the same number."""

    def __init__(self) -> None:
        self._known: dict[bytes, list[tuple[int, Linear]]] = defaultdict(list)
        self._count = 0

    def classify(self, form: Linear) -> tuple[int, float]:
        """The number, and the factor by which the form exceeds the first one that had it."""
        lead = _lead(form)
        digest = (form.constant + 0.7 * form.coefficients[-1]) / lead if form.columns else float(form.constant != 0)
        candidates = self._known[form.columns.tobytes() + _DIGEST.pack(min(max(digest, -1e38), 1e38) + 0.0)]
        for number, first in candidates:
            factor = lead / _lead(first)
            ours, theirs = np.append(form.coefficients, form.constant), np.append(first.coefficients, first.constant)
            if np.all(np.abs(ours - factor * theirs) <= tol.PROPORTIONAL * np.abs(ours)):
                return number, factor
        candidates.append((self._count, form))
        self._count += 1
        return self._count - 1, 1.0


def _lead(form: Linear) -> float:
    return form.coefficients[0] if form.columns else form.constant or 1.0


def merge_terms(terms: Iterable[Term]) -> list[tuple[Term, list[Term]]]:
    """One term for each denominator, as first typed, with the terms that went into it."""
    terms = iter(terms)
    first = list(islice(terms, 2))
    if len(first) == 1:
        (term,) = first
        return [(Term(term.numerator.as_merged(), *term[1:]), first)]
    denominators = Multiples()
    groups: dict[int, tuple[Linear, list[Term]]] = {}
    seen: dict[int, tuple[int, float]] = {}
    for term in chain(first, terms):
        key = id(term.denominator)
        number, factor = seen.get(key) or seen.setdefault(key, denominators.classify(term.denominator))
        numerator, members = groups.setdefault(number, (Linear(), []))
        numerator.add(term.numerator, 1 / factor)
        members.append(term)
    return [(members[0]._replace(numerator=numerator.merged()), members) for numerator, members in groups.values()]


class RatioTable:
    def __init__(self) -> None:
        self.terms: list[Term] = []
        self._numerators, self._denominators = Multiples(), Multiples()
        self._numbers: dict[tuple[int, int], tuple[int, float]] = {}

    def enter(self, term: Term) -> tuple[int, float, float]:
        """The ratio's number, the weight with which it equals the term, and the term's denominator over its own."""
        (top, top_factor), (bottom, factor) = (
            self._numerators.classify(term.numerator),
            self._denominators.classify(term.denominator),
        )
        number, first_size = self._numbers.setdefault((top, bottom), (len(self.terms), top_factor / factor))
        is_zero = not term.numerator.columns and term.numerator.constant == 0
        if number == len(self.terms):
            self.terms.append(term)
            return number, 0.0 if is_zero else 1.0, 1.0
        weight = 0.0 if is_zero else top_factor / factor / first_size
        return number, weight, _lead(term.denominator) / _lead(self.terms[number].denominator)
