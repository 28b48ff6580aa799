"""Hands the point and the multipliers to the model."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pyomo.core as core
from pyomo.common.collections import ComponentMap
from pyomo.contrib.solver.common.solution_loader import SolutionLoader
from pyomo.contrib.solver.common.util import NoDualsError, NoReducedCostsError, NoSolutionError
from pyomo.core.staleflag import StaleFlagManager
from pyomo.gdp.disjunct import AutoLinkedBooleanVar, Disjunct

from .._algebra.arrays import Floats
from .._local.multipliers import multipliers
from .._reading.logic import BooleanColumn
from .._reading.reader import Reading
from .._runtime.clock import Clock
from .._runtime.status import Status, Stop
from .._search.outcome import Outcome
from .progress import logger

_LEAST_SECONDS = 0.5  # for the multipliers of a solve that ended just in time


class LfpSolutionLoader(SolutionLoader):
    def __init__(self, model: Any, reading: Reading | None, outcome: Outcome, seconds_left: float) -> None:
        self._pyomo_model, self._reading, self._outcome = model, reading, outcome
        self._seconds_left = seconds_left

    def get_number_of_solutions(self) -> int:
        return int(self._outcome.point is not None)

    def get_vars(self, vars_to_load: Sequence[Any] | None = None) -> ComponentMap:
        return ComponentMap(self.pairs(vars_to_load))

    def load_vars(self, vars_to_load: Sequence[Any] | None = None) -> None:
        load_values(self.pairs(vars_to_load), self.truths() if vars_to_load is None else ())

    def get_duals(self, cons_to_load: Sequence[Any] | None = None) -> dict[Any, float]:
        if self._reading is None or self._multipliers is None:
            raise NoDualsError()
        pairs = enumerate(zip(self._reading.constraints, self._multipliers[0].tolist()))
        duals = dict(pair for row, pair in pairs if row not in self._reading.reciprocal_rows)
        return duals if cons_to_load is None else {constraint: duals[constraint] for constraint in cons_to_load}

    def get_reduced_costs(self, vars_to_load: Sequence[Any] | None = None) -> ComponentMap:
        if self._multipliers is None:
            raise NoReducedCostsError()
        return ComponentMap(self._paired(self._multipliers[1], vars_to_load))

    def load_import_suffixes(self) -> None:
        """Old values are cleared even where there are no new ones, as with integer variables."""
        clear_own_suffixes(self._pyomo_model)
        for name, values in self.suffix_values.items():
            next(suffix for suffix in import_suffixes(self._pyomo_model) if suffix.local_name == name).update(values)

    @cached_property
    def suffix_values(self) -> dict[str, Any]:
        """The values for those of `dual`, `rc` and `slack` that the model imports."""
        getters = {"dual": self.get_duals, "rc": self.get_reduced_costs}
        wanted = {suffix.local_name for suffix in import_suffixes(self._pyomo_model)}
        values = {name: get() for name, get in getters.items() if name in wanted and self._multipliers is not None}
        return values | ({"slack": self._slacks()} if "slack" in wanted and self._outcome.point is not None else {})

    def _slacks(self) -> dict[Any, float]:
        """The nearer side less the body, as Pyomo's other solvers have it."""
        assert self._reading is not None and self._outcome.point is not None
        problem = self._reading.problem
        with np.errstate(all="ignore"):
            levels = problem.activities(self._outcome.point)
            below, above = problem.region.row_lower - levels, problem.region.row_upper - levels
        slacks = zip(self._reading.constraints, np.where(np.abs(below) < np.abs(above), below, above).tolist())
        return {constraint: slack for constraint, slack in slacks if math.isfinite(slack)}

    @cached_property
    def _multipliers(self) -> tuple[Floats, Floats] | None:
        source = self._outcome.multiplier_source
        if source is None or self._outcome.status is not Status.OPTIMAL or source[0].has_integers:
            return None
        try:
            return multipliers(*source, Clock(max(self._seconds_left, _LEAST_SECONDS)))
        except Stop as stop:
            logger.warning("The multipliers are left empty, as their LP ended early: %s.", stop.status.value)
            return None

    def pairs(self, variables: Sequence[Any] | None = None) -> list[tuple[Any, float]]:
        if self._reading is None or self._outcome.point is None:
            raise NoSolutionError()
        return self._paired(self._reading.model_values(self._outcome.point), variables)

    def truths(self) -> list[tuple[Any, bool]]:
        """Of the BooleanVars that are free, but for a Disjunct's, which follows its binary by itself."""
        assert self._reading is not None and self._outcome.point is not None
        columns = list(zip(self._reading.variables, self._outcome.point.tolist()))
        found = {id(c.expression): (c.expression, value > 0.5) for c, value in columns if isinstance(c, BooleanColumn)}
        declared = self._pyomo_model.component_data_objects(core.BooleanVar, descend_into=(core.Block, Disjunct))
        if booleans := [*self._reading.booleans, *declared]:
            values = {id(column): value for column, value in columns}
            for boolean in booleans:
                binary = boolean.get_associated_binary()
                if binary is None or boolean.fixed or isinstance(boolean, AutoLinkedBooleanVar):
                    continue
                if (value := binary.value if binary.fixed else values.get(id(binary))) is not None:
                    found[id(boolean)] = boolean, value > 0.5
        return list(found.values())

    def _paired(self, numbers: Floats, variables: Sequence[Any] | None) -> list[tuple[Any, float]]:
        assert self._reading is not None
        values = numbers.tolist()
        pairs = [(variable, values[j]) for j, variable in self._reading.own_variables.items()]
        if variables is None:
            return pairs
        wanted = set(map(id, variables))
        return [pair for pair in pairs if id(pair[0]) in wanted]


def load_values(pairs: Iterable[tuple[Any, float]], truths: Iterable[tuple[Any, bool]]) -> None:
    for variable, value in pairs:
        variable.set_value(value, skip_validation=True)
    for boolean, truth in truths:
        boolean.set_value(truth)
    StaleFlagManager.mark_all_as_stale(delayed=True)


def clear_own_suffixes(model: Any) -> None:
    for suffix in import_suffixes(model):
        if suffix.local_name in ("dual", "rc", "slack"):
            suffix.clear()


def import_suffixes(model: Any) -> list[Any]:
    suffixes = model.component_objects(
        core.Suffix, active=True, descent_order=core.TraversalStrategy.BreadthFirstSearch
    )
    return [suffix for suffix in suffixes if suffix.import_enabled()]
