"""The words of a conflict."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Sequence
from typing import Any

import pyomo.core as core
from pyomo.core.expr.visitor import identify_variables

from .._reading.errors import describe, shortened, show
from .._reading.reader import typed_relation
from .._runtime.plurals import counted
from .._runtime.status import Status

MOST_LISTED = 12
"""A conflict with more members than this has one line for all those of an indexed component."""
_MOST_LINES, _MOST_FIXED, _LONGEST_EXAMPLE = 16, 4, 100
# Rounding moves an LP's value by less than this share.
_NOISE = 1e-11


def family(component: Any) -> str:
    """Returns the name with a star for each index, such as `plant[*].balance[*]`."""
    parent, own = component.parent_block(), component.parent_component()
    name = own.local_name + "[*]" * own.is_indexed()
    return name if parent is None or parent.parent_block() is None else f"{family(parent)}.{name}"


def conflict(
    constraints: Sequence[Any],
    bounds: Sequence[tuple[Any, str]],
    goals: Sequence[Any],
    reaches: dict[int, str],
    doubt: str,
    has_given: bool,
) -> str:
    """The limits' reaches come first, and their limits first among the members."""
    constraints = sorted(constraints, key=lambda constraint: id(constraint) not in reaches)
    members = [*((constraint, None) for constraint in constraints), *bounds]
    groups: dict[Any, list[tuple[Any, str | None]]] = {}
    for place, member in enumerate(members):
        stands_alone = len(members) <= MOST_LISTED or id(member[0]) in reaches
        groups.setdefault(place if stands_alone else family(member[0]), []).append(member)
    shown = list(groups.values())[:_MOST_LINES]
    lines = [reaches[id(constraint)] for constraint in constraints if id(constraint) in reaches]
    lines += [_heading(len(constraints), len(bounds), not doubt, has_given), *map(_group, shown)]
    if hidden := len(members) - sum(map(len, shown)):
        lines.append(f"  The attributes `constraints` and `bounds` have the other {hidden:,}.")
    lines += [f"{describe(goal)} must have a value too, and has none at any point that they allow." for goal in goals]
    return "\n".join([*lines, *_fixed_variables([group[0][0] for group in shown]), *filter(None, [doubt])])


def _heading(constraints: int, bounds: int, is_minimal: bool, has_given: bool) -> str:
    subject = " and ".join(counted(*pair) for pair in ((constraints, "constraint"), (bounds, "bound")) if pair[0])
    if not subject and has_given:
        return "What is given cannot hold by itself. Give less, to see where it conflicts."
    if not subject:
        return "The model is infeasible whatever its constraints and bounds."
    if constraints + bounds == 1:
        return f"This {subject[2:]} cannot hold{' with what is given' * has_given}."
    heading = f"The following {subject} cannot hold together{', with what is given' * has_given}."
    return heading + " Without any one of them, the rest can." * is_minimal


def _group(members: Sequence[tuple[Any, str | None]]) -> str:
    first, side = members[0]
    example = _constraint(first) if side is None else _bound(first, side)
    if len(members) == 1:
        return f"  {example}"
    sides = Counter(side for _, side in members)
    amount = " and ".join(counted(sides[side], f"{side} bound") for side in sides if side)
    example = shortened(example.split(" ", 1)[1], _LONGEST_EXAMPLE)
    return f"  {amount or counted(len(members), 'constraint')} of '{family(first)}'. For example, {example}"


def _fixed_variables(components: Sequence[Any]) -> list[str]:
    terms = [typed_relation(component) for component in components if component.ctype is core.Constraint]
    terms += [component for component in components if component.ctype is core.Var]
    fixed = list({id(v): v for term in terms for v in identify_variables(term) if v.fixed}.values())
    lines = [f"  Var '{variable.name}' is fixed at {variable.value:.10g}." for variable in fixed[:_MOST_FIXED]]
    return lines + [f"  In all, {len(fixed)} of their variables are fixed."] * (len(fixed) > len(lines))


def givens(variable: Any, is_named: bool) -> list[str]:
    """Returns what else is taken as given about a variable that is a conflict by itself."""
    lines = [f"  {describe(variable)} is fixed at {variable.value:.10g}."] if variable.fixed and not is_named else []
    if variable.is_integer():
        lines.append(f"  {describe(variable)} must be {'0 or 1' if variable.is_binary() else 'a whole number'}.")
    return lines


def reach(limit: Any, best: float, bound: float, asked: float, is_attained: bool) -> str:
    """Each number gets the digits that tell it from what is asked. The bound is shown if it is not the same."""
    best = best if abs(best) > _NOISE * min(abs(asked), 1.0) else 0.0
    digits = next((k for k in range(4, 15) if f"{bound:.{k}g}" != f"{asked:.{k}g}"), 15)
    # A large number keeps its whole part, and with it is spared an exponent.
    digits = max(digits, min(len(f"{abs(best):.0f}"), 12))
    step = 10.0 ** (math.floor(math.log10(abs(best or asked))) + 1 - digits)
    beyond = f" but cannot pass {bound:.{digits}g}" if abs(best - bound) > step else ""
    shown, way = round(best / step) * step, math.copysign(1.0, best - asked)
    if is_attained and way * (best - shown) > _NOISE * abs(best):
        # A limit of just the number shown must be one that can be met.
        shown, digits = way * math.ceil(way * best / (step / 10) - _NOISE) * (step / 10), digits + 1
    verb = "can reach" if is_attained else "can come very near to"
    return f"{limit.name} {verb} {shown + 0.0:.{digits}g}{beyond}, and {asked:.{max(digits, 10)}g} is asked."


def miss(limit: Any, least: float) -> str:
    return f"{limit.name} is missed by at least {least:.4g}."


def approach(limit: Any, asked: float) -> str:
    return f"{limit.name} can come very near to the {asked:.10g} that is asked, but cannot reach it."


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
        return f"{describe(constraint)} asks that {show(typed_relation(constraint))}."
    if constraint.ctype is core.SOSConstraint:
        return f"{describe(constraint)} allows only {constraint.level} of its members to differ from zero."
    names = ", ".join(f"'{disjunct.name}'" for disjunct in constraint.disjuncts)
    return f"{describe(constraint)} asks for {'exactly' if constraint.xor else 'at least'} one of {names}."


def _bound(variable: Any, side: str) -> str:
    end = f"least {variable.lb:.10g}" if side == "lower" else f"most {variable.ub:.10g}"
    return f"{describe(variable)} is at {end}."
