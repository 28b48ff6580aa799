"""Projected L-BFGS with a diagonal preconditioner. SciPy's has none, and its own steps cost more than our function."""

from __future__ import annotations

from collections import deque
from typing import Protocol

import numpy as np

from .arrays import Floats

_MOST_BACKTRACKS, _BACKTRACK = 6, 0.3
_FIRST_STEP, _RESCALE_EVERY = 0.1, 10


class Concave(Protocol):
    lower: Floats
    """Of the argument."""

    @property
    def is_enough(self) -> bool:
        """Whether the last point will do."""

    def __call__(self, point: Floats, /) -> tuple[float, Floats]:
        """The value and the gradient."""

    def scales(self) -> Floats:
        """Roughly the inverse of the Hessian's diagonal, at the last point."""


def ascend(function: Concave, point: Floats, steps: int, memory: int) -> Floats:
    value, gradient = function(point)
    pairs: deque[tuple[Floats, Floats, float]] = deque(maxlen=memory)
    factor = _FIRST_STEP
    for step in range(steps):
        if step % _RESCALE_EVERY == 0:
            scales = function.scales()
        is_free = ((point > function.lower) | (gradient > 0)).astype(point.dtype)
        direction, weights = gradient * is_free, []
        for move, change, curvature in reversed(pairs):
            weights.append(float(np.vdot(move, direction)) / curvature)
            direction -= weights[-1] * change
        direction *= factor * scales * is_free
        for move, change, curvature in pairs:
            direction += (weights.pop() - float(np.vdot(change, direction)) / curvature) * move
        direction *= is_free
        for _ in range(_MOST_BACKTRACKS):
            trial = np.maximum(point + direction, function.lower)
            trial_value, trial_gradient = function(trial)
            if trial_value > value:
                break
            direction *= _BACKTRACK
        else:
            if not pairs:
                break
            pairs.clear()
            factor = _FIRST_STEP
            continue
        move, change = trial - point, (gradient - trial_gradient) * is_free
        curvature, length = float(np.vdot(move, change)), float(np.vdot(change, change * scales))
        if curvature > 0 and length > 0:
            pairs.append((move, change, curvature))
            factor = curvature / length
        point, value, gradient = trial, trial_value, trial_gradient
        if function.is_enough:
            break
    return point
