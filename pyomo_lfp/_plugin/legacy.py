"""The solver as `pyomo.environ.SolverFactory` and the `pyomo` command see it."""

from __future__ import annotations

import math
from typing import Any

import pyomo.core as core
from pyomo.common.collections import Bunch
from pyomo.common.errors import ApplicationError
from pyomo.contrib.solver.common.base import LegacySolverWrapper
from pyomo.core.base.PyomoModel import ModelSolution
from pyomo.core.staleflag import StaleFlagManager
from pyomo.opt import Solution, SolutionStatus, SolverResults, SolverStatus, TerminationCondition

from .._runtime.status import Status
from .call import Finished, run_solver
from .loader import LfpSolutionLoader
from .options import as_mapping, resolve
from .solver import LfpSolver, extra_info
from .sweep import SweepMemory

_STATUSES = {
    Status.OPTIMAL: (SolverStatus.ok, TerminationCondition.optimal),
    Status.INFEASIBLE: (SolverStatus.warning, TerminationCondition.infeasible),
    Status.UNBOUNDED: (SolverStatus.warning, TerminationCondition.unbounded),
    Status.TIME_LIMIT: (SolverStatus.aborted, TerminationCondition.maxTimeLimit),
    Status.NODE_LIMIT: (SolverStatus.aborted, TerminationCondition.maxIterations),
    Status.MEMORY_LIMIT: (SolverStatus.aborted, TerminationCondition.resourceInterrupt),
    Status.INTERRUPTED: (SolverStatus.aborted, TerminationCondition.userInterrupt),
    Status.STALLED: (SolverStatus.warning, TerminationCondition.minStepLength),
}
# Pyomo's scripts pass these to every solver. They concern files, and we write none.
_FILE_KEYWORDS = (
    "keepfiles",
    "solnfile",
    "solver_io",
    "suffixes",
    "file_determinism",
    "report_timing",
    "writer_config",
    "io_options",
    "executable",
    "validate",
    "warmstart_file",
)
_CAPABILITIES = ("linear", "integer", "quadratic_objective", "quadratic_constraint", "sos1", "sos2")


class LegacyLfpSolver(LegacySolverWrapper, LfpSolver):
    """Global optimisation of sums of linear ratios."""

    # A framework may read or set these on any legacy solver. `tee` and `warm_start_solve` act as options.
    keepfiles = symbolic_solver_labels = tee = warm_start_solve = False
    log_file = soln_file = warm_start_file_name = suffixes = None
    type = "lfp_bb"

    def __init__(self, **options: Any) -> None:
        super().__init__(**_without_file_keywords(options))
        self._formats: dict[str, Any] = {"problem": None, "results": None}

    def solve(self, model: Any, **options: Any) -> SolverResults:
        attributes = {"tee": self.tee, "warmstart": self.warm_start_solve, "logfile": self.log_file}
        given = {name: value for name, value in attributes.items() if value}
        given |= as_mapping(options.pop("options_string", None))
        config = resolve(self.config, given | _without_file_keywords(options))
        StaleFlagManager.mark_all_as_stale()
        finished = run_solver(model, config, self._memory)
        results = self._results(model, finished)
        if finished.outcome.point is not None:
            loader = LfpSolutionLoader(model, finished.reading, finished.outcome, finished.clock.remaining)
            if config.load_solutions:
                loader.load_solution()
                _register_solution(model, loader, finished)
            else:
                _attach_solution(results, loader, finished)
        results.solver.wallclock_time = results.solver.time = finished.clock.elapsed
        return results

    def set_options(self, options: Any) -> None:
        for name, value in as_mapping(options).items():
            if value is not None:
                self.options[name] = value

    def warm_start_capable(self) -> bool:
        return True

    def reset(self) -> None:
        """Forgets what `warmstart` would reuse. The options stay."""
        self._memory = SweepMemory()

    def has_capability(self, cap: str) -> bool:
        if not isinstance(cap, str):
            raise TypeError(f"Expected the name of a capability, not {cap!r}.")
        return cap in _CAPABILITIES

    def problem_format(self) -> Any:
        return self._formats["problem"]

    def results_format(self) -> Any:
        return self._formats["results"]

    def set_problem_format(self, format: Any) -> None:
        self._formats["problem"] = format

    def set_results_format(self, format: Any) -> None:
        self._formats["results"] = format

    def set_callback(self, name: str, callback_fn: Any = None) -> None:
        raise ApplicationError(f"Solver lfp_bb has no callback named {name!r}. Pass the option `callback` instead.")

    def _results(self, model: Any, finished: Finished) -> SolverResults:
        results, bounds, info = SolverResults(), finished.outcome.bounds, extra_info(finished)
        problem, solver = results.problem, results.solver
        solver.name = self.name
        solver.status, solver.termination_condition = _STATUSES[finished.outcome.status]
        solver.termination_message = finished.message
        tree = solver.statistics.branch_and_bound
        tree.number_of_created_subproblems = tree.number_of_bounded_subproblems = bounds.nodes
        for name in "nodes", "iterations", "lp_count", "mip_count":
            setattr(solver, name, info[name])
        problem.name, problem.number_of_objectives = model.name, int(finished.objective is not None)
        if finished.reading is not None:
            problem.number_of_variables = len(finished.reading.own_variables)
            problem.number_of_constraints = len(finished.reading.constraints)
        if finished.objective is not None:
            problem.sense = sense = finished.objective.sense
            ends = [bounds.bound, math.inf * int(sense) if bounds.incumbent is None else bounds.incumbent]
            problem.lower_bound, problem.upper_bound = ends[:: int(sense)]
        # Set directly, these stay out of the results file.
        vars(results).update(history=finished.history, extra_info=Bunch(**info), _smap_id=None)
        return results


