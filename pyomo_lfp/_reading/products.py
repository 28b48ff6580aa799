"""Reads back the products that the lfp.* transformations write, such as `y * t` with `t * denominator == 1`."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pyomo.core as core
from pyomo.core.expr import numeric_expr as ex

from .._bounds.range_lp import RangeLp
from .._problem.problem import Problem
from .._reductions.presolve.signs import orient
from .._runtime.clock import Clock
from .._runtime.status import Stop, Unsupported
from .errors import UnsupportedModelError, describe
from .forms import Form, Term
from .linear import Linear, LinearStack
from .walker import Walker

PRIVATE_SCOPE = "pyomo_lfp"
_SLACK = 1e-7


@dataclass
class Reciprocal:
    """`variable * denominator == 1`, or `<= 1` if `is_capped`."""

    constraint: Any
    variable: Any
    denominator: Linear
    typed: Any
    is_capped: bool
    objective_factor: Linear = field(default_factory=Linear)

    def as_row(self, walker: Walker) -> Form:
        """`variable - 1 / denominator`, which is zero."""
        linear = Linear()
        walker.columns.add_variable(linear, self.variable, 1.0)
        return Form(linear, [Term(Linear(-1.0), self.denominator, self.typed)])


def mark_reciprocals(block: Any, constraints: Any) -> None:
    block.private_data(PRIVATE_SCOPE)["reciprocals"] = constraints


def find_reciprocals(model: Any, walker: Walker) -> dict[int, Reciprocal]:
    """The marked constraints that still have the form they were given, by their id. Tells the walker of them."""
    found = {}
    for block in model.block_data_objects(active=True, descend_into=core.Block):
        marked = (getattr(block, "_private_data", None) or {}).get(PRIVATE_SCOPE, {}).get("reciprocals", {})
        for constraint in marked.values():
            low, body, high = constraint.to_bounded_expression()
            if not (constraint.active and isinstance(body, ex.ProductExpression) and high == 1 and low in (None, 1)):
                continue
            variable, denominator = walker.read(body.args[0]).linear, walker.read(body.args[1])
            bottom = denominator.linear.merged()
            if (
                len(variable.columns) == 1
                and body.args[0].is_variable_type()
                and bottom.columns
                and not denominator.terms
            ):
                walker.reciprocals[variable.columns[0]] = bottom
                found[id(constraint)] = Reciprocal(constraint, body.args[0], bottom, body, low is None)
    return found


def check_caps(capped: list[Reciprocal], problem: Problem, walker: Walker, clock: Clock) -> None:
    """`t * denominator <= 1` is read as an equation, which is right only if the objective always pushes t up to it."""
    region, width = problem.region, problem.variable_count
    try:
        oriented = orient(problem, clock)
    except (Stop, Unsupported):
        return  # these are for the solve to report
    range_lp = RangeLp(oriented.linear, clock, (oriented.enclosure.lower, oriented.enclosure.upper))
    uses = np.bincount(region.matrix.indices, minlength=width)
    for functions in problem.numerators, problem.denominators:
        uses[functions.matrix.indices] += 1
    for reciprocal in capped:
        column, stack = walker.columns.find(reciprocal.variable), LinearStack()
        factor = reciprocal.objective_factor.times(-problem.objective_unit)
        factor.add_constant(-float(problem.cost[column]))  # a constant numerator makes a linear term
        stack.append(factor)
        stack.append(reciprocal.denominator)
        functions = stack.affine(width)
        try:
            gain, bottom = range_lp.lows(functions)
        except Stop:
            continue
        reaches_cap = bottom > 0 and bottom * region.upper[column] >= 1 - _SLACK
        size = 0.0 if range_lp.last_point is None else functions.magnitudes(np.abs(range_lp.last_point) + 1)[0]
        if not (uses[column] == 1 and reaches_cap and gain >= -_SLACK * size):
            raise cap_refusal(reciprocal.constraint)


def cap_refusal(constraint: Any) -> UnsupportedModelError:
    return UnsupportedModelError(
        f"{describe(constraint)} multiplies variables, and the model has changed so that it no longer stands for a "
        "ratio. Reverse the lfp.eq transformation, or apply it after the change."
    )
