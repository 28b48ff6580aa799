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
from pyomo.core.expr.relational_expr import EqualityExpression

from .._algebra import tolerances as tol
from .._reading.components import active_objectives
from .._reading.constants import is_branch
from .._reading.disjuncts import Scope, find_scopes
from .._reading.errors import describe, shortened, show
from .._reading.evaluation import Evaluation
from .._reading.reader import objective_expression, typed_relation
from .typed_ratios import BINDING, Quotient, TypedRatios, is_variable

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
    adds_to_objective: bool = False
    """Whether its constraint is tight, and has the objective's own variable alone on the other side."""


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
    rows, uses, readers = dict[tuple[int, int], Row](), Counter[str](), _Readers()
    components, checked = list(_components(model)), set[int]()
    objectives = [(component, sides) for component, sides in components if component.ctype is core.Objective]
    in_objectives = {id(variable) for _, sides in objectives for variable in _variables(sides, set())}
    for component, sides in components:
        if not any(map(readers.skipping.holds_any, sides)):
            continue
        for owner, terms in (component, sides), *objectives:
            _require_values(owner, terms, checked)
        ratios, found = readers.read(sides)
        nodes = {id(quotient.node) for _, quotient in found}
        sole_owner = component if component.ctype is core.Constraint and len(nodes) == 1 else None
        beside = list(_variables(sides, set(nodes)))
        own_rows = [_row(quotient, component, ratios.evaluation) for _, quotient in found]
        is_tight = _is_tight(component, sides, own_rows, ratios.evaluation)
        holds_objective = any(id(variable) in in_objectives for variable in beside)
        adds = bool(is_tight) and any(side is whole for side in sides for _, (whole,) in objectives)
        if _is_equation(component) and not all(variable.fixed for variable in beside):
            is_tight = None  # It only names a value, and holds nothing back.
        for (side, quotient), row in zip(found, own_rows):
            binds = _binds(quotient, row, is_tight)
            row = replace(row, binds=binds, holds_objective=holds_objective, adds_to_objective=adds)
            row = row if side == found[0][0] else _negated(row)
            if (key := (id(quotient.node), id(quotient.named))) in rows:
                rows[key] = _joined(rows[key], row)
                continue
            uses[name := _name(quotient, sole_owner, ratios)] += 1
            rows[key] = replace(row, name=name if uses[name] == 1 else f"{name} ({uses[name]})")
    return list(rows.values())


def objective_value(objective: Any) -> float:
    """It is NaN if the objective has none."""
    whole = objective_expression(objective)
    return _Readers().read([whole])[0].evaluation.value(whole)


class _Readers:
    """The point does not say whether its solve skipped 0/0, so a component is taken to skip only if it must."""

    def __init__(self) -> None:
        self.skipping, self._plain = (TypedRatios(Evaluation({}, skips)) for skips in (True, False))

    def read(self, sides: list[Any]) -> tuple[TypedRatios, list[tuple[int, Quotient]]]:
        """Returns the reader that fits, and each quotient with the number of its side."""
        found = _quotients(self.skipping, sides)
        has_extreme = any(quotient.is_chosen is not None for _, quotient in found)
        if has_extreme and not any(_is_zero(quotient.bottom, self.skipping.evaluation) for _, quotient in found):
            return self._plain, _quotients(self._plain, sides)
        return self.skipping, found


def _quotients(ratios: TypedRatios, sides: list[Any]) -> list[tuple[int, Quotient]]:
    return [(k, quotient) for k, side in enumerate(sides) for quotient in ratios.of(side)]


def _is_zero(term: Any, evaluation: Evaluation) -> bool:
    return not abs(evaluation.value(term)) > tol.CANCELLED * evaluation.size(term)


def _is_equation(component: Any) -> bool:
    return component.ctype is core.Constraint and isinstance(typed_relation(component), EqualityExpression)


def _components(model: Any) -> Iterator[tuple[Any, list[Any]]]:
    """Yields each objective with its expression, and each constraint in force with its sides from low to high."""
    yield from ((objective, [objective_expression(objective)]) for objective in active_objectives(model))
    for scope in filter(_is_in_force, find_scopes(model)):
        for constraint in scope.components(core.Constraint):
            yield constraint, list(typed_relation(constraint).args)


