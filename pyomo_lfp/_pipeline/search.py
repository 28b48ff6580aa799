"""Presolves one problem and searches it, on one core, several, or an executor. It knows no Pyomo."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from contextlib import closing, suppress
from dataclasses import replace
from functools import partial

import numpy as np

from .._algebra import tolerances as tol
from .._algebra.arrays import Floats, Ints, Mask
from .._default.method import DefaultMethod
from .._default.table import PRESOLVE
from .._local.paths import best_edge, far_ratios, has_vanished_denominator
from .._lp.oracle import Vertex
from .._parallel.executor import explore_on_executor, slot_count
from .._parallel.worker import Job
from .._parallel.worker_pool import explore_on_cores
from .._problem.problem import Problem
from .._published import build_published
from .._reductions.chain import PUBLISHED_STEPS, STEPS, Chain
from .._reductions.presolve.presolved import Presolved
from .._reductions.presolve.scaling import Scaling
from .._reductions.reduction import Reduction
from .._runtime.clock import Clock
from .._runtime.status import Status, Stop
from .._search.context import Context
from .._search.incumbent import Incumbent
from .._search.outcome import Bounds, Outcome
from .._search.settings import WORKERS, Settings, Switches
from .._search.subproblem import SubproblemSolver
from .._search.tree import Method, Tree
from .known_in_presolve import presolved_solution, refute_infeasibility

# A variable runs away, or a denominator vanishes, if it changes by this factor between two points far along a path.
_FURTHER = 10.0
# A variable or a ratio is named as a cause only if its change is more than this share of the largest.
_NEGLIGIBLE = 1e-6
# A held cutoff lies this many times the slack of the checks above the known solution, and so is clear of it.
_HELD_ABOVE = 10.0
# The default gap shrinks once the objective's terms are this many times smaller than 1.
_TINY = 10.0


class Search:
    def __init__(self, problem: Problem, settings: Settings, clock: Clock, earlier: Sequence[Reduction] = ()) -> None:
        """`earlier` holds the reductions that gave the problem."""
        self._problem, self._settings, self._clock, self._earlier = problem, settings, clock, earlier
        self._chain: Chain | None = None
        self._tree: Tree | None = None
        self._vertices: list[Vertex] = []

    def bounds(self) -> Bounds:
        if self._tree is None:
            return Bounds(None, -math.inf * self._problem.objective_unit)
        incumbent, clock = self._tree.incumbent, self._clock
        unit = float(incumbent.problem.objective_unit)
        value = None if incumbent.point is None else float(incumbent.value) * unit
        return Bounds(value, float(self._tree.bound) * unit, clock.nodes, clock.iterations)

    def run(self, start: Floats | None = None, on_progress: Callable[[], None] = lambda: None) -> Outcome:
        """Raises `Unsupported` if the problem is outside the method's class."""
        status = Status.STALLED
        try:
            self._search(start, on_progress)
        except Stop as stop:
            status = stop.status
        except KeyboardInterrupt:
            status = Status.INTERRUPTED
        if self._settings.vertices is not None and self._chain is not None and self._vertices:
            with np.errstate(all="ignore"):
                self._settings.vertices[:] = _moved(self._vertices, self._chain.restore)
        outcome = self._conclude(self._verdict(status))
        if self._settings.known and outcome.status is Status.INFEASIBLE:
            refute_infeasibility(self._settings.known, self._problem)
        return outcome

    def _search(self, start: Floats | None, on_progress: Callable[[], None]) -> None:
        settings, switches = self._settings, self._settings.switches
        self._chain = chain = self._presolve()
        job = self._job(chain.presolved)
        self._tree = tree = self._new_tree(job.incumbent(self._clock), chain, on_progress)
        if start is not None:
            tree.incumbent.offer(chain.project(start))
        context = self._context(tree, chain)
        with closing(_build(settings.method, context)) as method:
            known_bound = settings.known_bound / abs(chain.presolved.problem.objective_unit)
            tree.plant(replace(node, bound=max(node.bound, known_bound)) for node in method.start())
            tree.reviewer = method
            if settings.executor is not None:
                slots = settings.threads or slot_count(settings.executor)
                explore_on_executor(tree, method, job, settings.executor, slots)
            elif context.threads > 1 and WORKERS not in switches.disabled:
                explore_on_cores(tree, method, job, context.threads, is_eager=WORKERS in switches.forced)
            else:
                tree.explore(method)
            tree.check_solution(method)

    def _presolve(self) -> Chain:
        settings, is_auto = self._settings, self._settings.method == "auto"
        presolves = PRESOLVE not in settings.switches.disabled
        steps = () if not presolves else STEPS if is_auto else PUBLISHED_STEPS
        if settings.scale_at is not None:
            steps = [partial(Scaling, point=settings.scale_at) if step is Scaling else step for step in steps]
        with self._clock.charged_to(PRESOLVE):
            return Chain(self._problem, self._clock, steps, is_auto and presolves, self._earlier)

    def _job(self, presolved: Presolved) -> Job:
        settings, abs_gap = self._settings, self._settings.abs_gap
        if settings.scales_abs_gap:
            abs_gap *= min(_TINY * _objective_size(presolved), 1.0)
        build_copy = partial(_copy, settings.method, presolved, settings.switches, settings.solve_subproblem)
        gaps, mip_solver = (abs_gap, settings.rel_gap), self._clock.mip_solver
        return Job(presolved.problem, *gaps, build_copy, settings.scales_abs_gap, settings.cutoff, mip_solver)

    def _new_tree(self, incumbent: Incumbent, chain: Chain, on_progress: Callable[[], None]) -> Tree:
        # The caller of a nested search has other ways to go on, so that search ends at its first stall.
        settings = self._settings
        tree = Tree(incumbent, self._clock, settings.memory_limit, ends_at_stall=settings.depth > 0)
        incumbent.shared.on_progress = partial(_note_progress, tree, on_progress)
        if accepts := settings.accepts:
            incumbent.shared.accepts = lambda x: accepts(chain.restore(x, is_whole_way=True))
        if settings.known:
            tree.debug = debug = presolved_solution(settings.known, self._problem, chain)
            if debug and settings.known.holds_cutoff:
                incumbent.shared.least_cutoff = debug.value + _HELD_ABOVE * debug.slack
        return tree

    def _context(self, tree: Tree, chain: Chain) -> Context:
        settings = self._settings
        fitting = [vertex for vertex in settings.vertices or () if len(vertex.point) == self._problem.variable_count]
        self._vertices = _moved(fitting, chain.project)
        if settings.vertices:
            settings.vertices.clear()
        return Context(
            chain.presolved,
            tree.incumbent,
            self._clock,
            settings.engine,
            threads=1 if settings.executor else settings.threads or 1,
            depth=settings.depth,
            vertices=self._vertices,
            switches=settings.switches,
            debug=tree.debug,
            solve_subproblem=settings.solve_subproblem,
            executor=settings.executor,
            slots=settings.threads,
        )

    def _verdict(self, ending: Status) -> Status:
        """Returns what the tree has proved, or else why the search ended."""
        if (tree := self._tree) is None or ending is Status.UNBOUNDED:
            return ending
        incumbent = tree.incumbent
        if ending is Status.INFEASIBLE:
            # An LP that a cutoff has narrowed is empty where there is merely no better point.
            is_narrowed = incumbent.shared.given_cutoff < math.inf and incumbent.discarded < math.inf
            return Status.STALLED if incumbent.point is not None or is_narrowed else ending
        if incumbent.is_proved(tree.bound) or incumbent.is_within_stated_gap(tree.bound):
            return Status.OPTIMAL
        if tree.bound == math.inf:
            return Status.INFEASIBLE
        if tree.bound >= incumbent.shared.given_cutoff:
            return Status.CUTOFF
        # A nested search can be ended by its caller's cutoff, which proves nothing here.
        return Status.STALLED if ending is Status.CUTOFF else ending

    def _conclude(self, status: Status) -> Outcome:
        problem, chain, tree, bounds = self._problem, self._chain, self._tree, self.bounds()
        rejected = [chain.restore(x) for x in tree.incumbent.shared.rejected] if tree is not None and chain else []
        if status in (Status.INFEASIBLE, Status.UNBOUNDED):
            bound = problem.objective_unit * (math.inf if status is Status.INFEASIBLE else -math.inf)
            outcome = Outcome(status, Bounds(None, bound, bounds.nodes, bounds.iterations), rejected=rejected)
            if (
                status is Status.UNBOUNDED
                and tree is not None
                and chain
                and (path := tree.incumbent.shared.unbounded_path)
            ):
                self._note_unbounded_path(outcome, *(chain.restore(x) for x in path))
            return outcome
        outcome = Outcome(status, bounds, rejected=rejected)
        if tree is None or chain is None:
            return outcome
        incumbent, presolved = tree.incumbent, chain.presolved
        if incumbent.shared.boxes:
            outcome.boxes = np.sort(np.array(incumbent.shared.boxes) * presolved.problem.denominator_units, axis=1)
            outcome.boxes_are_relative = incumbent.shared.boxes_are_relative
        if incumbent.point is not None:
            outcome.point = problem.rounded(chain.restore(incumbent.point)) + 0.0
            value, sense = problem.objective(outcome.point), problem.objective_unit
            bound = sense * min(sense * bounds.bound, value)
            outcome.bounds = Bounds(sense * value + 0.0, bound + 0.0, bounds.nodes, bounds.iterations)
            # Scaling can blow up a sliver of rounding into a gap that no LP closes.
            is_rounding = value - sense * bound <= tol.CANCELLED * problem.objective_magnitude(outcome.point)
            if status is Status.STALLED and is_rounding:
                outcome.status = Status.OPTIMAL
            if status in (Status.OPTIMAL, Status.STALLED) and presolved.is_open:
                with suppress(Stop):
                    self._note_edge(outcome, chain, incumbent.point)
        outcome.open_variables = np.flatnonzero(np.isinf(presolved.implied).any(axis=0))
        outcome.vanishing_ratios = presolved.ratio_indices[presolved.z_low == 0]
        outcome.unfloored_ratios = presolved.ratio_indices[_unfloored(presolved, incumbent)]
        return outcome

    def _note_unbounded_path(self, outcome: Outcome, near: Floats, far: Floats) -> None:
        denominators, outcome.unbounded_path = self._problem.denominators, (near, far)
        outcome.poles = np.flatnonzero(np.abs(denominators(far)) < np.abs(denominators(near)) / _FURTHER)
        outcome.runaway = _largest(np.abs(far) * (np.abs(far) > _FURTHER * np.abs(near))), outcome.poles

    def _note_edge(self, outcome: Outcome, chain: Chain, x: Floats) -> None:
        presolved = chain.presolved
        if (found := best_edge(presolved, x, self._clock)) is None:
            if (is_far := far_ratios(presolved, x)).any():
                outcome.is_only_approached = outcome.status is Status.OPTIMAL
                outcome.runaway = _largest(np.abs(chain.restore(x))), presolved.ratio_indices[is_far]
            elif has_vanished_denominator(presolved, x):
                outcome.is_only_approached = outcome.status is Status.OPTIMAL
            return
        outcome.is_only_approached, edge = outcome.status is Status.OPTIMAL, found[0]
        if not edge.scale:
            core, further = presolved.core, edge.pull(x, _FURTHER)
            growth = np.abs(chain.restore(further) - chain.restore(x))
            gains = core.weights * (core.ratios(x) - core.ratios(further))
            outcome.runaway = _largest(growth), presolved.ratio_indices[_largest(gains)]


