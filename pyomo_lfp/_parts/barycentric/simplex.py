"""Chooses the simplex around the region."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import scipy.linalg

from ..._algebra.arrays import Floats, Ints
from ..._lp.solver import Lp
from ..._reductions.presolve.presolved import Presolved
from ..._runtime.clock import Clock

_EDGE_MARGIN = 1e-9
_IDLE_ROOM = 1e-3  # what a variable on its bound counts for as a pivot, as a share of its range
_SMALLEST_PIVOT = 1e-7  # of the largest


class Unsuitable(Exception):
    """The numbers are beyond this search."""


class Simplex(NamedTuple):
    """At the corner the `free` variables are at their lower bounds, and each other vertex raises one by its edge.

    The `pivots` follow from the `equations`. A piece carries its simplex, as another process might choose another.
    """

    free: Ints
    edges: Floats
    pivots: Ints
    equations: Ints

    def equals(self, other: Simplex) -> bool:
        return all(map(np.array_equal, self, other))


def simplex_near(presolved: Presolved, point: Floats, clock: Clock) -> Simplex:
    """The slices converge far sooner if the pivots are the variables that a good point uses."""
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
    """From a bound on how far all variables can rise together. Reduced costs shorten edges at no cost to the rest."""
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
