"""Mixed-integer programs, for which HiGHS's own bound is taken on trust."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import highspy
import numpy as np

from .._algebra import tolerances as tol
from .._algebra.affine import Polyhedron
from .._algebra.arrays import Floats, Mask, Sparse, row_reduce
from .._runtime.clock import Clock
from .._runtime.status import Status, Stop
from .engine import Verdict, checked, claim_over_box, load, new_highs
from .highs_thread import HighsThread
from .mip_scaling import scaled_mip

_Model = highspy.HighsModelStatus
_BOUND_HOLDS = (_Model.kOptimal, _Model.kTimeLimit, _Model.kSolutionLimit, _Model.kInterrupt)
_RUN_WORK, _PIVOT_WORK = 0.03, 1e-4
_SMALLEST_COST, _LARGEST_COST, _SMALLEST_GAP = 1e-2, 1e10, 1e-5  # HiGHS's tolerances on costs are absolute
_WIDEST_ROW = 1e6
# Up to this many entries, a second run costs little beside our own work around a MIP.
_TINY_ENTRIES = 500
# So does a second run after a first with up to this many nodes.
_FEW_NODES = 50
# A run without presolve may never end, as on an equation in integers that have no bounds.
_NODES_TO_CONFIRM = 200
_NODES_TO_CONFIRM_EMPTY = 1000
# `small_matrix_value` stays as it is: it is also the MIP solver's epsilon, and a smaller one has given wrong optima.
_OPTIONS: dict[str, object] = {
    "output_flag": False,
    "mip_feasibility_tolerance": tol.MIP_FEASIBILITY,
    "large_matrix_value": 1e30,
}
# With a good point in hand, these take more time than they save.
_PROOF_OPTIONS: dict[str, object] = {
    f"mip_heuristic_run_{name}": False for name in ("feasibility_jump", "rins", "rens", "root_reduced_cost")
} | {"mip_heuristic_effort": 0.0}
# Rows of tangents make each LP dear, and with it strong branching and a large pool of cuts.
_TANGENT_OPTIONS = {"mip_pscost_minreliable": 1, "mip_pool_soft_limit": 20, "mip_lp_age_limit": 4}


class MipAnswer(NamedTuple):
    bound: float
    points: list[Floats]
    """The solutions found, best first."""
    nodes: int
    pivots: int
    is_cut_short: bool = False
    """Whether a limit on nodes ended it."""


class MipEffort(NamedTuple):
    abs_gap: float = 0.0
    rel_gap: float = 0.0
    node_limit: int | None = None
    cutoff: float = math.inf
    """Points above this are of no interest, and the bound returned does not exceed it."""
    threads: int = 1
    has_tangents: bool = False
    start: Floats | None = None
    patience: float = math.inf
    """Once it has a point below the cutoff, it ends as soon as it has had this many nodes."""
    seeks_points: bool = False
    """Whether HiGHS's heuristics stay on beside a cutoff or a start."""


class MipListener(NamedTuple):
    """Hears of each better point and bound while the MIP runs."""

    on_point: Callable[[Floats], object] = lambda point: None
    on_bound: Callable[[float], object] = lambda bound: None


_EXACT, _NOBODY = MipEffort(), MipListener()


def has_wide_rows(matrix: Sparse) -> bool:
    """Whether some row's small terms could hide within the MIP solver's tolerance on its large ones."""
    sizes = np.abs(matrix.data)
    return bool(np.any(row_reduce(np.maximum, matrix, sizes) > _WIDEST_ROW * row_reduce(np.minimum, matrix, sizes)))


def solve_mip(
    region: Polyhedron,
    integer: Mask,
    cost: Floats,
    clock: Clock,
    effort: MipEffort = _EXACT,
    listener: MipListener = _NOBODY,
    offset: float = 0.0,
) -> MipAnswer:
    """Returns what it has if time or nodes run out. The caller's next look at the clock then ends the solve."""
    clock.check()
    clock.count_mip()
    region, units = scaled_mip(region, integer)
    if not region.matrix.nnz:
        answer = _without_entries(region, integer, cost * units, offset)
        for point in answer.points:
            listener.on_point(point * units)
    else:
        effort = effort if effort.start is None else effort._replace(start=effort.start / units)
        heard = listener._replace(on_point=lambda point: listener.on_point(point * units))
        answer = _solve_scaled(region, integer, cost * units, clock, effort, heard, offset)
    points: list[Floats] = [point * units for point in answer.points]
    values = (float(cost @ point) + offset for point in points)
    return answer._replace(bound=min([answer.bound, effort.cutoff, *values]), points=points)


def _without_entries(region: Polyhedron, integer: Mask, cost: Floats, offset: float) -> MipAnswer:
    lower = np.where(integer, np.ceil(region.lower - tol.INTEGRALITY), region.lower)
    upper = np.where(integer, np.floor(region.upper + tol.INTEGRALITY), region.upper)
    verdict, point, _ = claim_over_box(replace(region, lower=lower, upper=upper), cost)
    if point is None:
        return MipAnswer(math.inf if verdict is Verdict.INFEASIBLE else -math.inf, [], 0, 0)
    return MipAnswer(float(cost @ point) + offset, [point], 0, 0)


