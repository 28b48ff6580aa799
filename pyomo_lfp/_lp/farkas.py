"""The rows and bounds that show a polyhedron to be empty. They are advice: nothing is proved from them.

By Farkas's lemma, some multiples of them add up to `0 >= 1`. The multiples form a polyhedron, and the support of each
vertex is a conflict from which nothing can be dropped (Gleeson and Ryan, 1990). The dual simplex method's ray picks the
rows, so that the LP for that vertex is small.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from .._algebra.affine import Polyhedron
from .._algebra.arrays import Floats, Ints, Mask, row_reduce, scaled, with_column
from .._runtime.clock import Clock
from .engine import LP_OPTIONS, Claim, Verdict, load, new_highs, read_claim
from .highs_thread import run_long_lp

_NOISE = 1e-11  # of the largest multiple


class Support(NamedTuple):
    """A multiple is positive on a lower side or bound, and negative on an upper one. They add up to `0 >= 1`."""

    rows: Ints
    of_rows: Floats
    ends: Mask
    """It marks the lower and the upper bounds that take part."""
    of_columns: Floats


def farkas_support(region: Polyhedron, clock: Clock, prices: tuple[Floats, Floats]) -> Support | None:
    """Returns None if the polyhedron seems to have a point. The `prices` of rows and of bounds say which to spare."""
    width = len(region.lower)
    verdict, _, ray = _solved(region, np.zeros(width), clock, "off")
    if verdict is not Verdict.INFEASIBLE:
        return None
    rows = np.arange(len(region.row_lower)) if ray is None else np.flatnonzero((ray != 0) | (prices[0] == 0))
    region = region.take_rows(rows)
    columns, sizes = (
        np.unique(region.matrix.indices),
        1 / row_reduce(np.maximum, region.matrix, abs(region.matrix.data), 1.0),
    )
    matrix = sp.vstack([scaled(region.matrix, sizes)[:, columns], sp.eye_array(len(columns))], format="csr")
    sides = np.concatenate(
        [region.row_lower * sizes, region.lower[columns], -region.row_upper * sizes, -region.upper[columns]]
    )
    used = np.flatnonzero(np.isfinite(sides))
    terms = sp.csr_array(with_column(sp.vstack([matrix, -matrix], format="csr")[used], sides[used]).T)
    total = np.append(np.zeros(len(columns)), 1.0)
    multiples = Polyhedron(terms, total, total, np.zeros(len(used)), np.full(len(used), np.inf))
    cost = np.concatenate([part for ends in prices[1] for part in (prices[0][rows], ends[columns])])[used]
    if (point := _solved(multiples, cost, clock, "on").point) is None or not len(point):
        return None
    weights, of_ends = np.zeros(len(sides)), np.zeros((2, width))
    weights[used] = point * (point > _NOISE * point.max())
    of_sides, of_ends[:, columns] = np.split(weights.reshape(2, -1), [len(rows)], axis=1)
    is_used = of_sides.any(axis=0)
    return Support(rows[is_used], ((of_sides[0] - of_sides[1]) * sizes)[is_used], of_ends > 0, of_ends[0] - of_ends[1])


def _solved(region: Polyhedron, cost: Floats, clock: Clock, presolve: str) -> Claim:
    clock.count_lp()
    load(highs := new_highs(LP_OPTIONS | {"presolve": presolve, "time_limit": clock.remaining}), region, cost)
    if highs.getNumNz():
        run_long_lp(highs, clock)
    return read_claim(highs)
