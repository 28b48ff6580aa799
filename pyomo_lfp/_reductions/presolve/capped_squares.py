"""Turns a cap on a convex quadratic, `|F x|² <= c`, into one on its norm, `|F x| <= sqrt(c)`.

A norm is homogeneous, and a square is not. Beside a ratio over a norm, such as an information ratio, a limit on the
variance then only limits the scale, which can be pinned.
"""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from ..._algebra.arrays import Floats, Mask
from ..._bounds.propagation import propagated
from ..._problem.helpers import Helpers
from ..._problem.problem import Problem
from ..._runtime.clock import Clock
from .apex import norms_in_denominators


class CappedNorms:
    """The capped columns hold the norms. The names that led to their caps are left behind, fixed at zero."""

    def __init__(self, original: Problem, is_gone: Mask, caps: Floats) -> None:
        self._original, self._is_gone, region = original, is_gone, original.region
        lower, upper = np.where(is_gone, 0.0, region.lower), np.where(is_gone, 0.0, region.upper)
        quadratics = tuple(replace(q, is_root=True) if is_gone[q.column] else q for q in original.quadratics)
        self._norms = [quadratic for quadratic in quadratics if is_gone[quadratic.column]]
        for norm in self._norms:
            upper[norm.column] = math.sqrt(caps[norm.column])
        reduced = replace(original, quadratics=quadratics).with_region(lower=lower, upper=upper)
        self.problem = reduced.take_rows(np.flatnonzero(abs(region.matrix) @ (1.0 * is_gone) == 0))

    def project(self, x: Floats) -> Floats:
        x = x * ~self._is_gone
        for norm in self._norms:
            x[norm.column] = norm.value(x)
        return x

    def restore(self, x: Floats) -> Floats:
        return np.where(self._is_gone, Helpers(self._original).repaired(x * ~self._is_gone), x)


def cap_norms(problem: Problem, clock: Clock) -> CappedNorms | None:
    squares = [q.column for q in problem.quadratics if not q.is_root and q.deficit is None]
    if not squares or not any(not norm.constant.any() for norm in norms_in_denominators(problem)):
        return None
    region, count = problem.region, problem.variable_count
    links = sp.block_array([[None, region.matrix.T], [region.matrix, None]], format="csr")
    labels = connected_components(links, directed=False)[1]
    # A square is only capped if its rows reach nothing but its own names.
    matters = np.ones(count + 1, dtype=bool)
    matters[problem.defined_columns] = False
    matters = matters[:-1] | problem.in_quadratics
    matters[squares] = False
    matters |= problem.cost != 0
    for columns in problem.numerators.matrix.indices, problem.denominators.matrix.indices:
        matters[columns] = True
    for quadratic in problem.quadratics:
        matters[quadratic.columns] = True
    groups, sizes = np.unique(labels[squares], return_counts=True)
    has_ratio = np.diff(problem.row_weights.indptr) > 0
    is_gone = np.isin(labels[:count], np.setdiff1d(groups[sizes == 1], labels[np.append(matters, has_ratio)]))
    if not is_gone.any():
        return None
    own_rows = region.take_rows(np.flatnonzero(abs(region.matrix) @ (1.0 * is_gone)))
    lows, caps = propagated(own_rows, problem.integer, clock)
    is_empty = np.any((lows > caps)[is_gone]) or np.any(caps[squares] < 0)
    return None if is_empty else CappedNorms(problem, is_gone, caps)
