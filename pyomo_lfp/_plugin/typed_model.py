"""The user's model behind a task, for the steps of a solve that need its expressions."""

from __future__ import annotations

from collections.abc import Callable, Collection
from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np

from .._pipeline.attempt import Attempt, Result, Task
from .._pipeline.steps.splitting import split_quadratics
from .._reading.errors import UnsupportedModelError
from .._reading.reader import Reading, read_model
from .._reading.view import View
from .._runtime.clock import Clock
from .._runtime.status import Unsupported
from .._search.outcome import Outcome
from .._search.settings import Settings
from .last_word import LastWord

Split = Collection[int]
"""It holds the ids of the components whose quadratics are read term by term."""


class ModelAsTyped:
    def __init__(
        self, reading: Reading, settings: Settings, clock: Clock, read_task: Callable[[Split], Task], model: Any = None
    ) -> None:
        """Without the model, it is never read with other settings."""
        self.reading, self._model = reading, model
        self._settings, self._clock, self._read_task = settings, clock, read_task

    def judge(self, outcome: Outcome) -> Outcome:
        self._clock.reserved_seconds = 0.0
        return LastWord(self.reading, self._settings, self._clock).on(outcome)

    def read_again(self, split: Split) -> Task | None:
        try:
            return self._read_task(split)
        except UnsupportedModelError:
            return None

    def read_skipping(self, settings: Settings, clock: Clock) -> Task | None:
        def read(split: Split) -> Reading:
            return read_model(self._model, clock, lapses=True, view=View(split=split), skips=True)

        with suppress(UnsupportedModelError):
            return None if self._model is None else _task(read, settings, clock, ())
        return None


def _task(read: Callable[[Split], Reading], settings: Settings, clock: Clock, split: Split) -> Task:
    reading = read(split)
    problem, model = reading.problem, ModelAsTyped(reading, settings, clock, partial(_task, read, settings, clock))
    current = np.zeros(problem.variable_count)
    return Task(problem, reading.extras, reading.row_allowances, settings, clock, current, model=model)


def reading_of(task: Task) -> Reading:
    assert isinstance(task.model, ModelAsTyped)
    return task.model.reading


def answer_of(result: Result) -> tuple[Reading, Outcome]:
    """Returns the outcome with the reading that it refers to. A refusal is raised, with its component's name."""
    reading = reading_of(result.attempt.task)
    if result.outcome.refusal:
        raise reading.name_ratio(result.outcome.refusal) from None
    return reading, result.outcome


def answer_with_splitting(
    read: Callable[[Split], Reading], answer: Callable[[Reading], Outcome], settings: Settings, clock: Clock
) -> tuple[Reading, Outcome]:
    """Gives an answer that takes many solves of one reading the step that splits quadratics, around all of them."""

    def again(attempt: Attempt) -> Result:
        try:
            return Result(attempt, answer(reading_of(attempt.task)))
        except Unsupported as refusal:
            return Result(attempt, Outcome.refused(refusal, attempt.task.sense))

    return answer_of(split_quadratics(again(Attempt(_task(read, settings, clock, ()))), again))