def _is_in_force(scope: Scope) -> bool:
    """A Disjunct that has not been decided counts, so that its lack of values is reported."""
    is_on = not scope.parents or (scope.block.indicator_var.value is not False and _is_in_force(scope.parents[0]))
    return scope.is_active and is_on


def _variables(terms: Iterable[Any], seen: set[int]) -> Iterator[Any]:
    """It does not look within the nodes that have been `seen`, and adds to them."""
    waiting = list(terms)[::-1]
    while waiting:
        if is_variable(node := waiting.pop()):
            yield node
        elif is_branch(node) and id(node) not in seen:
            seen.add(id(node))
            waiting += node.args[::-1]


def _require_values(component: Any, sides: list[Any], checked: set[int]) -> None:
    for variable in _variables(sides, checked):
        if variable.value is None:
            raise ValueError(f"{describe(variable)} in {describe(component)} has no value yet. Solve the model first.")


def _is_tight(component: Any, sides: list[Any], rows: list[Row], evaluation: Evaluation) -> bool | None:
    """The tolerance goes by the sides' values and not by their terms, in which a big M may have cancelled."""
    if component.ctype is core.Objective:
        return None
    if _is_equation(component):
        return True
    levels = [evaluation.value(side) for side in sides if side is not None]
    size = sum(abs(row.contribution or 0.0) for row in rows)
    return any(
        high - low < math.inf and not high - low > BINDING * max(abs(low), abs(high), size) + tol.ROW
        for low, high in pairwise(levels)
    )


def _row(quotient: Quotient, component: Any, evaluation: Evaluation) -> Row:
    y, z = math.prod(map(evaluation.value, quotient.tops)), evaluation.value(quotient.bottom)
    # The numbers within an Expression that is a multiple of one ratio belong to its value.
    own = quotient.own if _is_multiple(quotient) else 1.0
    y, weight = y * own, quotient.weight / own
    has_no_value = _is_zero(quotient.bottom, evaluation) or math.isnan(y)
    is_idle = has_no_value and (abs(y) <= tol.ROW_PROMISE or quotient.is_switched_off)
    value = math.nan if has_no_value else y / z
    contribution = 0.0 if is_idle or weight == 0 else weight * value
    numbers = y + 0.0, z + 0.0, _or_none(value), _or_none(weight), _or_none(contribution)
    places = component.name, component.ctype is core.Objective, quotient.is_chosen is not None
    return Row("", *numbers, None, is_idle, *places)


def _is_multiple(quotient: Quotient) -> bool:
    return quotient.named is not None and 0 < abs(quotient.own) < math.inf


def _binds(quotient: Quotient, row: Row, is_tight: bool | None) -> bool | None:
    conditions = [condition for condition in (is_tight, quotient.is_chosen) if condition is not None]
    return all(conditions) and not (row.is_idle or quotient.is_switched_off or row.weight == 0) if conditions else None


def _or_none(number: float) -> float | None:
    return None if math.isnan(number) else number + 0.0


def _negated(row: Row) -> Row:
    weight, contribution = (None if number is None else 0.0 - number for number in (row.weight, row.contribution))
    return replace(row, weight=weight, contribution=contribution)


def _joined(first: Row, second: Row) -> Row:
    """Two uses within one component add up. A ratio binds if it does so anywhere."""
    binds = first.binds or (first.binds if second.binds is None else second.binds)
    if second.owner != first.owner:
        return replace(first, binds=binds, holds_objective=first.holds_objective or second.holds_objective)
    weight, contribution = (
        None if a is None or b is None else a + b
        for a, b in ((first.weight, second.weight), (first.contribution, second.contribution))
    )
    is_in_extreme = first.is_in_extreme or second.is_in_extreme
    return replace(first, weight=weight, contribution=contribution, binds=binds, is_in_extreme=is_in_extreme)


def _name(quotient: Quotient, constraint: Any, ratios: TypedRatios) -> str:
    """The constraint is given if it holds no other ratio."""
    if quotient.named is not None:
        return str(quotient.named.name if _is_multiple(quotient) else f"ratio in {quotient.named.name}")
    denominator = ratios.without_factors(quotient.bottom)
    names = (part.name for part in (constraint, denominator) if hasattr(part, "ctype"))
    return next(names, None) or shortened(show(denominator), _LONGEST_NAME)
