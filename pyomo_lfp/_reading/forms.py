"""An expression as the reader holds it: an affine part and ratios."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any, NamedTuple

from .linear import Linear


class Term(NamedTuple):
    """One ratio. Its denominator is merged, and holds a variable."""

    numerator: Linear
    denominator: Linear
    typed: Any
    via: Any = None
    """The reciprocal variable through which the ratio was written as a product, if it was."""

    @property
    def is_guard(self) -> bool:
        """Whether it is zero, and only keeps its denominator from being so."""
        return not (self.numerator.constant or any(self.numerator.coefficients))


@dataclass
class Form:
    linear: Linear
    terms: list[Term] = field(default_factory=list)

    def add(self, other: Form, factor: float = 1.0) -> Form:
        self.linear.add(other.linear, factor)
        self.terms += (
            other.terms if factor == 1 else [t._replace(numerator=t.numerator.times(factor)) for t in other.terms]
        )
        return self

    def times(self, factor: float) -> Form:
        return Form(Linear()).add(self, factor)

    def minus(self, other: Form) -> Form:
        difference = self.times(1.0).add(other, -1.0)
        return Form(difference.linear.merged(), difference.terms)

    @property
    def unguarded(self) -> Form:
        return Form(self.linear, [term for term in self.terms if not term.is_guard])

    @property
    def is_constant(self) -> bool:
        return not (self.linear.columns or self.terms)
