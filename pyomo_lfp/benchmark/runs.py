"""One timed call of one solver on one instance, in a process of its own so that its peak memory is its own."""

from __future__ import annotations

import gc
import importlib.util
import logging
import math
import multiprocessing
import sys
from dataclasses import dataclass, replace
from time import perf_counter
from typing import Any, NamedTuple

import pyomo.environ as pyo
from pyomo.common.tee import capture_output
from pyomo.contrib.solver.common.factory import SolverFactory

from .._lp.mip_engines import PACKAGES
from .._published import NAMES
from .._reading.errors import UnsupportedModelError
from .._runtime.status import MipSolverError
from .families import Size
from .sources import Source

ONE_LP = "one_lp"
PEERS = ("scip_typed", "scip_lifted", "gurobi")
_WITH_MIP_SOLVER = {"auto_gurobi": "gurobi", "auto_scip": "scip"}
SOLVERS = (*NAMES, *_WITH_MIP_SOLVER, *PEERS, ONE_LP)
_SET_UP_SECONDS = 120  # for building the model, and for a peer that overruns its limit


class Conditions(NamedTuple):
    time_limit: float
    abs_gap: float = 1e-6
    threads: int = 1
    rel_gap: float = 0.0


@dataclass(frozen=True)
class Run:
    size: Source
    seed: int
    solver: str
    status: str
    """optimal, limit, refused, unavailable or failed."""
    seconds: float = math.nan
    value: float = math.nan
    bound: float = math.nan
    maximize: bool = False
    nodes: float = math.nan
    lp_count: float = math.nan
    peak_mb: float = math.nan
    """Of the whole process, with Python and the Pyomo model."""

    @property
    def gap(self) -> float:
        return math.inf if math.isnan(self.value - self.bound) else abs(self.value - self.bound)


def is_installed(solver: str) -> bool:
    return all(importlib.util.find_spec(package) for name, package in PACKAGES.items() if name in solver)


def measure(size: Source, seed: int, solver: str, conditions: Conditions) -> Run:
    context = multiprocessing.get_context("spawn")
    receiver, sender = context.Pipe(duplex=False)
    failed = Run(size, seed, solver, "failed")
    process = context.Process(target=_send_run, args=(sender, failed, conditions))
    process.start()
    sender.close()
    try:
        # A hang is no measure of speed: Pyomo's SCIP interface can block on its own log.
        return receiver.recv() if receiver.poll(2 * conditions.time_limit + _SET_UP_SECONDS) else failed
    except EOFError:
        return failed
    finally:
        process.kill()
        process.join()


def _send_run(sender: Any, run: Run, conditions: Conditions) -> None:
    logging.disable(logging.WARNING)
    form: Any = {"scip_lifted": "lifted", "gurobi": "lifted", ONE_LP: "linear"}.get(run.solver, "typed")
    instance = run.size.instance(run.seed)
    model, run = instance.model(form), replace(run, maximize=instance.maximize)
    del instance
    _call(run.solver, Size("huang", 2, 2, 2).instance().model(form), conditions)  # loads what is imported lazily
    gc.collect()
    started = perf_counter()
    try:
        results = _call(run.solver, model, conditions)
    except UnsupportedModelError:  # the published methods take no integers
        sender.send(replace(run, status="refused"))
        return
    except Exception as error:
        if run.solver not in PEERS and not isinstance(error, MipSolverError):
            raise
        sender.send(replace(run, status="unavailable" if "licen" in str(error).lower() else "failed"))
        return
    sender.send(
        replace(run, seconds=perf_counter() - started, peak_mb=_peak_megabytes(), **_fields(results, conditions))
    )


def _call(solver: str, model: Any, conditions: Conditions) -> Any:
    options: dict[str, Any] = {"time_limit": conditions.time_limit, "raise_exception_on_nonoptimal_result": False}
    if solver == ONE_LP:
        pyo.SolverFactory("highs").solve(model, timelimit=conditions.time_limit, load_solutions=False)
        return None
    options |= {"abs_gap": conditions.abs_gap, "rel_gap": conditions.rel_gap, "load_solutions": False}
    if solver not in PEERS:
        options |= {"method": solver} if solver in NAMES else {"mip_solver": _WITH_MIP_SOLVER[solver]}
        results = SolverFactory("lfp_bb").solve(model, threads=conditions.threads, **options)
    elif solver == "gurobi":
        results = SolverFactory("gurobi_persistent").solve(model, threads=conditions.threads, **options)
    else:
        with capture_output(capture_fd=True):  # its LP solver writes to the console regardless
            results = SolverFactory("scip_direct").solve(model, solver_options={"display/verblevel": 0}, **options)
    if results.incumbent_objective is not None and math.isfinite(results.incumbent_objective):
        results.solution_loader.load_vars()
    return results


def _fields(results: Any, conditions: Conditions) -> dict[str, Any]:
    if results is None:
        return {"status": "optimal"}
    value, bound = (math.nan if end is None else end for end in (results.incumbent_objective, results.objective_bound))
    proved = results.termination_condition.name == "convergenceCriteriaSatisfied"
    counts = {name: results.extra_info[name] for name in ("nodes", "lp_count") if name in results.extra_info}
    status = "optimal" if proved or abs(value - bound) <= conditions.abs_gap else "limit"
    return {"status": status, "value": value, "bound": bound, **counts}


def _peak_megabytes() -> float:
    if sys.platform == "win32":
        return math.nan
    import resource

    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (1e6 if sys.platform == "darwin" else 1e3)
