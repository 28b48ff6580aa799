"""Reduced-cost fixing of integer variables."""

from __future__ import annotations

import numpy as np

from .._algebra import tolerances as tol
from .._algebra.arrays import Floats


def narrowed_by_reduced_costs(lower: Floats, upper: Floats, reduced: Floats, room: float) -> tuple[Floats, Floats]:
    """The bounds without the values that would raise the LP's safe bound by more than `room`."""
    steps = np.floor(room / np.maximum(np.abs(reduced) - tol.LP_AGREEMENT, 1e-30) * (1 + 1e-6))
    is_near = steps < tol.HUGE_BOUND
    with np.errstate(invalid="ignore"):
        return (
            np.where(is_near & (reduced < 0), np.fmax(lower, upper - steps), lower),
            np.where(is_near & (reduced > 0), np.fmin(upper, lower + steps), upper),
        )
