"""A linear program whose bounds and cuts change between solves. It is the one copy that bounds are checked against."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
import scipy.sparse as sp

from .._algebra import tolerances as tol
from .._algebra.affine import Affine, Polyhedron
from .._algebra.arrays import Floats, Ints, Mask, widened
from .matrix import Compressed, store

Cut = tuple[float, ...]
"""Lower side, upper side, then one coefficient for each of the cut's columns."""

CutPlace = tuple[str, int, Sequence[int]]
"""A name and an index that label the cut, and its columns, which are all outputs unless the layout says otherwise."""

# A safe bound takes a missing bound for this one, so that zero times it is zero.
FAR = 1e100
_LARGEST_BOUND = 0.1 * tol.INFINITE  # HiGHS refuses a lower bound that it takes for infinity


@dataclass
class Layout:
    """A polyhedron in x, lifted with named output variables, rows that define them, and room for cuts."""

    base: Polyhedron
    outputs: dict[str, range] = field(default_factory=dict)
    cuts: list[CutPlace] = field(default_factory=list)
    has_cuts_on_x: bool = False
    _rows: list[tuple[Affine, Floats, Floats]] = field(default_factory=list)

    @property
    def width(self) -> int:
        return len(self.base.lower) + sum(map(len, self.outputs.values()))

    def add_outputs(self, name: str, count: int) -> range:
        self.outputs[name] = range(self.width, self.width + count)
        return self.outputs[name]

    def define(self, name: str, functions: Affine) -> range:
        """New outputs equal to affine functions of x and of earlier outputs."""
        columns, zeros = self.add_outputs(name, len(functions)), np.zeros(len(functions))
        ends = functions.matrix.indptr[1:]
        entries = np.insert(functions.matrix.data, ends, -1.0)
        indices = np.insert(functions.matrix.indices, ends, columns)
        starts = functions.matrix.indptr + np.arange(len(functions) + 1)
        matrix = sp.csr_array((entries, indices, starts), shape=(len(functions), self.width))
        self.restrict(Affine(matrix, functions.constant), zeros, zeros)
        return columns

    def restrict(self, functions: Affine, lower: Floats, upper: Floats) -> None:
        self._rows.append((functions, lower, upper))

    def reserve(self, names: Sequence[str], index: int, columns: Sequence[int]) -> int:
        """Makes room for cuts over some outputs, and returns the number of the first."""
        self.cuts += [(name, index, columns) for name in names]
        return len(self.cuts) - len(names)

    def reserve_each(self, name: str, *outputs: range) -> None:
        """Makes room for a block of cuts: one for each ratio, over that ratio's own outputs."""
        self.cuts += [(name, index, columns) for index, columns in enumerate(zip(*outputs))]

    def lifted(self) -> Polyhedron:
        lifted = self.base.with_columns(self.width - len(self.base.lower))
        if not self._rows:
            return lifted
        return lifted.with_rows(
            sp.vstack([widened(functions.matrix, self.width) for functions, _, _ in self._rows], format="csr"),
            np.concatenate([lower - functions.constant for functions, lower, _ in self._rows]),
            np.concatenate([upper - functions.constant for functions, _, upper in self._rows]),
        )


def _well_outside(bounds: Floats) -> tuple[Floats, Floats]:
    margin = np.where(np.abs(bounds) < tol.HUGE_BOUND, 1 + 0.1 * np.abs(bounds), np.inf)
    return bounds[0] - margin[0], bounds[1] + margin[1]


