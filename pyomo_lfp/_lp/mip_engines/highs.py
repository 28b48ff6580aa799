"""HiGHS as the MIP solver."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

import highspy
import numpy as np

from ..._algebra import tolerances as tol
from ..._runtime.clock import Clock
from ..engine import checked, load, new_highs
from ..highs_thread import run_with_own_scheduler
from .protocol import Ending, Mip, News, bad_parameter, refuse_reserved

_Model = highspy.HighsModelStatus
_BOUND_HOLDS = (_Model.kOptimal, _Model.kTimeLimit, _Model.kSolutionLimit, _Model.kInterrupt)
_RESERVED = {
    "time_limit": "time_limit",
    "mip_abs_gap": "abs_gap",
    "mip_rel_gap": "rel_gap",
    "mip_max_nodes": "node_limit",
} | dict.fromkeys(["objective_bound", "objective_target", "solve_relaxation"], "")
# `small_matrix_value` stays as it is: it is also the MIP solver's epsilon, and a smaller one has given wrong optima.
_OPTIONS: dict[str, object] = {
    "output_flag": False,
    "mip_feasibility_tolerance": tol.MIP_FEASIBILITY,
    "large_matrix_value": 1e30,
}
_PROOF_OPTIONS: dict[str, object] = {
    f"mip_heuristic_run_{name}": False for name in ("feasibility_jump", "rins", "rens", "root_reduced_cost")
} | {"mip_heuristic_effort": 0.0}
# Rows of tangents make each LP dear, and with it strong branching and a large pool of cuts.
_TANGENT_OPTIONS = {"mip_pscost_minreliable": 1, "mip_pool_soft_limit": 20, "mip_lp_age_limit": 4}


class Engine:
    def __init__(self, mip: Mip, options: Mapping[str, Any], news: News, clock: Clock) -> None:
        self._effort, self._news, effort = mip.effort, news, mip.effort
        self._last_node, self._is_cancelled, self._has_integers = math.inf, False, bool(mip.integer.any())
        own = _OPTIONS | (_TANGENT_OPTIONS if effort.has_tangents else {}) | (_PROOF_OPTIONS if effort.is_proof else {})
        limits = {
            "mip_abs_gap": effort.abs_gap,
            "mip_rel_gap": effort.rel_gap,
            "objective_bound": effort.cutoff,
            "time_limit": clock.remaining,
            "mip_max_nodes": min(effort.node_limit or highspy.kHighsIInf, highspy.kHighsIInf),
        } | ({} if mip.presolves else {"presolve": "off"})
        self._highs = highs = new_highs(own | {"threads": effort.threads, **options} | limits)
        whole = np.flatnonzero(mip.integer)
        load(highs, mip.region, mip.cost)
        checked(highs.changeObjectiveOffset(mip.offset))
        checked(highs.changeColsIntegrality(len(whole), whole, np.ones(len(whole), dtype=np.uint8)))
        if effort.start is not None:
            highs.setSolution(len(mip.cost), np.arange(len(mip.cost), dtype=np.int32), effort.start)
        # If HiGHS has dropped an entry, its bound is that of another problem.
        self._is_whole = highs.getNumNz() == mip.region.matrix.nnz

    @staticmethod
    def describe() -> str:
        return f"HiGHS {highspy.HIGHS_VERSION_MAJOR}.{highspy.HIGHS_VERSION_MINOR}.{highspy.HIGHS_VERSION_PATCH}"

    @staticmethod
    def check(options: Mapping[str, Any]) -> None:
        for name, value in options.items():
            refuse_reserved(name, _RESERVED)
            highs = new_highs({"output_flag": False})
            is_known = highs.getOptionType(name)[0] != highspy.HighsStatus.kError
            if not is_known or highs.setOptionValue(name, value) == highspy.HighsStatus.kError:
                raise bad_parameter("HiGHS", name, value, is_known)

    def run(self) -> Ending:
        highs = self._highs
        highs.cbMipInterrupt.subscribe(self._note_bound)
        highs.cbMipImprovingSolution.subscribe(self._note_point)
        try:
            run_with_own_scheduler(highs)
        finally:
            highs.clearCallbacks()
        status, info, point = highs.getModelStatus(), highs.getInfo(), None
        bound = info.mip_dual_bound if status in _BOUND_HOLDS and info.mip_dual_bound < math.inf else -math.inf
        if not self._has_integers:  # HiGHS then leaves the MIP's bound at zero
            bound = info.objective_function_value if status == _Model.kOptimal else -math.inf
        if status in (_Model.kInfeasible, _Model.kObjectiveBound):
            bound = math.inf
        elif info.primal_solution_status == highspy.SolutionStatus.kSolutionStatusFeasible.value:
            point = np.array(highs.getSolution().col_value)
        counts = max(info.mip_node_count, 0), max(info.simplex_iteration_count, 0)
        return Ending(bound if self._is_whole else -math.inf, point, *counts, status == _Model.kSolutionLimit)

    def cancel(self) -> None:
        self._is_cancelled = True

    def _note_bound(self, event: highspy.HighsCallbackEvent) -> None:
        if self._is_whole and event.data_out.mip_dual_bound < math.inf:
            self._news.bound = event.data_out.mip_dual_bound
        self._is_cancelled |= event.data_out.mip_node_count >= self._last_node
        event.interrupt(self._is_cancelled)

    def _note_point(self, event: highspy.HighsCallbackEvent) -> None:
        self._news.points.append(np.array(event.data_out.mip_solution))
        if event.data_out.objective_function_value < self._effort.cutoff:
            self._last_node = self._effort.patience
