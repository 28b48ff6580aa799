"""Sums the rows that play one part in the model, such as a product's balance in every week.

Any sum of rows is valid, so the choice of rows decides only how good the aggregate is. Where the periods differ in
their sides and bounds alone, their columns then coincide, and one variable stands for each family. Families
are found by colour refinement in which only the kinds of a row's neighbours count, so an odd period does no harm.
Benders' cuts for a block around each ratio would be more exact, but make the tree's LP too slow.
"""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp

from ..._algebra import tolerances as tol
from ..._algebra.affine import Affine, Polyhedron
from ..._algebra.arrays import Floats, Ints, Sparse, row_reduce, scaled, with_entries
from ..._algebra.rounding import settled_product
from ..._reductions.presolve.presolved import Presolved
from .aggregate import Aggregate, without_doubletons

AGGREGATED_RELAXATION = "aggregated relaxation"
# Colour refinement ends after this many rounds, by which periods that are alike have settled.
_MOST_ROUNDS = 6
# A kind with fewer columns than this share of its majority is an oddity, and rejoins that.
_ODD_SHARE = 0.3
# An aggregate must be this many times smaller than the model, or the model itself would do.
_LEAST_SHRINKAGE = 2.0
# With more entries than this, it would make the tree's LP too slow.
_MOST_ENTRIES = 20_000


def find_aggregate(presolved: Presolved, outputs: Affine) -> Aggregate | None:
    """Returns None unless the aggregate is far smaller than the model."""
    region, units = presolved.linear, _row_units(presolved)
    roles = _row_roles(region, units, outputs)
    if _LEAST_SHRINKAGE * (roles.max(initial=0) + 1) > len(roles):
        return None
    summing = _summing(roles, units)
    columns = sp.csr_array(sp.vstack([settled_product(summing, region.matrix), outputs.matrix]).T)
    sizes = _powers_of_two(row_reduce(np.maximum, columns, np.abs(columns.data), 1.0))
    families, first = _equal_rows(scaled(columns, 1 / sizes))
    merging = _summing(families, sizes)
    merged = sp.csr_array(scaled(columns[first], 1 / merging[np.arange(len(first)), first]).T)
    if merged.nnz > min(columns.nnz / _LEAST_SHRINKAGE, _MOST_ENTRIES):
        return None
    sides, bounds = _sums(summing, region.row_lower, region.row_upper), _sums(merging, region.lower, region.upper)
    count = summing.shape[0]
    small = Polyhedron(merged[:count], *sides, *bounds)
    return without_doubletons(Aggregate(small, Affine(merged[count:], outputs.constant)))


def _row_units(presolved: Presolved) -> Floats:
    """Factors that undo the scaling, which may have treated the periods differently."""
    problem, units = presolved.problem, np.ones(len(presolved.linear.row_lower))
    own = problem.row_units[np.diff(problem.row_weights.indptr) == 0]
    if len(own) <= len(units):
        units[: len(own)] = _powers_of_two(own)
    return units


def _row_roles(region: Polyhedron, units: Floats, outputs: Affine) -> Ints:
    """Rows have one role if they meet the same kinds of column, and columns likewise.

    How many of a kind they meet does not count, so a first period with no earlier stock is like the others.
    """
    by_column = sp.csr_array(scaled(region.matrix, units).T)
    largest = row_reduce(np.maximum, by_column, np.abs(by_column.data), 1.0)
    kinds = _numbered(_fingerprints(scaled(sp.csr_array(outputs.matrix.T), 1 / largest)))
    roles = _numbered(np.isinf(region.row_lower) + 2 * np.isinf(region.row_upper))
    for _ in range(_MOST_ROUNDS):
        before = roles.max(initial=0), kinds.max(initial=0)
        roles = _refined(roles, region.matrix, kinds)
        kinds = _without_oddities(_refined(kinds, by_column, roles), kinds)
        if before == (roles.max(initial=0), kinds.max(initial=0)) or _LEAST_SHRINKAGE * before[0] > len(roles):
            break
    return roles


def _refined(colours: Ints, matrix: Sparse, neighbours: Ints) -> Ints:
    met = sp.csr_array((np.ones(matrix.nnz), neighbours[matrix.indices], matrix.indptr.copy()), shape=matrix.shape)
    met.sum_duplicates()
    return _numbered(_fingerprints(with_entries(met, np.ones(met.nnz))) ^ _mixed(_mixed(colours)))


def _without_oddities(kinds: Ints, earlier: Ints) -> Ints:
    """A few columns that have left their kind rejoin its majority, or one odd period would set all others apart."""
    counts = np.bincount(kinds)[kinds]
    majority, order = np.zeros(earlier.max() + 1, dtype=np.int64), np.argsort(counts, kind="stable")
    majority[earlier[order]] = order
    is_odd = counts < _ODD_SHARE * counts[majority[earlier]]
    return _numbered(np.where(is_odd, kinds[majority[earlier]], kinds))


def _equal_rows(matrix: Sparse) -> tuple[Ints, Ints]:
    """Returns each row's family, and each family's first row."""
    _, first, families = np.unique(_fingerprints(matrix), return_index=True, return_inverse=True)
    # Two fingerprints can collide.
    differs = np.diff(sp.csr_array(matrix != matrix[first[families]]).indptr) > 0
    families[differs] = len(first) + np.arange(differs.sum())
    return families, np.append(first, np.flatnonzero(differs))


def _fingerprints(matrix: Sparse) -> Ints:
    terms = _mixed(matrix.data.view(np.uint64) + _mixed(matrix.indices))
    totals = np.append(np.uint64(0), np.cumsum(terms, dtype=np.uint64))
    return totals[matrix.indptr[1:]] - totals[matrix.indptr[:-1]]


def _mixed(numbers: Ints) -> Ints:
    """Scatters the bits, by odd multipliers and shifts."""
    bits = numbers.astype(np.uint64) + np.uint64(1)
    for _ in range(2):
        bits = (bits ^ (bits >> np.uint64(31))) * np.uint64(0x9E3779B97F4A7C15)
    return bits ^ (bits >> np.uint64(29))


def _numbered(keys: Ints) -> Ints:
    return np.unique(keys, return_inverse=True)[1]


def _powers_of_two(sizes: Floats) -> Floats:
    return np.ldexp(0.5, np.frexp(sizes)[1])


def _summing(groups: Ints, weights: Floats) -> Sparse:
    """Returns the matrix that takes each group's weighted mean, to within a power of two."""
    weights = weights / _powers_of_two(1.0 * np.bincount(groups, weights))[groups]
    return sp.csr_array((weights, (groups, np.arange(len(groups)))))


def _sums(summing: Sparse, lower: Floats, upper: Floats) -> tuple[Floats, Floats]:
    """Returns sums that are rounded outwards, but for equations, where a sliver would only slow the LPs."""
    low, high = summing @ lower, summing @ upper
    rounding = np.where(low == high, 0.0, np.diff(summing.indptr)) * tol.EPSILON
    return low - rounding * (summing @ _finite_sizes(lower)), high + rounding * (summing @ _finite_sizes(upper))


def _finite_sizes(ends: Floats) -> Floats:
    return np.where(np.isfinite(ends), np.abs(ends), 0.0)
