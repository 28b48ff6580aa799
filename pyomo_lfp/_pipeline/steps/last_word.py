"""Lets the user's own expressions judge the point, where the task has a model."""

from __future__ import annotations

from ..attempt import Again, Result


def judge_as_typed(result: Result, again: Again) -> Result:
    """Returns the result with the typed objective's value. It stays optimal only if the typed model agrees."""
    task = result.attempt.task
    if task.model is None:
        return result
    with task.clock.charged_to("checking the verdict"):
        return result.but(task.model.judge(result.outcome))
