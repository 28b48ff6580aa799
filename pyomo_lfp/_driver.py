"""One solve of a problem: presolve, the method, the search, and the verdict. Knows no Pyomo."""

from __future__ import annotations

import math
from collections.abc import Callable
from concurrent.futures import Executor
from dataclasses import dataclass, field
from functools import partial

import numpy as np

from ._clock import Clock
from ._local.paths import is_only_approached
from ._lp.engine import EngineFactory
from ._lp.highspy_engine import HighspyEngine
from ._lp.oracle import Vertex
from ._methods import build_method
from ._methods.context import Context
from ._outcome import Status, Stop
from ._parallel.executor import explore_on_executor, slot_count
from ._parallel.worker import Job
from ._parallel.worker_pool import explore_on_cores
from ._presolve.chain import PUBLISHED_STEPS, STEPS, Presolve
from ._presolve.domain import Domain
from ._problem import Floats, Ints, Problem
from ._search.incumbent import Incumbent
from ._search.tree import Method, Reviewer, Tree


@dataclass(frozen=True)
class Settings:
    method: str = "auto"
    engine: EngineFactory = HighspyEngine
    abs_gap: float = 1e-6
    rel_gap: float = 1e-6
    memory_limit: float = math.inf
    threads: int | None = None
    executor: Executor | None = None
    presolves: bool = True
    cutoff: float = math.inf
    """The search is interrupted once its bound, in the user's units and as if minimising, has reached this."""
    accepts: Callable[[Floats], bool] | None = None
    """Whether a feasible point is a solution of the model as typed, too."""
    vertices: list[Vertex] | None = None
    """Those of an earlier solve, in the problem's own variables. They are replaced by this solve's."""


@dataclass(frozen=True)
class Bounds:
    """The state of the search, with the objective in the user's units and sense."""

    incumbent: float | None
    bound: float
    nodes: int = 0
    iterations: int = 0


@dataclass
class Outcome:
    status: Status
    bounds: Bounds
    point: Floats | None = None
    is_only_approached: bool = False
    boxes: Floats = field(default_factory=lambda: np.zeros((0, 2, 0)))
    """Lower and upper ends of the denominators, in the user's units, for each region explored."""
    boxes_are_relative: bool = False
    open_variables: Ints = field(default_factory=lambda: np.zeros(0, dtype=int))
    vanishing_ratios: Ints = field(default_factory=lambda: np.zeros(0, dtype=int))
    """The variables with no bound, and the denominators that reach zero."""
    rejected: list[Floats] = field(default_factory=list)
    multiplier_source: tuple[Problem, Floats] | None = None
    """A problem whose first rows and columns are the model's own, and the point in it."""


