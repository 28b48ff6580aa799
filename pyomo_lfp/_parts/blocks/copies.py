"""Merges the variables that equations make copies of one another, and takes out the fixed ones.

An extensive form gives each scenario its own copy of the first stage. Only once they are merged does it show which
variables the blocks share. The map is `x = factor * u[merged] + shift`.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from ..._algebra import tolerances as tol
from ..._algebra.affine import Affine, Polyhedron
from ..._algebra.arrays import Floats, Ints, Mask, Sparse
from ..._runtime.clock import Clock

# Scaling gives copies about one size, so an equation whose factors differ by more than this is left as a row.
_MOST_FACTOR = 100.0


@dataclass(frozen=True, eq=False)
class Copies:
    matrix: Sparse
    """It has one entry in the row of each variable that is not fixed."""
    shift: Floats
    originals: Ints
    """They give for each merged variable the one that it equals."""
    is_merging_row: Mask
    """It marks the equations that the map meets by itself."""

    @classmethod
    def of(cls, region: Polyhedron, clock: Clock) -> Copies:
        width, is_fixed = len(region.lower), region.lower == region.upper
        rows, pairs, entries = _equations_in_two(region, is_fixed)
        neighbours: dict[int, list[tuple[int, int, float, float]]] = {}
        for row, (j, k), (a, b) in clock.each(zip(rows.tolist(), pairs.tolist(), entries.tolist())):
            side = float(region.row_lower[row])
            neighbours.setdefault(j, []).append((row, k, -a / b, side / b))
            neighbours.setdefault(k, []).append((row, j, -b / a, side / a))
        source, factor, shift = np.arange(width), np.ones(width), np.where(is_fixed, region.lower, 0.0)
        is_merging_row, seen = np.zeros(len(region.row_lower), dtype=bool), set()
        for first in neighbours:
            queue = [] if first in seen else [first]
            seen.add(first)
            for j in clock.each(queue):
                for row, k, slope, height in neighbours[j]:
                    if k not in seen and 1 / _MOST_FACTOR <= abs(slope * factor[j]) <= _MOST_FACTOR:
                        source[k], factor[k], shift[k] = first, slope * factor[j], slope * shift[j] + height
                        is_merging_row[row] = True
                        seen.add(k)
                        queue.append(k)
        live = np.flatnonzero(~is_fixed)
        originals, merged = np.unique(source[live], return_inverse=True)
        matrix = sp.csr_array((factor[live], (live, merged)), shape=(width, len(originals)))
        return cls(matrix, shift, originals, is_merging_row)

    def restore(self, u: Floats) -> Floats:
        return self.matrix @ u + self.shift

    def functions(self, functions: Affine) -> Affine:
        """Returns them in the merged variables. What rounding leaves of terms that cancel is dropped."""
        matrix, sizes = functions.matrix @ self.matrix, abs(functions.matrix) @ abs(self.matrix)
        matrix = sp.csr_array(matrix.multiply(abs(matrix) > tol.PROPORTIONAL * sizes))
        matrix.eliminate_zeros()
        matrix.sort_indices()
        return Affine(matrix, functions(self.shift))

    def bounds(self, lower: Floats, upper: Floats) -> tuple[Floats, Floats]:
        """Returns for each merged variable what the bounds of all its copies allow."""
        live, merged, factor = np.flatnonzero(np.diff(self.matrix.indptr)), self.matrix.indices, self.matrix.data
        ends = np.sort((np.array([lower[live], upper[live]]) - self.shift[live]) / factor, axis=0)
        least, most = np.full(len(self.originals), -np.inf), np.full(len(self.originals), np.inf)
        np.maximum.at(least, merged, ends[0])
        np.minimum.at(most, merged, ends[1])
        # Rounding can make two bounds that meet cross, and bounds that truly cross are for the LPs to find.
        return np.minimum(least, most), np.maximum(least, most)


def _equations_in_two(region: Polyhedron, is_fixed: Mask) -> tuple[Ints, Ints, Floats]:
    """Returns the equations between two variables that are not fixed, with their columns and their entries."""
    matrix = region.matrix
    rows = np.flatnonzero((np.diff(matrix.indptr) == 2) & (region.row_lower == region.row_upper))
    places = matrix.indptr[rows, None] + np.arange(2)
    is_usable = ~is_fixed[matrix.indices[places]].any(axis=1) & matrix.data[places].all(axis=1)
    return rows[is_usable], matrix.indices[places[is_usable]], matrix.data[places[is_usable]]
