"""The ways in which the cross-check solves a model. Each judge takes one, and sees only the last solve's answer."""

from __future__ import annotations

import copy
import math
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.common.collections import ComponentMap
from pyomo.core.expr.visitor import identify_variables
from pyomo.gdp import Disjunct

from .._algebra import tolerances as tol
from .._default.table import TABLE, Kind
from .._parts.heuristics.unbounded_ray import UnboundedRay
from .._parts.propagators.enumeration import Enumeration
from .._parts.shares.search import DIVING
from .._plugin.options import DEBUG_SOLUTION, KnownSolution
from .._reading.errors import UnsupportedModelError
from .._reading.evaluation import Evaluation
from .._search.debug_solution import LostSolution
from .disguises import DISGUISES, Disguise, components

Solver = Callable[..., Any]
"""Takes a model and options, loads the answer into the model, and returns Pyomo's results."""

# The search for rays is listed among them, but no model is found unbounded without it.
HEURISTICS = [
    *(entry.name for entry in TABLE if entry.kind is Kind.HEURISTIC and entry.name != UnboundedRay.name),
    DIVING,
]
# Each of two answers may use the tolerance on constraints, and so be slightly better than the exact optimum.
_NOISE = 3e-6
# A limit that is missed by more than the first share of its terms is eased by the second amount, if that covers it.
_ROUNDING = 1e-14
_EASING = 1e-7
# A search without heuristics is only watched for faults, and need not finish.
_WATCHED_NODES = 15
_WATCHED_SECONDS = 2.0
# A wide gap lets the search end on a poor point, so that a prune which was not accounted for shows in the bound.
_WIDE_GAPS = 0.02, 0.3


class Disagreement(AssertionError):
    """One solve's bound cuts off another's point."""


class NameNeedsBound(Exception):
    """An equation holds a term from both sides, so naming it can ask for a range that the model did not need."""


def plain_solve(model: Any, **options: Any) -> Any:
    return pyo.SolverFactory("lfp_bb").solve(model, **options)


class ThoroughSolver:
    """Solves a model as made, then without heuristics, and last in a disguise.

    The first answer is a known solution, against which every step of the other two solves is checked.
    """

    def __init__(self, seeds: Sequence[int], disguises: set[str] | None = None) -> None:
        """Unless `disguises` are given, the seeds choose some of them."""
        self._rng = np.random.default_rng(seeds)
        chosen = {name for name in DISGUISES if self._rng.random() < 0.5}
        self.disguises = disguises or chosen or set(DISGUISES)

    def __call__(self, model: Any, **options: Any) -> Any:
        """An answer that misses a limit on a guarded ratio by a hair can be far better than any that meets it.

        So a dispute over such an answer counts only if it remains once that limit has been eased by the hair.
        """
        rng, eased, missed = copy.deepcopy(self._rng), model.clone(), set[int]()
        try:
            return self._solve_thrice(model, options, missed)
        except (Disagreement, LostSolution):
            if not missed:
                raise
        limits, self._rng = components(eased, pyo.Constraint, active=True), rng
        for limit in (limits[k] for k in missed):
            low, high = (
                side if side is None else side + way * _EASING for side, way in ((limit.lb, -1), (limit.ub, 1))
            )
            limit.set_value((low, limit.body, high))
        self._solve_thrice(eased, options, missed)
        return plain_solve(model, **options)

    def _solve_thrice(self, model: Any, options: dict[str, Any], missed: set[int]) -> Any:
        """Adds to `missed` the numbers of the limits on ratios that an answer misses."""
        unit, made = options.get("abs_gap", 1e-6) / 1e-6, model.clone()
        first = plain_solve(made, **options)
        missed.update(_missed_limits(made))
        if known := _known_solution(made, first):
            # The check of a verdict tries the variables' values, and would mend a wrong one with the first answer.
            for variable in known.values:
                if not variable.fixed:
                    variable.set_value(None)
            _compare(first, plain_solve(made, **self._watched(options, known, unit)), unit)
        at_zero = options.get("zero_over_zero", "excluded")
        disguise = Disguise(model, self._rng, self.disguises, unit, at_zero)
        checked = options
        if known:
            pairs = zip(components(model, pyo.Var), components(made, pyo.Var))
            values = ComponentMap((own, known.values[twin]) for own, twin in pairs if twin in known.values)
            if (image := disguise.image_of(values)) is not None:
                checked = options | {DEBUG_SOLUTION: known._replace(values=image)}
        try:
            results = plain_solve(disguise.model, **checked)
        except UnsupportedModelError as error:
            if "named" in self.disguises and "needs a finite range" in str(error):
                raise NameNeedsBound from error
            raise
        disguise.load_back()
        missed.update(_missed_limits(model))
        _compare(first, results, unit)
        if disguise.has_name_near_zero and at_zero == "excluded":
            check_point(disguise.model, results, unit)
            return plain_solve(model, **options)
        return results

    def _watched(self, options: dict[str, Any], known: KnownSolution, unit: float) -> dict[str, Any]:
        """Half of the runs hold the cutoff above the solution, and the others have a wide gap."""
        disabled = [*options.get("disable", ()), *HEURISTICS]
        own: dict[str, Any]
        if self._rng.random() < 0.5:
            # Enumeration rightly closes a node once it has offered its best point, whatever the cutoff.
            own = {DEBUG_SOLUTION: known._replace(holds_cutoff=True), "disable": [*disabled, Enumeration.name]}
        else:
            gap = float(self._rng.choice(_WIDE_GAPS))
            own = {DEBUG_SOLUTION: known, "disable": disabled, "rel_gap": gap, "abs_gap": gap * unit}
        limits = {"node_limit": _WATCHED_NODES, "time_limit": _WATCHED_SECONDS, "threads": 1, "warmstart": False}
        return options | own | limits | {"load_solutions": False}


