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
from .engine import new_highs, watched

_Model = highspy.HighsModelStatus
_BOUND_HOLDS = (_Model.kOptimal, _Model.kTimeLimit, _Model.kSolutionLimit, _Model.kInterrupt)
_OPTIONS = {
    "output_flag": False,
    "mip_rel_gap": 0.0,
    "mip_feasibility_tolerance": tol.MIP_FEASIBILITY,
    "mip_improving_solution_save": True,
    "small_matrix_value": 1e-12,
}


class MipAnswer(NamedTuple):
    bound: float
    points: list[Floats]
    """The solutions found, best first."""
    nodes: int


def solve_mip(
    region: Polyhedron,
    integer: Mask,
    cost: Floats,
    clock: Clock,
    gap: float = 0.0,
    rel_gap: float = 0.0,
    node_limit: int | None = None,
) -> MipAnswer:
    """Returns what it has if the clock runs out; the caller's next look at the clock then ends the solve."""
    clock.check()
    clock.mip_count += 1
    options = _OPTIONS | {"mip_abs_gap": gap, "mip_rel_gap": rel_gap}
    if node_limit is not None:
        options["mip_max_nodes"] = node_limit
    answer = _run(region, integer, cost, clock, options)
    if not answer.points and math.isinf(answer.bound):
        # Presolve has been known to call feasible programs infeasible.
        return _run(region, integer, cost, clock, options | {"presolve": "off"})
    return answer


def _run(region: Polyhedron, integer: Mask, cost: Floats, clock: Clock, options: dict[str, object]) -> MipAnswer:
    highs, matrix = new_highs(options | {"time_limit": clock.remaining}), region.matrix
    highs.addVars(len(cost), region.lower, region.upper)
    highs.changeColsCost(len(cost), np.arange(len(cost)), cost)
    whole = np.flatnonzero(integer)
    highs.changeColsIntegrality(len(whole), whole, np.ones(len(whole), dtype=np.uint8))
    rows = len(region.row_lower)
    highs.addRows(rows, region.row_lower, region.row_upper, matrix.nnz, matrix.indptr, matrix.indices, matrix.data)
    try:
        with watched(highs.cbMipInterrupt, clock):
            highs.run()
    except Stop:
        pass
    status, info = highs.getModelStatus(), highs.getInfo()
    nodes = max(info.mip_node_count, 0)
    if status == _Model.kInfeasible:
        return MipAnswer(math.inf, [], nodes)
    points = [np.array(saved.col_value) for saved in reversed(highs.getSavedMipSolutions())]
    if info.primal_solution_status == highspy.SolutionStatus.kSolutionStatusFeasible.value:
        points[:1] = [np.array(highs.getSolution().col_value)]
    bound = info.mip_dual_bound if status in _BOUND_HOLDS and info.mip_dual_bound < math.inf else -math.inf
    return MipAnswer(min([bound, *(float(cost @ point) for point in points)]), points, nodes)
