"""Finds the variables that a model measures from a far origin, as in `east - 500_000`, and retypes it from there.

Multiplying out such a difference buries what matters in the rounding of large constants: a denominator that should
reach zero misses it, and a guard disappears. So the difference itself becomes the variable, which is exact.

Numbers near the origin count as the decimals that were typed. Where the variable also stands outside such differences,
that origin is multiplied out after all. What is left of each such constant is then taken for the short decimal that it
lies at. A row whose side lies at none is loosened by its rounding instead, as in presolve.
"""

from __future__ import annotations

import itertools
import math
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np
import pyomo.core as core
from pyomo.common.numeric_types import native_types
from pyomo.core.expr import numeric_expr as ex

from .._algebra import tolerances as tol
from .._algebra.affine import Affine
from .._algebra.arrays import Floats, Mask
from .._algebra.rounding import SMALL_BESIDE, is_plainly_typed, short_decimals, shortened
from .._bounds.windows import with_windows
from .._problem.problem import Problem
from .._reductions.presolve.shifting import (
    coefficient_doubts,
    far_terms,
    far_variables,
    row_doubts,
    sides_with_ties,
    with_short_switches,
)
from .._reductions.rewrites.conditions import Conditions
from .._reductions.rewrites.draft import Draft
from .._reductions.rewrites.extras import Extras, Kind
from .._reductions.rewrites.ranges import Ranges
from .._runtime.clock import Clock
from .._runtime.status import Status, Stop
from .constants import STRIDE
from .linear import Linear

# An origin is far if it is this large, in itself or in some term, as its rounding then nears the LPs' tolerances.
_LARGE = 1e4
# It is also far at this many times the variable's range.
_WIDTHS = 100.0
# Two numbers that agree to this share stand for the same origin.
_SAME = 1e-2


def find_origins(
    problem: Problem, variables: dict[int, Any], suspects: Sequence[Any], roots: Sequence[Any], clock: Clock
) -> tuple[Floats, Mask]:
    """Returns an origin for each column, which is mostly zero, and marks those that are only ever measured from it.

    `variables` are the model's own, by column. `suspects` are the expressions whose reading a far origin can spoil,
    and `roots` are all the expressions of the model, which are searched only once there is a sign of such an origin.
    """
    lower, upper, origins = problem.region.lower, problem.region.upper, np.zeros(problem.variable_count)
    is_decimal = np.zeros(len(origins), dtype=bool)
    if not suspects:
        return origins, is_decimal
    # A bound at zero shows that zero is the variable's own origin, unless the other bound is far enough to be one.
    entries = np.maximum(_largest_entries(problem), 1.0)
    is_long = ((upper - lower) * np.where(problem.integer, 1.0, entries) >= _LARGE) & np.isfinite(upper - lower)
    may_move = ((((lower != 0) & (upper != 0)) | is_long) & (lower < upper)).tolist()
    columns = {id(variable): j for j, variable in variables.items() if may_move[j]}
    if not columns:
        return origins, is_decimal
    least = np.minimum(_LARGE / entries, _WIDTHS * (upper - lower))

    def far_centre(j: int, centres: list[float]) -> float:
        is_far = (abs(c) >= least[j] and _is_same(min(max(c, lower[j]), upper[j]), c) for c in centres)
        return next(itertools.compress(centres, is_far), 0.0)

    has_far_range = np.abs(np.clip(0.0, lower, upper)) > _WIDTHS * (upper - lower)
    if not has_far_range[list(columns.values())].any():
        typed = _typed_centres(suspects, columns, clock)
        if not any(far_centre(columns[key], centres) for key, centres in typed.items()):
            return origins, is_decimal
    for key, centres in _typed_centres(roots, columns, clock).items():
        origin = far_centre(j := columns[key], centres)
        nearest = min(max(0.0, lower[j]), upper[j])
        if origin and all(_is_same(centre, origin) for centre in centres):
            origins[j], is_decimal[j] = origin, True
        # A variable that can come near zero keeps that origin.
        elif origin and abs(nearest) >= abs(origin) / 2:
            # Terms that cancel at the bound then do so exactly, however they were typed.
            origins[j] = nearest if _is_same(nearest, origin) else origin
    return np.where(problem.integer, np.round(origins), origins), is_decimal


