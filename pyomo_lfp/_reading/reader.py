"""Assembles the problem from a model's objective and constraints."""

from __future__ import annotations

import gc
import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pyomo.core as core

from .. import _tolerances as tol
from .._clock import Clock
from .._outcome import Unsupported
from .._problem import Affine, Floats, Polyhedron, Problem
from .._rounding import all_settled, without_residues
from .components import misfixed, read_domains, read_side, the_objective, tidied_range
from .constants import NOT_FINITE
from .errors import BadTerm, UnsupportedModelError, describe, refusal
from .linear import Linear, LinearStack
from .merging import RatioTable, merge_terms
from .products import cap_refusal, check_caps, find_reciprocals
from .walker import Form, Term, Walker

_CLOCK_STRIDE = 20_000  # nonzeros between looks at the clock


class Occurrence(NamedTuple):
    """In `component`, the typed terms that share one denominator add up to `weight` times ratio number `ratio`."""

    component: Any
    ratio: int
    weight: float
    denominator_factor: float
    """The first term's denominator over the ratio's."""
    terms: list[Term]


@dataclass
class Reading:
    """A problem, and the Pyomo components behind its columns, rows and ratios."""

    problem: Problem
    variables: list[Any]
    constraints: list[Any]
    objective: Any
    occurrences: list[Occurrence]
    row_allowances: Floats
    """By how much each row may be missed before the model is called infeasible."""
    reciprocal_rows: set[int]
    contradiction: str | None
    """Why the model is infeasible, if one component alone shows it."""

    def affine_parts(self, occurrence: Occurrence) -> tuple[Affine, Affine]:
        """The numerator and denominator of an occurrence, with the denominator as it was first typed there."""
        which, factor = np.array([occurrence.ratio]), np.array([occurrence.denominator_factor])
        tops, bottoms = self.problem.numerators.take(which), self.problem.denominators.take(which)
        return tops.times(factor * occurrence.weight), bottoms.times(factor)

    def require_published_class(self, method: str) -> None:
        way_out = f"which method='{method}' does not take. Use method='auto'"
        for column in np.flatnonzero(self.problem.integer):
            raise UnsupportedModelError(f"{describe(self.variables[column])} is an integer variable, {way_out}.")
        allowed = {id(self.objective), *(id(self.constraints[row]) for row in self.reciprocal_rows)}
        for occurrence in self.occurrences:
            if id(occurrence.component) not in allowed:
                raise refusal(
                    occurrence.component, occurrence.terms[0].typed, f"it is a ratio in a constraint, {way_out}"
                )

    def name_ratio(self, error: Unsupported) -> UnsupportedModelError:
        for occurrence in self.occurrences:
            if occurrence.ratio == error.ratio:
                return refusal(occurrence.component, occurrence.terms[0].typed, error.reason)
        return UnsupportedModelError(f"{error.reason}.")


