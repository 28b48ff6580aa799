"""The equivalent models: each ratio is replaced by an expression in new variables with tight bounds."""

from __future__ import annotations

import math
from collections.abc import Container
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyomo.core as core
from pyomo.core.expr.numeric_expr import ProductExpression

from .._algebra.affine import Affine
from .._bounds.range_lp import RangeLp
from .._lp.block import relation
from .._reading.products import mark_reciprocals
from .._reading.ratios import expression_of, tidy
from .._reading.reader import Occurrence, Reading
from .._reductions.presolve.scaling import Scaling
from .._reductions.presolve.signs import orient
from .._runtime.clock import Clock
from .base import RatioTransformation

_DIGITS = 12  # bounds are rounded to these, far below any solver's tolerance, so that they print cleanly


@dataclass
class Piece:
    """One ratio, as typed, with the ranges that its parts take over the linear constraints."""

    occurrence: Occurrence
    top: Affine
    bottom: Affine
    reading: Reading
    range_lp: RangeLp

    @property
    def numerator(self) -> Any:
        return expression_of(self.top, self.reading.variables)

    def range_of(self, function: Affine) -> tuple[float, float]:
        low, high = (float(ends[0]) for ends in self.range_lp.ranges(function))
        size = max([abs(end) for end in (low, high, function.constant[0]) if math.isfinite(end)]) or 1.0
        places = _DIGITS - 1 - math.floor(math.log10(size))
        return round(low, places), round(high, places)


def _as_bounds(low: float, high: float) -> tuple[float | None, float | None]:
    return None if math.isinf(low) else tidy(low), None if math.isinf(high) else tidy(high)


def add_outputs(block: Any, name: str, row_name: str, pieces: list[Piece], functions: list[Affine]) -> Any:
    """A variable equal to each piece's function."""
    variable, rows = core.Var(block.ratios), core.Constraint(block.ratios)
    block.add_component(name, variable)
    block.add_component(row_name, rows)
    for i, (piece, function) in enumerate(zip(pieces, functions)):
        variable[i].bounds = _as_bounds(*piece.range_of(function))
        rows[i] = variable[i] == expression_of(function, piece.reading.variables)
    return variable


def add_reciprocals(block: Any, name: str, pieces: list[Piece], capped: Container[int] = ()) -> Any:
    """A variable equal to 1 / denominator for each piece, or at most that for those in `capped`."""
    variable = core.Var(block.ratios)
    block.add_component(name, variable)
    block.reciprocal = core.Constraint(block.ratios)
    for i, piece in enumerate(pieces):
        low, high = piece.range_of(piece.bottom)
        variable[i].bounds = _as_bounds(1 / high if high else -math.inf, 1 / low if low else math.inf)
        product = ProductExpression((variable[i], expression_of(piece.bottom, piece.reading.variables)))
        block.reciprocal[i] = product <= 1 if i in capped else product == 1
    mark_reciprocals(block, block.reciprocal)
    return variable


class Reformulation(RatioTransformation):
    def lift(self, block: Any, pieces: list[Piece]) -> list[Any]:
        """Adds the variables and the constraints that define them, and returns an expression for each ratio."""
        raise NotImplementedError

    def build(self, block: Any, reading: Reading, chosen: list[Occurrence], config: Any) -> list[Any]:
        problem, clock = reading.problem, Clock()
        scaling = Scaling(problem, clock)
        oriented = orient(scaling.problem, clock)
        range_lp = RangeLp(
            oriented.linear, clock, (oriented.enclosure.lower, oriented.enclosure.upper), scaling.columns
        )
        block.ratios = core.Set(initialize=range(len(chosen)))
        stand_ins = self.lift(block, [Piece(o, *reading.affine_parts(o), reading, range_lp) for o in chosen])
        sums: dict[int, Any] = {}
        for occurrence, stand_in in zip(chosen, stand_ins):
            sums[id(occurrence.component)] = sums.get(id(occurrence.component), 0) + stand_in
        replaced = []
        if id(reading.objective) in sums:
            linear = Affine.of_vector(problem.cost, problem.offset).times(np.array([problem.objective_unit]))
            total = sums[id(reading.objective)] + expression_of(linear, reading.variables)
            block.objective = core.Objective(expr=total, sense=reading.objective.sense)
            replaced.append(reading.objective)
        rows = [row for row, constraint in enumerate(reading.constraints) if id(constraint) in sums]
        if rows:
            block.constraint = core.Constraint([reading.constraints[row].name for row in rows])
        for row in rows:
            constraint, region = reading.constraints[row], problem.region
            body = sums[id(constraint)] + expression_of(problem.rows, reading.variables, row)
            block.constraint[constraint.name] = relation(region.row_lower[row], body, region.row_upper[row])
            replaced.append(constraint)
        return replaced
