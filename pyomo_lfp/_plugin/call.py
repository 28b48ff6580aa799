"""One call of the solver, from the model to an outcome with its explanation."""

from __future__ import annotations

import math
import signal
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyomo.core as core

from .._clock import Clock
from .._driver import Outcome, Solve, Standing
from .._outcome import Status, Stop, Unsupported
from .._problem import Floats
from .._reading.components import check_components, the_objective
from .._reading.errors import describe, show
from .._reading.reader import Reading, read_model
from .._version import __version__
from .options import LfpConfig, settings_from
from .progress import History, Watcher, logger

_NAMES_SHOWN = 5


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


def run_solver(model: Any, config: LfpConfig) -> Finished:
    clock = Clock(config.time_limit)
    objective = the_objective(model)
    check_components(model)
    no_bound = Standing(None, math.inf if objective is not None and objective.sense == core.maximize else -math.inf)
    with ExitStack() as stack:
        logfiles = [stack.enter_context(open(config.logfile, "w", encoding="utf-8"))] if config.logfile else []
        watcher = Watcher([*config.tee, *logfiles], config.callback, clock, lambda: no_bound)
        stack.enter_context(_ctrl_c_stops(clock))
        watcher.say(f"pyomo_lfp {__version__}, method {config.method}")
        clock.heartbeat = lambda: watcher.update(must_print=True)
        reading = None
        try:
            reading = read_model(model, clock)
            outcome = _search(reading, config, watcher, clock)
        except Stop as stop:
            outcome = Outcome(stop.status, no_bound)
        except KeyboardInterrupt:
            outcome = Outcome(Status.INTERRUPTED, no_bound)
        clock.heartbeat = None
        message = _explain(outcome, reading)
        watcher.note(outcome.standing, must_print=True)
        watcher.say(message)
    if outcome.status is Status.STALLED or outcome.is_only_approached:
        logger.warning("%s", message)
    if reading is not None and len(outcome.boxes):
        sizes = np.array([occurrence.denominator_factor for occurrence in reading.occurrences])
        boxes = outcome.boxes[:, :, [occurrence.ratio for occurrence in reading.occurrences]]
        watcher.history._boxes = np.sort(boxes * sizes, axis=1)
        watcher.history._boxes_are_relative = outcome.boxes_are_relative
    return Finished(reading, objective, outcome, message, watcher.history, watcher.log, clock)


def _search(reading: Reading, config: LfpConfig, watcher: Watcher, clock: Clock) -> Outcome:
    problem = reading.problem
    watcher.say(
        f"{len(reading.variables)} variables ({problem.integer.sum()} integer), "
        f"{len(reading.constraints)} constraints, {problem.ratio_count} ratios"
    )
    if config.method != "auto":
        reading.require_published_class(config.method)
    if reading.contradiction:
        return Outcome(Status.INFEASIBLE, Standing(None, math.inf * problem.objective_unit))
    solve = Solve(problem, settings_from(config), clock)
    watcher.standing = solve.standing
    try:
        return solve.run(_current_values(reading) if config.warmstart else None, watcher.update)
    except Unsupported as error:
        raise reading.name_ratio(error) from None


def _current_values(reading: Reading) -> Floats:
    """Variables with no value count as zero: helpers that the solver works out for itself need none."""
    return np.array([variable.value or 0.0 for variable in reading.variables] or [0.0], dtype=float)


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


def _explain(outcome: Outcome, reading: Reading | None) -> str:
    headline = f"{outcome.status.value.capitalize()}."
    if reading is None:
        return headline
    if reading.contradiction:
        return f"{headline} {reading.contradiction}"
    if outcome.is_only_approached:
        return (
            f"{headline} The best value is only approached, as a variable grows without limit or a denominator tends "
            "to zero. The point returned is within the gap of it."
        )
    if outcome.status is not Status.STALLED:
        return headline
    cures = []
    if len(outcome.open_variables):
        names = [f"'{reading.variables[j].name}'" for j in outcome.open_variables[:_NAMES_SHOWN]]
        more = len(outcome.open_variables) - len(names)
        cures.append(f"give a finite bound to {', '.join(names)}" + (f" and {more} more variables" if more else ""))
    for occurrence in [o for o in reading.occurrences if o.ratio in outcome.vanishing_ratios][:_NAMES_SHOWN]:
        term, place = show(occurrence.terms[0].typed), describe(occurrence.component)
        cures.append(f"keep the denominator of {term} in {place} away from zero")
    advice = "; or ".join(cures) or "the gap asked for may be below what the LPs can resolve, so widen it"
    return f"{headline} No more can be proved, and the bound reported is valid. To go further: {advice}."
