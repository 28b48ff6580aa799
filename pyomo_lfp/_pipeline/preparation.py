"""Makes the choices that an attempt has left open, and rewrites its problem for the search."""

from __future__ import annotations

import math
from contextlib import suppress
from dataclasses import replace

import numpy as np

from .._algebra.arrays import Floats
from .._problem.problem import Problem
from .._reductions.rewrites.draft import Draft
from .._reductions.rewrites.extras import Extras
from .._reductions.rewrites.generous_bounds import near_and_far_parts
from .._reductions.rewrites.named_quadratics import find_names
from .._reductions.rewrites.rewriting import Rewriting
from .._runtime.clock import Clock
from .._runtime.status import Status, Stop
from .._search.debug_solution import LostSolution
from .._search.outcome import Bounds
from .as_read import AsRead
from .attempt import Attempt, Rewritten, Task
from .known_in_rewrites import completed, lies_in_part, must_stay_in_part

# The search gets this share of the gap. The rest is for putting each helper on its definition afterwards.
_GAP_SHARE_WITH_HELPERS = 0.8
# With curves it gets less, since a root's argument may also have to move into its domain.
_GAP_SHARE_WITH_CURVES = 0.5


def with_part(attempt: Attempt) -> Attempt:
    """Returns the attempt with a part chosen. Where generous bounds would become big Ms, that is the near part."""
    task = attempt.task
    if attempt.part is not None:
        return attempt
    parts = []
    if _needs_rewrites(task):
        with suppress(Stop), task.clock.charged_to("rewriting"):
            parts = near_and_far_parts(Draft(task.problem, task.extras, task.allowances), task.clock)
    if not parts:
        return replace(attempt, part=task.problem)
    known, row_count = task.settings.known, len(task.problem.row_units)
    if known and not any(lies_in_part(known, part, row_count) for part in parts):
        raise LostSolution("generous bounds: no part holds the known solution")
    task.live.elsewhere = Bounds(None, -math.inf * task.sense)
    return replace(attempt, part=parts[0], far_parts=parts[1:])


def prepare(attempt: Attempt) -> Rewritten:
    """Returns what the search of the attempt's part is given. Raises `Stop` and `Unsupported`."""
    task, start = attempt.task, attempt.task.current if attempt.task.is_start else None
    rewritten = Rewritten(task.problem, task.allowances, task.settings, task.current, start)
    if _needs_rewrites(task):
        rewritten = _rewritten(attempt)
    if known := rewritten.settings.known:
        known = completed(known, rewritten.problem, len(task.problem.row_units), task.clock)
        return replace(rewritten, settings=replace(rewritten.settings, known=known))
    return rewritten


def has_inexact_rewrites(part: Problem, extras: Extras) -> bool:
    """Says whether optimistic rewrites may leave a jump or a term in a denominator inexact."""
    if any(definition.jump for definition in extras.definitions):
        return True
    names = [name.column for name in find_names(part, extras, Clock()).values() if not name.has_quadratic]
    terms = [definition.column for definition in extras.definitions if not definition.quadratic]
    return bool(np.isin(terms + names, part.denominators.matrix.indices).any())


def _needs_rewrites(task: Task) -> bool:
    return bool(task.extras) or task.settings.lapses


def _rewritten(attempt: Attempt) -> Rewritten:
    task, part, settings = attempt.task, attempt.part, attempt.task.settings
    assert part is not None
    if settings.known and not must_stay_in_part(settings.known, part, len(task.problem.row_units)):
        settings = replace(settings, known=None)
    has_quadratics = any(definition.quadratic for definition in task.extras.definitions)
    is_optimistic = not attempt.must_be_exact and (has_quadratics or has_inexact_rewrites(part, task.extras))
    allowances = np.append(task.allowances, np.zeros(len(part.row_units) - len(task.allowances)))
    try:
        with task.clock.charged_to("rewriting"):
            rewriting = Rewriting(part, task.extras, allowances, task.clock, settings.lapses, is_optimistic)
    except Stop as stop:
        if settings.known and stop.status is Status.INFEASIBLE:
            raise LostSolution("rewriting: a problem with a known solution is called infeasible") from None
        raise
    if made := [f"{name}: {count:,}" for name, count in rewriting.counts.items() if count]:
        task.clock.say(f"Rewritten   {'; '.join(made)}")
    as_read = AsRead(task.problem, task.extras, rewriting.lapsed)

    def accepts(x: Floats) -> bool:
        return (is_optimistic or as_read.holds(x)) and (task.settings.accepts is None or task.settings.accepts(x))

    share = _GAP_SHARE_WITH_HELPERS if task.extras.definitions else 1.0
    share = _GAP_SHARE_WITH_CURVES if rewriting.problem.has_curves else share
    settings = replace(settings, abs_gap=share * settings.abs_gap, rel_gap=share * settings.rel_gap)
    if task.settings.accepts or not is_optimistic:
        settings = replace(settings, accepts=accepts)
    current = np.nan_to_num(rewriting.project(task.current))
    start = current if task.is_start else None
    return Rewritten(rewriting.problem, rewriting.allowances, settings, current, start, rewriting)
