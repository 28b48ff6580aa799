"""Hands the point and the multipliers to the model."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import pyomo.core as core
from pyomo.common.collections import ComponentMap
from pyomo.contrib.solver.common.solution_loader import SolutionLoader
from pyomo.contrib.solver.common.util import NoDualsError, NoReducedCostsError, NoSolutionError
from pyomo.core.staleflag import StaleFlagManager

from .._driver import Outcome
from .._local.multipliers import multipliers
from .._outcome import Status
from .._problem import Floats
from .._reading.reader import Reading


class LfpSolutionLoader(SolutionLoader):
    def __init__(self, model: Any, reading: Reading | None, outcome: Outcome) -> None:
        self._pyomo_model, self._reading, self._outcome = model, reading, outcome

    def get_number_of_solutions(self) -> int:
        return int(self._outcome.point is not None)

    def get_vars(self, vars_to_load: Sequence[Any] | None = None) -> ComponentMap:
        return ComponentMap(self._values(vars_to_load))

    def load_vars(self, vars_to_load: Sequence[Any] | None = None) -> None:
        for variable, value in self._values(vars_to_load):
            variable.set_value(value, skip_validation=True)
        StaleFlagManager.mark_all_as_stale(delayed=True)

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
        for suffix in import_suffixes(self._pyomo_model):
            suffix.clear()
        for name, values in self.suffix_values().items():
            next(suffix for suffix in import_suffixes(self._pyomo_model) if suffix.local_name == name).update(values)

    def suffix_values(self) -> dict[str, Any]:
        """The values for those of `dual` and `rc` that the model imports."""
        getters = {"dual": self.get_duals, "rc": self.get_reduced_costs}
        wanted = {suffix.local_name for suffix in import_suffixes(self._pyomo_model)}
        return {name: get() for name, get in getters.items() if name in wanted and self._multipliers is not None}

    @cached_property
    def _multipliers(self) -> tuple[Floats, Floats] | None:
        reading, outcome = self._reading, self._outcome
        if reading is None or outcome.point is None or outcome.status is not Status.OPTIMAL:
            return None
        return None if reading.problem.has_integers else multipliers(reading.problem, outcome.point)

    def _values(self, variables: Sequence[Any] | None) -> list[tuple[Any, float]]:
        if self._outcome.point is None:
            raise NoSolutionError()
        return self._paired(self._outcome.point, variables)

    def _paired(self, numbers: Floats, variables: Sequence[Any] | None) -> list[tuple[Any, float]]:
        assert self._reading is not None
        pairs = list(zip(self._reading.variables, numbers.tolist()))
        if variables is None:
            return pairs
        wanted = set(map(id, variables))
        return [pair for pair in pairs if id(pair[0]) in wanted]


def import_suffixes(model: Any) -> list[Any]:
    suffixes = model.component_objects(
        core.Suffix, active=True, descent_order=core.TraversalStrategy.BreadthFirstSearch
    )
    return [suffix for suffix in suffixes if suffix.import_enabled()]
