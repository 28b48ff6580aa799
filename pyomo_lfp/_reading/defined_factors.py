"""Puts into products what linear equations say of their factors, so that a concave revenue is seen to be concave.

With `sales == 10 - price`, `price * sales` is `price * (10 - price)`. The equations are first freed of every variable
that is in no factor, since a price and the sales may both be defined by the same shipments.
"""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import numpy as np

from .._algebra.echelon import CONSTANT, Echelon, LostDigits, row_of
from .._problem.problem import Problem
from .._reductions.rewrites.extras import Extras
from .._runtime.clock import Clock
from .functions import Auxiliary
from .linear import Columns, Linear
from .origins import in_continuous_products

# Elimination can fill the equations in, and beyond this many entries it would cost more than reading does.
_MOST_ENTRIES = 50_000


class DefinedFactors:
    """It outlives the reading that it comes from, and so it knows the variables themselves."""

    def __init__(self, equations: Echelon, variables: Sequence[Any]) -> None:
        self._equations, self._variables = equations, variables
        self._places = {id(variable): j for j, variable in enumerate(variables)}

    @classmethod
    def of(cls, problem: Problem, extras: Extras, variables: Sequence[Any], clock: Clock) -> DefinedFactors | None:
        """Returns None if no equation ties factors to one another."""
        if not (extras.definitions and (in_factor := in_continuous_products(problem, extras)).any()):
            return None
        region, pattern = problem.region, abs(problem.region.matrix)
        is_function = np.array([isinstance(variable, Auxiliary) for variable in variables])
        is_equation = (region.row_lower == region.row_upper) & (np.diff(problem.row_weights.indptr) == 0)
        is_equation &= (pattern @ (1.0 * in_factor) > 0) & (pattern @ (1.0 * is_function) == 0)
        is_equation[extras.optional_rows] = False
        with_others, among_factors, entries = Echelon(), Echelon(), 0
        for row in clock.each(np.flatnonzero(is_equation).tolist()):
            with suppress(LostDigits):
                equation = with_others.reduced(row_of(region.matrix, row, -region.row_lower[row]))
                if others := [j for j in equation if j != CONSTANT and not in_factor[j]]:
                    with_others.add(equation, others[0])
                elif columns := (equation := among_factors.reduced(equation)).keys() - {CONSTANT}:
                    among_factors.add(equation, max(columns))
                entries += len(equation)
            if entries > _MOST_ENTRIES:
                break
        return cls(among_factors, variables) if len(among_factors) else None

    def substituted(self, factor: Linear, columns: Columns) -> Linear:
        """Returns the factor itself if there is nothing to put in, or if no variable would be left."""
        places = [self._places.get(id(columns.variables[j]), CONSTANT) for j in factor.columns]
        if CONSTANT in places or not any(place in self._equations for place in places):
            return factor
        try:
            function = self._equations.reduced(dict(zip(places, factor.coefficients)) | {CONSTANT: factor.constant})
        except LostDigits:
            return factor
        result = Linear(function.pop(CONSTANT, 0.0))
        for place, entry in function.items():
            columns.add_variable(result, self._variables[place], entry)
        return result.merged() if function else factor
