"""The public view of the ratios in a model."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import pyomo.core as core

from .._algebra.affine import Affine
from .._runtime.clock import Clock
from .reader import Occurrence, Reading, read_model
from .view import View


@dataclass(frozen=True, eq=False)
class Ratio:
    """One ratio of an objective or a constraint. Terms there that share a denominator make one ratio."""

    component: Any
    """The objective or constraint that holds the ratio."""
    numerator: Any
    """A linear expression. It includes the constant factors and signs around the ratio."""
    denominator: Any
    """A linear expression."""
    terms: tuple[Any, ...]
    """The expressions in the model that the ratio was read from."""

    @property
    def value(self) -> float | None:
        """The value at the variables' current values; None if one has no value or the denominator is zero."""
        top, bottom = core.value(self.numerator, exception=False), core.value(self.denominator, exception=False)
        return None if top is None or not bottom else top / bottom

    def __repr__(self) -> str:
        return f"<Ratio in {self.component.name}: ({self.numerator})/({self.denominator}) = {self.value}>"


Ratio.__module__ = "pyomo_lfp"  # so that pickles name no private module


def tidy(number: float) -> float:
    """Whole numbers as `int`, so that `pprint` shows 2*x and not 2.0*x."""
    return int(number) if float(number).is_integer() and abs(number) < 1e15 else float(number)


def expression_of(functions: Affine, variables: list[Any], index: int = 0) -> Any:
    span = slice(functions.matrix.indptr[index], functions.matrix.indptr[index + 1])
    pairs = zip(functions.matrix.data[span].tolist(), functions.matrix.indices[span].tolist())
    return core.quicksum(tidy(c) * variables[j] for c, j in pairs if c) + tidy(functions.constant[index])


def ratio_of(reading: Reading, occurrence: Occurrence) -> Ratio:
    leaves = reading.leaves
    top, bottom = (expression_of(part, leaves) for part in reading.affine_parts(occurrence))
    return Ratio(occurrence.component, top, bottom, tuple(term.typed for term in occurrence.terms))


def ratios(model: Any) -> list[Ratio]:
    """The ratios in the model's active objective and constraints, in that order.

    Params and fixed variables enter with their current values.
    """
    reading = read_model(model, Clock(), view=View(recentres=False))
    return [ratio_of(reading, occurrence) for occurrence in reading.occurrences]
