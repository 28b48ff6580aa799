"""With `t = 1 / z` and `w = x t` for each binary x of a ratio, the ratio is `a0 t + a w`, and `b0 t + b w = 1`.

The range of t given each value of x ties w to x, and makes the MIP exact (Li, 1994; Sen, Atamtürk and Kaminsky, 2018).
Each linear row is also multiplied by t, as far as it concerns the ratio's own binaries. That covers limits on a count,
and the rows of a product in a numerator. Such a product is then needed only as w, and takes its value from there.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from ..._algebra.affine import Affine, Polyhedron
from ..._algebra.arrays import Floats, Ints, Mask, Sparse, entry_rows, row_reduce, scaled, widened
from ..._reductions.presolve.presolved import Presolved
from ..._runtime.clock import Clock

# This share covers the rounding in a sum of positive terms and in its reciprocal.
OUTWARDS = 1e-12
# The cuts look at each pair of binaries that share a ratio, in a dense table with at most this many entries.
_MOST_PAIRS = 4_000_000
# A denominator may range over this factor, as t must stay well above the MIP solver's tolerances.
_MOST_SPREAD = 1e4


def supports(presolved: Presolved) -> Sparse:
    """Returns a matrix with a one for each variable of each ratio."""
    core = presolved.core
    pattern = sp.csr_array(abs(core.numerators.matrix) + abs(core.denominators.matrix)).sign()
    pattern.sort_indices()
    return pattern


def has_binary_ratios(presolved: Presolved) -> bool:
    core = presolved.core
    if not (core.has_integers and core.ratio_count and presolved.has_plain_ratios and presolved.suits_mip):
        return False
    if np.any(core.denominators.matrix.data < 0) or np.any(presolved.z_high >= _MOST_SPREAD * presolved.z_low):
        return False
    pattern = supports(presolved)
    is_small = core.ratio_count * int(np.diff(pattern.indptr).max()) ** 2 <= _MOST_PAIRS
    return is_small and pattern.nnz > 0 and bool(presolved.is_binary[pattern.indices].all())


class Cuts(NamedTuple):
    """They say that `entries @ point[columns] >= sides`, row by row."""

    columns: Ints
    entries: Floats
    sides: Floats

    def slacks(self, point: Floats) -> Floats:
        return (self.entries * point[self.columns]).sum(axis=1) - self.sides

    def take(self, which: Mask) -> Cuts:
        return Cuts(self.columns[which], self.entries[which], self.sides[which])


class Lifted(NamedTuple):
    """The tables have a row for each ratio and a place for each of its binaries. Each z is scaled to start near 1."""

    region: Polyhedron
    ties: Cuts
    """They tie each w to its x. The MIP needs them all, but an LP few."""
    cost: Floats
    t: Ints
    z: Ints
    x: Ints
    w: Ints
    is_used: Mask
    b: Floats
    b0: Floats
    integer: Mask
    implied: tuple[Ints, Ints, Ints]
    """They are the columns that are left out, each with its w and its t."""

    def point_of(self, x: Floats) -> Floats:
        """Returns the point of this formulation that stands for a point of the problem."""
        point, is_place = np.zeros(len(self.cost)), self.w > 0
        point[: len(x)], point[self.z] = x, self.b0 + (self.b * x[self.x]).sum(axis=1)
        point[self.t] = 1 / point[self.z]
        point[self.w[is_place]] = (x[self.x] * point[self.t][:, None])[is_place]
        return point

    def whole_point(self, point: Floats) -> Floats:
        (columns, w, t), point = self.implied, point.copy()
        point[columns] = point[w] / point[t]
        return point


def lift_reciprocals(presolved: Presolved, clock: Clock) -> Lifted:
    core, linear, pattern = presolved.core, presolved.linear, supports(presolved)
    n, p, owners, columns = core.variable_count, core.ratio_count, entry_rows(pattern), pattern.indices
    units = np.exp2(-np.floor(np.log2(presolved.z_low)))
    numerators, denominators = core.numerators.times(units), core.denominators.times(units)
    a, b = (np.asarray(part.matrix[owners, columns]).ravel() for part in (numerators, denominators))
    t, z, w = n + np.arange(p), n + p + np.arange(p), n + 2 * p + np.arange(pattern.nnz)
    width, places = n + 2 * p + len(w), np.arange(len(w)) - pattern.indptr[owners]

    def table(entries: np.ndarray) -> np.ndarray:
        padded = np.zeros((p, places.max() + 1), dtype=entries.dtype)
        padded[owners, places] = entries
        return padded

    def rows(*terms: tuple[Ints, Floats | float]) -> Sparse:
        count = len(terms[0][0])
        parts = (
            sp.csr_array((entries + np.zeros(count), (np.arange(count), own)), (count, width)) for own, entries in terms
        )
        return sp.csr_array(sum(parts))

    z_ends = np.array([presolved.z_low, presolved.z_high]) * units
    is_implied = _implied_columns(presolved, pattern)
    region = linear.take_rows(np.flatnonzero(abs(linear.matrix) @ is_implied == 0)).with_columns(width - n)
    tied, loose = np.flatnonzero(~is_implied[columns]), np.flatnonzero(is_implied[columns])
    region = region.with_rows(rows((t[owners], 1.0), (w, -1.0))[loose], 0.0 * loose, np.full(len(loose), np.inf))
    region.lower[n:] = np.concatenate([(1 - OUTWARDS) / z_ends[1], z_ends[0], 0.0 * w])
    region.upper[n:] = np.concatenate([(1 + OUTWARDS) / z_ends[0], z_ends[1], (1 + OUTWARDS) / z_ends[0, owners]])
    sums = sp.csr_array((b, (owners, w)), shape=(p, width)) + rows((t, denominators.constant))
    region = region.with_rows(sp.csr_array(sums), np.ones(p), np.ones(p))
    region = region.with_rows(
        sp.csr_array(rows((z, 1.0)) - widened(denominators.matrix, width)), denominators.constant, denominators.constant
    )

    spans = clock.each(zip(pattern.indptr, pattern.indptr[1:]))
    own_rows = [_own_rows(linear, columns[first:last]) for first, last in spans]
    counts = np.array([_most_chosen(*own) for own in clock.each(own_rows)])
    ties = []
    for value in 1, 0:
        least, most = _conditional_ranges(table(b), denominators.constant, z_ends, counts, value)[:, owners, places]
        for sign, end in (1.0, (1 - OUTWARDS) / most), (-1.0, (1 + OUTWARDS) / least):
            entries = [sign * (2 * value - 1) + 0 * end, sign * (1 - 2 * value) * end, sign * (1 - value) + 0 * end]
            own = np.column_stack([w, columns, t[owners]]), np.column_stack(entries), sign * end * (1 - value)
            ties.append(Cuts(*(part[tied] for part in own)))
    products = [
        sp.csr_array(widened(matrix, width, int(w[0]) + int(first)) - rows((np.full(len(sides), own_t), sides)))
        for (matrix, sides), first, own_t in clock.each(zip(own_rows, pattern.indptr, t))
    ]
    matrix = sp.vstack(products, format="csr")
    region = region.with_rows(matrix, np.full(matrix.shape[0], -np.inf), np.zeros(matrix.shape[0]))
    region.matrix.eliminate_zeros()
    cost = np.concatenate([core.cost, core.weights * numerators.constant, np.zeros(p), core.weights[owners] * a])
    integer = np.append(core.integer & ~is_implied, np.zeros(width - n, dtype=bool))
    tables = table(columns), table(w), table(~is_implied[columns]), table(b)
    all_ties = Cuts(*(np.concatenate(parts) for parts in zip(*ties)))
    return Lifted(
        region,
        all_ties,
        cost,
        t,
        z,
        *tables,
        denominators.constant,
        integer,
        (columns[loose], w[loose], t[owners[loose]]),
    )


def _implied_columns(presolved: Presolved, pattern: Sparse) -> Mask:
    """Returns the costless columns of one numerator whose rows all tie them to one or two of its binaries."""
    core, rows = presolved.core, abs(presolved.linear.matrix).sign()
    denominators = abs(core.denominators.matrix).sign()
    is_lone = (pattern.sum(axis=0) == 1) & (denominators.sum(axis=0) == 0) & (core.cost == 0)
    lengths, lone_owners = np.diff(rows.indptr), scaled(rows, columns=1.0 * is_lone) @ pattern.T
    is_tie = (
        (rows @ is_lone == 1)
        & (lengths <= 3)
        & (lone_owners.multiply(rows @ denominators.T).sum(axis=1) == lengths - 1)
    )
    is_free = (presolved.linear.lower == 0) & (presolved.linear.upper == 1)
    return is_lone & is_free & (~is_tie @ rows == 0)


def _own_rows(linear: Polyhedron, columns: Ints) -> tuple[Sparse, Floats]:
    """Returns what the rows say of these binaries alone, as `matrix @ x <= sides`, without idle rows."""
    own = linear.matrix[:, columns]
    touched = np.flatnonzero(np.diff(own.indptr))
    lower, upper = linear.lower.copy(), linear.upper.copy()
    lower[columns] = upper[columns] = 0.0
    low, high = Affine(linear.matrix[touched], np.zeros(len(touched))).intervals(lower, upper)
    matrix = sp.vstack([own[touched], -own[touched]], format="csr")
    sides = np.append(linear.row_upper[touched] - low, high - linear.row_lower[touched])
    sides = sides + np.where(np.tile(high > low, 2), OUTWARDS * np.abs(sides), 0.0)
    binds = np.flatnonzero(row_reduce(np.add, matrix, np.maximum(matrix.data, 0.0)) > sides)
    return matrix[binds], sides[binds]


def _most_chosen(matrix: Sparse, sides: Floats) -> int:
    """Returns how many of the binaries can be 1 together, by the rows that hold them all with positive entries."""
    count, is_whole = matrix.shape[1], np.diff(matrix.indptr) == matrix.shape[1]
    for k in np.flatnonzero(is_whole & (row_reduce(np.minimum, matrix, matrix.data) > 0)):
        totals = np.cumsum(np.sort(matrix.data[matrix.indptr[k] : matrix.indptr[k + 1]]))
        count = min(count, int(np.count_nonzero(totals * (1 - OUTWARDS) <= sides[k])))
    return max(count, 1)


def _conditional_ranges(b: Floats, b0: Floats, z_ends: Floats, counts: Ints, value: int) -> Floats:
    """Returns the range of each denominator where each of its binaries has this value."""
    descending = np.pad(-np.sort(-b, axis=1), ((0, 0), (0, 1)))
    totals = np.cumsum(descending, axis=1)
    others, ratios = counts - value, np.arange(len(b))
    with_next, last = totals[ratios, others][:, None], descending[ratios, others][:, None]
    most = b0[:, None] + with_next - np.maximum(b, last) + value * b + OUTWARDS * (np.abs(b0[:, None]) + with_next)
    return np.clip([b0[:, None] + value * b, most], z_ends[0][:, None], z_ends[1][:, None])
