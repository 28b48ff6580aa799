"""Finds the ratios that a switch pins to one point while it is off, as it does the cost per unit of a plant."""

from __future__ import annotations

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from .._algebra.affine import Affine, Polyhedron
from .._algebra.arrays import Mask
from .._algebra.echelon import CONSTANT, row_of
from .._runtime.clock import Clock
from .probing import Probing


class Rest(NamedTuple):
    """Where the binary in this column has this value, a ratio is y / z. Its y is NaN if that is not pinned."""

    column: int
    value: float
    y: float
    z: float


def find_rests(
    numerators: Affine, denominators: Affine, linear: Polyhedron, integer: Mask, ratios: Iterable[int], clock: Clock
) -> dict[int, Rest]:
    """Returns the rest of each of these ratios whose denominator has one binary, which pins its other variables."""
    matrix, rests = denominators.matrix, dict[int, Rest]()
    if not integer.any():
        return rests
    is_mixed = (abs(matrix).sign() @ (1.0 * integer) == 1) & (np.diff(matrix.indptr) > 1)
    if not (ratios := [i for i in ratios if is_mixed[i]]):
        return rests
    probing = Probing(linear, integer, clock)
    for i in ratios:
        y, z = (row_of(part.matrix, i, part.constant[i]) for part in (numerators, denominators))
        column = next(j for j in z if j != CONSTANT and integer[j])
        for value in (0.0, 1.0) if probing.is_binary(column) else ():
            pinned = probing.pinned_by([{column: 1.0, CONSTANT: -value}])
            if pinned is not None and (bottom := probing.value(z, pinned)):
                top = probing.value(y, pinned)
                rests[i] = Rest(column, value, math.nan if top is None else top, bottom)
    return rests
