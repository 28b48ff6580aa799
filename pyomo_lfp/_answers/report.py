"""The table of a model's ratios at its current point."""

from __future__ import annotations

import html
import math
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any

import pyomo.core as core
from pyomo.core.expr import numeric_expr as ex
from pyomo.core.expr.relational_expr import EqualityExpression
from pyomo.core.expr.visitor import identify_variables

from .._algebra import tolerances as tol
from .._reading.components import active_objectives
from .._reading.disjuncts import Scope, find_scopes
from .._reading.errors import describe, shortened, show
from .._reading.evaluation import Evaluation
from .._reading.reader import objective_expression, typed_relation
from .typed_ratios import BINDING, Quotient, TypedRatios, is_number, without_factors

_FIELDS = "name", "numerator", "denominator", "value", "weight", "contribution", "binds"
_LONGEST_NAME = 40


@dataclass(frozen=True)
class Row:
    name: str
    numerator: float
    denominator: float
    value: float | None
    weight: float | None
    contribution: float | None
    binds: bool | None
    is_idle: bool
    owner: str
    """It names the objective or constraint that the weight is for."""
    is_in_objective: bool
    is_in_extreme: bool
    """Whether it is within a min or a max."""
    holds_objective: bool = False
    """Whether its constraint sets it against a variable of the objective, as in a worst-of model."""


class Report:
    """A model's ratios at one point. It prints as a table, and does not follow later changes to the model."""

    def __init__(self, rows: list[Row]) -> None:
        self._rows = [vars(row) for row in rows]

    def records(self) -> list[dict[str, Any]]:
        """Returns one plain dict for each ratio, as `pandas.DataFrame` takes them. What has no value is None."""
        return [{field: row[field] for field in _FIELDS} for row in self._rows]

    def __repr__(self) -> str:
        table = self._table()
        widths = [max(map(len, column)) for column in zip(*table)]
        lines = (
            "  ".join([name.ljust(widths[0]), *map(str.rjust, numbers, widths[1:]), owner])
            for name, *numbers, owner in table
        )
        return "\n".join(lines) if self._rows else "The model has no ratios."

    def _repr_html_(self) -> str:
        """A notebook would take what stands between two dollar signs for mathematics."""

        def line(tag: str, cells: list[str]) -> str:
            return "<tr>" + "".join(f"<{tag}>{html.escape(cell)}</{tag}>" for cell in cells) + "</tr>"

        heads, *rows = self._table()
        body = f"<thead>{line('th', heads)}</thead><tbody>{''.join(line('td', cells) for cells in rows)}</tbody>"
        return f'<table class="tex2jax_ignore mathjax_ignore">{body}</table>'

    def _table(self) -> list[list[str]]:
        return [[*_FIELDS, "in"], *([*(_cell(row, field) for field in _FIELDS), row["owner"]] for row in self._rows)]


Report.__module__ = "pyomo_lfp"  # so that pickles name no private module


def _cell(row: dict[str, Any], field: str) -> str:
    if (entry := row[field]) is None:
        return "-" if field != "value" else "idle" if row["is_idle"] else "undefined"
    if isinstance(entry, bool):
        return "yes" if entry else "no"
    return entry if isinstance(entry, str) else f"{entry:.0f}" if 1e5 <= abs(entry) < 1e10 else f"{entry:.6g}"


def report(model: Any) -> Report:
    """Describes each ratio of the active objectives and constraints, at the variables' current values."""
    return Report(rows_of(model))


def rows_of(model: Any) -> list[Row]:
    """A ratio that is used in several places has one row, with the weight of the first."""
    evaluation, rows, uses = Evaluation({}, skips=True), dict[int, Row](), Counter[str]()
    ratios, in_objectives = TypedRatios(evaluation), _variables(map(objective_expression, active_objectives(model)))
    for component, sides in _components(model):
        found = [quotient for side in sides for quotient in ratios.of(side)]
        if not found:
            continue
        _require_values(component, sides)
        is_alone = component.ctype is core.Constraint and len({id(quotient.node) for quotient in found}) == 1
        is_tight = _is_tight(component, sides, evaluation)
        outside = _variables(sides) - _variables([quotient.node for quotient in found])
        for quotient in found:
            row = _row(quotient, component, is_tight, ratios, evaluation)
            row = replace(row, holds_objective=bool(outside & in_objectives))
            if (known := rows.get(id(quotient.node))) is not None:
                rows[id(quotient.node)] = _joined(known, row)
                continue
            name = _name(quotient, component if is_alone else None)
            uses[name] += 1
            rows[id(quotient.node)] = replace(row, name=name if uses[name] == 1 else f"{name} ({uses[name]})")
    return list(rows.values())


