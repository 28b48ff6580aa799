"""One solve, from the problem as read to a verdict on it. Every reason to search again is in the list of steps."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from .._runtime.clock import Clock
from .._runtime.status import Stop, Unsupported
from .._search.outcome import Outcome
from .._search.subproblem import Subproblem
from .attempt import Attempt, Result, Step, Task
from .preparation import prepare, with_part
from .search import Search
from .steps.far_parts import search_far_parts
from .steps.last_word import judge_as_typed
from .steps.rescaling import rescale_after_stall, rescale_tiny_objective
from .steps.rewrites import rewrite_exactly, undo_rewrites
from .steps.second_opinion import get_second_opinion
from .steps.splitting import split_quadratics
from .steps.zero_over_zero import search_at_zero_over_zero

STEPS: Sequence[Step] = (
    rescale_after_stall,
    rescale_tiny_objective,
    get_second_opinion,
    undo_rewrites,
    rewrite_exactly,
    search_far_parts,
    judge_as_typed,
    split_quadratics,
    search_at_zero_over_zero,
)


def solve(task: Task) -> Result:
    """Returns the result that stands. A refusal is in its outcome, and is not raised."""
    return _attempt(Attempt(task), STEPS)


def solve_subproblem(subproblem: Subproblem, clock: Clock) -> Outcome:
    """Returns the outcome in the subproblem's own variables. Raises `Unsupported`, and writes nothing to the log."""
    problem, start = subproblem.problem, subproblem.start
    current = np.zeros(problem.variable_count) if start is None else np.nan_to_num(subproblem.project(start))
    allowances = np.zeros(len(problem.row_units))
    if subproblem.allowances is not None:
        allowances[: len(subproblem.allowances)] = subproblem.allowances
    task = Task(problem, subproblem.extras, allowances, subproblem.settings, clock, current, start is not None)
    with clock.within(subproblem.share), clock.without_pause(), clock.silenced():
        outcome = solve(task).outcome
    if outcome.refusal:
        raise outcome.refusal
    return outcome


def _attempt(attempt: Attempt, steps: Sequence[Step]) -> Result:
    result = _search(attempt)
    for k, step in enumerate(steps):
        result = step(result, partial(_attempt, steps=steps[:k]))
    return result


def _search(attempt: Attempt) -> Result:
    task, attempt = attempt.task, with_part(attempt)
    try:
        rewritten = attempt.rewritten or prepare(attempt)
        settings = replace(rewritten.settings, solve_subproblem=solve_subproblem)
        attempt = replace(attempt, rewritten=replace(rewritten, settings=settings))
        task.live.search = search = Search(rewritten.problem, settings, task.clock, rewritten.reductions)
        return Result(attempt, search.run(rewritten.start, task.live.on_progress))
    except Stop as stop:
        return Result(attempt, Outcome.without_point(stop.status, task.sense))
    except Unsupported as refusal:
        return Result(attempt, Outcome.refused(refusal, task.sense))
