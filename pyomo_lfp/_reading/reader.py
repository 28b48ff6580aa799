"""Assembles the problem from a model's objective and constraints."""

from __future__ import annotations

import gc
import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field, replace
from functools import cache, cached_property, partial
from typing import Any, NamedTuple

import numpy as np
import pyomo.core as core
from pyomo.core.base.constraint import ConstraintData
from pyomo.core.expr.numeric_expr import LinearExpression
from pyomo.gdp import Disjunction

from .._algebra import tolerances as tol
from .._algebra.affine import Affine, Polyhedron
from .._algebra.arrays import Floats
from .._algebra.rounding import all_settled, without_residues
from .._lp.guest import as_guest
from .._problem.problem import Problem
from .._reductions.rewrites.draft import Draft
from .._reductions.rewrites.extras import CannotRewrite, Extras, NeedsBound, OrderedSet, Source
from .._reductions.rewrites.lapsing_rows import denominator_signs
from .._reductions.rewrites.named_norms import with_norms
from .._reductions.rewrites.ranges import Ranges
from .._runtime.clock import Clock
from .._runtime.status import Stop, Unsupported
from .components import misfixed, read_domains, read_side, the_objective, tidied_range
from .constants import NOT_FINITE, WHERE_FIXED, Constants
from .defined_factors import DefinedFactors
from .disjuncts import Scope, find_scopes
from .errors import BadTerm, Undefined, UnsupportedModelError, describe, refusal
from .fixed_residues import without_fixed_residues
from .forms import Form, Term
from .functions import Auxiliary
from .linear import Linear, LinearStack
from .logic import Logic, Row
from .lone_ratios import find_lone_ratios
from .merging import RatioTable, merge_terms
from .origins import Recentring, find_origins, in_continuous_products, origins_by_bounds, with_ties_kept
from .products import cap_refusal, check_caps, find_reciprocals
from .view import WHOLE, View
from .walker import Walker

_CLOCK_STRIDE = 20_000  # nonzeros between looks at the clock
# Where the constants of a linear expression are multiplied out beyond this size, their rounding can show in a row.
_LARGE_CONSTANTS = 1e5


class Occurrence(NamedTuple):
    """In `component`, the typed terms that share one denominator add up to `weight` times ratio number `ratio`."""

    component: Any
    ratio: int
    weight: float
    denominator_factor: float
    """The first term's denominator over the ratio's."""
    terms: list[Term]


class Typed(NamedTuple):
    """An objective or a constraint whose reading is more than a list of its terms, with its expression as typed."""

    component: Any
    expression: Any
    row: int
    """It is -1 for the objective."""
    low: float = -math.inf
    high: float = math.inf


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
    extras: Extras
    booleans: list[Any]
    """The BooleanVars in logical constraints that have binaries of their own."""
    contradictor: Any = None
    """The component behind the contradiction."""
    goals: dict[int, float] = field(default_factory=dict)
    """For each goal of the view, its row and its constant."""
    typed: list[Typed] = field(default_factory=list)
    origins: Floats | None = None
    """Each column is its variable less its origin, if any variable has one."""
    tests: list[tuple[Any, int, int]] = field(default_factory=list)
    """Each is the typed condition of a jump, with the indicators of its two branches."""

    def model_values(self, point: Floats) -> Floats:
        """Returns the values that the model's variables have at a point of the problem."""
        if self.origins is None:
            return point
        values = point + self.origins
        for j in np.flatnonzero(self.origins).tolist():
            low, high = self.variables[j].bounds
            values[j] = np.clip(values[j], -math.inf if low is None else low, math.inf if high is None else high)
        return values

    def point_at(self, values: Floats) -> Floats:
        """Returns the point of the problem at which the model's variables have these values."""
        return values if self.origins is None else values - self.origins

    def aimed_at(self, goal: int, sense: float) -> Problem:
        """With one of the goals as the objective."""
        problem, (row, constant) = self.problem, list(self.goals.items())[goal]
        cost, weights = (sense * part[[row]].toarray()[0] for part in (problem.region.matrix, problem.row_weights))
        return replace(problem, cost=cost, weights=weights, offset=sense * constant, objective_unit=sense)

    @cached_property
    def leaves(self) -> list[Any]:
        """The Var, or else the expression, that each column stands for."""
        return [column.expression if isinstance(column, Auxiliary) else column for column in self.variables]

    @cached_property
    def own_variables(self) -> dict[int, Any]:
        """The model's own Vars, by column."""
        return {j: column for j, column in enumerate(self.variables) if not isinstance(column, Auxiliary)}

    def affine_parts(self, occurrence: Occurrence) -> tuple[Affine, Affine]:
        """The numerator and denominator of an occurrence, with the denominator as it was first typed there."""
        which, factor = np.array([occurrence.ratio]), np.array([occurrence.denominator_factor])
        tops, bottoms = self.problem.numerators.take(which), self.problem.denominators.take(which)
        return tops.times(factor * occurrence.weight), bottoms.times(factor)

    def require_published_class(self, method: str) -> None:
        way_out = f"which method='{method}' does not take. Use method='auto'"
        extras = self.extras
        for source in [item.source for item in extras.definitions] + [item.source for item in extras.ordered_sets]:
            raise refusal(source.component, source.term, f"it is neither linear nor a linear ratio, {way_out}")
        for column in np.flatnonzero(self.problem.integer):
            if column not in self.own_variables:
                raise UnsupportedModelError(f"The model has a LogicalConstraint, {way_out}.")
            raise UnsupportedModelError(f"{describe(self.variables[column])} is an integer variable, {way_out}.")
        allowed = {id(self.objective), *(id(self.constraints[row]) for row in self.reciprocal_rows)}
        for occurrence in self.occurrences:
            if id(occurrence.component) not in allowed:
                raise refusal(
                    occurrence.component, occurrence.terms[0].typed, f"it is a ratio in a constraint, {way_out}"
                )

    def name_ratio(self, error: Unsupported) -> UnsupportedModelError:
        if isinstance(error, NeedsBound):
            variable = self.own_variables.get(-1 if error.column is None else error.column)
            cure = "Bound its variables" if variable is None else f"Give a bound to {describe(variable)}"
            cure = "Keep each denominator in it away from zero" if error.has_pole else cure
            return refusal(*error.source, f"{error.reason}. {cure}")
        if isinstance(error, CannotRewrite):
            return refusal(*error.source, error.reason)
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