def _solve_scaled(
    region: Polyhedron,
    integer: Mask,
    cost: Floats,
    clock: Clock,
    effort: MipEffort,
    listener: MipListener,
    offset: float,
) -> MipAnswer:
    factor = _magnification(cost, effort.abs_gap)
    options = _OPTIONS | {"mip_abs_gap": effort.abs_gap * factor, "mip_rel_gap": effort.rel_gap}
    options["threads"] = effort.threads
    options |= _TANGENT_OPTIONS if effort.has_tangents else {}
    if effort.cutoff < math.inf:
        options["objective_bound"] = effort.cutoff * factor
    if (effort.cutoff < math.inf or effort.start is not None) and not effort.seeks_points:
        options |= _PROOF_OPTIONS
    # Presolve has been known to call feasible programs infeasible, and to lose the optimum of one that it all but
    # solves. So such an answer is confirmed without it, where that is cheap, and no bound is passed on before then.
    is_tiny = region.matrix.nnz <= _TINY_ENTRIES
    heard = listener._replace(on_bound=lambda bound: is_tiny or listener.on_bound(min(bound / factor, effort.cutoff)))

    def attempt(presolve: str, nodes: float) -> MipAnswer:
        limits = {"time_limit": clock.remaining, "mip_max_nodes": int(min(nodes, highspy.kHighsIInf))}
        highs = new_highs(options | limits | {"presolve": presolve})
        _load(highs, region, integer, cost * factor, offset * factor)
        if effort.start is not None:
            highs.setSolution(len(cost), np.arange(len(cost), dtype=np.int32), effort.start)
        own = effort._replace(cutoff=effort.cutoff * factor)
        if highs.getNumNz() == region.matrix.nnz:
            return _run(highs, clock, heard, own)
        # HiGHS has dropped an entry, so its bound would be that of another problem.
        return _run(highs, clock, MipListener(heard.on_point), own)._replace(bound=-math.inf)

    # The root of a MIP belongs to the node that asked for it.
    own_limit, nodes_left = effort.node_limit or math.inf, max(clock.node_limit - clock.nodes, 0) + 1
    answer = attempt("choose", min(own_limit, nodes_left))
    clock.count_mip_nodes(int(min(answer.nodes, nodes_left)) - 1, is_cut_short=answer.is_cut_short)
    is_empty = not (answer.points or answer.bound < math.inf or (answer.nodes and effort.cutoff < math.inf))
    if is_empty or (is_tiny and answer.nodes <= _FEW_NODES):
        second = attempt("off", min(own_limit, _NODES_TO_CONFIRM_EMPTY if is_empty else _NODES_TO_CONFIRM))
        # If it is unfinished, only its points can refute the first.
        answer = _weaker(answer, second._replace(bound=math.inf) if second.is_cut_short else second, cost)
    return answer._replace(bound=answer.bound / factor)


def _weaker(first: MipAnswer, second: MipAnswer, cost: Floats) -> MipAnswer:
    points = sorted([*first.points, *second.points], key=lambda point: float(cost @ point))
    return second._replace(bound=min(first.bound, second.bound), points=points)


def _magnification(cost: Floats, gap: float) -> float:
    sizes = np.abs(cost[cost != 0])
    if not len(sizes):
        return 1.0
    wanted = max(_SMALLEST_COST / sizes.min(), _SMALLEST_GAP / gap if gap else 1.0, 1.0)
    return 2.0 ** math.floor(math.log2(min(wanted, _LARGEST_COST / sizes.max(), 1e4 / np.quantile(sizes, 0.1))))


def _load(highs: highspy.Highs, region: Polyhedron, integer: Mask, cost: Floats, offset: float) -> None:
    whole = np.flatnonzero(integer)
    load(highs, region, cost)
    checked(highs.changeObjectiveOffset(offset))
    checked(highs.changeColsIntegrality(len(whole), whole, np.ones(len(whole), dtype=np.uint8)))


def _run(highs: highspy.Highs, clock: Clock, listener: MipListener, effort: MipEffort) -> MipAnswer:
    last_node = math.inf
    run, bound = HighsThread(highs, highs.cbMipInterrupt), -math.inf
    points: list[Floats] = []
    news: deque[Floats] = deque()

    def note_bound(event: highspy.HighsCallbackEvent) -> None:
        nonlocal bound
        bound = event.data_out.mip_dual_bound if event.data_out.mip_dual_bound < math.inf else bound
        run.is_cancelled |= event.data_out.mip_node_count >= last_node

    def note_point(event: highspy.HighsCallbackEvent) -> None:
        nonlocal last_node
        news.append(np.array(event.data_out.mip_solution))
        if event.data_out.objective_function_value < effort.cutoff:
            last_node = effort.patience

    def pass_on() -> None:
        while news:
            points.insert(0, news.popleft())
            listener.on_point(points[0])
        listener.on_bound(bound)

    highs.cbMipInterrupt.subscribe(note_bound)
    highs.cbMipImprovingSolution.subscribe(note_point)
    try:
        run.follow(clock, pass_on)
    except Stop as stop:
        if stop.status not in (Status.TIME_LIMIT, Status.INTERRUPTED):
            raise
        if news:
            with suppress(Stop):
                listener.on_point(news[-1])
        return MipAnswer(bound, [*reversed(list(news)), *points], 0, 0)
    highs.clearCallbacks()
    pass_on()
    status, info = highs.getModelStatus(), highs.getInfo()
    nodes, pivots = max(info.mip_node_count, 0), max(info.simplex_iteration_count, 0)
    clock.work += _RUN_WORK + _PIVOT_WORK * pivots
    if status == _Model.kInfeasible:
        return MipAnswer(math.inf, points, nodes, pivots)
    if info.primal_solution_status == highspy.SolutionStatus.kSolutionStatusFeasible.value:
        last = np.array(highs.getSolution().col_value)
        if not (points and np.array_equal(last, points[0])):
            points.insert(0, last)
            listener.on_point(last)
    bound = info.mip_dual_bound if status in _BOUND_HOLDS and info.mip_dual_bound < math.inf else -math.inf
    return MipAnswer(bound, points, nodes, pivots, status == _Model.kSolutionLimit)