def _note_progress(tree: Tree, on_progress: Callable[[], None]) -> None:
    on_progress()
    if (cutoff := tree.incumbent.shared.given_cutoff) < math.inf and tree.bound >= cutoff:
        raise Stop(Status.CUTOFF)


def _objective_size(presolved: Presolved) -> float:
    """Returns the size of the terms in the user's units: as scaling expects them, or less if they can be no larger."""
    core, used = presolved.core, np.flatnonzero(presolved.core.weights)
    own = np.flatnonzero(core.cost)
    most = np.abs(core.weights[used]) @ np.maximum(-presolved.r_low, presolved.r_high)[used]
    most += np.abs(core.cost[own]) @ np.maximum(-presolved.implied[0], presolved.implied[1])[own]
    return abs(core.objective_unit) * min(float(most), 1.0) if most > 0 else math.inf


def _unfloored(presolved: Presolved, incumbent: Incumbent) -> Mask:
    core, is_open = presolved.core, presolved.z_low == 0
    if not (presolved.has_curved_rows or core.has_curves):
        return is_open & (presolved.z_floor == 0)
    points = [x for x in (incumbent.point, *incumbent.shared.rejected) if x is not None]
    least = np.min([core.denominators(x) for x in points], axis=0) if points else np.inf
    return is_open & (presolved.z_floor == 0) & (least < _NEGLIGIBLE)


def _largest(sizes: Floats) -> Ints:
    return np.argsort(-sizes)[: np.count_nonzero(sizes > _NEGLIGIBLE * sizes.max(initial=0.0))]


def _moved(vertices: list[Vertex], move: Callable[[Floats], Floats]) -> list[Vertex]:
    """Moves the points in place, as those of a large LP take much memory."""
    for vertex in vertices:
        vertex.point = move(vertex.point)
    return vertices


def _build(name: str, context: Context) -> Method:
    return DefaultMethod(context) if name == "auto" else build_published(name, context)


def _copy(
    name: str,
    presolved: Presolved,
    switches: Switches,
    solve_subproblem: SubproblemSolver | None,
    incumbent: Incumbent,
    clock: Clock,
) -> Method:
    return _build(name, Context(presolved, incumbent, clock, switches=switches, solve_subproblem=solve_subproblem))