def origins_by_bounds(problem: Problem, extras: Extras, clock: Clock) -> Floats:
    """Returns the nearer bounds of the variables that lie far from zero, for a model that has multiplied them out.

    Presolve would shift these too, but a rewrite before it would work out its ranges and big Ms with few digits.
    """
    problem, constants = _with_far_bounds(problem, extras, clock), extras.constants
    region, rows = problem.region, list(constants)
    # An argument is far from its usual values wherever its terms cancel, just as a row is that is near its side.
    row_lower, row_upper = region.row_lower.copy(), region.row_upper.copy()
    row_lower[rows] = row_upper[rows] = -np.array(list(constants.values()))
    is_far = far_variables(problem.with_region(row_lower=row_lower, row_upper=row_upper))
    return np.where(is_far, np.clip(0.0, region.lower, region.upper), 0.0)


def _with_far_bounds(problem: Problem, extras: Extras, clock: Clock) -> Problem:
    """Gives each variable that only rows or Disjuncts keep far from zero the bounds that they imply."""
    region = problem.region
    numbers = np.abs(np.r_[region.row_lower, region.row_upper, region.lower, region.upper, region.matrix.data])
    if not np.any((numbers >= _LARGE) & np.isfinite(numbers)):
        return problem
    is_plain = (np.diff(problem.row_weights.indptr) == 0) & region.has_side
    is_plain[extras.optional_rows] = False
    plain = with_windows(region.take_rows(np.flatnonzero(is_plain)), problem.integer)
    problem = problem.with_region(lower=plain.lower, upper=plain.upper)
    draft = Draft(problem, extras, np.zeros(len(is_plain)), clock)
    try:
        Conditions(draft, ranges := Ranges(draft, clock), clock)
    except Stop as stop:
        if stop.status is not Status.INFEASIBLE:
            raise
        return problem
    own, implied = np.abs(np.clip(0.0, plain.lower, plain.upper)), np.abs(np.clip(0.0, ranges.lower, ranges.upper))
    is_far = (implied >= _LARGE) & (own < implied / 2)
    # A whole origin leaves each distance as short a decimal as the number that was typed.
    return problem.with_region(
        lower=np.where(is_far, np.round(ranges.lower), plain.lower),
        upper=np.where(is_far, np.round(ranges.upper), plain.upper),
    )


def in_continuous_products(problem: Problem, extras: Extras) -> Mask:
    """Marks the variables in products with no integer factor. A shift would hide the factors that those share."""
    matrix, is_held = problem.region.matrix, np.zeros(problem.variable_count, dtype=bool)
    has_reals = abs(matrix) @ (1.0 * ~problem.integer) > 0
    products = (list(d.arguments) for d in extras.definitions if d.kind is Kind.PRODUCT)
    rows = [row for factors in products if has_reals[factors].all() for row in factors]
    is_held[matrix[np.array(rows, dtype=int)].indices] = True
    return is_held


def with_ties_kept(problem: Problem, origins: Floats) -> Problem:
    """Takes the rounding of these origins out of the rows' sides. An equation that names a sum can be in no tie."""
    region, matrix = problem.region, problem.region.matrix
    is_name = (np.bincount(matrix.indices, minlength=len(origins)) == 1) & ~problem.integer & (origins == 0)
    is_name &= np.isinf(region.lower) & np.isinf(region.upper)
    doubts = row_doubts(problem, matrix, abs(matrix) @ np.abs(origins)) * (abs(matrix) @ (1.0 * is_name) == 0)
    sides = np.array([region.row_lower, region.row_upper])
    is_exact = is_plainly_typed(sides, *far_terms(matrix, origins))
    sides = np.where(is_exact, sides, sides_with_ties(sides, matrix, origins, doubts))
    matrix = with_short_switches(matrix, origins, problem)
    sides += np.outer([-1, 1], coefficient_doubts(matrix, origins, np.array([region.lower, region.upper])))
    return problem.with_region(matrix=matrix, row_lower=sides[0], row_upper=sides[1])


def with_short_constant(form: Linear, variables: Sequence[Any]) -> Linear:
    """Takes the rounding of far origins out of the constant of a merged form, in place. `variables` are by column."""
    pairs = zip(map(abs, form.coefficients), map(variables.__getitem__, form.columns))
    if far := [(entry, abs(variable.origin)) for entry, variable in pairs if isinstance(variable, _Distance)]:
        # A typed difference has left no large term in the constant.
        terms = min(form.size, sum(entry * origin for entry, origin in far))
        form.constant = float(shortened(form.constant, terms, max(far)[0]))
    return form


