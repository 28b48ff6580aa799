"""What an LP engine must do, and the reading of a HiGHS run that both engines share."""

from __future__ import annotations

from collections.abc import Callable, Hashable
from enum import Enum, auto
from typing import Any, NamedTuple, Protocol

import highspy
import numpy as np
import scipy.sparse as sp

from .._algebra import tolerances as tol
from .._algebra.affine import Polyhedron
from .._algebra.arrays import Floats
from .._runtime.clock import Clock
from .._runtime.status import Status, Stop
from .highs_thread import run_long_lp
from .program import Program


class Verdict(Enum):
    OPTIMAL = auto()
    INFEASIBLE = auto()
    UNBOUNDED = auto()
    FAILED = auto()


class Claim(NamedTuple):
    """An engine's answer, unchecked. For an infeasible LP, `duals` is the ray."""

    verdict: Verdict
    point: Floats | None = None
    duals: Floats | None = None


class Engine(Protocol):
    def run(self, cost: Floats, cold: bool, basis_key: Hashable = None) -> Claim:
        """Takes the program's changes and minimises.

        A cold run forgets the basis. Runs with the same `basis_key` are likely to end at similar bases.
        """

    def admit_columns(self, reduced_costs: Floats) -> bool:
        """Brings in held-back columns that price out, and says whether there were any."""

    def admit_rows(self, point: Floats | None, is_rough: bool = False) -> bool:
        """Brings in held-back rows that the point violates (all, given none), and says whether there were any.

        For a rough answer, those that are unlikely to matter may stay out.
        """


EngineFactory = Callable[[Program, Clock], Engine]

DUAL, PRIMAL = 1, 4  # HiGHS's numbers for its simplex strategies

LP_OPTIONS: dict[str, Any] = {
    "output_flag": False,
    "presolve": "off",
    "solver": "simplex",
    "primal_feasibility_tolerance": tol.LP_FEASIBILITY,
    "dual_feasibility_tolerance": tol.LP_FEASIBILITY,
    "small_matrix_value": 1e-12,
    "large_matrix_value": 1e30,
    "simplex_dual_edge_weight_strategy": 1,  # Devex: steepest-edge weights cost too much to rebuild for each short run
}

# From this many rows and columns on, a run may be long, and is watched.
_LONG_RUN_SIZE = 2000
_ERROR = highspy.HighsStatus.kError
_VERDICTS = {
    highspy.HighsModelStatus.kOptimal: Verdict.OPTIMAL,
    highspy.HighsModelStatus.kModelEmpty: Verdict.OPTIMAL,
    highspy.HighsModelStatus.kInfeasible: Verdict.INFEASIBLE,
    highspy.HighsModelStatus.kUnbounded: Verdict.UNBOUNDED,
    highspy.HighsModelStatus.kUnboundedOrInfeasible: Verdict.UNBOUNDED,
}


def checked(status: highspy.HighsStatus) -> None:
    """A call that HiGHS refused has left its model out of step with ours, so nothing more can be asked of it."""
    if status == _ERROR:
        raise Stop(Status.STALLED)


def new_highs(options: dict[str, Any]) -> highspy.Highs:
    # `threads` is never set: HiGHS fails if the user's own solve started its scheduler with another count.
    highs = highspy.Highs()
    for name, value in options.items():
        checked(highs.setOptionValue(name, value))
    return highs


def load(highs: highspy.Highs, region: Polyhedron, cost: Floats) -> None:
    matrix, sides = region.matrix, (region.row_lower, region.row_upper)
    checked(highs.addVars(len(cost), region.lower, region.upper))
    checked(highs.changeColsCost(len(cost), np.arange(len(cost)), cost))
    checked(highs.addRows(matrix.shape[0], *sides, matrix.nnz, matrix.indptr, matrix.indices, matrix.data))


def time_allowed(highs: highspy.Highs, clock: Clock) -> float:
    """HiGHS's time limit counts every run on the same object."""
    return highs.getRunTime() + clock.remaining


def iteration_limit(size: int, cold: bool) -> int:
    """HiGHS can cycle for ever at these tolerances. `size` is the number of rows and columns."""
    return min(10_000 + 200 * size, 2**30) if cold else 300 + 5 * size


def work_done(highs: highspy.Highs) -> float:
    """The last run in units of `Clock.work`, with our own time around it. The weights are a fit to timings."""
    rows, entries, (status, pivots) = highs.getNumRow(), highs.getNumNz(), highs.getInfoValue("simplex_iteration_count")
    pivots = pivots if status == highspy.HighsStatus.kOk else 0  # otherwise the count is arbitrary
    return 1e-6 * (350 + rows + 0.04 * entries + max(pivots, 0) * (8 + 0.02 * rows + 0.001 * entries))


def run_simplex(highs: highspy.Highs, clock: Clock, cold: bool, strategy: int = DUAL) -> None:
    """A `cold` run may make many more pivots. An LP with no entries is not run, since `read_claim` solves it."""
    if not highs.getNumNz():
        return
    size = highs.getNumRow() + highs.getNumCol()
    highs.setOptionValue("simplex_strategy", strategy)
    highs.setOptionValue("simplex_iteration_limit", iteration_limit(size, cold))
    highs.setOptionValue("time_limit", time_allowed(highs, clock))
    if size > _LONG_RUN_SIZE:
        run_long_lp(highs, clock)
    else:
        highs.run()
    clock.work += work_done(highs)


def claim_over_box(region: Polyhedron, cost: Floats) -> Claim:
    """Solves an LP whose matrix has no entries. HiGHS keeps no basis for one, and crashes if it is asked for that."""
    ray = 1.0 * (region.row_lower > tol.LP_FEASIBILITY) - 1.0 * (region.row_upper < -tol.LP_FEASIBILITY)
    if ray.any() or np.any(region.lower > region.upper):
        return Claim(Verdict.INFEASIBLE, None, ray)
    point = np.where(cost > 0, region.lower, np.where(cost < 0, region.upper, np.clip(0.0, region.lower, region.upper)))
    return Claim(Verdict.OPTIMAL, point, ray) if np.isfinite(point).all() else Claim(Verdict.UNBOUNDED)


def read_claim(highs: highspy.Highs) -> Claim:
    """Returns the answer in HiGHS's own order of rows and columns. An LP with no entries need not have been run."""
    if not highs.getNumNz():
        lp = highs.getLp()
        ends = map(np.array, (lp.row_lower_, lp.row_upper_, lp.col_lower_, lp.col_upper_))
        return claim_over_box(Polyhedron(sp.csr_array((lp.num_row_, lp.num_col_)), *ends), np.array(lp.col_cost_))
    status = highs.getModelStatus()
    verdict = _VERDICTS.get(status, Verdict.FAILED)
    if verdict is Verdict.OPTIMAL:
        solution = highs.getSolution()
        return Claim(verdict, np.array(solution.col_value), np.array(solution.row_dual))
    if verdict is Verdict.INFEASIBLE:
        call, exists, ray = highs.getDualRay()
        return Claim(verdict, None, ray if exists and call != _ERROR else None)
    if status == highspy.HighsModelStatus.kTimeLimit:
        raise Stop(Status.TIME_LIMIT)
    return Claim(verdict)
