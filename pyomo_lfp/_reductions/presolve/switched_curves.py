"""Writes the cost per unit of a plant with a switch as a curve and a linear term.

Let a denominator z hold a binary, at one of whose values it is pinned to `rest`, and let `idle` be 1 there and else 0.
Then `(a z + b + c idle) / z` is `a + b / z + (c / rest) idle`, and tangents can take the place of a box.
"""

from __future__ import annotations

from contextlib import suppress
from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from ..._algebra.affine import Affine
from ..._algebra.arrays import Ints, Mask, without_rows
from ..._algebra.echelon import CONSTANT, LostDigits, combined, row_of
from ..._bounds.rests import find_rests
from ..._problem.problem import Problem
from ..._runtime.clock import Clock
from ..reduction import SamePoints
from .constant_ratios import with_linear_terms


def split_switched_curves(problem: Problem, clock: Clock) -> SamePoints | None:
    if not problem.has_integers:
        return None
    y, z, shape = problem.numerators, problem.denominators, problem.numerators.matrix.shape
    strengths, steps, constants, columns = np.zeros((4, problem.ratio_count))
    rests = find_rests(y, z, problem.linear_region(), problem.integer, _in_sums_alone(problem).tolist(), clock)
    for i, (column, value, _, rest) in rests.items():
        top, bottom = row_of(y.matrix, i, y.constant[i]), row_of(z.matrix, i, z.constant[i])
        other = next(j for j in bottom if j not in (column, CONSTANT))
        level = top.get(other, 0.0) / bottom[other]
        with suppress(LostDigits):
            left = combined([(1.0, top), (-level, bottom)])
            if column in left and left.keys() <= {column, CONSTANT}:
                columns[i], steps[i] = column, left[column] / rest
                strengths[i] = left.get(CONSTANT, 0.0) + left[column] * (1 - value)
                constants[i] = level - steps[i] * (1 - value)
    if not (is_split := steps != 0).any():
        return None
    ratios = np.flatnonzero(is_split)
    terms = Affine(sp.csr_array((steps[ratios], (ratios, columns[ratios].astype(int))), shape=shape), constants)
    numerators = Affine(without_rows(y.matrix, 1.0 * ~is_split), np.where(is_split, strengths, y.constant))
    return SamePoints(replace(with_linear_terms(problem, terms), numerators=numerators))


def _in_sums_alone(problem: Problem) -> Ints:
    """Dinkelbach's steps, which take a ratio that stands by itself, need it whole."""
    uses = problem.row_weights
    is_alone: Mask = (1.0 * (np.diff(uses.indptr) == 1)) @ abs(uses) > 0
    return np.flatnonzero(
        ~is_alone & ~problem.is_shaped & ~((problem.weights != 0) & (np.count_nonzero(problem.weights) == 1))
    )