def _is_same(first: float, second: float) -> bool:
    return abs(first - second) <= _SAME * abs(second)


def _largest_entries(problem: Problem) -> Floats:
    functions = Affine.stacked(problem.rows, problem.numerators, problem.denominators, Affine.of_vector(problem.cost))
    largest = np.zeros(problem.variable_count)
    np.maximum.at(largest, functions.matrix.indices, np.abs(functions.matrix.data))
    return largest


def _is_branch(node: Any) -> bool:
    return node.__class__ not in native_types and node.is_expression_type() and node.is_potentially_variable()


def _weighted_variable(term: Any) -> tuple[float, Any]:
    """Returns the factor and the variable of a term that is a multiple of one. For any other they are 0 and None."""
    if term.__class__ is ex.MonomialTermExpression:
        return _constant(term.args[0]) or 0.0, term.args[1]
    return (1.0, term) if term.__class__ not in native_types and term.is_variable_type() else (0.0, None)


def _signed_variable(term: Any) -> tuple[float, Any]:
    """Returns the sign and the variable of a term that is plus or minus a variable. For any other the sign is 0."""
    factor, variable = _weighted_variable(term)
    return factor * (abs(factor) == 1), variable


def _differences(terms: Sequence[Any], wanted: Any) -> Iterator[tuple[int, int, float]]:
    """Yields the place of each wanted variable that stands beside a constant, that constant's, and the centre."""
    taken = -1
    for k, term in enumerate(terms):
        sign, variable = _signed_variable(term)
        if not (sign and id(variable) in wanted):
            continue
        places = [other for other in (k + 1, k - 1) if other != taken and 0 <= other < len(terms)]
        # Of two constants, as in `deadline - t + 1`, the larger is the origin.
        if beside := {other: number for other in places if (number := _constant(terms[other]))}:
            taken = max(beside, key=lambda other: abs(beside[other]))
            yield k, taken, -sign * beside[taken]


def _constant(term: Any) -> float | None:
    if term.__class__ in native_types:
        return float(term)
    is_fixed = term.fixed if term.is_variable_type() else not term.is_potentially_variable()
    return core.value(term, exception=False) if is_fixed else None


def _typed_centres(roots: Iterable[Any], wanted: Any, clock: Clock) -> dict[int, list[float]]:
    """Returns, by each wanted variable's id, the constant that it is measured from in each place, or else zero."""
    centres, seen, waiting = defaultdict(list), set[int](), [(root,) for root in roots]
    while waiting:
        for node in waiting.pop():
            if id(node) in wanted:
                centres[id(node)].append(0.0)
            elif id(node) not in seen and _is_branch(node):
                seen.add(id(node))
                if not len(seen) % STRIDE:
                    clock.check()
                arguments = list(node.args)
                for k, _, centre in _differences(node.args, wanted) if isinstance(node, ex.SumExpression) else ():
                    centres[id(_signed_variable(arguments[k])[1])].append(centre)
                    arguments[k] = 0.0
                waiting.append(tuple(arguments))
    return centres


