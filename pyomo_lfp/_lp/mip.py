"""Mixed-integer programs, for which HiGHS's own bound is taken on trust."""

from __future__ import annotations

import math
from typing import NamedTuple

import highspy
import numpy as np

from .. import _tolerances as tol
from .._clock import Clock
from .._outcome import Stop
from .._problem import Floats, Mask, Polyhedron
from .engine import checked, new_highs, watched

_Model = highspy.HighsModelStatus
_BOUND_HOLDS = (_Model.kOptimal, _Model.kTimeLimit, _Model.kSolutionLimit, _Model.kInterrupt)
_RUN_WORK, _PIVOT_WORK = 0.03, 1e-4
_OPTIONS: dict[str, object] = {
    "output_flag": False,
    "mip_rel_gap": 0.0,
    "mip_feasibility_tolerance": tol.MIP_FEASIBILITY,
    "mip_improving_solution_save": True,
    "small_matrix_value": 1e-12,
}
# With a good point in hand, these take more time than they save.
_PROOF_OPTIONS = {
    f"mip_heuristic_run_{name}": False for name in ("feasibility_jump", "rins", "rens", "root_reduced_cost")
}


class MipAnswer(NamedTuple):
    bound: float
    points: list[Floats]
    """The solutions found, best first."""
    nodes: int
    pivots: int


class MipEffort(NamedTuple):
    abs_gap: float = 0.0
    rel_gap: float = 0.0
    node_limit: int | None = None
    cutoff: float = math.inf
    """Points above this are of no interest, and the bound returned does not exceed it."""


_EXACT = MipEffort()


def solve_mip(region: Polyhedron, integer: Mask, cost: Floats, clock: Clock, effort: MipEffort = _EXACT) -> MipAnswer:
    """Returns what it has if the clock runs out; the caller's next look at the clock then ends the solve."""
    clock.check()
    clock.mip_count += 1
    options = _OPTIONS | {"mip_abs_gap": effort.abs_gap, "mip_rel_gap": effort.rel_gap}
    if effort.node_limit is not None:
        options["mip_max_nodes"] = effort.node_limit
    if effort.cutoff < math.inf:
        options |= _PROOF_OPTIONS | {"objective_bound": effort.cutoff}
    answer = _run(region, integer, cost, clock, options)
    if not answer.points and not answer.nodes and math.isinf(answer.bound):
        # Presolve has been known to call feasible programs infeasible.
        answer = _run(region, integer, cost, clock, options | {"presolve": "off"})
    return answer._replace(bound=min(answer.bound, effort.cutoff))


def _run(region: Polyhedron, integer: Mask, cost: Floats, clock: Clock, options: dict[str, object]) -> MipAnswer:
    highs, matrix = new_highs(options | {"time_limit": clock.remaining}), region.matrix
    checked(highs.addVars(len(cost), region.lower, region.upper))
    checked(highs.changeColsCost(len(cost), np.arange(len(cost)), cost))
    whole = np.flatnonzero(integer)
    checked(highs.changeColsIntegrality(len(whole), whole, np.ones(len(whole), dtype=np.uint8)))
    rows = len(region.row_lower)
    checked(
        highs.addRows(rows, region.row_lower, region.row_upper, matrix.nnz, matrix.indptr, matrix.indices, matrix.data)
    )
    try:
        with watched(highs.cbMipInterrupt, clock):
            highs.run()
    except Stop:
        pass
    status, info = highs.getModelStatus(), highs.getInfo()
    nodes, pivots = max(info.mip_node_count, 0), max(info.simplex_iteration_count, 0)
    clock.work += _RUN_WORK + _PIVOT_WORK * pivots
    if status == _Model.kInfeasible:
        return MipAnswer(math.inf, [], nodes, pivots)
    points = [np.array(saved.col_value) for saved in reversed(highs.getSavedMipSolutions())]
    if info.primal_solution_status == highspy.SolutionStatus.kSolutionStatusFeasible.value:
        points[:1] = [np.array(highs.getSolution().col_value)]
    bound = info.mip_dual_bound if status in _BOUND_HOLDS and info.mip_dual_bound < math.inf else -math.inf
    return MipAnswer(min([bound, *(float(cost @ point) for point in points)]), points, nodes, pivots)
