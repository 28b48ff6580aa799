"""Reads a model again, with a quadratic's terms apart, where it cannot stand as one convex term.

Only the rewrites can tell which way the model presses a term. A sum of squares that is pressed up is still solved,
with a curve for each square.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Collection
from dataclasses import replace
from typing import TypeGuard

from .._pipeline.outcome import Bounds, Outcome
from .._reading.errors import UnsupportedModelError
from .._reading.reader import Reading
from .._reductions.rewrites.extras import PressedUp
from .._runtime.status import Status, Stop, Unsupported

Answer = tuple[Reading, Outcome]

_LIMITS = Status.TIME_LIMIT, Status.NODE_LIMIT, Status.MEMORY_LIMIT, Status.INTERRUPTED


def read_and_search(read: Callable[[Collection[int]], Reading], search: Callable[[Reading], Outcome]) -> Answer:
    """`read` takes the ids of the components to split. If splitting does not help, the first answer stands."""
    split: set[int] = set()
    first: Answer | UnsupportedModelError | None = None
    while True:
        try:
            reading = read(split)
            suspects = [definition for definition in reading.extras.definitions if definition.quadratic]
            named = [definition for definition in suspects if definition.was_named]
            try:
                outcome = search(reading)
            except Unsupported as error:
                first = first or reading.name_ratio(error)
                suspects = error.definitions if isinstance(error, PressedUp) else suspects
            else:
                if outcome.status in _LIMITS and _has_better_point(first, outcome.bounds):
                    return _ended_by(outcome.status, first)
                if outcome.status is not Status.STALLED:
                    return reading, outcome
                if not isinstance(first, tuple) or first[1].point is None:
                    first = reading, outcome
                suspects = outcome.pressed_up or suspects
        except UnsupportedModelError as error:
            first, suspects, named = first or error, [], []
        except Stop as stop:
            if stop.status in _LIMITS and _has_better_point(first, Bounds(None, math.nan)):
                return _ended_by(stop.status, first)
            raise
        # A bound on a name may bind, and its root must then be a curve, while its quadratic stays whole.
        more = {id(definition.source.component) for definition in named or suspects if definition.can_split} - split
        if not more:
            break
        split |= more
    if isinstance(first, UnsupportedModelError):
        raise first from None
    assert first is not None
    return first


def _has_better_point(earlier: Answer | UnsupportedModelError | None, bounds: Bounds) -> TypeGuard[Answer]:
    if not isinstance(earlier, tuple) or earlier[1].point is None:
        return False
    sense = earlier[0].problem.objective_unit
    return earlier[1].bounds.value(sense) < bounds.value(sense)


def _ended_by(limit: Status, earlier: Answer) -> Answer:
    return earlier[0], replace(earlier[1], status=limit)
