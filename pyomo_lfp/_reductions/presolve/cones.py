"""Pins the scale of variables on whose scale nothing depends, such as the weights of an efficiency analysis.

Without this, the point where they are all zero, and every ratio is 0/0, would lie in every node.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from ..._algebra.arrays import Floats, Ints, Mask, row_reduce, stacked_rows, widened
from ..._problem.problem import Problem


class ConeNormalisation:
    """Drops the sides and bounds that merely limit the scale, and fixes the mean denominator of each group at 1."""

    def __init__(self, original: Problem, free: Mask, groups: tuple[Ints, Ints]) -> None:
        region, self._original, self._free = original.region, original, free
        self._rows = row_reduce(np.maximum, region.matrix, 1.0 * free[region.matrix.indices]) > 0
        cone = replace(
            region,
            row_lower=np.where(self._rows & (region.row_lower < 0), -np.inf, region.row_lower),
            row_upper=np.where(self._rows & (region.row_upper > 0), np.inf, region.row_upper),
            lower=np.where(free & (region.lower < 0), -np.inf, region.lower),
            upper=np.where(free & (region.upper > 0), np.inf, region.upper),
        )
        opened = replace(original, region=cone)
        if not cone.has_side.all():
            opened = opened.take_rows(np.flatnonzero(cone.has_side))
            groups = _groups(opened)
        self._groups, ratio_groups = groups
        ratios = np.flatnonzero(np.isin(ratio_groups, self._groups[free]))
        self._pinned, member, sizes = np.unique(ratio_groups[ratios], return_inverse=True, return_counts=True)
        count = len(self._pinned)
        averaging = sp.csr_array((1 / sizes[member], (member, ratios)), shape=(count, original.ratio_count))
        self._means = averaging @ original.denominators.matrix
        self.problem = opened.with_rows(self._means, np.ones(count), np.ones(count))

    def project(self, x: Floats) -> Floats:
        sizes, means = np.ones(self._groups.max() + 1), self._means @ x
        sizes[self._pinned] = np.where(means > 0, means, 1.0)
        return x / sizes[self._groups]

    def restore(self, x: Floats) -> Floats:
        region = self._original.region
        levels = np.concatenate([(region.matrix @ x)[self._rows], x[self._free]])
        lows = np.concatenate([region.row_lower[self._rows], region.lower[self._free]])
        highs = np.concatenate([region.row_upper[self._rows], region.upper[self._free]])
        limits = np.where(levels > 0, highs, lows)
        overshoot = (levels[limits != 0] / limits[limits != 0]).max(initial=1.0)
        return self._original.rounded(np.where(self._free, x / overshoot, x))


def _groups(problem: Problem) -> tuple[Ints, Ints]:
    """Labels for variables and for ratios. A row's linear part, a ratio or a quadratic has only one."""
    n = problem.variable_count
    in_ratio = abs(problem.numerators.matrix) + abs(problem.denominators.matrix)
    pairs = np.array([(q.column, j) for q in problem.quadratics for j in q.columns], dtype=int).reshape(-1, 2)
    in_quadratic = sp.csr_array((np.ones(len(pairs)), tuple(pairs.T)), shape=(n, n))
    links = stacked_rows(in_quadratic, in_ratio, problem.region.matrix)
    labels = connected_components(widened(links, links.shape[0]), directed=False)[1]
    return labels[:n], labels[n : n + problem.ratio_count]


def normalise_cones(problem: Problem, z_low: Floats) -> ConeNormalisation | None:
    """`problem` must have non-negative denominators."""
    homogeneous = (problem.numerators.constant == 0) & (problem.denominators.constant == 0)
    if not np.any(homogeneous & (z_low == 0)):
        return None
    region = problem.region
    groups, ratio_groups = _groups(problem)
    scale_matters = problem.integer | (problem.cost != 0) | (region.lower > 0) | (region.upper < 0)
    scale_matters[[q.column for q in problem.quadratics if q.constant.any() or not q.is_root]] = True
    rigid_rows = (region.row_lower > 0) | (region.row_upper < 0) | (np.diff(problem.row_weights.indptr) > 0)
    scale_matters[region.matrix.indices[np.repeat(rigid_rows, np.diff(region.matrix.indptr))]] = True
    rigid = np.concatenate([groups[scale_matters], ratio_groups[~homogeneous]])
    free = np.isin(groups, ratio_groups) & ~np.isin(groups, rigid)
    return ConeNormalisation(problem, free, (groups, ratio_groups)) if free.any() else None
