"""Pyomo's persistent HiGHS interface, on a private model that holds the same block as `lfp.relax` builds."""

from __future__ import annotations

import threading
from collections.abc import Hashable, Iterator
from contextlib import contextmanager

import numpy as np
import pyomo.core as core
from pyomo.common import tee
from pyomo.contrib.appsi.solvers.highs import Highs

from .._algebra.affine import Affine
from .._algebra.arrays import Floats
from .._runtime.clock import Clock
from .block import add_new_cuts, build_block, linear_rows, output_variables, relation, take_changes
from .engine import LP_OPTIONS, Claim, iteration_limit, read_claim, time_allowed
from .program import Program

_ONE_AT_A_TIME = threading.RLock()  # APPSI's capture of output and its expression walker are the process's
_SCANS = (
    *("check_for_new_or_removed_constraints", "check_for_new_or_removed_vars", "check_for_new_or_removed_params"),
    *("check_for_new_objective", "update_constraints", "update_vars", "update_named_expressions", "update_objective"),
)
_ROWS_AT_ONCE = 20


@contextmanager
def _uncaptured() -> Iterator[None]:
    """HiGHS is silent here. Capturing its output would swap the streams of every thread, and start two for each LP."""
    with _ONE_AT_A_TIME:
        mode, tee.OVERRIDE_CAPTURE_OUTPUT = tee.OVERRIDE_CAPTURE_OUTPUT, tee.CaptureOutputMode.DISABLE
        try:
            yield
        finally:
            tee.OVERRIDE_CAPTURE_OUTPUT = mode


class _SilentHighs(Highs):
    def add_block(self, block: object) -> None:
        """The first call after HiGHS is made, and so the last moment to hold back its banner."""
        self._solver_model.setOptionValue("output_flag", False)
        super().add_block(block)


class AppsiEngine:
    def __init__(self, program: Program, clock: Clock) -> None:
        self._program, self._clock = program, clock
        self._cost: Floats | None = None
        self._model = model = core.ConcreteModel()
        self._solver = solver = _SilentHighs(only_child_vars=True)
        solver.config.load_solution = False
        solver.highs_options = dict(LP_OPTIONS)
        for scan in _SCANS:
            setattr(solver.update_config, scan, False)
        with _uncaptured():
            solver.set_instance(model)
            self._build()

    def _build(self) -> None:
        program, clock, model, solver = self._program, self._clock, self._model, self._solver
        # Everything is added by hand, so that HiGHS's rows and columns come in the program's order.
        model.x = core.Var(range(program.variable_count))
        self._variables = list(model.x.values())
        self._set_x_bounds(np.arange(program.variable_count))
        model.relaxation = core.Block()
        build_block(model.relaxation, program, self._variables)
        self._variables += output_variables(model.relaxation, program)
        self._highs = solver._solver_model  # APPSI has no call that gives the dual ray
        solver.add_variables(self._variables)
        model.rows = core.ConstraintList()
        base = range(len(program.layout.base.row_lower))
        for first in base[::_ROWS_AT_ONCE]:
            clock.check()
            rows = base[first : first + _ROWS_AT_ONCE]
            bodies = linear_rows(program.fixed_rows, self._variables, rows)
            sides = zip(program.row_lower[rows], bodies, program.row_upper[rows])
            solver.add_constraints([model.rows.add(relation(*row)) for row in sides])
        solver.add_constraints(list(model.relaxation.definition.values()))
        model.objective = core.Objective(expr=0.0)

    @_uncaptured()
    def run(self, cost: Floats, cold: bool, basis_key: Hashable = None) -> Claim:
        program, solver, block = self._program, self._solver, self._model.relaxation
        moved = np.array([column for column in program.changed_columns if column < program.variable_count], dtype=int)
        if len(moved):
            self._set_x_bounds(moved)
            solver.update_variables([self._variables[column] for column in moved])
        if new := add_new_cuts(block, program, self._variables):
            solver.add_constraints(new)
        take_changes(block, program, program.engine_bounds)
        if cost is not self._cost:
            self._cost = cost
            self._model.objective.expr = linear_rows(Affine.of_vector(cost).matrix, self._variables, range(1))[0]
            solver.set_objective(self._model.objective)
        if cold:
            self._highs.clearSolver()
        solver.config.time_limit = time_allowed(self._highs, self._clock)
        solver.highs_options["simplex_iteration_limit"] = iteration_limit(len(program.row_lower) + program.width, cold)
        solver.solve(self._model)
        self._highs.clearCallbacks()  # each solve subscribes one more
        return read_claim(self._highs)

    def admit_columns(self, reduced_costs: Floats) -> bool:
        return False

    def admit_rows(self, point: Floats | None, is_rough: bool = False) -> bool:
        return False

    def _set_x_bounds(self, columns: np.ndarray) -> None:
        for column, low, high in zip(columns, *(ends.tolist() for ends in self._program.engine_bounds(columns))):
            self._variables[column].bounds = low, high
