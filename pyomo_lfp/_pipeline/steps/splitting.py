"""Reads a model again, with a quadratic's terms apart, where it cannot stand as one convex term.

Only the rewrites can tell whether the model wants a term to be small. A sum of squares that it wants to be large is
still solved, with a curve for each square.
"""

from __future__ import annotations

from dataclasses import replace

from ..._reductions.rewrites.extras import WrongCurvature
from ..._runtime.status import Status, Stop
from ..._search.outcome import Outcome
from ..attempt import Again, Attempt, Result


def split_quadratics(result: Result, again: Again) -> Result:
    """Returns the first result that is no stall or refusal. If splitting brings none, the earliest point stands."""
    kept, model, sense = result, result.attempt.task.model, result.attempt.task.sense
    split: set[int] = set()
    while model and result.outcome.status is Status.STALLED and (more := _suspects(result) - split):
        split |= more
        try:
            if (task := model.read_again(split)) is None:
                break
            result = again(Attempt(task))
        except Stop as stop:
            result = result.but(Outcome.without_point(stop.status, sense))
            if not stop.status.is_limit or kept.outcome.point is None:
                raise
        status = result.outcome.status
        if status.is_limit and kept.outcome.bounds.value(sense) < result.outcome.bounds.value(sense):
            return kept.but(replace(kept.outcome, status=status))
        if status is not Status.STALLED or (kept.outcome.point is None and not result.outcome.refusal):
            kept = result
    return kept


def _suspects(result: Result) -> set[int]:
    """Returns the ids of the components whose quadratics may be what keeps the result from a verdict."""
    outcome = result.outcome
    quadratics = [definition for definition in result.attempt.task.extras.definitions if definition.quadratic]
    blamed = outcome.refusal.definitions if isinstance(outcome.refusal, WrongCurvature) else outcome.inexact_quadratics
    # A bound on a name may bind, and its root must then be a curve, while its quadratic stays whole.
    named = [definition for definition in quadratics if definition.was_named]
    return {id(definition.source.component) for definition in named or blamed or quadratics if definition.can_split}