def read_model(
    model: Any,
    clock: Clock,
    is_needed: Callable[[Any], bool] = lambda component: True,
    rewrites: bool = True,
    lapses: bool = False,
    view: View = WHOLE,
    skips: bool = False,
) -> Reading:
    """Components that are neither needed nor readable are left out, which relaxes the problem.

    Without `rewrites`, only linear terms and ratios in plain constraints are readable. If rows may lapse at 0/0, a
    ratio is kept whose denominator is fixed at zero.
    """

    def reader(recentring: Recentring | None = None, factors: DefinedFactors | None = None) -> _Reader:
        return _Reader(model, clock, is_needed, rewrites, Constants(clock, lapses, skips), view, recentring, factors)

    def with_equations(reading: Reading, recentring: Recentring | None = None) -> Reading:
        if view.trusts_bounds and (
            factors := DefinedFactors.of(reading.problem, reading.extras, reading.variables, clock)
        ):
            with suppress(UnsupportedModelError):
                return reader(recentring, factors).read()
        return reading

    def read() -> Reading:
        reading, retyped = (first := reader()).read(), None
        if rewrites and view.recentres and (recentring := first.recentring_of(reading)):
            # Some terms are recognised by their shape, which retyping changes. The first reading then stands.
            with suppress(UnsupportedModelError):
                retyped = _in_the_models_variables(with_equations(reader(recentring).read(), recentring), recentring)
        return retyped or with_equations(reading)

    with _gc_paused(), as_guest():
        reading = read()
    if lapses:
        signs, constraints = cache(partial(_signs_when_free, model, clock, view)), reading.constraints
        reading.extras.sign_when_free = lambda row: signs().get(id(constraints[row]), 0.0)
    return reading


def _in_the_models_variables(reading: Reading, recentring: Recentring) -> Reading | None:
    """Returns None if a variable was also met outside the retyped expressions, as in a count of a logical one."""
    if any(map(recentring.has_replaced, reading.variables)):
        return None
    pairs = [recentring.originals.get(id(column), (column, 0.0)) for column in reading.variables]
    variables, origins = [column for column, _ in pairs], np.array([at for _, at in pairs])
    is_rounded = np.array([id(variable) not in recentring.decimals for variable in variables])
    problem = with_ties_kept(reading.problem, origins * is_rounded)
    typed = recentring.typed_nodes() if reading.tests else {}
    tests = [(typed.get(id(test), test), first, second) for test, first, second in reading.tests]
    return replace(reading, problem=problem, variables=variables, origins=origins, tests=tests)


