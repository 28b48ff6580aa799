"""A problem that rewrites add columns, rows and ratios to. What it already has keeps its numbers."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from ..._algebra import tolerances as tol
from ..._algebra.affine import Affine, Polyhedron
from ..._algebra.arrays import Floats, Ints, Sparse, entry_rows, widened, without_columns, without_rows
from ..._algebra.echelon import CONSTANT, Vector
from ..._algebra.rounding import all_settled
from ..._problem.problem import Problem
from ..._problem.shapes import Function, Shape
from ..._runtime.clock import Clock
from .extras import Extras, Source

COLUMN, ROW, NUMERATOR, DENOMINATOR, RATIO = range(5)
_NO_SHAPE = Shape(Function.NONE)


class Sum:
    """A constant, and multiples of a draft's columns, rows, numerators, denominators and ratios."""

    __slots__ = ("constant", "terms")

    def __init__(self, terms: Sequence[tuple[int, int, float]] = (), constant: float = 0.0) -> None:
        self.terms, self.constant = terms, constant

    def __add__(self, other: Sum | float) -> Sum:
        if isinstance(other, Sum):
            return Sum([*self.terms, *other.terms], self.constant + other.constant)
        return Sum(self.terms, self.constant + other)

    def __mul__(self, factor: float) -> Sum:
        return Sum([(kind, index, factor * entry) for kind, index, entry in self.terms], factor * self.constant)

    def __sub__(self, other: Sum | float) -> Sum:
        return self + other * -1.0


def atom(kind: int, index: int) -> Sum:
    return Sum([(kind, int(index), 1.0)])


def sum_of(function: Vector) -> Sum:
    terms = [(COLUMN, column, entry) for column, entry in function.items() if column != CONSTANT]
    return Sum(terms, function.get(CONSTANT, 0.0))


def total(sums: Sequence[Sum]) -> Sum:
    return Sum([term for part in sums for term in part.terms], sum(part.constant for part in sums))


def unless(binary: Sum, amount: float) -> Sum:
    """`amount` where the binary is 0, and nothing where it is 1."""
    return binary * -amount + amount


_Entries = tuple[Ints, Ints, Floats]


def _multiples(matrix: Sparse, owners: Ints, rows: Ints, factors: Floats) -> _Entries:
    """The entries of some rows, each times its factor and in its owner's row."""
    counts = matrix.indptr[rows + 1] - matrix.indptr[rows]
    places = np.arange(counts.sum()) + np.repeat(matrix.indptr[rows] - np.cumsum(counts) + counts, counts)
    return np.repeat(owners, counts), matrix.indices[places], matrix.data[places] * np.repeat(factors, counts)


def _summed(parts: list[_Entries], shape: tuple[int, int]) -> Sparse:
    """Without the entries that cancel."""
    rows, columns, entries = (np.concatenate(part) for part in zip(*parts))
    cells, places = np.unique(rows * shape[1] + columns, return_inverse=True)
    totals = all_settled(
        *(np.bincount(places, terms, len(cells)).astype(float) for terms in (entries, np.abs(entries)))
    )
    rows, columns = np.divmod(cells[totals != 0], max(shape[1], 1))
    return sp.csr_array((totals[totals != 0], columns, np.searchsorted(rows, np.arange(shape[0] + 1))), shape=shape)


