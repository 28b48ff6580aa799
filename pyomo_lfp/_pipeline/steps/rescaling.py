"""Searches again with the problem scaled at the best point, where the bounds have given it a poor scale."""

from __future__ import annotations

from dataclasses import replace

from ..._default.table import PRESOLVE
from ..._runtime.clock import Share
from ..._runtime.status import Status
from ..attempt import Again, Result

# A search that has stalled has an answer, so the next one may cost only this multiple of all that came before.
_EFFORT_AFTER_STALL = 4
# It gets this much more, since a stall often comes at once.
_SPARE_AFTER_STALL = Share(nodes=2000, work=5.0)
# An optimum with a tiny objective is proved already, so a finer proof may only about double the effort.
_SPARE_AFTER_PROOF = Share(nodes=100, work=0.5)
# Each finer proof may move the point, and so show a still smaller scale.
_MOST_FINER_PROOFS = 3
# A gap beyond this share of the objective's terms shows that scaling has misjudged their size.
_COARSE = 2e-5


def rescale_after_stall(result: Result, again: Again) -> Result:
    """Returns the rescaled search's result if that is a proof or has a better point, and otherwise the stall."""
    outcome, task = result.outcome, result.attempt.task
    if outcome.status is not Status.STALLED or outcome.runaway or not _can_rescale(result):
        return result
    task.clock.say("The search starts again, scaled at its best point.")
    rescaled = _rescaled(result, again, _EFFORT_AFTER_STALL, _SPARE_AFTER_STALL)
    if rescaled.outcome.status in (Status.OPTIMAL, Status.CUTOFF):
        return rescaled
    value = outcome.bounds.value(task.sense)
    if rescaled.outcome.bounds.value(task.sense) >= value - task.settings.gap_at(value):
        return result
    return result.but(replace(rescaled.outcome, status=Status.STALLED))


def rescale_tiny_objective(result: Result, again: Again) -> Result:
    """Returns a finer proof where the default gap has turned out to be a large share of the objective."""
    for _ in range(_MOST_FINER_PROOFS):
        if not (_can_rescale(result) and _has_lost_its_digits(result)):
            break
        clock = result.attempt.task.clock
        clock.say("The objective is far smaller than expected, so the search starts again at that scale.")
        finer = _rescaled(result, again, 1, _SPARE_AFTER_PROOF)
        if finer.outcome.status is not Status.OPTIMAL:
            break
        result = finer
    return result


def _can_rescale(result: Result) -> bool:
    """Scaling is a step of presolve, and needs a point."""
    rewritten = result.attempt.rewritten
    if rewritten is None or result.outcome.point is None:
        return False
    return PRESOLVE not in rewritten.settings.switches.disabled


def _rescaled(result: Result, again: Again, effort: float, spare: Share) -> Result:
    """The search may cost `effort` times as much as the solve so far, and the spare share on top."""
    attempt, point, clock = result.attempt, result.outcome.point, result.attempt.task.clock
    assert attempt.rewritten is not None
    with clock.within(Share(nodes=effort * clock.nodes + spare.nodes, work=effort * clock.work + spare.work)):
        rescaled = again(attempt.searching(replace(attempt.rewritten.settings, scale_at=point), point))
    return result.but(rescaled.outcome)


def _has_lost_its_digits(result: Result) -> bool:
    """Says whether an optimum that is shown not to be zero has been proved only to a large share of its terms."""
    rewritten, outcome = result.attempt.rewritten, result.outcome
    value, bound = outcome.bounds.incumbent, outcome.bounds.bound
    assert rewritten is not None and outcome.point is not None and value is not None
    if outcome.status is not Status.OPTIMAL or outcome.is_only_approached or not rewritten.settings.scales_abs_gap:
        return False
    terms = rewritten.problem.objective_magnitude(outcome.point)
    return value * bound > 0 and abs(value - bound) > max(_COARSE * terms, rewritten.settings.rel_gap * abs(value))
