"""Retypes any small model as another modeller might have, without changing its optimum.

Variables get their own units and a far origin, a subexpression gets a helper variable for a name, idle variables are
added, and terms and constraints come in another order. Each model gets a random choice of these.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.common.collections import ComponentMap, ComponentSet
from pyomo.common.numeric_types import native_types
from pyomo.core.expr import numeric_expr as ex
from pyomo.core.expr.visitor import identify_variables
from pyomo.gdp import Disjunct
from pyomo.repn import generate_standard_repn

from .._reading.evaluation import Evaluation

DISGUISES = "origin", "units", "idle", "named", "order"
_ORIGIN = 1e6
_DECADES = 9
# A bound from 1e20 on is no bound, so no unit may take one there.
_LARGEST_BOUND = 1e19
_FEWEST_IDLE, _MOST_IDLE = 24, 72
# A row is met to about a tenth of this, so a smaller helper variable may have no digit right.
_NEAR_ZERO = 1e-8
# A known value must survive its disguise to this share, which is within the tolerance of the checks.
_KEPT_DIGITS = 1e-6
_SCOPES = pyo.Block, Disjunct


def components(model: Any, ctype: type, active: bool | None = None) -> list[Any]:
    """Returns those of the model and of its Disjuncts, in an order that a clone shares."""
    return list(model.component_data_objects(ctype, active=active, descend_into=_SCOPES))


class Disguise:
    """`model` is a disguised copy of the original, in which a variable x stands for `unit * (x - origin)`."""

    def __init__(
        self, original: Any, rng: np.random.Generator, chosen: set[str], objective_unit: float, at_zero: str
    ) -> None:
        """`at_zero` is the option for 0/0. Where constraints lapse, a name for a ratio would change the model."""
        self._original, self._rng, self._chosen, self._at_zero = original, rng, chosen, at_zero
        self.model = model = original.clone()
        self._copies = ComponentMap(zip(components(original, pyo.Var), components(model, pyo.Var)))
        self._booleans = list(zip(components(original, pyo.BooleanVar), components(model, pyo.BooleanVar)))
        self._objective = next(model.component_data_objects(pyo.Objective, active=True))
        # An empty sum would be retyped as a plain number, which Pyomo refuses as a constraint.
        self._constraints = [c for c in components(model, pyo.Constraint, active=True) if _has_variables(c.body)]
        self._frames = ComponentMap()
        self._named = self._nameable_node() if "named" in chosen else None
        self._idle = ComponentMap()
        """The idle variables, with their best values."""
        model.disguise = pyo.Block()
        model.disguise.rows = pyo.ConstraintList()
        self._move_variables()
        self._retype()
        if "idle" in chosen:
            self._add_idle_variables(objective_unit)

    def image_of(self, values: Mapping[Any, float]) -> ComponentMap | None:
        """Returns the disguised model's point for one of the original's. A helper variable is left to the solver.

        Returns None if a far origin would swallow a value's digits, on which a ratio near 0/0 or a root of zero may
        depend.
        """
        image, rounded = ComponentMap(self._idle), {}
        for variable, value in values.items():
            copy = self._copies[variable]
            unit, origin = self._frames.get(copy, (1.0, 0.0))
            image[copy] = _clipped(value / unit + origin, copy)
            rounded[id(variable)] = unit * (image[copy] - origin)
            if not math.isclose(rounded[id(variable)], value, rel_tol=_KEPT_DIGITS):
                return None
        objective = next(self._original.component_data_objects(pyo.Objective, active=True)).expr
        before = Evaluation({id(variable): value for variable, value in values.items()}).value(objective)
        change = Evaluation(rounded).value(objective) - before
        return None if abs(change) > _KEPT_DIGITS * (1 + abs(before)) else image

    @property
    def has_name_near_zero(self) -> bool:
        """Says whether the helper is so small that the tolerance on its equation is more than a rounding of it.

        A root or a ratio magnifies that, so a point that is right in the disguise can be wrong for the original.
        """
        name = None if self._named is None else self.model.disguise.name_of_term.value
        return name is not None and abs(name) < _NEAR_ZERO and name != Evaluation({}).value(self._definition)

    def load_back(self) -> None:
        """Gives the original the values that the disguised model's variables stand for."""
        for variable, copy in self._copies.items():
            unit, origin = self._frames.get(copy, (1.0, 0.0))
            if copy.value is not None and not copy.fixed and not copy.stale:
                variable.set_value(_clipped(unit * (copy.value - origin), variable), skip_validation=True)
        for boolean, copy in self._booleans:
            if copy.value is not None and not copy.fixed:
                boolean.set_value(copy.value)

    def _roots(self) -> list[Any]:
        return [self._objective.expr, *(constraint.body for constraint in self._constraints)]

    def _move_variables(self) -> None:
        # Zero has a meaning of its own for a binary and for a member of an ordered set.
        in_sets = ComponentSet(v for s in components(self.model, pyo.SOSConstraint) for v in s.get_variables())
        sizes = _finest_steps(self._roots())
        for variable in self._copies.values():
            if variable.fixed or variable.is_binary():
                continue
            low, high = (end if end is None or abs(end) < 1e20 else None for end in variable.bounds)
            unit = origin = 0.0
            if "origin" in self._chosen and variable not in in_sets:
                origin = _ORIGIN * self._rng.choice([1, 1, -1])
            if variable.is_integer():
                unit = 1.0
            else:
                unit, origin = self._frame(low, high, sizes.get(variable, 1.0), origin)
            self._frames[variable] = unit, float(origin)
            variable.domain = pyo.Integers if variable.is_integer() else pyo.Reals
            variable.bounds = tuple(None if end is None else float(end / unit + origin) for end in (low, high))
            variable.set_value(None)

    def _frame(self, low: float | None, high: float | None, step: float, origin: float) -> tuple[float, float]:
        """The far origin is a million steps away, so that double precision still tells the model's numbers apart."""
        ends = [end for end in (low, high) if end is not None]
        width = ends[1] - ends[0] if len(ends) == 2 and ends[1] > ends[0] else math.inf
        natural = 10.0 ** math.floor(math.log10(min(step, width)))
        change = 10.0 ** int(self._rng.integers(-_DECADES, _DECADES + 1)) if "units" in self._chosen else 1.0
        unit = natural * change if origin or change != 1 else 1.0
        largest = max(map(abs, ends), default=0.0)
        return (unit, origin / change) if largest / unit < _LARGEST_BOUND else (1.0, 0.0)

    def _nameable_node(self) -> Any:
        plain = [c.body for c in self.model.component_data_objects(pyo.Constraint, active=True)]
        roots = {"excluded": [self._objective.expr, *plain], "holds": [self._objective.expr], "skipped": []}
        linear = [node for root in self._roots() for node in _linear_operands(root)]
        terms = [node for root in roots[self._at_zero] for node in _nonlinear_terms(root)]
        nodes = [linear, terms, linear + terms][self._rng.integers(3)] or linear + terms
        return nodes[self._rng.integers(len(nodes))] if nodes else None

    def _retype(self) -> None:
        model, order = self.model, np.arange(len(self._constraints))
        if self._named is not None:
            model.disguise.name_of_term = pyo.Var()
            self._definition = self._rebuilt(self._named)
            model.disguise.rows.add(model.disguise.name_of_term == self._definition)
        self._objective.expr = self._retyped(self._objective.expr)
        for k in self._rng.permutation(order) if "order" in self._chosen else order:
            constraint, block = self._constraints[k], self._constraints[k].parent_block()
            if block.component("retyped") is None:
                block.retyped = pyo.ConstraintList()
            low, body, high = constraint.lb, self._retyped(constraint.body), constraint.ub
            block.retyped.add(body == low if low is not None and low == high else (low, body, high))
            constraint.deactivate()

    def _retyped(self, node: Any) -> Any:
        return self.model.disguise.name_of_term if node is self._named else self._rebuilt(node)

    def _rebuilt(self, node: Any) -> Any:
        if node.__class__ in native_types:
            return node
        if not node.is_expression_type():
            unit, origin = self._frames.get(node, (1.0, 0.0))
            moved = node - origin if origin else node
            return moved if unit == 1 else unit * moved
        arguments = [self._retyped(argument) for argument in node.args]
        if isinstance(node, ex.SumExpression):
            order = self._rng.permutation(len(arguments)) if "order" in self._chosen else range(len(arguments))
            return sum(arguments[k] for k in order)
        if isinstance(node, ex.ProductExpression):
            return arguments[0] * arguments[1]
        return node.create_node_with_local_data(tuple(arguments))

    def _add_idle_variables(self, objective_unit: float) -> None:
        """Some stand in rows of their own, and some in no row, with a cost that is zero at their best value."""
        block, rng = self.model.disguise, self._rng
        block.idle = pyo.Var(
            range(rng.integers(_FEWEST_IDLE, _MOST_IDLE)), bounds=(0, float(rng.choice([math.inf, 5.0, 1e6])))
        )
        self._idle = ComponentMap((variable, 0.0) for variable in block.idle.values())
        in_rows, in_no_row = np.split(np.array(list(self._idle), dtype=object), [rng.integers(2, len(self._idle))])
        for first, second in itertools.pairwise(in_rows):
            block.rows.add(first + float(rng.choice([1, -2])) * second <= 3)
        weight, form = int(self._objective.sense) * objective_unit, rng.integers(8)
        if form == 0:
            self._objective.expr += weight * sum((variable - 2) ** 2 for variable in in_no_row)
            self._idle.update((variable, 2.0) for variable in in_no_row)
        elif form < 6:
            self._objective.expr += sum(weight * float(rng.integers(1, 9)) * variable for variable in in_no_row)