def _components(model: Any) -> Iterator[tuple[Any, list[Any]]]:
    """Yields each objective with its expression, and each constraint in force with its sides from low to high."""
    yield from ((objective, [objective_expression(objective)]) for objective in active_objectives(model))
    for scope in filter(_is_in_force, find_scopes(model)):
        for constraint in scope.components(core.Constraint):
            yield constraint, list(typed_relation(constraint).args)


def _is_in_force(scope: Scope) -> bool:
    is_on = not scope.parents or (scope.block.indicator_var.value and _is_in_force(scope.parents[0]))
    return bool(scope.is_active and is_on)


def _variables(terms: Iterable[Any]) -> set[int]:
    return {id(variable) for term in terms for variable in identify_variables(term)}


def _require_values(component: Any, sides: list[Any]) -> None:
    for variable in (variable for side in sides for variable in identify_variables(side)):
        if variable.value is None:
            raise ValueError(f"{describe(variable)} in {describe(component)} has no value yet. Solve the model first.")


def _is_tight(component: Any, sides: list[Any], evaluation: Evaluation) -> bool | None:
    if component.ctype is core.Objective:
        return None
    if isinstance(typed_relation(component), EqualityExpression):
        return True
    pairs = [pair for pair in pairwise(sides) if all(side is not None for side in pair)]
    rooms = (
        (evaluation.value(high) - evaluation.value(low), *map(evaluation.size, (low, high))) for low, high in pairs
    )
    return any(room < math.inf and not room > BINDING * max(sizes) + tol.ROW for room, *sizes in rooms)


def _row(quotient: Quotient, component: Any, is_tight: bool | None, ratios: TypedRatios, evaluation: Evaluation) -> Row:
    y, z = math.prod(map(evaluation.value, quotient.tops)), evaluation.value(quotient.bottom)
    # The factors within an Expression that is one ratio belong to its value.
    own = _own_factor(quotient.named, ratios)
    y, weight = y * own, quotient.weight / own
    has_no_value = not abs(z) > tol.CANCELLED * evaluation.size(quotient.bottom) or math.isnan(y)
    is_idle = has_no_value and (abs(y) <= tol.ROW_PROMISE or quotient.is_switched_off)
    value = math.nan if has_no_value else y / z
    contribution = 0.0 if is_idle or weight == 0 else weight * value
    conditions = [condition for condition in (is_tight, quotient.is_chosen) if condition is not None]
    binds = all(conditions) and not (is_idle or quotient.is_switched_off) if conditions else None
    numbers = y + 0.0, z + 0.0, _or_none(value), _or_none(weight), _or_none(contribution)
    return Row(
        "", *numbers, binds, is_idle, component.name, component.ctype is core.Objective, quotient.is_chosen is not None
    )


def _or_none(number: float) -> float | None:
    return None if math.isnan(number) else number + 0.0


def _own_factor(named: Any, ratios: TypedRatios) -> float:
    """Returns 1 unless the Expression is a constant multiple of its ratio."""
    if named is None:
        return 1.0
    node = named.args[0]
    while isinstance(node, ex.ProductExpression | ex.DivisionExpression | ex.NegationExpression):
        (inner, *_), parts = ratios.of(node), [part for part in node.args if not is_number(part)]
        if inner.node is node:
            factor = ratios.of(named.args[0])[0].weight
            return factor if factor and math.isfinite(factor) else 1.0
        if len(parts) > 1:
            break
        node = parts[0]
    return 1.0


def _joined(first: Row, second: Row) -> Row:
    """Two uses within one component add up. A ratio binds if it does so anywhere."""
    binds = first.binds or (first.binds if second.binds is None else second.binds)
    if second.owner != first.owner:
        return replace(first, binds=binds, holds_objective=first.holds_objective or second.holds_objective)
    weight, contribution = (
        None if a is None or b is None else a + b
        for a, b in ((first.weight, second.weight), (first.contribution, second.contribution))
    )
    return replace(first, weight=weight, contribution=contribution, binds=binds)


def _name(quotient: Quotient, constraint: Any) -> str:
    """The constraint is given if it holds no other ratio."""
    denominator = without_factors(quotient.bottom)
    names = (part.name for part in (quotient.named, constraint, denominator) if hasattr(part, "ctype"))
    return next(names, None) or shortened(show(denominator), _LONGEST_NAME)
