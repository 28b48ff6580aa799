"""Tells rounding error from data. A number is never noise for being small, only for how it came about."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
import scipy.sparse as sp

from . import tolerances as tol
from .affine import Affine
from .arrays import Floats, Mask, Sparse, entry_rows, with_entries

_RESIDUE_BITS = 4
_LARGEST_RESIDUE = 1e-13
# A short decimal's last digit is this many times the rounding, so under 1% of other numbers pass for one.
_CLEAR_OF_ROUNDING = 300.0
# People type no more digits than this, and about one other number in a thousand has so few.
_TYPED_DIGITS = 12
# The smallest of some large terms has a last bit that is at most this many times finer than their sum's.
_FINER_BITS = 16.0
SMALL_BESIDE = 1e-3
"""A number below this share of some large terms is not one of them."""


def settled(total: float, size: float) -> float:
    """A sum whose terms have absolute values that add up to `size`, or zero if they cancel."""
    return 0.0 if abs(total) <= tol.CANCELLED * size < np.inf else total


def short_decimals(totals: Any, terms: Any, units: Any = 1.0) -> Floats:
    """Returns the short decimals that are left of sums in which terms of these sizes have cancelled.

    A short multiple of the sum's unit will do too. The result is NaN for a sum that lies at neither, within rounding.
    """
    found, doubts = np.full(np.shape(totals), np.nan), 2 * tol.EPSILON * np.asarray(terms)
    with np.errstate(all="ignore"):
        for scales in units, 1.0:
            places = 10.0 ** -np.ceil(np.log10(_CLEAR_OF_ROUNDING * doubts / scales))
            short = scales * (np.round(totals / np.asarray(scales) * places) / places)
            found = np.where(np.abs(short - totals) <= doubts, short, found)
    return found


def shortened(totals: Any, terms: Any, units: Any = 1.0) -> Floats:
    """Returns each sum as its short decimal, or as it is if it has none."""
    short = short_decimals(totals, terms, units)
    return np.where(np.isnan(short), totals, short)


def is_plainly_typed(numbers: Any, terms: Any, units: Any = 1.0) -> Mask:
    """Marks the small decimals, such as guards, that cannot be what cancelling terms of these sizes have left.

    Such a remainder is a multiple of the terms' last bit, and has a long decimal unless that multiple is round.
    """
    is_short, is_remainder = np.zeros((2, *np.shape(numbers)), dtype=bool)
    with np.errstate(all="ignore"):
        for scales in units, 1.0:
            sizes, bits = np.abs(numbers / np.asarray(scales)), np.spacing(terms / np.asarray(scales)) / _FINER_BITS
            digits = sizes * 10.0 ** (_TYPED_DIGITS - np.ceil(np.log10(sizes)))
            is_short |= np.abs(digits - np.round(digits)) <= 4 * tol.EPSILON * digits
            is_remainder |= sizes % bits == 0
        return is_short & ~is_remainder & (np.abs(numbers) <= SMALL_BESIDE * terms)


def power_of_two(size: float) -> float:
    """The one nearest to a positive size. Dividing by it is exact."""
    return 2.0 ** round(math.log2(size))


def all_settled(totals: Floats, sizes: Floats) -> Floats:
    return np.where((np.abs(totals) <= tol.CANCELLED * sizes) & np.isfinite(sizes), 0.0, totals)


def without_residues(numbers: Floats, sizes: Floats | float = 1.0) -> Floats:
    """Zeroes what Python's own arithmetic left of a sum such as `0.3 - 3 * 0.1`, whose terms we never saw.

    That is a small multiple of a tiny power of two, which no typed decimal and no computed weight is.
    """
    tiny = np.flatnonzero((np.abs(numbers) < _LARGEST_RESIDUE * sizes) & (numbers != 0))
    if not len(tiny):
        return numbers
    numbers = numbers.copy()
    numbers[tiny[np.ldexp(np.frexp(numbers[tiny])[0], _RESIDUE_BITS) % 1 == 0]] = 0.0
    return numbers


def settled_sum(first: Sparse, second: Sparse) -> Sparse:
    total = sp.csr_array(first + second)
    return _without_zeros(total, all_settled(total.data, _entries_at(abs(first), total) * 2))


def settled_product(first: Sparse, second: Sparse) -> Sparse:
    total = sp.csr_array(first @ second)
    sizes = sp.csr_array(abs(first) @ abs(second))
    total.sort_indices()
    sizes.sort_indices()  # a look-up would otherwise scan a whole row
    return _without_zeros(total, all_settled(total.data, _entries_at(sizes, total)))


def settled_affine_sum(first: Affine, second: Affine) -> Affine:
    sizes = np.abs(first.constant) + np.abs(second.constant)
    return Affine(settled_sum(first.matrix, second.matrix), all_settled(first.constant + second.constant, sizes))


def summed_duplicates(matrix: Sparse) -> Sparse:
    """With each entry once, and none that is zero."""
    if not matrix.has_canonical_format:
        sizes = with_entries(matrix, np.abs(matrix.data)).copy()
        matrix.sum_duplicates()
        sizes.sum_duplicates()
        matrix.data = all_settled(matrix.data, sizes.data)
    matrix.eliminate_zeros()
    return matrix


def _entries_at(matrix: Sparse, pattern: Sparse) -> Floats:
    return np.asarray(matrix[entry_rows(pattern), pattern.indices]).ravel() if pattern.nnz else np.zeros(0)


def _without_zeros(pattern: Sparse, entries: Floats) -> Sparse:
    matrix = with_entries(pattern, entries).copy()
    matrix.eliminate_zeros()
    return matrix
