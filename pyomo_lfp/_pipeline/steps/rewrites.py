"""Takes a result back through the rewrites, and rewrites again exactly where optimism has failed."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..._reductions.rewrites.extras import CannotRewrite, NeedsBound, Source
from ..._reductions.rewrites.rewriting import Rewriting
from ..._runtime.status import Status, Unsupported
from ..as_read import AsRead
from ..attempt import Again, Result
from ..preparation import has_inexact_rewrites

# A column or a denominator is inexact if it misses the value of its terms by this share, which rounding cannot explain.
_INEXACT = 1e-6


def undo_rewrites(result: Result, again: Again) -> Result:
    """Returns the result in the task's own variables, with its point judged on the problem as read."""
    task, rewritten, outcome = result.attempt.task, result.attempt.rewritten, result.outcome
    if rewritten is None:
        return result
    problem, rewriting, relaxed = rewritten.problem, rewritten.rewriting, outcome.point
    if relaxed is not None and (rewriting is None or rewriting.keeps_rows):
        outcome.multiplier_source = problem, relaxed
    if rewriting is None:
        return result
    if outcome.refusal:
        outcome.refusal = _at_its_source(outcome.refusal, rewriting)
    if outcome.status is Status.UNBOUNDED and not rewriting.is_exact:
        outcome.status = Status.STALLED
    if relaxed is None:
        return result
    x = rewriting.restore(relaxed)
    outcome = AsRead(task.problem, task.extras, rewriting.lapsed).judged(outcome, x, task.settings)
    if outcome.status is Status.STALLED:
        quadratics = (definition for definition in task.extras.definitions if definition.quadratic)
        outcome.inexact_quadratics = [q for q in quadratics if relaxed[q.column] > (1 + _INEXACT) * abs(x[q.column])]
        found, true = (task.problem.denominators(point[: len(x)]) for point in (relaxed, x))
        outcome.inexact_denominators = frozenset(np.flatnonzero(~np.isclose(found, true, _INEXACT, 0.0)).tolist())
    return result.but(outcome)


def rewrite_exactly(result: Result, again: Again) -> Result:
    """Returns the result of exact rewrites if optimistic ones have ended with no verdict."""
    attempt, outcome = result
    assert attempt.part is not None
    if outcome.status not in (Status.STALLED, Status.UNBOUNDED) or isinstance(outcome.refusal, CannotRewrite):
        return result
    if not (attempt.task.extras and has_inexact_rewrites(attempt.part, attempt.task.extras)):
        return result
    attempt.task.clock.say("A denominator or a jump needs its terms exactly, so the search starts again.")
    exact = again(replace(attempt, must_be_exact=True, rewritten=None))
    if not isinstance(exact.outcome.refusal, NeedsBound):
        return exact
    return _exact_where_needed(result, again) or exact


def _exact_where_needed(result: Result, again: Again) -> Result | None:
    """The term that lacks a range may be none of those that optimism has failed, and can then do without one."""
    attempt, task, ratios = result.attempt, result.attempt.task, frozenset[int]()
    while not result.outcome.inexact_denominators <= ratios:
        ratios |= result.outcome.inexact_denominators
        wary = replace(task, extras=replace(task.extras, exact_denominators=ratios))
        result = again(replace(attempt, task=wary, rewritten=None))
        if not (result.outcome.refusal or result.outcome.status in (Status.STALLED, Status.UNBOUNDED)):
            return result
    return None


def _at_its_source(refusal: Unsupported, rewriting: Rewriting) -> Unsupported:
    """Returns the refusal of a ratio that a rewrite made as one of the term or the ratio that it came from."""
    source = None if refusal.ratio is None else rewriting.ratio_sources.get(refusal.ratio, refusal.ratio)
    return CannotRewrite(refusal.reason, source) if isinstance(source, Source) else Unsupported(refusal.reason, source)