class Program:
    """Columns are x, then the outputs. Rows are the fixed ones, then the cuts.

    Changes are noted in `changed_columns` and `changed_cuts` until an engine takes them.
    """

    def __init__(self, layout: Layout, implied: tuple[Floats, Floats] | None = None) -> None:
        """`implied` holds bounds on x that the rows imply. They keep safe bounds finite."""
        self.layout = layout
        self.variable_count = len(layout.base.lower)
        lifted = layout.lifted()
        self.fixed_rows = lifted.matrix
        self.matrix = store(lifted.matrix)
        self.fixed_count, self.width = lifted.matrix.shape
        self.lower, self.upper = lifted.lower, lifted.upper
        self.row_lower, self.row_upper = lifted.row_lower, lifted.row_upper
        self._implied = np.full((2, self.width), [[-FAR], [FAR]])
        if implied is not None:
            self._implied[:, : self.variable_count] = np.clip(implied, -FAR, FAR)
        self._outside = _well_outside(self._implied)
        self.reach = np.array([np.maximum(self.lower, self._implied[0]), np.minimum(self.upper, self._implied[1])])
        """The bounds, cut to the implied ones."""
        self.reach_size = np.abs(self.reach)
        cut_width = max((len(columns) for _, _, columns in layout.cuts), default=0)
        self.cut_columns: Ints = np.zeros((0, cut_width), dtype=np.int64)
        self.cut_entries = np.zeros((0, cut_width))
        self.long_cuts: dict[int, tuple[Ints, Floats]] = {}
        """The columns and entries of cuts whose rows in the table are empty, as all its rows have one width."""
        self.cut_sizes: list[int] = []
        self.cut_labels: list[tuple[str, int]] = []
        self.changed_columns: set[int] = set()
        self.changed_cuts: set[int] = set()
        self.dropped_cuts: Mask | None = None
        self.pooled_cuts: Ints = np.zeros(0, dtype=np.int64)
        """Those that never change, and that an engine may hold back while they are idle."""
        self.add_cuts(layout.cuts)

    def set_bounds(self, column: int, lower: float, upper: float) -> None:
        self.lower[column], self.upper[column] = lower, upper
        self.reach[0, column] = least = max(lower, self._implied[0, column])
        self.reach[1, column] = most = min(upper, self._implied[1, column])
        self.reach_size[0, column], self.reach_size[1, column] = abs(least), abs(most)
        self.changed_columns.add(column)

    def imply(self, columns: range, lower: Floats, upper: Floats) -> None:
        """Notes bounds on free outputs that every point of interest meets anyway."""
        self._implied[:, columns] = self.reach[:, columns] = np.clip([lower, upper], -FAR, FAR)
        self._outside, self.reach_size = _well_outside(self._implied), np.abs(self.reach)

    def set_many_bounds(self, columns: Ints | range, lower: Floats, upper: Floats) -> None:
        columns = np.asarray(columns, dtype=np.int64)
        for k in np.flatnonzero((self.lower[columns] != lower) | (self.upper[columns] != upper)).tolist():
            self.set_bounds(int(columns[k]), lower[k], upper[k])

    def engine_bounds(self, columns: Ints) -> tuple[Floats, Floats]:
        """The bounds, with infinite ones closed well outside the implied: HiGHS then finds its rays more reliably."""
        low, high = self._outside
        lower, upper = np.maximum(self.lower[columns], low[columns]), np.minimum(self.upper[columns], high[columns])
        return np.minimum(lower, _LARGEST_BOUND), np.maximum(upper, -_LARGEST_BOUND)

    def add_cuts(self, cuts: Sequence[CutPlace]) -> int:
        """Makes room for more cuts, which bind nothing until set, and returns the number of the first."""
        first, free = len(self.cut_sizes), np.full(len(cuts), np.inf)
        if cuts:
            width = max(self.cut_columns.shape[1], *(len(columns) for _, _, columns in cuts))
            if more := width - self.cut_columns.shape[1]:
                self.cut_columns = np.pad(self.cut_columns, ((0, 0), (0, more)))
                self.cut_entries = np.pad(self.cut_entries, ((0, 0), (0, more)))
            padded = [[*columns, *[0] * (width - len(columns))] for _, _, columns in cuts]
            self.cut_columns = np.concatenate([self.cut_columns, np.array(padded, dtype=np.int64)])
            self.cut_entries = np.concatenate([self.cut_entries, np.zeros((len(cuts), width))])
            self.cut_sizes += [len(columns) for _, _, columns in cuts]
            self.cut_labels += [(name, index) for name, index, _ in cuts]
            self.row_lower = np.concatenate([self.row_lower, -free])
            self.row_upper = np.concatenate([self.row_upper, free])
        return first

    def add_long_cut(self, name: str, columns: Ints) -> int:
        """Makes room for a cut that would widen the table, and returns its number. It binds nothing until set."""
        cut = self.add_cuts([(name, len(self.cut_sizes), [])])
        self.long_cuts[cut] = columns, np.zeros(len(columns))
        return cut

    def set_long_cut(self, cut: int, lower: float, entries: Floats) -> None:
        self.row_lower[self.fixed_count + cut] = lower
        self.long_cuts[cut][1][:] = entries
        self.changed_cuts.add(cut)

    def cut(self, cut: int) -> tuple[Ints, Floats]:
        """Returns its columns and its entries."""
        size = self.cut_sizes[cut]
        return self.long_cuts.get(cut) or (self.cut_columns[cut, :size], self.cut_entries[cut, :size])

    def pool_cuts(self, name: str, columns: Sequence[int], entries: Floats, sides: Floats) -> None:
        """Adds `entries @ x[columns] >= sides` for good."""
        first = self.add_cuts([(name, len(self.pooled_cuts) + k, columns) for k in range(len(sides))])
        self.set_cuts(first, np.column_stack([sides, np.full(len(sides), np.inf), entries]))
        self.pooled_cuts = np.append(self.pooled_cuts, first + np.arange(len(sides)))

    def drop_cuts(self, dropped: Mask) -> None:
        """Renumbers the rest. Only straight after a solve by the highspy engine, and with no pool or long cut."""
        kept, self.dropped_cuts = np.flatnonzero(~dropped), dropped
        self.cut_columns, self.cut_entries = self.cut_columns[kept], self.cut_entries[kept]
        self.cut_sizes, self.cut_labels = [self.cut_sizes[k] for k in kept], [self.cut_labels[k] for k in kept]
        rows = np.append(np.arange(self.fixed_count), self.fixed_count + kept)
        self.row_lower, self.row_upper = self.row_lower[rows], self.row_upper[rows]

    def set_cuts(self, first: int, cuts: Sequence[Cut] | Floats) -> None:
        table, last = np.asarray(cuts), first + len(cuts)
        if not len(table):
            return
        self.row_lower[self.fixed_count + first : self.fixed_count + last] = table[:, 0]
        self.row_upper[self.fixed_count + first : self.fixed_count + last] = table[:, 1]
        self.cut_entries[first:last, : table.shape[1] - 2] = table[:, 2:]
        self.changed_cuts.update(range(first, last))

    def set_cut_block(self, block: int, *parts: Floats | float) -> None:
        """Sets the block of cuts made by a call of `reserve_each`, from the parts of a `Cut`."""
        table = np.column_stack(np.broadcast_arrays(*parts))
        self.set_cuts(block * len(table), table)

    def compressed_cuts(self, cuts: Ints | slice) -> Compressed:
        entries, columns = self.cut_entries[cuts], self.cut_columns[cuts]
        rows, slots = entries.nonzero()
        count, columns, entries = len(entries), columns[rows, slots], entries[rows, slots]
        if self.long_cuts:
            numbers, parts = np.arange(len(self.cut_sizes))[cuts], [(rows, columns, entries)]
            for row in np.flatnonzero(np.isin(numbers, list(self.long_cuts))).tolist():
                own, values = self.long_cuts[numbers[row]]
                parts.append((np.full(np.count_nonzero(values), row), own[values != 0], values[values != 0]))
            rows, columns, entries = (np.concatenate(part) for part in zip(*parts))
            order = np.argsort(rows, kind="stable")
            rows, columns, entries = rows[order], columns[order], entries[order]
        return np.searchsorted(rows, np.arange(count + 1)), columns, entries

    def cut_rows(self, cuts: Ints | slice = slice(None)) -> sp.csr_array:
        starts, columns, entries = self.compressed_cuts(cuts)
        return sp.csr_array((entries, columns, starts), shape=(len(starts) - 1, self.width))

    def snapshot(self) -> Polyhedron:
        """The feasible set as it stands."""
        matrix = sp.vstack([self.fixed_rows, self.cut_rows()], format="csr")
        return Polyhedron(matrix, self.row_lower.copy(), self.row_upper.copy(), self.lower.copy(), self.upper.copy())

    def unit_cost(self, column: int, sign: float = 1.0) -> Floats:
        cost = np.zeros(self.width)
        cost[column] = sign
        return cost
