"""Checks on the model as a whole and on its variables."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
import pyomo.core as core
from pyomo.core.base.block import BlockData

from .._algebra import tolerances as tol
from .._algebra.arrays import Floats, Mask
from .._algebra.rounding import without_residues
from .._runtime.clock import Clock
from .constants import Constants
from .disjuncts import Scope, find_scopes
from .errors import BadTerm, UnsupportedModelError, describe, refusal

_HARMLESS = {
    *("Block", "Var", "Param", "Set", "SetOf", "RangeSet", "Expression", "Objective", "Constraint", "Suffix"),
    *("BuildAction", "BuildCheck", "ExternalFunction", "Port", "BooleanVar", "ContinuousSet"),
}
_REWRITTEN = {"Disjunct", "Disjunction", "LogicalConstraint", "SOSConstraint"}
_GDP = "Apply TransformationFactory('gdp.bigm') or 'gdp.hull' first"
_CURES = {
    "Disjunct": _GDP,
    "Disjunction": _GDP,
    "LogicalConstraint": "Apply TransformationFactory('core.logical_to_linear') first",
    "SOSConstraint": "Model the set with binary variables; for a Piecewise, choose a pw_repn such as 'INC' or 'CC'",
    "Arc": "Apply TransformationFactory('network.expand_arcs') first",
    "Complementarity": "Apply TransformationFactory('mpec.simple_disjunction') first",
    "DerivativeVar": "Apply TransformationFactory('dae.finite_difference') or 'dae.collocation' first",
    "Integral": "Apply TransformationFactory('dae.finite_difference') or 'dae.collocation' first",
    "PiecewiseLinearFunction": "Apply a 'contrib.piecewise' transformation first",
}


def check_model(model: Any) -> None:
    if not isinstance(model, BlockData):
        raise UnsupportedModelError(
            f"Expected a ConcreteModel or a Block from pyomo.environ, not a {type(model).__name__}."
        )
    if not model.parent_component().is_constructed():
        raise UnsupportedModelError(
            f"Model '{model.name}' is an AbstractModel that has not been constructed. "
            "Pass model.create_instance(data) instead."
        )
    if not model.active:
        raise UnsupportedModelError(f"Block '{model.name}' is deactivated, so nothing in it counts. Activate it first.")


def check_components(model: Any, is_solving: bool = False, clock: Clock | None = None) -> None:
    """Refuses whatever would otherwise be ignored. A solve takes more than a transformation does."""
    kinds = _check_block(model, _HARMLESS | _REWRITTEN if is_solving else _HARMLESS)
    clock = clock or Clock()
    for scope in clock.each(find_scopes(model, clock)[1:]) if kinds & {"Disjunct", "Disjunction"} else ():
        if scope.is_active:
            _check_disjunct(scope)


def _check_disjunct(scope: Scope) -> None:
    if "Objective" in _check_block(scope.block, _HARMLESS | _REWRITTEN):
        for objective in scope.components(core.Objective):
            raise UnsupportedModelError(
                f"{describe(objective)} is inside {describe(scope.block)}, and is not supported there. Move it out, "
                "and let a constraint of the Disjunct set a variable in it."
            )


def _check_block(block: Any, known: set[str]) -> set[str]:
    """Returns the kinds of its active components."""
    ctypes = {ctype.__name__: ctype for ctype in block.collect_ctypes(active=True, descend_into=core.Block)}
    for kind in sorted(ctypes.keys() - known):
        for component in block.component_data_objects(ctypes[kind], active=True, descend_into=core.Block):
            cure = _CURES.get(kind, "Deactivate it, or transform it into linear constraints")
            raise UnsupportedModelError(f"{kind} '{component.name}' is active, and is not supported. {cure}.")
    return set(ctypes)


def active_objectives(model: Any) -> list[Any]:
    check_model(model)
    return list(model.component_data_objects(core.Objective, active=True, descend_into=True))


def the_objective(model: Any) -> Any:
    """The active objective, or None."""
    objectives = active_objectives(model)
    if len(objectives) > 1:
        names = ", ".join(f"'{objective.name}'" for objective in objectives[:5])
        raise UnsupportedModelError(
            f"The model has {len(objectives)} active objectives ({names}). Deactivate all but one."
        )
    return objectives[0] if objectives else None


def read_side(side: Any, constants: Constants, default: float, owner: Any) -> float:
    """A bound of a variable or a constraint."""
    if side is None:
        return default
    try:
        number = side if side.__class__ is float else constants.value(side)
    except BadTerm as fault:
        raise refusal(owner, fault.term, fault.reason) from None
    if number is None:
        raise refusal(owner, side, "a range may not have a variable at its ends. Write two constraints instead")
    if number != number:
        raise UnsupportedModelError(f"{describe(owner)} has a bound that is NaN. Correct the data.")
    return number


def read_domains(variables: list[Any], constants: Constants) -> tuple[Floats, Floats, Mask]:
    """Lower bounds, upper bounds and integrality."""
    domains: dict[int, tuple[float, float, bool]] = {}
    rows = []
    for variable in variables:
        # `variable.bounds` would ask the domain for its own bounds afresh each time.
        low, high, is_integer = domains.get(id(variable.domain)) or domains.setdefault(
            id(variable.domain), _domain(variable)
        )
        lower, upper = variable._lb, variable._ub
        if lower is not None:
            low = max(low, lower if lower.__class__ is int else read_side(lower, constants, low, variable))
        if upper is not None:
            high = min(high, upper if upper.__class__ is int else read_side(upper, constants, high, variable))
        rows.append((low, high, is_integer))
    lows, highs, flags = np.array(rows, dtype=float).reshape(-1, 3).T.copy()
    integer = flags > 0
    lows, highs = tidied_range(lows, highs)
    low, high = lows[integer], highs[integer]
    slack = np.minimum(tol.CANCELLED * np.maximum(np.abs([low, high]), 1.0), 0.1)
    lows[integer], highs[integer] = np.ceil(low - slack[0]) + 0.0, np.floor(high + slack[1])
    return lows, highs, integer


def tidied_range(lows: Floats, highs: Floats) -> tuple[Floats, Floats]:
    """Without the ends that stand for infinity, and with ends that cross by rounding alone made equal."""
    lows = without_residues(np.where(lows <= -tol.INFINITE, -np.inf, lows))
    highs = without_residues(np.where(highs >= tol.INFINITE, np.inf, highs))
    crossed = np.flatnonzero((lows > highs) & np.isfinite(lows))
    crossed = crossed[lows[crossed] - highs[crossed] <= tol.CANCELLED * np.abs(lows[crossed])]
    lows[crossed] = highs[crossed]
    return lows, highs


def _domain(variable: Any) -> tuple[float, float, bool]:
    low, high, step = variable.domain.get_interval()
    is_single = low is not None and low == high
    if not is_single and (step not in (0, 1) or (step == 1 and (low or high or 0) % 1)):
        raise UnsupportedModelError(
            f"{describe(variable)} has the domain {variable.domain.name}, which is neither an interval nor a run of "
            "integers. Write it as a linear expression of integer or binary variables."
        )
    return -math.inf if low is None else low, math.inf if high is None else high, step == 1 and not is_single


def misfixed(variables: list[Any], constants: Constants) -> Any:
    """A variable that is fixed outside its bounds or domain, if there is one."""
    for variable, low, high, is_integer in zip(variables, *read_domains(variables, constants)):
        value = variable.value
        slack = tol.ROW_PROMISE * max(1.0, abs(value))
        if not low - slack <= value <= high + slack or (is_integer and abs(value - round(value)) > tol.INTEGRALITY):
            return variable
    return None
