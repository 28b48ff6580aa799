"""Gives a variable of its own to each long factor of a product, such as an exposure in a factor model."""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp

from .._algebra import tolerances as tol
from .._algebra.affine import Affine
from .._algebra.arrays import Floats, Ints, Sparse, without_rows
from .._algebra.rounding import all_settled
from .._runtime.clock import Clock

_LONG = 100  # entries; the product of two shorter factors is cheap to multiply out


def with_long_factors_named(left: Affine, right: Affine, clock: Clock) -> tuple[Affine, Affine, Affine] | None:
    """Returns both sides over the variables and then the names, and what each name stands for.

    Factors that differ only in scale or in their constants share a name. Returns None if no product is long.
    """
    is_long = np.tile(np.minimum(np.diff(left.matrix.indptr), np.diff(right.matrix.indptr)) > _LONG, 2)
    if not is_long.any():
        return None
    factors, long = Affine.stacked(left, right), np.flatnonzero(is_long)
    firsts, names, scales = _classes(factors.matrix[long], clock)
    meanings, constant = factors.take(long[firsts]), factors.constant.copy()
    shared = scales * meanings.constant[names]
    constant[long] = all_settled(constant[long] - shared, 2 * np.abs(shared))
    uses = sp.csr_array((scales, (long, names)), shape=(len(factors), len(firsts)))
    named = Affine(sp.hstack([without_rows(factors.matrix, 1.0 * ~is_long), uses], format="csr"), constant)
    sides = np.arange(len(factors)).reshape(2, -1)
    return named.take(sides[0]), named.take(sides[1]), meanings


def _classes(rows: Sparse, clock: Clock) -> tuple[Ints, Ints, Floats]:
    """Returns the first row of each class of proportional rows, and each row's class and its multiple of that first."""
    rows.sort_indices()
    firsts: list[int] = []
    known: dict[bytes, list[tuple[int, Floats]]] = {}
    classes, scales = np.zeros(rows.shape[0], dtype=int), np.ones(rows.shape[0])
    for k in range(rows.shape[0]):
        clock.check()
        span = slice(*rows.indptr[k : k + 2])
        entries = rows.data[span]
        # Proportional rows have the same signs, which tells most others apart without a comparison.
        alike = known.setdefault(rows.indices[span].tobytes() + (entries * entries[0] > 0).tobytes(), [])
        for number, first in alike:
            scale = entries[0] / first[0]
            if all(np.all(_agree(entries[:count], scale * first[:count])) for count in (2, None)):
                classes[k], scales[k] = number, scale
                break
        else:
            classes[k] = len(firsts)
            alike.append((len(firsts), entries))
            firsts.append(k)
    return np.array(firsts), classes, scales


def _agree(first: Floats, second: Floats) -> np.ndarray:
    return np.abs(first - second) <= tol.PROPORTIONAL * np.abs(first)