def _clipped(value: float, variable: Any) -> float:
    low, high = variable.bounds
    return min(max(value, -math.inf if low is None else low), math.inf if high is None else high)


def _has_variables(node: Any) -> bool:
    return next(identify_variables(node), None) is not None


def _is_branch(node: Any) -> bool:
    return node.__class__ not in native_types and node.is_expression_type() and not node.is_fixed()


def _is_linear(node: Any) -> bool:
    return _is_branch(node) and node.polynomial_degree() == 1


def _is_multiple(node: Any) -> bool:
    """Says whether the node is a constant times one other."""
    if isinstance(node, ex.DivisionExpression):
        return pyo.is_fixed(node.args[1])
    return isinstance(node, ex.NegationExpression) or (
        isinstance(node, ex.ProductExpression) and any(map(pyo.is_fixed, node.args))
    )


def _nonlinear_terms(node: Any) -> Iterator[Any]:
    """Yields the ratios and curves that the node adds up. One square of a quadratic form could not be named alone."""
    if not _is_branch(node):
        return
    if isinstance(node, ex.SumExpression) or _is_multiple(node):
        for argument in node.args:
            yield from _nonlinear_terms(argument)
    elif isinstance(node, ex.DivisionExpression | ex.UnaryFunctionExpression):
        yield node


