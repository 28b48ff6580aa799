"""Brings a MIP within the sizes that solvers handle, as a relaxation whose bound holds for the MIP as given.

HiGHS's MIP solver has absolute tolerances, and silently drops every entry up to 1e-9. So rows and continuous columns
of extreme sizes are scaled by powers of two, and the entries that stay tiny move into the sides of their rows. A MIP
with no extreme numbers is left exactly as it is. A column that lies far from zero is first measured from its own range.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from .._algebra.affine import Affine, Polyhedron
from .._algebra.arrays import Floats, Mask, Sparse, row_reduce, scaled, with_entries

# Twice what HiGHS drops, so that no entry is left at the very edge.
_DROPPED = 2e-9
# HiGHS's presolve and propagation treat an entry or a range below this much as they treat rounding error.
_FAINT = 1e-7
# A faint entry that matters is raised to this, which is well clear of every tolerance.
_CLEAR = 2.0**-10
# A row's largest entry may be this large before rounding in its sum reaches the feasibility tolerance.
_LARGEST = 2.0**24
# From this far from zero, the rounding of a row's terms can reach the tolerance within which an integer is whole.
_FAR = 1e3
# Each pass halves what is left of an imbalance.
_BALANCING_PASSES = 8


def shifted_mip(region: Polyhedron) -> tuple[Polyhedron, Floats]:
    """Returns a region that holds every point of this one, measured from a whole point, and that point."""
    nearest = np.round(np.clip(0.0, region.lower, region.upper))
    origin = np.where((np.abs(nearest) > _FAR) & np.isfinite(nearest), nearest, 0.0)
    if not origin.any():
        return region, origin
    rows = Affine(region.matrix, np.zeros(len(region.row_lower)))
    # Whole numbers add up exactly, and so an equation in them stays one.
    fractions = with_entries(region.matrix, region.matrix.data % 1) @ np.abs(origin)
    is_exact = (fractions == 0) & (rows.magnitudes(origin) < 2.0**53)
    least, most = np.where(is_exact, rows(origin), rows.intervals(origin, origin))
    sides = region.row_lower - most, region.row_upper - least
    return Polyhedron(region.matrix, *sides, region.lower - origin, region.upper - origin), origin


def scaled_mip(region: Polyhedron, integer: Mask) -> tuple[Polyhedron, Floats]:
    """Returns a region that holds every point of this one, and the unit of each of its columns."""
    matrix = region.matrix.copy()
    matrix.eliminate_zeros()
    region = replace(region, matrix=matrix)
    sizes, reach = np.abs(region.matrix.data), np.maximum(np.abs(region.lower), np.abs(region.upper))
    has_tame_entries = sizes.min(initial=1.0) >= _FAINT and sizes.max(initial=1.0) <= _LARGEST
    if has_tame_entries and not np.any((reach > 0) & (reach < _FAINT)):
        return region, np.ones(len(reach))
    columns = _balancing_units(region.matrix, ~integer & np.isinf(reach))
    balanced = scaled(region.matrix, columns=columns)
    columns = columns * np.where(integer, 1.0, _column_units(scaled(balanced, _row_factors(balanced)), reach))
    matrix = scaled(region.matrix, columns=columns)
    rows = _row_factors(matrix)
    sides = region.row_lower * rows, region.row_upper * rows
    region = Polyhedron(scaled(matrix, rows), *sides, region.lower / columns, region.upper / columns)
    return without_tiny_entries(region, region.lower, region.upper), columns


def without_tiny_entries(region: Polyhedron, lower: Floats, upper: Floats) -> Polyhedron:
    """Returns a relaxation with no entry that HiGHS would drop. Every point of interest must lie within the bounds."""
    matrix = region.matrix
    is_tiny = np.abs(matrix.data) <= _DROPPED
    if not is_tiny.any():
        return region
    tiny, kept = (with_entries(matrix, matrix.data * mask).copy() for mask in (is_tiny, ~is_tiny))
    tiny.eliminate_zeros()
    kept.eliminate_zeros()
    least, most = Affine(tiny, np.zeros(matrix.shape[0])).intervals(lower, upper)
    return replace(region, matrix=kept, row_lower=region.row_lower - most, row_upper=region.row_upper - least)


def _row_factors(matrix: Sparse) -> Floats:
    """Returns 1 for a row of a usual size, and otherwise the power of two that brings its largest entry near 1."""
    largest = row_reduce(np.maximum, matrix, np.abs(matrix.data))
    is_extreme = (largest > 0) & ((largest < _CLEAR) | (largest > _LARGEST))
    return 1 / _powers_of_two(np.where(is_extreme, largest, 1.0))


def _balancing_units(matrix: Sparse, is_open: Mask) -> Floats:
    """Returns units for columns with no bound to size them by, in which their entries are like their neighbours'."""
    logs, columns, counts = np.log2(np.abs(matrix.data)), matrix.indices, np.diff(matrix.indptr)
    others, exponents = np.repeat(counts - 1, counts), np.zeros(matrix.shape[1])
    uses = np.maximum(np.bincount(columns, others > 0, len(exponents)), 1)
    for _ in range(_BALANCING_PASSES):
        terms = logs + exponents[columns]
        means = (np.repeat(row_reduce(np.add, matrix, terms), counts) - terms) / np.maximum(others, 1)
        # A full step would let two such columns in one row swap their sizes for ever.
        exponents += is_open * np.bincount(columns, (means - terms) * (others > 0), len(exponents)) / (2 * uses)
    return np.exp2(np.round(exponents * (np.abs(exponents) > -np.log2(_CLEAR))))


def _column_units(matrix: Sparse, reach: Floats) -> Floats:
    """Returns units in which no range is faint, and no faint entry of a bounded column can move its row by much."""
    sizes, columns = np.abs(matrix.data), matrix.indices
    matters = (sizes > _FAINT / np.maximum(reach, _FAINT)[columns]) & np.isfinite(reach)[columns]
    least = np.full(len(reach), np.inf)
    np.minimum.at(least, columns[matters], sizes[matters])
    units = np.where(least < _FAINT, np.minimum(_CLEAR / least, reach), 1.0)
    return _powers_of_two(np.where((reach > 0) & (reach < _CLEAR), reach, units))


def _powers_of_two(sizes: Floats) -> Floats:
    return np.exp2(np.round(np.log2(sizes)))
