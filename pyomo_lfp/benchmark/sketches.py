"""Models that are written once, and evaluated both by Pyomo and on arrays of points, with no part of the solver.

The arrays give each feature its meaning afresh: a ratio at 0/0, a constraint that lapses, the side of a threshold.
"""

from __future__ import annotations

import itertools
import math
import sys
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.core.expr.numeric_expr import MinExpression

from .._algebra.arrays import Floats
from .solvers import Solver

_NOISE = 5e-6
_SLACK = 2e-6
# A point this near to a threshold may be on either side of it once its disguise is off.
_ON_THRESHOLD = 1e-7
_SAMPLES, _NEIGHBOURS, _ROUNDS = 20_000, 1500, 30


class InPyomo:
    def __init__(self, model: Any) -> None:
        self._model = model

    def ratio(self, y: Any, z: Any, switch: Any = None) -> Any:
        return y / z if switch is None else switch * (y / z)

    def require(self, low: float | None, body: Any, high: float | None, lapses_with: Any = None) -> None:
        self._model.rows.add(body == low if low is not None and low == high else (low, body, high))

    def worst(self, ratios: Sequence[Any], floor: float | None) -> Any:
        self._model.worst = helper = pyo.Var(bounds=(floor, None))
        for ratio in ratios:
            self._model.rows.add(ratio <= helper)
        return helper

    def least(self, ratios: Sequence[Any]) -> Any:
        return MinExpression(tuple(ratios))

    def choice(self, level: Any, threshold: float, is_strict: bool, below: Any, above: Any) -> Any:
        return pyo.Expr_if(level < threshold if is_strict else level <= threshold, below, above)


class OnArrays:
    """`is_feasible` gathers the constraints. A ratio with no value makes its point infeasible."""

    def __init__(self, skips: bool, slack: float = 0.0, sides: Sequence[int] = ()) -> None:
        """`sides` move each threshold in turn a hair up or down."""
        self._skips, self._slack, self._sides = skips, slack, list(sides)
        self._idle: dict[int, tuple[Any, Any]] = {}
        self.is_feasible: Any = True
        self.choice_count = 0

    def ratio(self, y: Any, z: Any, switch: Any = None) -> Any:
        is_idle = (z == 0) & (np.abs(y) <= self._slack) & self._skips
        if switch is not None and self._skips:
            is_idle = is_idle | (switch == 0)
        self.is_feasible &= is_idle | (z != 0)
        value = np.where(is_idle | (z == 0), 0.0, y / np.where(z == 0, 1.0, z)) * (1 if switch is None else switch)
        self._idle[id(value)] = is_idle, value
        return value

    def require(self, low: float | None, body: Any, high: float | None, lapses_with: Any = None) -> None:
        holds = (low is None or body >= low - self._slack - 1e-13) & (
            high is None or body <= high + self._slack + 1e-13
        )
        self.is_feasible &= holds if lapses_with is None else holds | self._idle[id(lapses_with)][0]

    def worst(self, ratios: Sequence[Any], floor: float | None) -> Any:
        return np.maximum(np.max(self._running(ratios, -np.inf), axis=0), -np.inf if floor is None else floor)

    def least(self, ratios: Sequence[Any]) -> Any:
        least = np.min(self._running(ratios, np.inf), axis=0)
        return np.where(least == np.inf, 0.0, least)

    def choice(self, level: Any, threshold: float, is_strict: bool, below: Any, above: Any) -> Any:
        threshold += _ON_THRESHOLD * (self._sides[self.choice_count] if self._sides else 0)
        self.choice_count += 1
        return np.where(level < threshold if is_strict else level <= threshold, below, above)

    def _running(self, ratios: Sequence[Any], otherwise: float) -> list[Any]:
        return [np.where(self._idle[id(ratio)][0], otherwise, ratio) for ratio in ratios]


Maths = InPyomo | OnArrays


@dataclass
class Sketch:
    """It is minimised. `formulas` states the constraints, returns the objective, and must be the same each time."""

    lower: Floats
    upper: Floats
    integer: Any
    formulas: Callable[[Sequence[Any], Maths], Any]
    skips: bool = False
    balanced: Callable[[Floats], Floats] = lambda points: points
    """It makes points meet the equations, which no sample would."""

    def model(self) -> Any:
        model = pyo.ConcreteModel()
        model.x, model.rows = pyo.Var(range(len(self.lower))), pyo.ConstraintList()
        for variable, low, high, is_integer in zip(model.x.values(), self.lower, self.upper, self.integer):
            variable.bounds = float(low), float(high)
            variable.domain = pyo.Reals if not is_integer else pyo.Binary if (low, high) == (0, 1) else pyo.Integers
        model.goal = pyo.Objective(expr=self.formulas(list(model.x.values()), InPyomo(model)))
        return model

    def best_sampled(self, rng: np.random.Generator) -> float:
        """Samples a grid of halves, in which zero is frequent, and then ever nearer to the best point."""
        lower, upper = self.lower[:, None], self.upper[:, None]
        points = np.round(2 * rng.uniform(lower - 0.5, upper + 0.5, (len(lower), _SAMPLES))) / 2
        points[rng.random(points.shape) < 0.25] = 0.0
        best, centre = math.inf, None
        for reach in np.geomspace(0.3, 1e-5, _ROUNDS):
            points = np.clip(np.where(self.integer[:, None], np.round(points), points), lower, upper)
            balanced = self.balanced(points.copy())
            values = np.where(((balanced >= lower) & (balanced <= upper)).all(axis=0), self._values(balanced), np.inf)
            if values.min() < best:
                best, centre = float(values.min()), points[:, [values.argmin()]]
            if centre is None:
                break
            steps = reach * (upper - lower) * rng.normal(size=(len(lower), _NEIGHBOURS))
            points = centre + steps * (rng.random(steps.shape) < 0.5)
        return best

    def _values(self, points: Floats, maths: OnArrays | None = None) -> Floats:
        maths = maths or OnArrays(self.skips)
        with np.errstate(all="ignore"):
            values = self.formulas(list(points), maths)
        return np.where(maths.is_feasible & ~np.isnan(values), values, np.inf)

    def judge(self, seed: int, solver: Solver, **options: Any) -> tuple[str, str | None]:
        """Solves the model. Returns the status, and any fault."""
        known, model = self.best_sampled(np.random.default_rng(seed)), self.model()
        results = solver(model, zero_over_zero="skipped" if self.skips else "excluded", **options)
        status, bound = str(results.solver.termination_condition), results.problem.lower_bound
        if status == "unbounded":
            return status, None if known < -1e3 else f"the least value sampled is {known}"
        if bound > known + _NOISE * max(1, abs(known)):
            return status, f"the bound {bound} with the status {status}, beside a feasible point of value {known}"
        if (reported := results.problem.upper_bound) == math.inf:
            return status, None
        point = np.array([[variable.value or 0.0] for variable in model.x.values()]).clip(self.lower[:, None])
        self._values(point, counter := OnArrays(self.skips))
        sides = itertools.product((-1, 1), repeat=counter.choice_count)
        values = [float(self._values(point, OnArrays(self.skips, _SLACK, way))[0]) for way in sides]
        # A helper for the worst ratio may lie above it until the optimum is proved.
        misses = [value - reported if status != "optimal" else abs(value - reported) for value in values]
        # A solve that says its typed objective disagrees reports the disguise's own value, which a name may spoil.
        allowed = (
            sys.float_info.max if "As typed" in results.solver.termination_message else _NOISE * max(1, abs(reported))
        )
        if min(misses) > allowed:
            return status, f"the value is {values[0]}, but {reported} was reported"
        return status, None
