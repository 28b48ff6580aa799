"""The problem as blocks with columns of their own, and the ties between them.

A block has a copy of each shared variable that it uses. One column is that variable's home, and an equation among the
ties holds each other copy to it. The home of a variable in three or more blocks, or in none, is a column of the master.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from ..._algebra.affine import Affine, Polyhedron
from ..._algebra.arrays import Floats, Ints, Sparse, entry_rows
from ..._reductions.presolve.presolved import Presolved
from ..._runtime.clock import Clock
from ..._runtime.plurals import counted
from .blocks import Blocks
from .copies import Copies
from .detection import NOBODY, find_owners
from .tie_shares import can_bind, shares_of_ties

# The blocks' shares of the ties may have this many times the entries of the problem itself.
_MOST_FILL = 4


@dataclass(frozen=True, eq=False)
class Decomposition:
    """Its columns are those of the blocks, and then the master's. It minimises `cost @ x + offset + weights @ r`."""

    blocks: Blocks
    ties: Polyhedron
    """Its rows are the linear ties, the rows that hold ratios, and last the equations for the copies."""
    tie_weights: Sparse
    """They give the ratios' coefficients in the ties."""
    cost: Floats
    offset: float
    weights: Floats
    copies: Copies
    variables: Ints
    """They give each column's merged variable."""
    homes: Ints
    """They give each merged variable's home."""
    tie_sources: Ints
    """They number the ties before the equations as rows of the problem, with its curved rows after its linear ones."""
    row_sources: Ints
    """They number the blocks' rows likewise, or are -1 for a block's share of a tie."""

    @cached_property
    def shared(self) -> Ints:
        """They are the merged variables that two or more blocks hold."""
        return np.flatnonzero(np.bincount(self.variables[: self.blocks.width]) > 1)

    @property
    def description(self) -> str:
        counts = {"row": len(self.tie_sources), "shared variable": len(self.shared)}
        causes = [counted(count, noun) for noun, count in counts.items() if count]
        return f"{self.blocks.count} blocks, {'tied by ' + ' and '.join(causes) if causes else 'not tied'}"

    def reach(self, shared: Floats) -> Floats:
        """Returns the lower and upper bounds of all columns, given those of the shared variables."""
        reach, columns = (
            np.array([self.ties.lower, self.ties.upper]),
            np.flatnonzero(np.isin(self.variables, self.shared)),
        )
        reach[:, columns] = shared[:, np.searchsorted(self.shared, self.variables[columns])]
        return reach

    def project(self, x: Floats) -> Floats:
        return x[self.copies.originals][self.variables]

    def restore(self, point: Floats) -> Floats:
        return self.copies.restore(point[self.homes])

    def prices_at(self, point: Floats, duals: Floats) -> Floats:
        """Returns prices for the ties, from the multipliers of the problem's rows at a local optimum.

        A copy's price makes up its reduced cost to an equal share of its variable's.
        """
        blocks, width = self.blocks, self.blocks.width
        prices = np.zeros(len(self.ties.row_lower))
        prices[: len(self.tie_sources)] = duals[self.tie_sources]
        reduced = self.cost - prices @ self.ties.matrix
        reduced[:width] += blocks.gradient(point[:width], self.weights - prices @ self.tie_weights)
        reduced[:width] -= np.where(self.row_sources < 0, 0.0, duals[self.row_sources]) @ blocks.region.matrix
        held = self.variables[:width]
        shares = np.bincount(self.variables, reduced)[held] / np.bincount(held)[held]
        away = np.flatnonzero(self.homes[self.variables] != np.arange(len(self.variables)))
        prices[len(self.tie_sources) :] = reduced[away] - shares[away]
        return prices


