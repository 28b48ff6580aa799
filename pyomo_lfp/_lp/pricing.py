"""Chooses which of the columns and rows that HiGHS does not yet hold come in next."""

from __future__ import annotations

import numpy as np

from .._algebra import tolerances as tol
from .._algebra.arrays import Floats, Ints


def most_violated(violations: Floats, count: int) -> Ints:
    """At most `count` of those beyond the tolerance."""
    found = (violations > tol.LP_FEASIBILITY).nonzero()[0]
    return found if len(found) <= count else found[np.argpartition(-violations[found], count)[:count]]


def priced_columns(reduced_costs: Floats, can_rise: Floats, can_fall: Floats | None, count: int) -> Ints:
    """The held-back columns that gain most by moving. The weights are 1 for those that can move so, and else 0."""
    gains = -reduced_costs * can_rise
    return most_violated(gains if can_fall is None else np.maximum(gains, reduced_costs * can_fall), count)
