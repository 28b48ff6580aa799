"""The solver in Pyomo's new interface (`pyomo.contrib.solver`)."""

from __future__ import annotations

import datetime
from typing import Any

from pyomo.common.config import ADVANCED_OPTION, ConfigValue
from pyomo.contrib.solver.common.base import Availability, SolverBase
from pyomo.contrib.solver.common.results import Results, SolutionStatus, TerminationCondition
from pyomo.contrib.solver.common.util import NoFeasibleSolutionError, NoOptimalSolutionError
from pyomo.core.staleflag import StaleFlagManager

from .._runtime.status import Status
from .._version import __version__
from .call import Finished, run_solver
from .loader import LfpSolutionLoader
from .options import LfpConfig, resolve
from .sweep import SweepMemory

_CONDITIONS = {
    Status.OPTIMAL: TerminationCondition.convergenceCriteriaSatisfied,
    Status.INFEASIBLE: TerminationCondition.provenInfeasible,
    Status.UNBOUNDED: TerminationCondition.unbounded,
    Status.TIME_LIMIT: TerminationCondition.maxTimeLimit,
    Status.NODE_LIMIT: TerminationCondition.iterationLimit,
    Status.MEMORY_LIMIT: TerminationCondition.iterationLimit,
    Status.INTERRUPTED: TerminationCondition.interrupted,
    Status.STALLED: TerminationCondition.minStepLength,
}


def extra_info(finished: Finished) -> dict[str, Any]:
    bounds, clock = finished.outcome.bounds, finished.clock
    counts = {"nodes": bounds.nodes, "iterations": bounds.iterations}
    return counts | {"lp_count": clock.lp_count, "mip_count": clock.mip_count, "message": finished.message}


class LfpSolver(SolverBase):
    """Global optimisation of sums of linear ratios."""

    CONFIG = LfpConfig()

    def __init__(self, **options: Any) -> None:
        super().__init__(**{key: options.pop(key) for key in ("name", "solver_options") if key in options})
        self._memory = SweepMemory()
        for name, value in resolve(self.CONFIG, options).items() if options else ():
            if name != "solver_options" and self.config[name] != value:
                self.config[name] = value

    def available(self) -> Availability:
        return Availability.FullLicense

    def version(self) -> tuple[int, ...]:
        return tuple(int(part) for part in __version__.split(".")[:3])

    def is_persistent(self) -> bool:
        return False

    def solve(self, model: Any, **options: Any) -> Results:
        started, config = datetime.datetime.now(datetime.timezone.utc), resolve(self.config, options)
        StaleFlagManager.mark_all_as_stale()
        finished = run_solver(model, config, self._memory)
        outcome, results = finished.outcome, Results()
        results.solver_name, results.solver_version, results.solver_config = self.name, self.version(), config
        results.solver_log = finished.log
        results.termination_condition = _CONDITIONS[outcome.status]
        results.solution_loader = LfpSolutionLoader(model, finished.reading, outcome, finished.clock.remaining)
        results.declare("history", ConfigValue(visibility=ADVANCED_OPTION)).set_value(finished.history)
        results.extra_info.set_value(extra_info(finished))
        if finished.objective is not None:
            results.incumbent_objective, results.objective_bound = outcome.bounds.incumbent, outcome.bounds.bound
        if outcome.point is not None:
            results.solution_status = (
                SolutionStatus.optimal if outcome.status is Status.OPTIMAL else SolutionStatus.feasible
            )
            if config.load_solutions:  # before any exception, so that a long search is not lost
                results.solution_loader.load_solution()
        results.timing_info.start_timestamp, results.timing_info.wall_time = started, finished.clock.elapsed
        if outcome.status is not Status.OPTIMAL and config.raise_exception_on_nonoptimal_result:
            raise NoOptimalSolutionError(f"{finished.message} {NoOptimalSolutionError.default_message}")
        if outcome.point is None and config.load_solutions:
            raise NoFeasibleSolutionError()
        return results