def bound_and_value(results: Any) -> tuple[float, float]:
    """Returns both as if minimising."""
    sense = int(results.problem.sense)
    bound, value = [sense * end for end in (results.problem.lower_bound, results.problem.upper_bound)][::sense]
    return bound, value


def _known_solution(model: Any, results: Any) -> KnownSolution | None:
    """A point on the way to a best value that is only approached has no digits to spare for a disguise."""
    if (value := bound_and_value(results)[1]) == math.inf or "only approached" in results.solver.termination_message:
        return None
    values = ComponentMap((v, v.value) for v in components(model, pyo.Var) if v.value is not None and not v.stale)
    return KnownSolution(values, int(results.problem.sense) * value)


def _missed_limits(model: Any) -> Iterator[int]:
    """Yields the numbers of the inequalities on ratios or fixed variables that are missed by more than rounding."""
    evaluation = Evaluation({})
    for k, limit in enumerate(components(model, pyo.Constraint, active=True)):
        has_fixed = any(variable.fixed for variable in identify_variables(limit.body))
        if limit.lb != limit.ub and (has_fixed or limit.body.polynomial_degree() is None):
            level = evaluation.value(limit.body)
            misses = [way * (level - side) for side, way in ((limit.lb, -1), (limit.ub, 1)) if side is not None]
            if _ROUNDING * evaluation.size(limit.body) < max(misses, default=0.0) < _EASING:
                yield k


def check_point(model: Any, results: Any, unit: float) -> None:
    """Requires that the loaded point meets the model's own constraints, and has the value reported."""
    evaluation = Evaluation({})
    for limit in components(model, pyo.Constraint, active=True):
        if _is_switched_off(limit):
            continue
        level, low, high = evaluation.value(limit.body), limit.lb, limit.ub
        allowed = tol.ROW_PROMISE + 4 * tol.ROW_ROUNDING * evaluation.size(limit.body)
        if not ((low is None or level >= low - allowed) and (high is None or level <= high + allowed)):
            raise Disagreement(f"the point gives {limit.name} the level {level}")
    objective = next(model.component_data_objects(pyo.Objective, active=True))
    value, reported = objective.sense * evaluation.value(objective.expr), bound_and_value(results)[1]
    if not abs(value - reported) <= _NOISE * max(unit, abs(reported)):
        raise Disagreement(f"the point has the value {value}, but {reported} was reported")


def _is_switched_off(component: Any) -> bool:
    block = component.parent_block()
    if block is None:
        return False
    return (block.ctype is Disjunct and not block.indicator_var.value) or _is_switched_off(block)


def has_lost_its_digits(results: Any, reference: Any) -> bool:
    """Near 0/0 a far origin rounds the point by enough to change its value. Says whether the solver has said so."""
    is_near_edge = "only approached" in reference.solver.termination_message
    return is_near_edge and "As typed" in results.solver.termination_message


def _compare(first: Any, second: Any, unit: float) -> None:
    (first_bound, first_value), (second_bound, second_value) = bound_and_value(first), bound_and_value(second)
    if has_lost_its_digits(second, first):
        second_value = math.inf
    for bound, value in (first_bound, second_value), (second_bound, first_value):
        if bound > value + _NOISE * max(unit, abs(value)):
            raise Disagreement(f"one solve has the bound {bound}, and another a point of value {value}")
    endings = {str(results.solver.termination_condition) for results in (first, second)}
    if "unbounded" in endings and max(first_bound, second_bound) > -math.inf:
        raise Disagreement("one solve is unbounded, and another has a bound")