class Recentring:
    """Stands a new Var in for the distance of each of some variables from its origin. The model is not touched."""

    def __init__(
        self, problem: Problem, variables: dict[int, Any], origins: Floats, is_decimal: Mask, clock: Clock
    ) -> None:
        self._clock = clock
        self.decimals = {id(variables[j]) for j in np.flatnonzero(is_decimal).tolist()}
        """These are the ids of the model's variables that stand only in differences."""
        self._distances: dict[int, tuple[Any, float]] = {}
        self.originals: dict[int, tuple[Any, float]] = {}
        """By the id of each new Var, this holds the model's variable and its origin."""
        self._retyped: dict[int, tuple[Any, Any]] = {}  # with the node, whose id must not be reused
        for j in np.flatnonzero(origins).tolist():
            variable, origin = variables[j], float(origins[j])
            ends = float(problem.region.lower[j]), float(problem.region.upper[j])
            bounds = [self._offset(variable, end, origin) for end in ends]
            distance = _Distance(within=core.Integers if problem.integer[j] else core.Reals, bounds=tuple(bounds))
            distance.construct()
            distance.origin = origin
            distance.text = f"({variable.name} {'-' if origin > 0 else '+'} {abs(origin):.15g})"
            self._distances[id(variable)], self.originals[id(distance)] = (distance, origin), (variable, origin)

    def has_replaced(self, variable: Any) -> bool:
        return id(variable) in self._distances

    def typed_nodes(self) -> dict[int, Any]:
        """Returns the nodes of the model, by the ids of those that stand for them."""
        return {id(new): old for new, old in self._retyped.values()}

    def retyped(self, root: Any) -> Any:
        """Returns an expression with the same value in the new Vars. Parts that hold none of them are shared."""
        waiting = [root] if _is_branch(root) else []
        while waiting:
            node = waiting[-1]
            if unseen := [part for part in node.args if _is_branch(part) and id(part) not in self._retyped]:
                waiting += unseen
            elif id(waiting.pop()) not in self._retyped:
                self._retyped[id(node)] = self._rebuilt(node), node
                if not len(self._retyped) % STRIDE:
                    self._clock.check()
        return self._replaced(root)

    def _offset(self, variable: Any, number: float, origin: float) -> float:
        if id(variable) in self.decimals:
            return _decimal_difference(number, origin)
        return float(shortened(number - origin, abs(origin)))

    def _replaced(self, node: Any) -> Any:
        if id(node) in self._distances:
            distance, origin = self._distances[id(node)]
            return distance + origin
        return self._retyped[id(node)][0] if id(node) in self._retyped else node

    def _rebuilt(self, node: Any) -> Any:
        arguments = [self._replaced(argument) for argument in node.args]
        if all(new is old for new, old in zip(arguments, node.args)):
            return node
        if isinstance(node, ex.SumExpression):
            return sum(self._among_themselves(node.args, arguments) or self._from_centres(node.args, arguments))
        if node.is_named_expression_type():
            return arguments[0]
        if isinstance(node, ex.ProductExpression):
            return arguments[0] * arguments[1]
        return node.create_node_with_local_data(tuple(arguments))

    def _from_centres(self, terms: Sequence[Any], retyped: list[Any]) -> list[Any]:
        """Returns the retyped terms of a sum, with each difference from an origin as a distance."""
        for k, other, centre in _differences(terms, self._distances):
            sign, variable = _signed_variable(terms[k])
            distance, origin = self._distances[id(variable)]
            if _is_same(centre, origin):
                retyped[k], retyped[other] = sign * distance, -sign * self._offset(variable, centre, origin)
        return retyped

    def _among_themselves(self, terms: Sequence[Any], retyped: list[Any]) -> list[Any] | None:
        """Returns the terms of a sum whose origins cancel, as in `end - start + 1e-9`, with no large constant left."""
        far = {k: pair for k, term in enumerate(terms) if id((pair := _weighted_variable(term))[1]) in self._distances}
        parts = [factor * self._distances[id(variable)][1] for factor, variable in far.values()]
        total, size = math.fsum(parts), sum(map(abs, parts))
        if abs(total) >= SMALL_BESIDE * size:
            return None
        unit = max(abs(factor) for factor, _ in far.values())
        constants = np.array([number for term in terms if (number := _constant(term))])
        distance = float(short_decimals(total, size, unit))
        if math.isnan(distance) or not is_plainly_typed(constants, size, unit).all():
            return None
        own = {k: factor * self._distances[id(variable)][0] for k, (factor, variable) in far.items()}
        return [distance, *(own.get(k, term) for k, term in enumerate(retyped))]


class _Distance(core.ScalarVar):
    """In a message it reads as the difference that was typed."""

    text = ""
    origin = 0.0

    def getname(self, *args: Any, **kwargs: Any) -> str:
        return self.text


def _decimal_difference(number: float, origin: float) -> float:
    """Returns the difference as the decimals were typed, without the digits that only their rounding gives it."""
    if math.isinf(number) or not _is_same(number, origin):
        return number - origin
    digits = -math.ceil(math.log10(tol.EPSILON * abs(origin)))
    short = round(number - origin, digits - 1)
    return short if abs(short - (number - origin)) <= tol.EPSILON * abs(origin) else number - origin