class Draft:
    def __init__(self, problem: Problem, extras: Extras, allowances: Floats, clock: Clock | None = None) -> None:
        """Every loop of a rewrite asks for an argument or adds a row, so both of those look at the clock."""
        self.problem, self._clock = problem, clock or Clock()
        conditions, constants, places = dict(extras.conditions), dict(extras.constants), list(extras.ratio_places)
        self.extras = replace(extras, conditions=conditions, constants=constants, ratio_places=places)
        self.allowances: list[float] = allowances.tolist()
        """By how much each row may be missed before the problem is called infeasible."""
        self.ratio_sources: dict[int, Source | int] = {}
        """For each new ratio, the term that it came from, or the ratio that it replaces."""
        self._columns: list[tuple[float, float, bool]] = []
        self._rows: list[tuple[float, Sum, float]] = []
        self._ratios: list[tuple[Sum, Sum, Shape]] = []
        self._freed: list[int] = []
        self._defines: list[int] = []

    def argument(self, row: int) -> Sum:
        self._clock.check()
        return atom(ROW, row) + self.extras.constants.get(row, 0.0)

    def add_column(self, low: float, high: float, is_integer: bool = False) -> Sum:
        self._columns.append((low, high, is_integer))
        return atom(COLUMN, self.problem.variable_count + len(self._columns) - 1)

    def add_binary(self) -> Sum:
        return self.add_column(0.0, 1.0, True)

    def add_ratio(self, numerator: Sum, denominator: Sum, source: Source | int, shape: Shape = _NO_SHAPE) -> int:
        self._ratios.append((numerator, denominator, shape))
        self.ratio_sources[number := self.problem.ratio_count + len(self._ratios) - 1] = source
        return number

    def require(
        self,
        body: Sum,
        low: float = -math.inf,
        high: float = math.inf,
        *,
        like: int | None = None,
        defines: Sum | None = None,
    ) -> int:
        """Returns the row's number. One that stands for another is `like` it, and has its allowance.

        A row `defines` a helper column if, with any others that do, it gives the helper's value.
        """
        self._clock.check()
        self._defines.append(-1 if defines is None else defines.terms[0][1])
        self._rows.append((low, body, high))
        self.allowances.append(tol.LP_FEASIBILITY if like is None else max(self.allowances[like], tol.LP_FEASIBILITY))
        return len(self.allowances) - 1

    def single_ratio_rows(self) -> dict[int, tuple[int, float]]:
        """Each constraint that holds one ratio and nothing else, with that ratio and its weight, which may be zero."""
        region, uses, places = self.problem.region, self.problem.row_weights, self.extras.ratio_places
        is_bare, counts = (np.diff(region.matrix.indptr) == 0) & region.has_side, Counter(row for row, _ in places)
        found = {}
        for row, i in self._clock.each(places):
            if row >= 0 and is_bare[row]:
                first, last = uses.indptr[row : row + 2]
                if last == first + 1 and uses.indices[first] == i:
                    found[row] = i, float(uses.data[first])
                elif last == first and counts[row] == 1:
                    found[row] = i, 0.0
        return found

    def free(self, row: int) -> None:
        self._freed.append(row)

    def parts(self, sums: Sequence[Sum]) -> tuple[Affine, Sparse]:
        """The linear part of each, and its weights on the ratios, pending columns and ratios included."""
        problem, count = self.problem, len(sums)
        width, p = problem.variable_count + len(self._columns), problem.ratio_count + len(self._ratios)
        kinds, indices, entries = np.array([term for part in sums for term in part.terms]).reshape(-1, 3).T
        owners = np.repeat(np.arange(count), [len(part.terms) for part in sums])
        kinds, indices, own = kinds.astype(int), indices.astype(int), np.array([part.constant for part in sums], float)
        # Only the functions that the sums name are looked at, so the work does not grow with the problem.
        linear, weights = (
            [(owners[is_own], indices[is_own], entries[is_own])] for is_own in kinds == [[COLUMN], [RATIO]]
        )
        constants, sizes = own, np.abs(own)
        for kind, functions in (
            (ROW, problem.rows),
            (NUMERATOR, problem.numerators),
            (DENOMINATOR, problem.denominators),
        ):
            picks = owners[kinds == kind], indices[kinds == kind], entries[kinds == kind]
            linear.append(_multiples(functions.matrix, *picks))
            weights += [_multiples(problem.row_weights, *picks)] if kind == ROW else []
            terms = picks[2] * functions.constant[picks[1]]
            constants, sizes = (
                constants + np.bincount(picks[0], terms, count),
                sizes + np.bincount(picks[0], np.abs(terms), count),
            )
        return Affine(_summed(linear, (count, width)), all_settled(constants, sizes)), _summed(weights, (count, p))

    def commit(self) -> None:
        """Moves what is pending into the problem."""
        if not (self._columns or self._rows or self._ratios or self._freed):
            return
        old, region = self.problem, self.problem.region
        lows, highs, flags = np.array(self._columns, dtype=float).reshape(-1, 3).T
        bodies, weights = self.parts([body for _, body, _ in self._rows])
        sides = np.array([(low, high) for low, _, high in self._rows], dtype=float).reshape(-1, 2).T
        sides = all_settled(sides - bodies.constant, 2 * np.abs(bodies.constant))
        width, count = bodies.matrix.shape[1], len(self._ratios)
        row_lower, row_upper = region.row_lower.copy(), region.row_upper.copy()
        row_lower[self._freed], row_upper[self._freed] = -np.inf, np.inf
        lower, upper = np.append(region.lower, lows), np.append(region.upper, highs)
        numerators, denominators = (
            Affine.stacked(Affine(widened(f.matrix, width), f.constant), self.parts(sums)[0])
            for f, sums in (
                (old.numerators, [r[0] for r in self._ratios]),
                (old.denominators, [r[1] for r in self._ratios]),
            )
        )
        shapes = np.tile(_NO_SHAPE, (old.ratio_count, 1)) if old.shapes is None else old.shapes
        shapes = np.vstack([shapes, *(shape for _, _, shape in self._ratios)])
        defines = np.append(old.defined_columns, np.array(self._defines, dtype=int))
        self.problem = replace(
            old,
            defines=defines if defines.max(initial=-1) >= 0 else None,
            region=Polyhedron(widened(region.matrix, width), row_lower, row_upper, lower, upper).with_rows(
                bodies.matrix, *sides
            ),
            integer=np.append(old.integer, flags > 0),
            cost=np.append(old.cost, 0 * flags),
            weights=np.append(old.weights, np.zeros(count)),
            numerators=numerators,
            denominators=denominators,
            row_weights=sp.vstack([widened(old.row_weights, weights.shape[1]), weights], format="csr"),
            denominator_units=np.append(old.denominator_units, np.ones(count)),
            row_units=np.append(old.row_units, np.ones(len(bodies))),
            shapes=shapes if shapes[:, 0].any() else None,
        )
        self._columns, self._rows, self._ratios, self._freed, self._defines = [], [], [], [], []

    def replace_arguments(self, sums: dict[int, Sum]) -> None:
        """By linear sums that equal them at every feasible point."""
        matrix, rows, new = self.problem.region.matrix, list(sums), self.parts(list(sums.values()))[0]
        order = np.arange(matrix.shape[0])
        order[rows] = matrix.shape[0] + np.arange(len(rows))
        self.problem = self.problem.with_region(matrix=sp.vstack([matrix, new.matrix], format="csr")[order])
        self.extras.constants.update(zip(rows, new.constant.tolist()))

    def replace_ratios(self, parts: dict[int, tuple[Sum, Sum]]) -> None:
        """Gives these ratios other numerators and denominators. Nothing may be pending."""
        if not parts:
            return
        problem, order = self.problem, np.arange(self.problem.ratio_count)
        order[list(parts)] = problem.ratio_count + np.arange(len(parts))
        numerators, denominators = (
            Affine.stacked(old, self.parts(sums)[0]).take(order)
            for old, sums in zip((problem.numerators, problem.denominators), zip(*parts.values()))
        )
        self.problem = replace(problem, numerators=numerators, denominators=denominators)

    def swap_ratios(self, moves: dict[tuple[int, int], int]) -> None:
        """Puts a new ratio in an old one's place in some rows. Each key is a row and its old ratio."""
        self.commit()
        uses = self.problem.row_weights
        columns = [moves.get(place, place[1]) for place in zip(entry_rows(uses).tolist(), uses.indices.tolist())]
        uses = sp.csr_array((uses.data.copy(), np.array(columns, dtype=int), uses.indptr.copy()), shape=uses.shape)
        uses.sort_indices()
        self.problem = replace(self.problem, row_weights=uses)

    def move_ratios(self, moves: dict[tuple[int, int], int]) -> None:
        """Swaps them, and lets the new ones count as typed there."""
        self.swap_ratios(moves)
        self.extras.ratio_places = [(row, moves.get((row, i), i)) for row, i in self.extras.ratio_places]

    def retire_ratios(self, retired: Sequence[int]) -> None:
        """Makes them 0 / 1, so that they exclude no point. No row with a side may hold one."""
        self.commit()
        problem = self.problem
        is_retired = np.isin(np.arange(problem.ratio_count), retired)
        numerators, denominators = (
            Affine(without_rows(f.matrix, 1.0 * ~is_retired), f.constant * ~is_retired)
            for f in (problem.numerators, problem.denominators)
        )
        denominators = Affine(denominators.matrix, denominators.constant + is_retired)
        uses = without_columns(problem.row_weights, is_retired)
        self.problem = replace(problem, numerators=numerators, denominators=denominators, row_weights=uses)
