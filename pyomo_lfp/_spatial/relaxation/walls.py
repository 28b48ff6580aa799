"""Rows that bound a quadratic's variables by its own size, where they have no near bounds.

Tangents near the optimum cannot do that, since the least error in one leaves the LP a ray. For a unit vector u and
`w = u·(F x + f)`, a norm is at least ±w, and a square is at least ±2 w - 1. The walls never change, so they are fixed
rows of the LP.
"""

from __future__ import annotations

from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.linalg import solve_triangular

from ..._algebra import tolerances as tol
from ..._algebra.affine import Affine
from ..._algebra.arrays import Mask
from ..._lp.program import Layout
from ..._problem.quadratics import Quadratic
from ..._reductions.presolve.presolved import Presolved

# Up to this condition, the rounding in the inverse stays well within the slack.
_WORST_CONDITION = 1e7
# A wall on one variable gives way by this share, for the rounding in the inverse.
_AXIS_SLACK = 1e-6
# LAPACK cannot be interrupted, and does this many multiplications within a second or two.
_MOST_INVERSE_WORK = 4e9


def wall_in(layout: Layout, presolved: Presolved) -> list[range]:
    """Appends the walls to the layout's base, and returns the rows of each quadratic."""
    base, (lower, upper) = layout.base, presolved.implied
    is_far = np.maximum(-lower, upper) > tol.LOOSE_BOUND
    walls, places, first = list[Affine](), [], len(base.row_lower)
    for quadratic in presolved.core.quadratics:
        count = 0
        if quadratic.deficit is None and is_far[quadratic.columns].any():
            walls.append(_walls(quadratic, is_far))
            count = len(walls[-1])
        places.append(range(first, first + count))
        first += count
    if walls:
        rows = Affine.stacked(*walls)
        layout.base = base.with_rows(rows.matrix, -rows.constant, np.full(len(rows), np.inf))
    return places


def _walls(quadratic: Quadratic, is_far: Mask) -> Affine:
    """Returns functions of all the variables that are never negative."""
    multiples = _on_axes(quadratic, is_far[quadratic.columns]) or _on_rows(quadratic, is_far[quadratic.columns])
    factor, drop = (1.0, 0.0) if quadratic.is_root else (2.0, 1.0)
    both = Affine.stacked(*(multiples.times(np.full(len(multiples), slope)) for slope in (-factor, factor)))
    rows = sp.hstack([both.matrix, sp.csr_array(np.ones((len(both), 1)))], format="csr")
    columns = np.append(quadratic.columns, quadratic.column)[rows.indices]
    matrix = sp.csr_array((rows.data, columns, rows.indptr), shape=(len(both), len(is_far)))
    matrix.sort_indices()
    return Affine(matrix, both.constant + drop)


def _on_axes(quadratic: Quadratic, is_far: Mask) -> Affine | None:
    """Returns unit multiples of the residuals that hold one variable each, if F is dense and can be inverted."""
    matrix, (height, width) = quadratic.matrix, quadratic.matrix.shape
    if sp.issparse(matrix) or height < width or height * width**2 > _MOST_INVERSE_WORK:
        return None
    factors: Any = np.linalg.qr(np.column_stack([matrix, quadratic.constant]), mode="r")
    triangle, constant = factors[:width, :-1], factors[:width, -1]
    diagonal = np.abs(np.diagonal(triangle))
    if not diagonal.max() < _WORST_CONDITION * diagonal.min():
        return None
    inverse = solve_triangular(triangle, np.eye(width), check_finite=False)
    lengths = np.linalg.norm(inverse[is_far], axis=1)
    if not np.linalg.norm(triangle) * lengths.max() < _WORST_CONDITION:
        return None
    sizes = (1 - _AXIS_SLACK) / lengths
    rows = sp.csr_array((sizes, np.flatnonzero(is_far), np.arange(len(sizes) + 1)), shape=(len(sizes), width))
    return Affine(rows, sizes * (inverse[is_far] @ constant))


def _on_rows(quadratic: Quadratic, is_far: Mask) -> Affine:
    used = np.flatnonzero(abs(quadratic.matrix) @ (1.0 * is_far))
    return Affine(sp.csr_array(quadratic.matrix[used]), quadratic.constant[used])
