"""Mixed-integer programs, for which the chosen solver's own bound is taken on trust."""

from __future__ import annotations

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._algebra import tolerances as tol
from .._algebra.affine import Polyhedron
from .._algebra.arrays import Floats, Mask, Sparse, row_reduce
from .._runtime.clock import Clock
from .._runtime.status import Status, Stop
from .engine import Verdict, claim_over_box
from .mip_engines import engine_named
from .mip_engines.protocol import Mip, MipEffort, News
from .mip_scaling import scaled_mip, shifted_mip
from .solver_thread import SolverThread

_RUN_WORK, _PIVOT_WORK = 0.03, 1e-4
_SMALLEST_COST, _LARGEST_COST, _SMALLEST_GAP = 1e-2, 1e10, 1e-5  # a solver's tolerances on costs are absolute
_WIDEST_ROW = 1e6
# Up to this many entries, a second run costs little beside our own work around a MIP.
_TINY_ENTRIES = 500
# So does a second run after a first with up to this many nodes.
_FEW_NODES = 50
# A run without presolve may never end, as on an equation in integers that have no bounds.
_NODES_TO_CONFIRM = 200
_NODES_TO_CONFIRM_EMPTY = 1000


class MipAnswer(NamedTuple):
    bound: float
    points: list[Floats]
    """The solutions found, best first."""
    nodes: int
    pivots: int
    is_cut_short: bool = False
    """Whether a limit on nodes ended it."""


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
    region, origin = shifted_mip(region)
    (region, units), at_origin = scaled_mip(region, integer), offset + float(cost @ origin)
    if not region.matrix.nnz:
        answer = _without_entries(region, integer, cost * units, at_origin)
        for point in answer.points:
            listener.on_point(origin + point * units)
    else:
        effort = effort if effort.start is None else effort._replace(start=(effort.start - origin) / units)
        heard = listener._replace(on_point=lambda point: listener.on_point(origin + point * units))
        answer = _solve_scaled(region, integer, cost * units, clock, effort, heard, at_origin)
    points: list[Floats] = [origin + point * units for point in answer.points]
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
    effort = effort._replace(abs_gap=effort.abs_gap * factor, cutoff=effort.cutoff * factor)
    # Presolve has been known to call feasible programs infeasible, and to lose the optimum of one that it all but
    # solves. So such an answer is confirmed without it, where that is cheap, and no bound is passed on before then.
    is_tiny = region.matrix.nnz <= _TINY_ENTRIES
    heard = listener._replace(on_bound=lambda bound: is_tiny or listener.on_bound(min(bound, effort.cutoff) / factor))

    def attempt(presolves: bool, nodes: float) -> MipAnswer:
        limited = effort._replace(node_limit=int(nodes) if nodes < math.inf else None)
        return _run(Mip(region, integer, cost * factor, offset * factor, limited, presolves), clock, heard)

    # The root of a MIP belongs to the node that asked for it.
    own_limit, nodes_left = effort.node_limit or math.inf, max(clock.node_limit - clock.nodes, 0) + 1
    answer = attempt(True, min(own_limit, nodes_left))
    clock.count_mip_nodes(int(min(answer.nodes, nodes_left)) - 1, is_cut_short=answer.is_cut_short)
    is_empty = not (answer.points or answer.bound < math.inf or (answer.nodes and effort.cutoff < math.inf))
    if is_empty or (is_tiny and answer.nodes <= _FEW_NODES):
        second = attempt(False, min(own_limit, _NODES_TO_CONFIRM_EMPTY if is_empty else _NODES_TO_CONFIRM))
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


def _run(mip: Mip, clock: Clock, listener: MipListener) -> MipAnswer:
    (name, options), news, points = clock.mip_solver, News(), list[Floats]()

    def pass_on() -> None:
        while news.points:
            points.insert(0, news.points.popleft())
            listener.on_point(points[0])
        listener.on_bound(news.bound)

    try:
        engine = engine_named(name)(mip, dict(options), news, clock)
        ending = SolverThread(engine.run, engine.cancel).follow(clock, pass_on)
    except Stop as stop:
        if stop.status not in (Status.TIME_LIMIT, Status.INTERRUPTED):
            raise
        if unheard := list(news.points)[::-1]:
            with suppress(Stop):
                listener.on_point(unheard[0])
        return MipAnswer(news.bound, [*unheard, *points], 0, 0)
    pass_on()
    clock.work += _RUN_WORK + _PIVOT_WORK * ending.pivots
    if ending.point is not None and not (points and np.array_equal(ending.point, points[0])):
        points.insert(0, ending.point)
        listener.on_point(ending.point)
    return MipAnswer(ending.bound, points, ending.nodes, ending.pivots, ending.is_cut_short)