@contextmanager
def _gc_paused() -> Iterator[None]:
    """A collection would walk the whole model, and reading leaves no cycles to collect."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()


def read_model(model: Any, clock: Clock, is_needed: Callable[[Any], bool] = lambda component: True) -> Reading:
    """Components that are neither needed nor readable are left out, which relaxes the problem."""
    with _gc_paused():
        return _Reader(model, clock, is_needed).read()


class _Reader:
    def __init__(self, model: Any, clock: Clock, is_needed: Callable[[Any], bool]) -> None:
        self._clock, self._is_needed = clock, is_needed
        self._objective = the_objective(model)
        self._walker, self._table = Walker(), RatioTable()
        self._linear_parts, self._weights = LinearStack(), LinearStack()
        self._occurrences: list[Occurrence] = []
        self._reciprocals = find_reciprocals(model, self._walker)
        self._capped = {id(r.variable): r for r in self._reciprocals.values() if r.is_capped}
        self._constraints = list(model.component_data_objects(core.Constraint, active=True, descend_into=True))

    def read(self) -> Reading:
        constants, objective, constraints = self._walker.constants, self._objective, self._constraints
        self._enter(objective, self._form(objective, 0.0 if objective is None else objective.expr) or Form(Linear()))
        lows, highs, work = [], [], 0
        for constraint in constraints:
            low, body, high = _bounded_expression(constraint)
            if id(constraint) in self._reciprocals:
                low, form, high = 0.0, self._reciprocals[id(constraint)].as_row(self._walker), 0.0
            elif (read := self._form(constraint, body)) is not None:
                form = read
            else:
                low, form, high = None, Form(Linear()), None
            self._enter(constraint, form)
            lows.append(read_side(low, constants, -math.inf, constraint))
            highs.append(read_side(high, constants, math.inf, constraint))
            work += len(form.linear.columns) + 20
            if work > _CLOCK_STRIDE:
                work = 0
                self._clock.check()
        problem, allowances = self._assemble(np.array(lows, dtype=float), np.array(highs, dtype=float))
        if self._capped:
            check_caps(list(self._capped.values()), problem, self._walker, self._clock)
        marked = {k for k, constraint in enumerate(constraints) if id(constraint) in self._reciprocals}
        variables, why = self._walker.columns.variables, self._contradiction(problem)
        return Reading(problem, variables, constraints, objective, self._occurrences, allowances, marked, why)

    def _form(self, component: Any, expression: Any) -> Form | None:
        try:
            return self._walker.read(expression)
        except BadTerm as fault:
            if not self._is_needed(component):
                return None
            raise refusal(component, fault.term, fault.reason) from None

    def _enter(self, component: Any, form: Form) -> None:
        self._linear_parts.append(form.linear)
        weights = Linear()
        if form.terms:
            self._clock.check()
            for term in form.terms:
                if not math.isfinite(sum(0.0 * (sum(p.coefficients) + p.constant) for p in term[:2])):
                    raise refusal(component, term.typed, NOT_FINITE)
                if id(term.via) in self._capped:
                    reciprocal = self._capped[id(term.via)]
                    if component is not self._objective:
                        raise cap_refusal(reciprocal.constraint)
                    reciprocal.objective_factor.add(term.numerator)
            for term, members in merge_terms(form.terms):
                ratio, weight, factor = self._table.enter(term)
                weights.columns.append(ratio)
                weights.coefficients.append(weight)
                self._occurrences.append(Occurrence(component, ratio, weight, factor, members))
        self._weights.append(weights)

    def _assemble(self, lows: Floats, highs: Floats) -> tuple[Problem, Floats]:
        variables, terms = self._walker.columns.variables, self._table.terms
        tops, bottoms = LinearStack(), LinearStack()
        for term in terms:
            tops.append(term.numerator)
            bottoms.append(term.denominator)
        width = max(len(variables), 1)  # a model of constants alone gets a dummy column, fixed at zero
        linear, weights = self._linear_parts.affine(width), self._weights.affine(len(terms))
        self._check_finite(linear)
        lower, upper, integer = read_domains(variables, self._walker.constants)
        if not variables:
            lower, upper, integer = np.zeros(1), np.zeros(1), np.zeros(1, dtype=bool)
        sense = 1.0 if self._objective is None else float(self._objective.sense)
        row_constants, sizes = linear.constant[1:], self._linear_parts.sizes[1:]
        sides = np.array(tidied_range(lows, highs))
        lows, highs = all_settled(sides - without_residues(row_constants), sizes + np.abs(sides))
        problem = Problem(
            region=Polyhedron(linear.matrix[1:], lows, highs, lower, upper),
            integer=integer,
            cost=sense * linear.vector(0),
            offset=sense * float(linear.constant[0]),
            weights=sense * weights.vector(0),
            numerators=tops.affine(width),
            denominators=bottoms.affine(width),
            row_weights=weights.matrix[1:],
            objective_unit=sense,
            denominator_units=np.ones(len(terms)),
            row_units=np.ones(len(lows)),
        )
        # A fixed value may come from an earlier solve, and then meets the rows only to that solve's tolerance.
        holds_fixed = problem.rows.magnitudes(1.0 * (lower == upper)) > 0
        if self._walker.constants.fixed_variables or holds_fixed.any():
            holds_fixed |= (sizes > 0) | (np.diff(problem.row_weights.indptr) > 0)
        sizes = sizes + np.where(np.isfinite(sides), np.abs(sides), 0.0).max(axis=0, initial=0.0)
        allowances = np.where(holds_fixed, tol.ROW_PROMISE / 2, np.minimum(tol.ROW_PROMISE / 2, 1e-12 * sizes))
        return problem, np.maximum(allowances, tol.CANCELLED * sizes)

    def _check_finite(self, linear: Affine) -> None:
        components, matrix = [self._objective, *self._constraints], linear.matrix
        for place in np.flatnonzero(~np.isfinite(matrix.data)):
            component = components[np.searchsorted(matrix.indptr, place, side="right") - 1]
            variable = self._walker.columns.variables[matrix.indices[place]]
            raise refusal(component, f"{matrix.data[place]}*{variable.name}", NOT_FINITE)
        for row in np.flatnonzero(~np.isfinite(linear.constant)):
            raise refusal(components[row], linear.constant[row], NOT_FINITE)

    def _contradiction(self, problem: Problem) -> str | None:
        region, constants = problem.region, self._walker.constants
        for components, low, high in (
            (self._walker.columns.variables, region.lower, region.upper),
            (self._constraints, region.row_lower, region.row_upper),
        ):
            for k in np.flatnonzero((low > high) | (low == math.inf) | (high == -math.inf)):
                return f"{describe(components[k])} has bounds that no value meets."
        if (variable := misfixed(list(constants.fixed_variables.values()), constants)) is not None:
            return f"{describe(variable)} is fixed at {variable.value}, outside its bounds or domain."
        return None


def _bounded_expression(constraint: Any) -> tuple[Any, Any, Any]:
    try:
        return constraint.to_bounded_expression()
    except ValueError as error:
        raise UnsupportedModelError(f"{describe(constraint)} cannot be read: {error}") from None