def decompose(presolved: Presolved, clock: Clock) -> Decomposition:
    core, linear = presolved.core, presolved.linear
    copies = Copies.of(linear, clock)
    region = _merged(linear, copies, presolved.implied)
    numerators, denominators = copies.functions(core.numerators), copies.functions(core.denominators)
    sources = np.flatnonzero(~copies.is_merging_row & can_bind(region))
    region, in_ratios = region.take_rows(sources), sp.csr_array(abs(numerators.matrix) + abs(denominators.matrix))
    owners = find_owners(region.matrix, in_ratios, clock)
    own, tying = np.flatnonzero(owners != NOBODY), np.flatnonzero(owners == NOBODY)
    places = _Places(in_ratios, region.matrix[own], owners[own])
    shares, holders, is_held = shares_of_ties(region.take_rows(tying), places.holders(), _MOST_FILL * region.matrix.nnz)
    rows = region.take_rows(own).with_rows(shares.matrix, shares.row_lower, shares.row_upper)
    row_blocks = np.append(owners[own], holders)
    order = np.argsort(row_blocks, kind="stable")
    row_sources = np.append(sources[own], np.full(len(holders), -1))[order]
    blocks = _blocks(presolved, places, rows, row_blocks, order, (numerators, denominators))

    variables, homes = places.with_homes()
    tying, curved = tying[~is_held], _merged(core.region, copies, presolved.implied)
    ties = region.take_rows(tying).with_rows(curved.matrix, curved.row_lower, curved.row_upper)
    ties = _with_copies(ties, variables, homes)
    no_ratios = (sp.csr_array((count, core.ratio_count)) for count in (len(tying), len(variables) - len(homes)))
    tie_weights = sp.vstack([next(no_ratios), core.row_weights, next(no_ratios)], format="csr")
    objective, cost = copies.functions(Affine.of_vector(core.cost, core.offset)), np.zeros(len(variables))
    cost[homes] = objective.vector(0)
    tie_sources = np.append(sources[tying], len(linear.row_lower) + np.arange(len(curved.row_lower)))
    terms = cost, float(objective.constant[0]), core.weights
    return Decomposition(blocks, ties, tie_weights, *terms, copies, variables, homes, tie_sources, row_sources)


class _Places:
    """It numbers the pairs of a block and a merged variable that the block holds, block after block."""

    def __init__(self, in_ratios: Sparse, rows: Sparse, row_blocks: Ints) -> None:
        self.count, self._width = in_ratios.shape
        keys = [self._keys(in_ratios, np.arange(self.count)), self._keys(rows, row_blocks)]
        self._sorted = np.unique(np.concatenate(keys))
        self.blocks, self.variables = np.divmod(self._sorted, max(self._width, 1))

    def moved(self, rows: Sparse, row_blocks: Ints) -> Sparse:
        """Returns the rows over their blocks' own columns."""
        columns = np.searchsorted(self._sorted, self._keys(rows, row_blocks))
        return sp.csr_array((rows.data, columns, rows.indptr), shape=(rows.shape[0], len(self._sorted)), copy=True)

    def holders(self) -> Sparse:
        """Returns a row for each variable, with a 1 for each block that holds it."""
        entries = np.ones(len(self.blocks)), (self.variables, self.blocks)
        return sp.csr_array(entries, shape=(self._width, self.count))

    def with_homes(self) -> tuple[Ints, Ints]:
        """Returns the variable of every column, the master's too, and each variable's home."""
        in_master = np.flatnonzero(~np.isin(np.bincount(self.variables, minlength=self._width), (1, 2)))
        variables, homes = np.append(self.variables, in_master), np.zeros(self._width, dtype=int)
        np.maximum.at(homes, variables, np.arange(len(variables)))
        return variables, homes

    def _keys(self, rows: Sparse, row_blocks: Ints) -> Ints:
        return row_blocks[entry_rows(rows)].astype(np.int64) * self._width + rows.indices


def _merged(region: Polyhedron, copies: Copies, bounds: tuple[Floats, Floats]) -> Polyhedron:
    rows = copies.functions(Affine(region.matrix, np.zeros(len(region.row_lower))))
    sides = region.row_lower - rows.constant, region.row_upper - rows.constant
    return Polyhedron(rows.matrix, *sides, *copies.bounds(*bounds))


def _blocks(
    presolved: Presolved,
    places: _Places,
    rows: Polyhedron,
    row_blocks: Ints,
    order: Ints,
    ratios: tuple[Affine, Affine],
) -> Blocks:
    matrix = places.moved(rows.matrix[order], row_blocks[order])
    sides, bounds = (rows.row_lower[order], rows.row_upper[order]), (rows.lower, rows.upper)
    region = Polyhedron(matrix, *sides, *(ends[places.variables] for ends in bounds))
    y, z = (places.moved(part.matrix, np.arange(places.count)).sum(axis=0) for part in ratios)
    constants = np.array([part.constant for part in ratios])
    ratio_ranges = np.array([presolved.r_low, presolved.r_high])
    return Blocks(region, places.blocks, row_blocks[order], np.array([y, z]), constants, ratio_ranges)


def _with_copies(ties: Polyhedron, variables: Ints, homes: Ints) -> Polyhedron:
    """Returns the ties over the homes, with an equation for each other copy."""
    width, matrix = len(variables), ties.matrix
    matrix = sp.csr_array(
        (matrix.data, homes[matrix.indices], matrix.indptr), shape=(matrix.shape[0], width), copy=True
    )
    away, identity = np.flatnonzero(homes[variables] != np.arange(width)), sp.eye_array(width, format="csr")
    ties = Polyhedron(matrix, ties.row_lower, ties.row_upper, ties.lower[variables], ties.upper[variables])
    return ties.with_rows(identity[away] - identity[homes[variables[away]]], np.zeros(len(away)), np.zeros(len(away)))