def _without_file_keywords(options: dict[str, Any]) -> dict[str, Any]:
    return {name: value for name, value in options.items() if name not in _FILE_KEYWORDS}


def _summary(finished: Finished) -> dict[str, Any]:
    outcome = finished.outcome
    status = SolutionStatus.optimal if outcome.status is Status.OPTIMAL else SolutionStatus.feasible
    return {"status": status, "gap": finished.history[-1].gap, "message": finished.message}


def _register_solution(model: Any, loader: LfpSolutionLoader, finished: Finished) -> None:
    """Notes the loaded point in `model.solutions`, from which `store_to` and the `pyomo` command take it."""
    if hasattr(model, "solutions") and hasattr(model.solutions, "store_to"):
        solution = ModelSolution()
        solution._metadata.update(_summary(finished))
        entries = solution._entry
        for variable, value in *loader.pairs(), *loader.truths():
            entries["variable"][id(variable)] = variable, {"Value": value}
        for name, values in loader.suffix_values.items():
            for item, value in values.items():
                entry = entries["variable" if name == "rc" else "constraint"].setdefault(id(item), (item, {}))
                entry[1][name.capitalize()] = value
        model.solutions.clear(clear_symbol_maps=False)
        model.solutions.solutions.append(solution)


def _attach_solution(results: SolverResults, loader: LfpSolutionLoader, finished: Finished) -> None:
    """Puts the point in the results, for `model.solutions.load_from`."""
    solution, symbols = Solution(), core.SymbolMap(core.NumericLabeler("x"))
    for name, value in _summary(finished).items():
        setattr(solution, name, value)
    for variable, value in *loader.pairs(), *loader.truths():
        solution.variable[symbols.getSymbol(variable)] = {"Value": value}
    if finished.objective is not None:
        solution.objective[symbols.getSymbol(finished.objective)] = {"Value": finished.outcome.bounds.incumbent}
    suffixes = loader.suffix_values
    for name in "dual", "slack":
        for constraint, value in suffixes.get(name, {}).items():
            solution.constraint.setdefault(symbols.getSymbol(constraint), {})[name.capitalize()] = value
    for variable, value in suffixes.get("rc", {}).items():
        solution.variable[symbols.getSymbol(variable)]["Rc"] = value
    results.solution.insert(solution)
    vars(results)["_smap"] = symbols
