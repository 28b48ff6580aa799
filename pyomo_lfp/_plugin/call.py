"""One call of the solver, from the model to an outcome with its explanation."""

from __future__ import annotations

import math
import signal
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pyomo.core as core

from .._algebra.arrays import Floats
from .._lp.guest import as_guest, with_one_blas_thread
from .._lp.mip_engines import engine_named
from .._lp.oracle import Vertex
from .._pipeline.attempt import LiveBounds, Task
from .._pipeline.solve import solve
from .._reading.components import check_components, the_objective
from .._reading.reader import Reading, read_model
from .._reading.view import View
from .._runtime.clock import Clock
from .._runtime.status import Status, Stop
from .._search.outcome import Bounds, Outcome
from .._search.settings import KnownPoint
from .._version import __version__
from .loader import clear_own_suffixes
from .options import DEBUG_SOLUTION, KnownSolution, LfpConfig, mip_solver_from, settings_from
from .progress import History, Watcher, logger
from .report import closing, exclusion, explanation, opening
from .sweep import SweepMemory
from .typed_model import ModelAsTyped, Split, answer_of, reading_of

# The check of the last point as typed cannot be cut short, and takes up to this share of the time of reading.
_CHECKING_SHARE = 0.3
# The search ends early only for the part of that check which would overrun the time limit by more than this.
_GRACE_SECONDS = 0.3


@dataclass
class Finished:
    """`reading` is None if the solve ended before the model was read."""

    reading: Reading | None
    objective: Any
    outcome: Outcome
    message: str
    history: History
    log: str
    clock: Clock


def run_solver(model: Any, config: LfpConfig, memory: SweepMemory) -> Finished:
    clock = Clock(config.time_limit, math.inf if config.node_limit is None else config.node_limit)
    objective = the_objective(model)
    if config.load_solutions:
        clear_own_suffixes(model)
    no_bound = Bounds(None, math.inf if objective is not None and objective.sense == core.maximize else -math.inf)
    with watched(config, clock, no_bound) as watcher:
        mip_solver = engine_named(config.mip_solver).describe()
        watcher.say(f"pyomo_lfp {__version__}, method {config.method}, MIP solver {mip_solver}")
        clock.heartbeat = lambda: watcher.update(must_print=True)
        clock.say, reading = watcher.say, None
        try:
            check_components(model, is_solving=True, clock=clock)
            vertices = memory.take(model, config.warmstart)
            reading, outcome = _solved(_read_task(model, config, vertices, watcher, clock))
            memory.keep(model, vertices)
        except Stop as stop:
            outcome = Outcome(stop.status, no_bound)
        except KeyboardInterrupt:
            outcome = Outcome(Status.INTERRUPTED, no_bound)
        clock.heartbeat, clock.reserved_seconds = None, 0.0
        message = explanation(outcome, reading)
        watcher.note(outcome.bounds, must_print=True)
        for line in [*closing(clock.statistics), message]:
            watcher.say(line)
    if outcome.status is Status.STALLED or outcome.is_only_approached or outcome.disagreement:
        logger.warning("%s", message)
    if reading is not None and len(outcome.boxes):
        sizes = np.array([occurrence.denominator_factor for occurrence in reading.occurrences])
        boxes = outcome.boxes[:, :, [occurrence.ratio for occurrence in reading.occurrences]]
        watcher.history._boxes = np.sort(boxes * sizes, axis=1)
        watcher.history._boxes_are_relative = outcome.boxes_are_relative
    return Finished(reading, objective, outcome, message, watcher.history, watcher.log, clock)


@contextmanager
def watched(config: LfpConfig, clock: Clock, bounds: Bounds) -> Iterator[Watcher]:
    """Chooses the MIP solver, opens the log, takes Ctrl-C, and borrows the settings of other libraries."""
    clock.mip_solver = mip_solver_from(config)
    with ExitStack() as stack:
        logfiles = [stack.enter_context(open(config.logfile, "w", encoding="utf-8"))] if config.logfile else []
        watcher = Watcher([*config.tee, *logfiles], config.callback, clock, lambda: bounds)
        stack.enter_context(_ctrl_c_stops(clock))
        stack.enter_context(as_guest())
        if (config.threads or 1) > 1:
            stack.enter_context(with_one_blas_thread())
        yield watcher


def _read_task(
    model: Any, config: LfpConfig, vertices: list[Vertex], watcher: Watcher, clock: Clock, split: Split = ()
) -> Task:
    """Reads the model, describes it in the log, and lets the watcher follow the task."""
    settings = settings_from(config, vertices)
    with clock.charged_to("reading"):
        reading = read_model(model, clock, lapses=settings.lapses, view=View(split=split), skips=settings.skips)
    for line in opening(reading):
        watcher.say(line)
    if config.method != "auto":
        reading.require_published_class(config.method)
    if known := config[DEBUG_SOLUTION]:
        settings = replace(settings, known=_known_point(known, reading))
    checking = _CHECKING_SHARE * clock.statistics.parts["reading"].seconds if reading.typed else 0.0
    clock.reserved_seconds = max(checking - _GRACE_SECONDS, 0.0)
    live = LiveBounds(watcher.update)
    watcher.bounds = partial(live.bounds, reading.problem.objective_unit)
    return Task(
        reading.problem,
        reading.extras,
        reading.row_allowances,
        settings,
        clock,
        _current_values(reading),
        config.warmstart,
        ModelAsTyped(reading, settings, clock, partial(_read_task, model, config, vertices, watcher, clock), model),
        live,
    )


def _solved(task: Task) -> tuple[Reading, Outcome]:
    if (reading := reading_of(task)).contradiction:
        return reading, Outcome.without_point(Status.INFEASIBLE, task.sense)
    reading, outcome = answer_of(solve(task))
    if outcome.excluded:
        logger.warning("%s", exclusion(outcome.excluded))
    return reading, outcome


def _known_point(known: KnownSolution, reading: Reading) -> KnownPoint:
    values = np.full(reading.problem.variable_count, np.nan)
    for column, variable in reading.own_variables.items():
        values[column] = known.values.get(variable, np.nan)
    return KnownPoint(reading.point_at(values), known.value, known.holds_cutoff)


def _current_values(reading: Reading) -> Floats:
    """Variables with no value count as zero: helpers that the solver works out for itself need none."""
    values = np.array([variable.value for variable in reading.variables] or [0.0], dtype=float)
    return np.nan_to_num(reading.point_at(values))


@contextmanager
def _ctrl_c_stops(clock: Clock) -> Iterator[None]:
    """The first Ctrl-C asks the search to stop at its next look at the clock; a second one does not wait."""
    on_main_thread = threading.current_thread() is threading.main_thread()
    if not on_main_thread or signal.getsignal(signal.SIGINT) is not signal.default_int_handler:
        yield
        return

    def interrupt(*_: Any) -> None:
        clock.interrupted = True
        signal.signal(signal.SIGINT, signal.default_int_handler)

    signal.signal(signal.SIGINT, interrupt)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, signal.default_int_handler)
