"""The substitution of Charnes and Cooper (1962): t = 1 / |denominator| and scaled = t x."""

from __future__ import annotations

from typing import Any

import numpy as np
import pyomo.core as core

from .._algebra import tolerances as tol
from .._algebra.affine import Affine
from .._bounds.range_lp import RangeLp
from .._lp.block import linear_rows, relation
from .._lp.homogeneous import cone_over
from .._reading.errors import UnsupportedModelError, describe, refusal
from .._reading.products import PRIVATE_SCOPE
from .._reading.ratios import expression_of, ratio_of
from .._reading.reader import Occurrence, Reading
from .._reductions.presolve.signs import orient
from .._runtime.clock import Clock
from .base import RatioTransformation

_USE_SOLVER = "Solve it with lfp_bb instead"


class CharnesCooper(RatioTransformation):
    """Turns a continuous model whose objective is one linear ratio into an LP."""

    label = "charnes_cooper"
    needs_whole_model = True

    def recover_solution(self, model: Any) -> None:
        """Gives the original variables their values, once the LP's solution has been loaded."""
        block = self.get_block(model)
        t, scaled = block.t[0].value, [variable.value or 0.0 for variable in block.scaled.values()]
        if t is None:
            raise ValueError(f"{describe(block.t[0])} has no value. Solve the transformed model first.")
        if t <= tol.SMALLEST_DENOMINATOR * max(map(abs, scaled)):
            raise ValueError(
                f"{describe(block.t[0])} is zero: the best value is approached as variables grow without limit. "
                "Bound them, or use lfp_bb, which returns a point within its gap."
            )
        for variable, value in zip(block.private_data(PRIVATE_SCOPE)["variables"], scaled):
            low, high = variable.bounds
            inside = np.clip(value / t, -np.inf if low is None else low, np.inf if high is None else high)
            variable.set_value(float(inside), skip_validation=True)

    def build(self, block: Any, reading: Reading, chosen: list[Occurrence], config: Any) -> list[Any]:
        ratio, clock = _the_ratio(reading), Clock()
        oriented = orient(reading.problem, clock)
        for row in np.flatnonzero(oriented.curved).tolist():
            raise UnsupportedModelError(f"{describe(reading.constraints[row])} cannot be made linear. {_USE_SOLVER}.")
        problem, cone = oriented.problem, cone_over(oriented.linear)
        RangeLp(oriented.linear, clock).least(0 * problem.cost)  # the LP of an empty region may still have rays
        block.scaled = core.Var([variable.name for variable in reading.variables])
        block.t = core.Var([0], within=core.NonNegativeReals)
        variables = [*block.scaled.values(), block.t[0]]
        for variable, low, high in zip(block.scaled.values(), cone.lower, cone.upper):
            variable.bounds = 0 if low == 0 else None, 0 if high == 0 else None
        block.rows = core.ConstraintList()
        rows = range(len(cone.row_lower))
        for row, body in zip(rows, linear_rows(cone.matrix, variables, rows)):
            if body.nargs():
                block.rows.add(relation(cone.row_lower[row], body, cone.row_upper[row]))
        top, bottom = (
            np.append(f.vector(ratio), f.constant[ratio]) for f in (problem.numerators, problem.denominators)
        )
        block.normalisation = core.Constraint(expr=expression_of(Affine.of_vector(bottom), variables) == 1)
        sense = problem.objective_unit
        objective = Affine.of_vector(sense * problem.weights[ratio] * top, sense * problem.offset)
        block.objective = core.Objective(expr=expression_of(objective, variables), sense=reading.objective.sense)
        first = next(occurrence for occurrence in chosen if occurrence.component is reading.objective)
        block.private_data(PRIVATE_SCOPE).update(variables=reading.variables, ratios=[ratio_of(reading, first)])
        return [reading.objective, *reading.constraints]


def _the_ratio(reading: Reading) -> int:
    problem, objective = reading.problem, reading.objective
    for column in np.flatnonzero(problem.integer):
        raise UnsupportedModelError(f"{describe(reading.variables[column])} is an integer variable. {_USE_SOLVER}.")
    own = [occurrence for occurrence in reading.occurrences if occurrence.component is objective]
    if not own:
        raise UnsupportedModelError("lfp.charnes_cooper needs an active objective that is a linear ratio.")
    if len(own) > 1 or problem.cost.any():
        reason = f"lfp.charnes_cooper takes one ratio with nothing but a constant beside it. {_USE_SOLVER}"
        raise refusal(objective, own[-1].terms[0].typed, reason)
    return own[0].ratio
