"""The words of a conflict."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import pyomo.core as core
from pyomo.core.expr.visitor import identify_variables

from .._reading.errors import describe, show
from .._runtime.status import Status

_MOST_SHOWN, _MOST_FIXED = 40, 8


def conflict(
    constraints: Sequence[Any],
    bounds: Sequence[tuple[Any, str]],
    goals: Sequence[Any],
    reaches: dict[int, str],
    doubt: str,
) -> str:
    counts = ((len(constraints), "constraint"), (len(bounds), "bound"))
    subject = " and ".join(f"{count} {noun}{'s' * (count > 1)}" for count, noun in counts if count)
    if not subject:
        lines = ["The model is infeasible whatever its constraints and bounds."]
    elif len(constraints) + len(bounds) == 1:
        lines = [f"This {subject[2:]} cannot hold."]
    else:
        lines = [f"These {subject} cannot hold together." + ("" if doubt else " Without any one, the rest can.")]
    first = sorted(constraints, key=lambda constraint: id(constraint) not in reaches)
    lines += _shortened([_constraint(c) for c in first[:_MOST_SHOWN]], len(constraints), "constraints")
    lines += _shortened([_bound(*bound) for bound in bounds[:_MOST_SHOWN]], len(bounds), "bounds")
    lines += [f"{describe(goal)} must have a value too, and has none at any point that they allow." for goal in goals]
    rows = (constraint.expr for constraint in first[:_MOST_SHOWN] if constraint.ctype is core.Constraint)
    variables = [*(v for row in rows for v in identify_variables(row)), *(variable for variable, _ in bounds)]
    fixed = list({id(variable): variable for variable in variables if variable.fixed}.values())
    lines += _shortened(
        [f"  Var '{v.name}' is fixed at {v.value:.10g}." for v in fixed[:_MOST_FIXED]], len(fixed), "fixed"
    )
    return "\n".join([*lines, *reaches.values(), *filter(None, [doubt])])


def givens(variable: Any, is_named: bool) -> list[str]:
    """Returns what else is taken as given about a variable that is a conflict by itself."""
    lines = [f"  {describe(variable)} is fixed at {variable.value:.10g}."] if variable.fixed and not is_named else []
    if variable.is_integer():
        lines.append(f"  {describe(variable)} must be {'0 or 1' if variable.is_binary() else 'a whole number'}.")
    return lines


def reach(limit: Any, best: float, asked: float, sense: float) -> str:
    digits = next((k for k in range(5, 16) if f"{best:.{k}g}" != f"{asked:.{k}g}"), 16)
    verb = "reach" if sense < 0 else "come down to"
    return f"Within the others, {limit.name} can {verb} {best + 0.0:.{digits}g}, and {asked:.{digits}g} is asked."


def only_denominator(limit: Any, skips: bool) -> str:
    cure = "" if skips else " To leave out a ratio at 0/0, as for a plant that is idle, pass zero_over_zero='skipped'."
    return f"{limit.name} matters only through a denominator, which the others force to zero.{cure}"


def stopped(status: Status, is_proved: bool) -> str:
    if is_proved:
        return f"The search ended early ({status.value}), so this set may not be minimal."
    return (
        f"The search ended early ({status.value}), before the model was shown to be feasible or infeasible. The set is "
        "all of the model: it may be no conflict, and may not be minimal."
    )


def undecided(component: Any, side: str | None) -> str:
    subject = describe(component) if side is None else f"the {side} bound of {describe(component)}"
    return f"This set may not be minimal: the solver could not decide whether it conflicts without {subject}."


def _constraint(constraint: Any) -> str:
    if constraint.ctype in (core.Constraint, core.LogicalConstraint):
        return f"  {describe(constraint)} asks that {show(constraint.expr)}."
    if constraint.ctype is core.SOSConstraint:
        return f"  {describe(constraint)} allows only {constraint.level} of its members to differ from zero."
    names = ", ".join(f"'{disjunct.name}'" for disjunct in constraint.disjuncts)
    return f"  {describe(constraint)} asks for {'exactly' if constraint.xor else 'at least'} one of {names}."


def _bound(variable: Any, side: str) -> str:
    return f"  {describe(variable)} is at " + (
        f"least {variable.lb:.10g}." if side == "lower" else f"most {variable.ub:.10g}."
    )


def _shortened(lines: list[str], count: int, noun: str) -> list[str]:
    return lines + [f"  There are {count - len(lines)} more {noun}."] * (count > len(lines))
