"""Divides a problem whose generous bounds would become big Ms into a near part and far parts.

A bound is generous if it lies far beyond the size that the other data give to its variable. In the near part each such
bound is drawn in, so every M is modest and the optimum can be proved to the last digit. A far part holds the points
beyond that. Its Ms stay large, but its bound usually needs no precision, as its points are far worse.
"""

from __future__ import annotations

import numpy as np

from ..._algebra.affine import Affine
from ..._problem.problem import Problem
from ..._runtime.clock import Clock
from ..presolve.scaling import Scaling
from .conditions import Conditions
from .draft import Draft
from .extras import Kind
from .ranges import Ranges

_GENEROUS, _NEAR = 2.0**15, 2.0**7  # times a variable's size
_MOST_FAR_PARTS = 9


def near_and_far_parts(draft: Draft, clock: Clock) -> list[Problem]:
    """Problems with the same columns that cover the draft's, the near one first. None if no bound is generous."""
    problem, extras = draft.problem, draft.extras
    has_switches = any(definition.kind in (Kind.MAXIMUM, Kind.PRODUCT) for definition in extras.definitions)
    if not (has_switches or extras.conditions or extras.ordered_sets):
        return []
    typed = np.abs([problem.region.lower, problem.region.upper])
    rows = 1.0 * np.isin(np.arange(len(problem.row_units)), [*extras.conditions, *extras.constants])
    in_ratios = (rows @ abs(problem.row_weights)) @ (abs(problem.numerators.matrix) + abs(problem.denominators.matrix))
    is_used = rows @ abs(problem.region.matrix) + in_ratios > 0
    if not np.any(is_used & np.isfinite(typed) & (typed > _GENEROUS / _NEAR)):
        return []
    free = np.full(problem.variable_count, np.inf)
    sizes = Scaling(problem.with_region(lower=-free, upper=free), clock).columns
    Conditions(draft, ranges := Ranges(draft, clock), clock)
    centre = np.clip(0.0, ranges.lower, ranges.upper)
    room = np.array([centre - ranges.lower, ranges.upper - centre]) / sizes
    falls, rises = (room > _GENEROUS) & np.isfinite(room) & np.isfinite(typed) & is_used
    if not (falls.any() or rises.any()) or 2 * np.count_nonzero(falls & rises) >= _MOST_FAR_PARTS:
        return []
    low, high, region = centre - _NEAR * sizes, centre + _NEAR * sizes, problem.region
    parts = [problem.with_region(lower=np.where(falls, low, region.lower), upper=np.where(rises, high, region.upper))]
    # One row covers all the variables that can go far in one direction only, each measured from its other end.
    way, entries = 1.0 * rises - 1.0 * falls, np.zeros(problem.variable_count)
    start, end = np.where(rises, ranges.lower, ranges.upper), np.where(rises, high, low)
    if len(single := np.flatnonzero(way * np.isfinite(start))):
        entries[single] = 1 / (end - start)[single]
        side = np.array([1 + entries[single] @ start[single]])
        parts.append(problem.with_rows(Affine.of_vector(_NEAR * entries).matrix, _NEAR * side, np.full(1, np.inf)))
    for j in np.setdiff1d(np.flatnonzero(falls | rises), single):
        is_j = np.arange(problem.variable_count) == j
        parts += [problem.with_region(lower=np.where(is_j, high, region.lower))] * int(rises[j])
        parts += [problem.with_region(upper=np.where(is_j, low, region.upper))] * int(falls[j])
    return parts