def _signs_when_free(model: Any, clock: Clock, view: View) -> dict[int, float]:
    """Of the denominators in constraints on one ratio, by the constraint's id, if no variable were fixed."""
    try:
        reading = _Reader(
            model, clock, lambda component: False, True, Constants(clock, frees_variables=True), view
        ).read()
        draft = Draft(reading.problem, reading.extras, reading.row_allowances)
        signs = denominator_signs(draft, Ranges(draft, clock), clock, draft.single_ratio_rows())
    except (UnsupportedModelError, Stop):
        clock.check()
        return {}
    return {id(reading.constraints[row]): sign for row, (sign, _) in signs.items()}


class _Reader:
    def __init__(
        self,
        model: Any,
        clock: Clock,
        is_needed: Callable[[Any], bool],
        rewrites: bool,
        constants: Constants,
        view: View,
        recentring: Recentring | None = None,
        factors: DefinedFactors | None = None,
    ) -> None:
        self._recentring, self._roots, self._was_retyped = recentring, list[Any](), False
        self._model, self._clock, self._is_needed, self._rewrites = model, clock, is_needed, rewrites
        self._view, self._objective = view, the_objective(model) if view.goals is None else None
        self._choices = {id(disjunct): is_on for disjunct, is_on in view.choices}
        self._walker, self._table, self._extras = (
            Walker(clock, constants, rewrites, view, factors),
            RatioTable(),
            Extras(),
        )
        self._linear_parts, self._weights = LinearStack(), LinearStack()
        self._occurrences: list[Occurrence] = []
        self._reciprocals = find_reciprocals(model, self._walker)
        self._capped = {id(r.variable): r for r in self._reciprocals.values() if r.is_capped}
        self._owners: list[Any] = []
        """The component behind each row."""
        self._sides: list[tuple[float, float]] = []
        self._typed: list[Typed] = []
        self._walker.is_recentred = recentring is not None

    def read(self) -> Reading:
        objective, logic = self._objective, Logic(self._walker, self._clock)
        self._walker.enter(objective)
        form = self._form(objective, expression := objective_expression(objective)) or Form(Linear())
        self._note_typed(Typed(objective, expression, -1), form)
        self._enter(objective, form, -1, None)
        scopes = find_scopes(self._model, self._clock) if self._rewrites else [Scope(self._model)]
        indicators = {scope: logic.indicator(scope.block) if scope.parents else Linear(1.0) for scope in scopes}
        conditions = self._conditions(indicators)
        for scope, condition in conditions.items():
            self._read_constraints(scope, condition)
        constraints = list(self._owners)
        for scope, on in self._clock.each(indicators.items()) if self._rewrites else ():
            for parent in scope.parents:
                # A fixed indicator in a deactivated Disjunct counts for as little as the rest of it.
                if on.columns or (on.constant and parent.is_active):
                    self._keep_below(scope, on, indicators[parent] if parent.is_active else Linear())
            if scope in conditions:
                self._read_logic(logic, scope, on, conditions[scope])
        goals = self._read_goals()
        self._read_arguments()
        problem, allowances = self._assemble(*np.array(self._sides, dtype=float).reshape(-1, 2).T)
        if problem.skips:
            self._extras.lone_ratios = find_lone_ratios(problem, self._extras, len(constraints))
        if self._capped:
            check_caps(list(self._capped.values()), problem, self._walker, self._clock)
        marked = {k for k, constraint in enumerate(constraints) if id(constraint) in self._reciprocals}
        variables, (culprit, why) = self._walker.columns.variables, self._contradiction(problem)
        occurrences, extras = self._occurrences, with_norms(problem, self._extras, self._view.split, self._clock)
        return Reading(
            problem,
            variables,
            constraints,
            objective,
            occurrences,
            allowances,
            marked,
            why,
            extras,
            logic.linked,
            culprit,
            goals,
            self._typed,
            tests=[(d.source.term.args[0], d.column, d.jump.otherwise) for d in extras.definitions if d.jump],
        )

    def recentring_of(self, reading: Reading) -> Recentring | None:
        """Returns None unless the model that has just been read measures some variable from a far origin."""
        if reading.contradiction or self._reciprocals:
            return None
        problem, variables, suspects = reading.problem, reading.own_variables, [t.expression for t in reading.typed]
        origins, is_decimal = find_origins(problem, variables, suspects, self._roots, self._clock)
        if reading.extras or self._walker.constants.lapses:
            is_own = np.isin(np.arange(len(origins)), list(variables))
            origins = np.where(origins, origins, origins_by_bounds(problem, reading.extras, self._clock) * is_own)
            origins[in_continuous_products(problem, reading.extras) & ~is_decimal] = 0.0
        return Recentring(problem, variables, origins, is_decimal, self._clock) if origins.any() else None

    def _read(self, expression: Any) -> Form:
        self._roots.append(expression)
        retyped = self._recentring.retyped(expression) if self._recentring else expression
        self._was_retyped = retyped is not expression
        return self._walker.read(retyped)

    def _note_typed(self, typed: Typed, form: Form) -> None:
        """Keeps the component that has just been read, unless nothing in it can have been misread."""
        has_large_constants = form.linear.size > _LARGE_CONSTANTS and typed.expression.__class__ is not LinearExpression
        if self._walker.met_nonlinear or has_large_constants or self._was_retyped:
            self._typed.append(typed)

    def _conditions(self, indicators: dict[Scope, Linear]) -> dict[Scope, int | None]:
        """For each scope that may be on, the binary on which its rows depend. One that is fixed on has its parent's."""
        conditions: dict[Scope, int | None] = {}
        for scope, on in indicators.items():
            if not scope.parents:
                conditions[scope] = None
            elif id(scope.block) in self._choices:
                if self._choices[id(scope.block)] and scope.parents[0] in conditions:
                    conditions[scope] = None
            elif scope.is_active and scope.parents[0] in conditions and (on.columns or on.constant > 0.5):
                above = conditions[scope.parents[0]]
                conditions[scope] = on.columns[0] if on.columns else above
                if on.columns and above is not None:
                    self._extras.parents[on.columns[0]] = above
        return conditions

    def _keep_below(self, scope: Scope, on: Linear, parent: Linear) -> None:
        if parent.columns or parent.constant < 0.5:
            self._add_row(scope.block, 0.0, Form(parent.times(1.0).add(on, -1.0)), math.inf)

    def _read_constraints(self, scope: Scope, condition: int | None) -> None:
        constants, work = self._walker.constants, 0
        self._clock.check()
        for constraint in scope.components(core.Constraint):
            if not (self._view.keeps(constraint) or id(constraint) in self._reciprocals):
                continue
            self._walker.enter(constraint, condition)
            low, body, high = _bounded_expression(constraint)
            if id(constraint) in self._reciprocals:
                low, form, high = 0.0, self._reciprocals[id(constraint)].as_row(self._walker), 0.0
            else:
                low, form, high = self._read_row(constraint, low, body, high, condition)
            low, high = (
                read_side(low, constants, -math.inf, constraint),
                read_side(high, constants, math.inf, constraint),
            )
            if math.isinf(infinity := form.linear.constant) and (
                low == -math.inf if infinity < 0 else high == math.inf
            ):
                low, high, form.linear = -math.inf, math.inf, form.linear.times(1.0)  # an infinite Param lifts the row
                form.linear.constant = form.linear.size = 0.0
            elif self._walker.met_nonlinear or form.linear.size or self._was_retyped:
                self._note_typed(Typed(constraint, body, len(self._owners), low, high), form)
            self._add_row(constraint, low, form, high, condition, body)
            work += len(form.linear.columns) + 20 + 200 * bool(form.terms)
            if work > _CLOCK_STRIDE:
                work = 0
                self._clock.check()

    def _read_row(
        self, constraint: Any, low: Any, body: Any, high: Any, condition: int | None
    ) -> tuple[Any, Form, Any]:
        try:
            return low, self._read(body), high
        except BadTerm as fault:
            if condition is not None and isinstance(fault, Undefined):
                return 1.0, Form(Linear()), None  # a row that never holds
            if not self._is_needed(constraint):
                return None, Form(Linear()), None
            raise refusal(constraint, fault.term, fault.reason) from None

    def _read_logic(self, logic: Logic, scope: Scope, on: Linear, condition: int | None) -> None:
        def found(ctype: type) -> Iterator[Any]:
            return self._clock.each(filter(self._view.keeps, scope.components(ctype)))

        for disjunction in found(Disjunction):
            flags = [logic.indicator(disjunct) for disjunct in disjunction.disjuncts]
            if not any(flag.constant for flag in flags):
                self._extras.disjunctions.append((condition, [j for flag in flags for j in flag.columns]))
        readers: dict[type, Callable[[Any, Linear], list[Row]]] = {
            Disjunction: logic.disjunction_rows,
            core.LogicalConstraint: logic.constraint_rows,
        }
        for ctype, rows_of in readers.items():
            for component in found(ctype):
                try:
                    for low, body, high in rows_of(component, on):
                        self._add_row(component, low, Form(body), high)
                except BadTerm as fault:
                    raise refusal(component, fault.term, fault.reason) from None
        for component in found(core.SOSConstraint):
            if on.columns:
                raise UnsupportedModelError(
                    f"{describe(component)} is inside a Disjunct, and is not supported there. Move it out."
                )
            self._walker.enter(component)
            members = [variable for variable, _ in sorted(component.get_items(), key=lambda item: core.value(item[1]))]
            arguments = [
                self._walker.functions.argument(self._form(component, v) or Form(Linear()), v) for v in members
            ]
            source = Source(component, ", ".join(member.name for member in members[:3]))
            self._extras.ordered_sets.append(OrderedSet(component.level, tuple(arguments), source))

    def _read_goals(self) -> dict[int, float]:
        goals = {}
        for component, expression in self._view.goals or ():
            self._walker.enter(component)
            form, first = self._form(component, expression) or Form(Linear()), len(self._extras.ratio_places)
            goals[len(self._owners)] = form.linear.constant
            self._note_typed(Typed(component, expression, len(self._owners)), form)
            self._add_row(component, -math.inf, form, math.inf)
            # As in an objective, these ratios never lapse.
            self._extras.ratio_places[first:] = [(-1, ratio) for _, ratio in self._extras.ratio_places[first:]]
        return goals

    def _read_arguments(self) -> None:
        functions, extras = self._walker.functions, self._extras
        for low, form, high, source, condition in self._clock.each(functions.rows):
            self._add_row(source.component, low, form, high, condition, source.term)
        for definition in functions.definitions:
            if definition.jump and (outer := functions.arguments[definition.arguments[0]][2]) is not None:
                extras.parents[definition.column] = extras.parents[definition.jump.otherwise] = outer
        first, extras.uses_equations = len(self._owners), self._walker.uses_equations
        for form, source, condition in self._clock.each(functions.arguments):
            extras.constants[len(self._owners)] = form.linear.constant
            self._add_row(source.component, -math.inf, form, math.inf, condition, source.term)
        extras.definitions = [
            d._replace(arguments=tuple(first + k for k in d.arguments)) for d in functions.definitions
        ]
        extras.ordered_sets = [s._replace(arguments=tuple(first + k for k in s.arguments)) for s in extras.ordered_sets]

    def _add_row(
        self, owner: Any, low: float, form: Form, high: float, condition: int | None = None, term: Any = None
    ) -> None:
        if condition is not None:
            self._extras.conditions[len(self._owners)] = condition, Source(owner, term)
        self._enter(owner, form, len(self._owners), condition)
        self._owners.append(owner)
        self._sides.append((low, high))

    def _form(self, component: Any, expression: Any) -> Form | None:
        try:
            return self._read(expression)
        except BadTerm as fault:
            if not self._is_needed(component):
                return None
            raise refusal(component, fault.term, fault.reason) from None

    def _enter(self, component: Any, form: Form, row: int, condition: int | None) -> None:
        self._linear_parts.append(form.linear)
        weights = Linear()
        if form.terms:
            each = self._clock.each if len(form.terms) > 1 else iter
            for term in each(form.terms):
                if not (term.numerator.is_finite and term.denominator.is_finite):
                    raise refusal(component, term.typed, NOT_FINITE)
                if id(term.via) in self._capped:
                    reciprocal = self._capped[id(term.via)]
                    if component is not self._objective:
                        raise cap_refusal(reciprocal.constraint)
                    reciprocal.objective_factor.add(term.numerator)
            merged, skips = merge_terms(each(form.terms)), self._walker.constants.skips
            is_bare = len(merged) == 1 and not (form.linear.columns and form.linear.merged().columns)
            if not skips and (row < 0 or not (is_bare or row in self._extras.conditions)):
                self._refuse_zero_denominators(component, form)
            for term, members in each(merged):
                ratio, weight, factor = self._table.enter(term)
                self._extras.ratio_places.append((row, ratio))
                weights.columns.append(ratio)
                # A ratio with nothing above the line must still show where it stands, as its constraint may lapse.
                weights.coefficients.append(weight or float(skips))
                self._occurrences.append(Occurrence(component, ratio, weight, factor, members))
                if skips:
                    self._extras.ratio_sources.setdefault(ratio, Source(component, term.typed))
                    # Amounts that cancel over a zero denominator are still no solution.
                    apart = [Form(Linear(), [member]) for member in members if len(members) > 1]
                    self._walker.functions.arguments += [(f, Source(component, term.typed), condition) for f in apart]
        self._weights.append(weights)

    def _refuse_zero_denominators(self, component: Any, form: Form) -> None:
        for term in form.terms:
            column = self._walker.columns.variables[term.denominator.columns[0]]
            if isinstance(column, Auxiliary) and column.value == 0:
                raise refusal(component, term.typed, WHERE_FIXED)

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
            skips=self._walker.constants.skips,
        )
        # A fixed value may come from an earlier solve, and then meets the rows only to that solve's tolerance.
        holds_fixed = problem.rows.magnitudes(1.0 * (lower == upper)) > 0
        if self._walker.constants.fixed_variables or holds_fixed.any():
            holds_fixed |= (sizes > 0) | (np.diff(problem.row_weights.indptr) > 0)
        sizes = sizes + np.where(np.isfinite(sides), np.abs(sides), 0.0).max(axis=0, initial=0.0)
        with_ratios = sizes + _sizes_of_ratio_terms(problem)
        allowances = np.where(holds_fixed, tol.ROW_PROMISE / 2, np.minimum(tol.ROW_PROMISE / 2, 1e-12 * with_ratios))
        if holds_fixed.any() and problem.has_integers:
            problem = without_fixed_residues(problem, sizes, allowances)
        return problem, np.maximum(allowances, tol.CANCELLED * sizes)

    def _check_finite(self, linear: Affine) -> None:
        components, matrix = [self._objective, *self._owners], linear.matrix
        for place in np.flatnonzero(~np.isfinite(matrix.data)):
            component = components[np.searchsorted(matrix.indptr, place, side="right") - 1]
            variable = self._walker.columns.variables[matrix.indices[place]]
            raise refusal(
                component,
                f"{matrix.data[place]}*{variable.expression if isinstance(variable, Auxiliary) else variable.name}",
                NOT_FINITE,
            )
        for row in np.flatnonzero(~np.isfinite(linear.constant)):
            raise refusal(components[row], linear.constant[row], NOT_FINITE)

    def _contradiction(self, problem: Problem) -> tuple[Any, str | None]:
        region, constants = problem.region, self._walker.constants
        for components, low, high in (
            (self._walker.columns.variables, region.lower, region.upper),
            (self._owners, region.row_lower, region.row_upper),
        ):
            for k in np.flatnonzero((low > high) | (low == math.inf) | (high == -math.inf)):
                if components is not self._owners or k not in self._extras.conditions:
                    return components[k], f"{describe(components[k])} has bounds that no value meets."
        if (variable := misfixed(list(constants.fixed_variables.values()), constants)) is not None:
            return variable, f"{describe(variable)} is fixed at {variable.value}, outside its bounds or domain."
        return None, None