def _linear_operands(node: Any) -> Iterator[Any]:
    """Yields the linear numerators, denominators and arguments, and the quadratic forms under roots.

    A product and a condition are recognised by how their parts compare, so nothing inside them is named.
    """
    if not _is_branch(node) or isinstance(node, ex.Expr_ifExpression):
        return
    if isinstance(node, ex.SumExpression) or _is_multiple(node):
        for argument in node.args:
            yield from _linear_operands(argument)
    elif not isinstance(node, ex.ProductExpression):
        is_root = isinstance(node, ex.UnaryFunctionExpression) and node.getname() == "sqrt"
        for argument in node.args:
            if _is_linear(argument) or (is_root and _is_branch(argument) and argument.polynomial_degree() == 2):
                yield argument
            else:
                yield from _linear_operands(argument)


def _has_no_value(node: Any) -> bool:
    """Fixed variables may leave a quotient or a logarithm with no value, in a Disjunct that then cannot be chosen."""
    if node.__class__ in native_types or not node.is_expression_type():
        return False
    if any(map(_has_no_value, node.args)):
        return True
    if node.is_fixed():
        return math.isnan(Evaluation({}).value(node))
    return isinstance(node, ex.DivisionExpression) and pyo.value(node.args[1], exception=False) == 0


def _finest_steps(roots: list[Any]) -> ComponentMap:
    """Returns for each variable the least move that changes a linear expression by 1, or by its own constant."""
    steps, waiting = ComponentMap(), list(roots)
    while waiting:
        node = waiting.pop()
        if _is_linear(node) and not _has_no_value(node):
            linear = generate_standard_repn(node)
            for variable, entry in zip(linear.linear_vars, linear.linear_coefs):
                step = min(abs(linear.constant) or 1.0, 1.0) / abs(entry)
                steps[variable] = min(steps.get(variable, math.inf), step)
        elif _is_branch(node):
            waiting += node.args
        elif node.__class__ not in native_types and node.is_variable_type():
            steps[node] = min(steps.get(node, math.inf), 1.0)
    return steps
