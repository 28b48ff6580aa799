"""Interchangeable groups, such as clusters, each with a ratio and binaries of its own.

If each item joins at most one group, the groups can be numbered in the order of their first items. The k-th item is
then in none after the k-th.
"""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp

from ..._algebra.affine import Polyhedron
from ..._algebra.arrays import Ints
from ..._algebra.echelon import row_of
from ..._reductions.presolve.presolved import Presolved
from .formulation import supports

SYMMETRY_BREAKING = "symmetry breaking"


def spare_binaries(presolved: Presolved) -> Ints:
    """Some optimal point has all of these at zero."""
    pattern, nothing = supports(presolved), np.zeros(0, dtype=int)
    if np.ptp(np.diff(pattern.indptr)) or len(np.unique(pattern.indices)) < pattern.nnz or pattern.shape[0] < 2:
        return nothing
    groups = _by_item(presolved.linear, pattern.indices.reshape(pattern.shape[0], -1))
    if not presolved.is_binary[groups].all() or not _are_interchangeable(presolved, groups):
        return nothing
    linear, weights = presolved.linear, np.abs(presolved.core.numerators.vector(0)[groups[0]])
    items = [groups[:, k] for k in np.argsort(-weights, kind="stable") if _joins_one(linear, groups[:, k])]
    return np.concatenate([nothing, *(item[k + 1 :] for k, item in enumerate(items))])


def _by_item(linear: Polyhedron, groups: Ints) -> Ints:
    """Puts each item's binaries in one column, where every item has a row that holds just one from each group."""
    owners, matrix = np.full(len(linear.lower), -1), linear.matrix
    owners[groups] = np.arange(len(groups))[:, None]
    rows = np.flatnonzero(np.diff(matrix.indptr) == len(groups))
    members = matrix.indices[matrix.indptr[rows][:, None] + np.arange(len(groups))]
    members = np.take_along_axis(members, np.argsort(owners[members], axis=1), axis=1)
    items = np.unique(members[(owners[members] == np.arange(len(groups))).all(axis=1)], axis=0).T
    return items if items.shape == groups.shape and len(np.unique(items)) == groups.size else groups


def _are_interchangeable(presolved: Presolved, groups: Ints) -> bool:
    core, whole = presolved.core, _with_ratios_as_columns(presolved)
    if (members := _with_own_columns(presolved, groups)) is None or core.has_curves:
        return False
    figures: list[np.ndarray] = [core.numerators.constant, core.denominators.constant]
    of_columns = np.append(core.cost, core.weights), whole.lower, whole.upper, np.append(core.integer, 0 * core.weights)
    figures += [figure[members] for figure in of_columns]
    figures += [
        np.array([f.vector(i)[own] for i, own in enumerate(groups)]) for f in (core.numerators, core.denominators)
    ]
    if any(np.any(part != part[0]) for part in figures) or len(presolved.ratio_indices) < presolved.problem.ratio_count:
        return False
    # One swap and one rotation generate every permutation.
    orders = [1, 0, *range(2, len(groups))], np.roll(np.arange(len(groups)), 1)
    rows = _row_set(whole, members, members)
    return all(_row_set(whole, members, members[order]) == rows for order in orders)


def _with_ratios_as_columns(presolved: Presolved) -> Polyhedron:
    core = presolved.core
    curved = sp.hstack([core.region.matrix, core.row_weights], format="csr")
    return presolved.linear.with_columns(core.ratio_count).with_rows(
        curved, core.region.row_lower, core.region.row_upper
    )


def _with_own_columns(presolved: Presolved, groups: Ints) -> Ints | None:
    """Adds each group's ratio, and the variables that stand beside no other ratio, such as a named mean."""
    core = presolved.core
    beside = sp.csr_array(abs(core.row_weights).T @ abs(core.region.matrix))
    is_own = np.bincount(beside.indices, minlength=core.variable_count) == 1
    is_own[groups] = False
    helpers = [sorted(j for j in row_of(beside, i) if is_own[j]) for i in range(len(groups))]
    if len(set(map(len, helpers))) > 1:
        return None
    return np.column_stack([groups, np.array(helpers, dtype=int), core.variable_count + np.arange(len(groups))])


def _row_set(linear: Polyhedron, groups: Ints, images: Ints) -> set[object]:
    renamed, matrix = np.arange(len(linear.lower)), linear.matrix
    renamed[groups] = images
    terms = list(zip(renamed[matrix.indices].tolist(), matrix.data.tolist()))
    ends = zip(matrix.indptr, matrix.indptr[1:], linear.row_lower, linear.row_upper)
    return {(frozenset(terms[first:last]), low, high) for first, last, low, high in ends}


def _joins_one(linear: Polyhedron, item: Ints) -> bool:
    own = linear.matrix[:, item]
    is_whole = (np.diff(own.indptr) == len(item)) & (np.diff(linear.matrix.indptr) == len(item))
    entries = own[np.flatnonzero(is_whole)].toarray()
    sides = np.where(entries[:, 0] > 0, linear.row_upper[is_whole], linear.row_lower[is_whole])
    return bool(np.any(np.all(entries == entries[:, :1], axis=1) & (sides / entries[:, 0] < 1.5)))