def _sizes_of_ratio_terms(problem: Problem) -> Floats:
    """Returns for each row the usual size of its ratios, had the terms of their numerators not cancelled."""
    ends = np.abs([problem.region.lower, problem.region.upper])
    reach = np.where(np.isfinite(ends), ends, 1.0).max(axis=0)
    bottoms = problem.denominators.magnitudes(reach)
    return abs(problem.row_weights) @ (problem.numerators.magnitudes(reach) / np.where(bottoms > 0, bottoms, np.inf))


def objective_expression(objective: Any) -> Any:
    if objective is None:
        return 0.0
    return _from_rule(objective) if hasattr(objective, "template_expr") else objective.expr


def _from_rule(templatized: Any) -> Any:
    """Asking a templatized component for its own expression would expand it for good."""
    return templatized.parent_component().rule(templatized.parent_block(), templatized.index())


def _untemplated(constraint: Any) -> Any:
    return ConstraintData(_from_rule(constraint)) if hasattr(constraint, "template_expr") else constraint


def typed_relation(constraint: Any) -> Any:
    return _untemplated(constraint).expr


def _bounded_expression(constraint: Any) -> tuple[Any, Any, Any]:
    try:
        return _untemplated(constraint).to_bounded_expression()
    except ValueError as error:
        raise UnsupportedModelError(f"{describe(constraint)} cannot be read: {error}") from None
