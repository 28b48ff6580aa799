"""One solve of a problem: presolve, the method, the search, and the verdict. Knows no Pyomo."""

from __future__ import annotations

import math
from collections.abc import Callable
from concurrent.futures import Executor
from dataclasses import dataclass, field
from functools import partial

import numpy as np

from ._clock import Clock
from ._lp.engine import EngineFactory
from ._lp.highspy_engine import HighspyEngine
from ._methods import build_method
from ._outcome import Status, Stop
from ._presolve.chain import PUBLISHED_STEPS, STEPS, Presolve
from ._presolve.domain import Domain
from ._problem import Floats, Ints, Problem
from ._search.crew import explore_on_cores
from ._search.farm import explore_on_executor, slot_count
from ._search.paths import is_only_approached
from ._search.record import Record
from ._search.tree import Tree
from ._search.worker import Job


@dataclass(frozen=True)
class Settings:
    method: str = "auto"
    engine: EngineFactory = HighspyEngine
    abs_gap: float = 1e-6
    rel_gap: float = 1e-6
    node_limit: float = math.inf
    memory_limit: float = math.inf
    threads: int | None = None
    executor: Executor | None = None


@dataclass(frozen=True)
class Standing:
    """The state of the search, with the objective in the user's units and sense."""

    incumbent: float | None
    bound: float
    nodes: int = 0
    iterations: int = 0


@dataclass
class Outcome:
    status: Status
    standing: Standing
    point: Floats | None = None
    is_only_approached: bool = False
    boxes: Floats = field(default_factory=lambda: np.zeros((0, 2, 0)))
    """Lower and upper ends of the denominators, in the user's units, for each region explored."""
    boxes_are_relative: bool = False
    open_variables: Ints = field(default_factory=lambda: np.zeros(0, dtype=int))
    vanishing_ratios: Ints = field(default_factory=lambda: np.zeros(0, dtype=int))
    """After a stall, the variables with no bound and the denominators that reach zero."""


class Solve:
    def __init__(self, problem: Problem, settings: Settings, clock: Clock) -> None:
        self._problem, self._settings, self._clock = problem, settings, clock
        self._presolve: Presolve | None = None
        self._tree: Tree | None = None

    def standing(self) -> Standing:
        if self._tree is None:
            return Standing(None, -math.inf * self._problem.objective_unit)
        record = self._tree.record
        unit = float(record.problem.objective_unit)
        incumbent = None if record.point is None else float(record.value) * unit
        return Standing(incumbent, float(self._tree.bound) * unit, record.nodes, record.iterations)

    def run(self, start: Floats | None = None, on_progress: Callable[[], None] = lambda: None) -> Outcome:
        """Raises `Unsupported` if the problem is outside the method's class."""
        status = Status.STALLED
        try:
            self._search(start, on_progress)
        except Stop as stop:
            status = stop.status
        except KeyboardInterrupt:
            status = Status.INTERRUPTED
        return self._conclude(status)

    def _search(self, start: Floats | None, on_progress: Callable[[], None]) -> None:
        settings, clock, is_auto = self._settings, self._clock, self._settings.method == "auto"
        self._presolve = Presolve(self._problem, clock, STEPS if is_auto else PUBLISHED_STEPS, is_auto)
        domain = self._presolve.domain
        record = Record(domain.problem, settings.abs_gap, settings.rel_gap, settings.node_limit)
        self._tree = tree = Tree(record, clock, settings.memory_limit)
        record.on_progress = on_progress
        if start is not None:
            record.offer(self._presolve.project(start))
        method = build_method(settings.method, domain, settings.engine, record, clock)
        tree.plant(method.start())
        job = Job(
            domain.problem,
            record.abs_gap,
            record.rel_gap,
            partial(build_method, settings.method, domain, HighspyEngine),
        )
        if settings.executor is not None:
            explore_on_executor(tree, method, job, settings.executor, settings.threads or slot_count(settings.executor))
        elif (settings.threads or 1) > 1:
            explore_on_cores(tree, method, job, settings.threads or 1)
        else:
            tree.explore(method)

    def _conclude(self, status: Status) -> Outcome:
        problem, presolve, tree, standing = self._problem, self._presolve, self._tree, self.standing()
        has_point = tree is not None and tree.record.point is not None
        if status is Status.INFEASIBLE and has_point:
            status = Status.STALLED
        elif tree is not None and status is not Status.UNBOUNDED:
            if tree.record.is_proved(tree.bound):
                status = Status.OPTIMAL
            elif tree.bound == math.inf:
                status = Status.INFEASIBLE
        if status in (Status.INFEASIBLE, Status.UNBOUNDED):
            bound = problem.objective_unit * (math.inf if status is Status.INFEASIBLE else -math.inf)
            return Outcome(status, Standing(None, bound, standing.nodes, standing.iterations))
        outcome = Outcome(status, standing)
        if tree is None or presolve is None:
            return outcome
        record, domain = tree.record, presolve.domain
        if record.boxes:
            outcome.boxes = np.sort(np.array(record.boxes) * domain.problem.denominator_units, axis=1)
            outcome.boxes_are_relative = record.boxes_are_relative
        if record.point is not None:
            outcome.point = problem.rounded(presolve.restore(record.point)) + 0.0
            value, sense = problem.objective(outcome.point), problem.objective_unit
            bound = sense * min(sense * standing.bound, value)
            outcome.standing = Standing(sense * value + 0.0, bound + 0.0, standing.nodes, standing.iterations)
            if status is Status.OPTIMAL and domain.is_open:
                outcome.is_only_approached = self._is_only_approached(domain, record.point)
        if status is Status.STALLED:
            outcome.open_variables = np.flatnonzero(np.isinf(domain.implied).any(axis=0))
            outcome.vanishing_ratios = domain.ratio_indices[domain.z_low == 0]
        return outcome

    def _is_only_approached(self, domain: Domain, point: Floats) -> bool:
        try:
            return is_only_approached(domain, point, self._clock)
        except Stop:
            return False
