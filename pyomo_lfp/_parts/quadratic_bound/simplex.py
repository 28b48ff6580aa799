"""Chooses the simplex around the region."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import scipy.linalg

from ..._algebra.arrays import Floats, Ints
from ..._lp.solver import Lp
from ..._reductions.presolve.presolved import Presolved
from ..._runtime.clock import Clock

# The edges are this much longer than the LP shows, which covers the rounding in their sum.
_EDGE_MARGIN = 1e-9
# A variable on its bound counts for this share of its range as a pivot, so that it can still serve as one.
_IDLE_ROOM = 1e-3
# An equation whose pivot is below this share of the largest follows from the others.
_SMALLEST_PIVOT = 1e-7


class Unsuitable(Exception):
    """The numbers are beyond this bound."""


class Simplex(NamedTuple):
    """At the corner the `free` variables are at their lower bounds, and each other vertex raises one by its edge.

    The `pivots` follow from the `equations`.
    """

    free: Ints
    edges: Floats
    pivots: Ints
    equations: Ints


def simplex_near(presolved: Presolved, point: Floats, clock: Clock) -> Simplex:
    """Returns a simplex whose pivots are the variables that the point uses, so that it is narrow around the point."""
    (lower, upper), region = presolved.implied, presolved.linear
    moving, equations = np.flatnonzero(lower < upper), np.flatnonzero(region.row_lower == region.row_upper)
    room = np.minimum(point - lower, region.upper - point) + _IDLE_ROOM * (upper - lower)
    matrix = region.matrix[equations][:, moving].toarray() * room[moving]
    matrix /= np.abs(matrix).max(axis=1, keepdims=True, initial=1e-300)
    columns = _independent_columns(matrix)
    rows = _independent_columns(matrix[:, columns].T)
    free = np.delete(moving, columns)
    if len(rows) < len(columns) or not len(free):
        raise Unsuitable
    return Simplex(free, _edges(presolved, free, clock), moving[columns], equations[rows])


def _independent_columns(matrix: Floats) -> Ints:
    if not matrix.size:
        return np.zeros(0, dtype=int)
    triangle, order = scipy.linalg.qr(matrix, mode="r", pivoting=True)
    sizes = np.abs(np.diag(triangle))
    return order[: np.count_nonzero(sizes > _SMALLEST_PIVOT * sizes[0])]


def _edges(presolved: Presolved, free: Ints, clock: Clock) -> Floats:
    """Bounds how far all variables can rise together. Reduced costs shorten some edges at no cost to the rest."""
    (lower, upper), lp = presolved.implied, Lp.over(presolved.linear, clock, presolved.implied)
    weights = np.zeros(len(lower))
    weights[free] = 1 / (upper - lower)[free]
    reduced_costs = lp.minimize(-weights).reduced_costs
    if reduced_costs is not None:
        weights[free] += np.maximum(reduced_costs[free], 0.0)
    most = -lp.minimize(-weights).bound - weights @ lower
    most += _EDGE_MARGIN * (1 + weights @ (np.abs(lower) + np.abs(upper)))
    if not 0 < most < np.inf:
        raise Unsuitable
    return most / weights[free]