class Solve:
    def __init__(self, problem: Problem, settings: Settings, clock: Clock) -> None:
        self._problem, self._settings, self._clock = problem, settings, clock
        self._sense = math.copysign(1.0, problem.objective_unit)
        self._presolve: Presolve | None = None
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
        if self._settings.vertices is not None and self._presolve is not None and self._vertices:
            with np.errstate(all="ignore"):
                self._settings.vertices[:] = _moved(self._vertices, self._presolve.restore)
        return self._conclude(status)

    def _search(self, start: Floats | None, on_progress: Callable[[], None]) -> None:
        settings, clock, is_auto = self._settings, self._clock, self._settings.method == "auto"
        steps = () if not settings.presolves else STEPS if is_auto else PUBLISHED_STEPS
        with clock.statistics.charged_to("presolve"):
            self._presolve = Presolve(self._problem, clock, steps, is_auto and settings.presolves)
        domain = self._presolve.domain
        incumbent = Incumbent(domain.problem, settings.abs_gap, settings.rel_gap, clock)
        self._tree = tree = Tree(incumbent, clock, settings.memory_limit)
        incumbent.shared.on_progress = partial(self._note_progress, on_progress)
        if accepts := settings.accepts:
            restore = self._presolve.restore
            incumbent.shared.accepts = lambda x: accepts(restore(x))
        if start is not None:
            incumbent.offer(self._presolve.project(start))
        cores = 1 if settings.executor else settings.threads or 1
        fitting = [vertex for vertex in settings.vertices or () if len(vertex.point) == self._problem.variable_count]
        self._vertices = _moved(fitting, self._presolve.project)
        if settings.vertices:
            settings.vertices.clear()
        context = Context(domain, incumbent, clock, settings.engine, cores, vertices=self._vertices)
        method = build_method(settings.method, context)
        tree.plant(method.start())
        tree.reviewer = method if isinstance(method, Reviewer) else None
        job = Job(domain.problem, settings.abs_gap, settings.rel_gap, partial(_method_copy, settings.method, domain))
        if settings.executor is not None:
            explore_on_executor(tree, method, job, settings.executor, settings.threads or slot_count(settings.executor))
        elif cores > 1:
            explore_on_cores(tree, method, job, cores, context.assistance)
        else:
            tree.explore(method)

    def _note_progress(self, on_progress: Callable[[], None]) -> None:
        on_progress()
        if self._settings.cutoff < math.inf and self.bounds().bound * self._sense >= self._settings.cutoff:
            raise Stop(Status.INTERRUPTED)

    def _conclude(self, status: Status) -> Outcome:
        problem, presolve, tree, bounds = self._problem, self._presolve, self._tree, self.bounds()
        has_point = tree is not None and tree.incumbent.point is not None
        if status is Status.INFEASIBLE and has_point:
            status = Status.STALLED
        elif tree is not None and status is not Status.UNBOUNDED:
            if tree.incumbent.is_proved(tree.bound):
                status = Status.OPTIMAL
            elif tree.bound == math.inf:
                status = Status.INFEASIBLE
        rejected = (
            [presolve.restore(x) for x in tree.incumbent.shared.rejected] if tree is not None and presolve else []
        )
        if status in (Status.INFEASIBLE, Status.UNBOUNDED):
            bound = problem.objective_unit * (math.inf if status is Status.INFEASIBLE else -math.inf)
            return Outcome(status, Bounds(None, bound, bounds.nodes, bounds.iterations), rejected=rejected)
        outcome = Outcome(status, bounds, rejected=rejected)
        if tree is None or presolve is None:
            return outcome
        incumbent, domain = tree.incumbent, presolve.domain
        if incumbent.shared.boxes:
            outcome.boxes = np.sort(np.array(incumbent.shared.boxes) * domain.problem.denominator_units, axis=1)
            outcome.boxes_are_relative = incumbent.shared.boxes_are_relative
        if incumbent.point is not None:
            outcome.point = problem.rounded(presolve.restore(incumbent.point)) + 0.0
            value, sense = problem.objective(outcome.point), problem.objective_unit
            bound = sense * min(sense * bounds.bound, value)
            outcome.bounds = Bounds(sense * value + 0.0, bound + 0.0, bounds.nodes, bounds.iterations)
            if status is Status.OPTIMAL and domain.is_open:
                outcome.is_only_approached = self._is_only_approached(domain, incumbent.point)
        outcome.open_variables = np.flatnonzero(np.isinf(domain.implied).any(axis=0))
        outcome.vanishing_ratios = domain.ratio_indices[domain.z_low == 0]
        return outcome

    def _is_only_approached(self, domain: Domain, point: Floats) -> bool:
        try:
            return is_only_approached(domain, point, self._clock)
        except Stop:
            return False


def _moved(vertices: list[Vertex], move: Callable[[Floats], Floats]) -> list[Vertex]:
    """In place, as the points of a large LP take much memory."""
    for vertex in vertices:
        vertex.point = move(vertex.point)
    return vertices


def _method_copy(name: str, domain: Domain, incumbent: Incumbent, clock: Clock) -> Method:
    return build_method(name, Context(domain, incumbent, clock))
