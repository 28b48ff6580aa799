"""Lower bounds from any multipliers at all, with rounding allowed for (Neumaier and Shcherbina, 2004).

For any y, `cost @ x = y @ (A x) + (cost - y @ A) @ x`, and both terms are bounded from the rows' sides and the
variables' bounds. A poor y gives a weak bound, never a wrong one. With no cost, a positive bound proves infeasibility.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from .._algebra import tolerances as tol
from .._algebra.arrays import Floats
from .program import FAR, Program

_SUMMATION_STEPS = 40  # more than the depth of numpy's pairwise sums, with the products before them
_EXTENDED = float(np.finfo(np.longdouble).eps)


class Certificate(NamedTuple):
    bound: float
    reduced_costs: Floats


def certify(
    program: Program, cost: Floats, duals: Floats, point: Floats | None = None, is_precise: bool = False
) -> Certificate:
    """`point`, the LP's own, sets the scale on which noise is charged to variables that have no bound.

    A precise bound sums the fixed rows in extended precision, where the platform has it. That matters where the duals
    cancel heavily, since the allowance for rounding is multiplied by each variable's bound.
    """
    used = duals.nonzero()[0]
    prices = duals[used]
    row_terms = (prices * np.where(prices > 0, program.row_lower[used], program.row_upper[used])).tolist()
    row_size = sum(map(abs, row_terms))
    if not math.isfinite(row_size):
        duals = duals.copy()
        duals[used[~np.isfinite(row_terms)]] = 0.0
        return certify(program, cost, duals, point, is_precise)

    combined, size, count = program.matrix.combine(duals[: program.fixed_count])
    reduced = cost - combined
    size += np.abs(cost)
    spared: Floats | float = 0.0
    if is_precise:
        wide = duals[: program.fixed_count].astype(np.longdouble) @ program.fixed_rows.astype(np.longdouble)
        reduced = (cost - wide).astype(float)
        spared = size * (1 - _EXTENDED / tol.EPSILON) - np.abs(reduced)
    if len(program.cut_entries):
        cuts = used[used >= program.fixed_count] - program.fixed_count if len(program.pooled_cuts) else slice(None)
        columns = program.cut_columns[cuts].ravel()
        terms = (program.cut_entries[cuts] * duals[program.fixed_count :][cuts, None]).ravel()
        reduced -= np.bincount(columns, terms, program.width)
        size += np.bincount(columns, np.abs(terms), program.width)
    for cut, (columns, entries) in program.long_cuts.items():
        if dual := duals[program.fixed_count + cut]:
            reduced[columns] -= dual * entries
            size[columns] += np.abs(dual * entries)
            count += 1
    rounding = (count + _SUMMATION_STEPS) * tol.EPSILON
    column_terms = _column_terms(reduced, size, rounding, program.reach, program.reach_size, point, spared)
    bound = math.fsum(row_terms) - rounding * row_size + float(column_terms.sum())
    return Certificate(bound if bound > -1e50 else -math.inf, reduced)


def least_column_terms(reduced: Floats, size: Floats, rounding: float, reach: Floats, point: Floats | None) -> Floats:
    """Returns the least value of each reduced cost times its variable, which lies within the two rows of `reach`.

    A reduced cost may be off by `rounding` times the `size` of its terms. A term with no bound is hugely negative.
    """
    reach = np.clip(reach, -FAR, FAR)
    return _column_terms(reduced, size, rounding, reach, np.abs(reach), point, 0.0)


def _column_terms(
    reduced: Floats,
    size: Floats,
    rounding: float,
    reach: Floats,
    reach_size: Floats,
    point: Floats | None,
    spared: Floats | float,
) -> Floats:
    ends = reduced * reach - (rounding * (size - spared)) * reach_size
    column_terms = np.minimum(ends[0], ends[1])
    # Rounding noise times a distant bound would ruin every bound, so there noise alone is taken on trust.
    near = (np.abs(reduced) <= max(tol.DUAL_NOISE, 4 * rounding) * size).nonzero()[0]
    far = np.where(ends[0, near] < ends[1, near], reach_size[0, near], reach_size[1, near])
    if far.max(initial=0.0) > tol.LOOSE_BOUND:
        share = np.where(far > tol.HUGE_BOUND, tol.DUAL_NOISE, 4 * rounding)
        noise = near[(far > tol.LOOSE_BOUND) & (np.abs(reduced[near]) <= share * size[near])]
        distance = 1.0 if point is None else 1.0 + np.abs(point[noise])
        column_terms[noise] = -(np.abs(reduced[noise]) + rounding * (size - spared)[noise]) * distance
    return column_terms
