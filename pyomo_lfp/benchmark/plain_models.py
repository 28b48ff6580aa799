"""Small models as plain numbers, for the oracles of conflicts and fronts, and their disguised forms in Pyomo.

The oracles see only the numbers. A disguise changes the units, the origins and the order, and so no answer.
"""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.gdp import Disjunct, Disjunction

from .._algebra.arrays import Floats

_FAR_ORIGIN = 1e6  # as of a map's coordinates, or of a meter that has long been running
_UNIT_DECADES = 9  # either way from 1, which spans nanometres to gigawatts


@dataclass
class Line:
    """An affine function, with its coefficients by column."""

    terms: dict[int, float]
    constant: float = 0.0

    def at(self, x: Any) -> Any:
        """`x[j]` may be a number, an array of numbers or a Pyomo expression."""
        return sum(coefficient * x[j] for j, coefficient in self.terms.items()) + self.constant

    def dense(self, width: int) -> Floats:
        coefficients = np.zeros(width)
        coefficients[list(self.terms)] = list(self.terms.values())
        return coefficients


@dataclass
class Quotient:
    """A line, or with a denominator, a ratio of two."""

    numerator: Line
    denominator: Line | None = None

    def at(self, x: Any) -> Any:
        return self.numerator.at(x) if self.denominator is None else self.numerator.at(x) / self.denominator.at(x)


@dataclass
class Row:
    low: float
    body: Quotient
    high: float
    disjunct: int | None = None
    """It is 0 or 1 for a row that holds only in that Disjunct of the model's one Disjunction."""


@dataclass
class Column:
    lower: float
    upper: float
    is_integer: bool = False
    is_binary: bool = False
    """A binary's 0 and 1 are its type, and no bounds."""


@dataclass
class PlainModel:
    columns: list[Column] = field(default_factory=list)
    rows: list[Row] = field(default_factory=list)
    objectives: list[tuple[Quotient, int]] = field(default_factory=list)
    """Each has its sense, which is 1 to minimise and -1 to maximise."""

    @property
    def has_disjunction(self) -> bool:
        return any(row.disjunct is not None for row in self.rows)

    def add_column(self, column: Column) -> int:
        self.columns.append(column)
        return len(self.columns) - 1

    def name_by_helper(self, line: Line) -> Line:
        """Adds a free variable with an equation that makes it the line, and returns that variable."""
        helper = self.add_column(Column(-np.inf, np.inf))
        self.rows.append(Row(0.0, Quotient(Line(line.terms | {helper: -1.0}, line.constant)), 0.0))
        return Line({helper: 1.0})


class TypedModel:
    """A plain model in Pyomo. Its variable j is `units[j] * (x[j] + origins[j])`."""

    def __init__(self, plain: PlainModel, rng: np.random.Generator | None = None) -> None:
        """With `rng` it is disguised: in odd units, or about far origins, or both, and always in another order."""
        self.model = model = pyo.ConcreteModel()
        width, height = len(plain.columns), len(plain.rows)
        self.units, self.origins = np.ones(width), np.zeros(width)
        if rng is not None:
            self._draw_disguise(plain, rng)
        model.x = pyo.Var(range(width) if rng is None else rng.permutation(width).tolist())
        x = [self._declared(j, column) for j, column in enumerate(plain.columns)]
        if plain.has_disjunction:
            model.mode = Disjunct([0, 1])
            model.either = Disjunction(expr=[model.mode[0], model.mode[1]])
        self.constraints: dict[int, Any] = {}
        """They are those of the plain rows, by number."""
        for i in range(height) if rng is None else rng.permutation(height).tolist():
            row = plain.rows[i]
            low, high = (side if np.isfinite(side) else None for side in (row.low, row.high))
            relation = row.body.at(x) == low if low == high else (low, row.body.at(x), high)
            self.constraints[i] = pyo.Constraint(expr=relation)
            (model if row.disjunct is None else model.mode[row.disjunct]).add_component(f"row{i}", self.constraints[i])
        model.goals = pyo.ObjectiveList()
        self.objectives = [model.goals.add(goal.at(x), sense=sense) for goal, sense in plain.objectives]

    def loaded_point(self) -> Floats:
        """Returns the variables' values in the plain model's terms, with NaN for those that have none."""
        values = np.array([self.model.x[j].value for j in range(len(self.units))], dtype=float)
        return values / self.units - self.origins

    def _draw_disguise(self, plain: PlainModel, rng: np.random.Generator) -> None:
        has_units, has_origins = [(True, False), (False, True), (True, True)][rng.integers(3)]
        for j, column in enumerate(plain.columns):
            if has_units and not column.is_integer:
                self.units[j] = 10.0 ** rng.integers(-_UNIT_DECADES, _UNIT_DECADES + 1)
            if has_origins and not column.is_binary and rng.random() < 0.5:
                self.origins[j] = _FAR_ORIGIN

    def _declared(self, j: int, column: Column) -> Any:
        """Gives variable j its domain and bounds, and returns the expression for the plain variable."""
        variable, unit, origin = self.model.x[j], float(self.units[j]), float(self.origins[j])
        variable.domain = pyo.Binary if column.is_binary else pyo.Integers if column.is_integer else pyo.Reals
        if not column.is_binary:
            variable.bounds = unit * (column.lower + origin), unit * (column.upper + origin)
        return variable / unit - origin
