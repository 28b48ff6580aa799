"""Keeps in HiGHS only the rows and columns of a program that are lately in use."""

from __future__ import annotations

from typing import NamedTuple

import highspy
import numpy as np
import scipy.sparse as sp

from .._algebra.arrays import Floats, Ints, Mask, Sparse
from .engine import checked
from .matrix import is_dense
from .pricing import most_violated, priced_columns
from .program import Program

_SMALL = 60  # columns; a smaller LP is quicker whole
_BATCH = 12
_BATCH_DIVISOR = 10  # a larger LP admits this fraction of its row count at a time
_IDLE_RUNS = 25
_NEAR_BOUND = 1e3
_STATUSES = np.array([getattr(highspy.HighsBasisStatus, name) for name in ("kLower", "kBasic", "kUpper")], dtype=object)
_LOWER, _BASIC, _UPPER = range(3)


class Basis(NamedTuple):
    """HiGHS's own statuses, with what it takes to carry that over to another working set."""

    statuses: highspy.HighsBasis
    basic: Ints
    """Positions of columns, and -1 - position for rows."""
    columns: Ints
    rows: Ints
    point: Floats
    duals: Floats

    @property
    def basic_columns(self) -> Ints:
        return self.columns[self.basic[self.basic >= 0]]

    @property
    def tight_rows(self) -> Ints:
        tight = np.ones(len(self.rows), dtype=bool)
        tight[-1 - self.basic[self.basic < 0]] = False
        return self.rows[tight]


class WorkingSet:
    """A held-back column stays at its resting value, and HiGHS sees every column relative to that value.

    `columns` and `rows` give the program's number for each of HiGHS's. The outputs come first and never leave.
    """

    def __init__(self, highs: highspy.Highs, program: Program) -> None:
        self._highs, self._program = highs, program
        base, n = program.layout.base, program.variable_count
        m, dense = len(base.row_lower), is_dense(base.matrix)
        is_wide = (dense and is_dense(program.fixed_rows)) or n > 4 * program.fixed_count
        self.holds_columns = n > _SMALL and is_wide and not program.layout.has_cuts_on_x
        self.holds_rows = dense and m > _BATCH and 4 * m * n > _SMALL**2
        self._rest = np.zeros(program.width)
        if self.holds_columns:
            lower, upper = program.lower[:n], program.upper[:n]
            self._rest[:n] = np.where(np.abs(lower) <= _NEAR_BOUND, lower, np.clip(0.0, lower, upper))
        self._rest_activity = program.matrix.activities(self._rest)
        self._can_rise, self._can_fall = np.zeros(program.width), np.zeros(program.width)
        self.columns: Ints = np.zeros(0, dtype=np.int64)
        self.rows: Ints = np.zeros(0, dtype=np.int64)
        self._column_position = np.full(program.width, -1)
        self._row_is_held = np.ones(program.fixed_count, dtype=bool)
        self._cut_position: list[int] = []
        """HiGHS's row for each cut that it has been given, or -1 while the cut is held back."""
        self._pool: Ints = np.zeros(0, dtype=np.int64)
        self._pool_rows: Sparse | None = None
        self._runs = 0
        self.raised_count = 0
        """At least this many columns of a recent point sat at a bound away from rest."""
        self._column_last_used = np.zeros(program.width, dtype=np.int64)
        self._row_last_used = np.zeros(program.fixed_count, dtype=np.int64)
        self._row_stays = np.ones(program.fixed_count, dtype=bool)
        if self.holds_rows:
            self._row_stays[:m] = base.row_lower == base.row_upper
        self._hold_columns(np.arange(n))
        self._add_columns(np.arange(n, program.width))
        # A sparse LP finds a feasible basis sooner with all its columns, unless there is just one row to meet, such
        # as a projection's. One column always stays, or HiGHS would not run.
        at_rest = self._rest_activity[:m]
        starts_small = dense or np.count_nonzero((at_rest < base.row_lower) | (at_rest > base.row_upper)) <= 1
        self._add_columns(np.arange(1 if self.holds_columns and starts_small else n))
        self._add_rows(self._row_stays.nonzero()[0])
        self._column_last_used[:] = -_IDLE_RUNS

    def admit_columns(self, reduced_costs: Floats) -> bool:
        if not self.holds_columns:
            return False
        can_fall = self._can_fall if self._some_can_fall else None
        return self._add_columns(priced_columns(reduced_costs, self._can_rise, can_fall, self._batch))

    @property
    def holds_any(self) -> bool:
        return self.holds_columns or self._may_hold_rows

    @property
    def _may_hold_rows(self) -> bool:
        return self.holds_rows or len(self._pool) > 0

    def admit_rows(self, point: Floats | None, is_rough: bool) -> bool:
        program, count = self._program, self._program.fixed_count
        if point is None:
            return self._admit(self._row_is_held.nonzero()[0])
        grew = False
        if self.holds_rows and not is_rough:  # they could only raise a rough bound, and seldom do by much
            activities = program.matrix.activities(point)
            excess = np.maximum(program.row_lower[:count] - activities, activities - program.row_upper[:count])
            grew = self._add_rows(most_violated(np.where(self._row_is_held[:count], excess, 0.0), self._batch))
        if (
            self._pool_rows is not None
        ):  # even a rough bound needs these: near the optimum, a tiny violation is the whole gap
            rows = count + self._pool
            excess = program.row_lower[rows] - self._pool_rows @ point
            grew |= self._add_cuts(self._pool[most_violated(excess * self._row_is_held[rows], self._batch)])
        return grew

    def full_point(self, values: Floats) -> Floats:
        self._runs += 1
        point = self._rest.copy()
        point[self.columns] += values
        if self.holds_columns:
            self._column_last_used[self.columns[values != 0]] = self._runs
        if len(values) > 2 * len(self.rows):
            self.raised_count = max(int(np.count_nonzero(values)) - len(self.rows), 0)
        return point

    def full_duals(self, values: Floats) -> Floats:
        duals = np.zeros(len(self._program.row_lower))
        duals[self.rows] = values
        if self._may_hold_rows:
            self._row_last_used[duals != 0] = self._runs
        return duals

    def take_changes(self) -> None:
        program, highs = self._program, self._highs
        if program.changed_columns:
            columns = np.array(sorted(program.changed_columns))
            program.changed_columns.clear()
            if columns[0] < program.variable_count:
                self._add_columns(columns[self._column_position[columns] < 0])
            checked(highs.changeColsBounds(len(columns), self._column_position[columns], *self._bounds(columns)))
        if program.dropped_cuts is not None:
            self._drop_cuts(program.dropped_cuts)
            program.dropped_cuts = None
        known, positions = len(self._cut_position), self._column_position
        if program.changed_cuts:
            cuts = np.array([cut for cut in program.changed_cuts if cut < known], dtype=np.int64)
            program.changed_cuts.clear()
            rows, change = cuts + program.fixed_count, highs.changeCoeff
            for cut, columns_of_cut, entries, low, high in zip(
                cuts.tolist(),
                positions[program.cut_columns[cuts]].tolist(),
                program.cut_entries[cuts].tolist(),
                program.row_lower[rows].tolist(),
                program.row_upper[rows].tolist(),
            ):
                row = self._cut_position[cut]
                checked(highs.changeRowBounds(row, low, high))
                for column, entry in zip(columns_of_cut[: program.cut_sizes[cut]], entries):
                    checked(change(row, column, entry))
                if cut in program.long_cuts:
                    own, values = program.long_cuts[cut]
                    for column, entry in zip(positions[own].tolist(), values.tolist()):
                        checked(change(row, column, entry))
        if known < len(program.cut_sizes):
            self._take_new_cuts(np.arange(known, len(program.cut_sizes)))

    def _take_new_cuts(self, cuts: Ints) -> None:
        program, count = self._program, self._program.fixed_count + len(self._cut_position)
        pooled, self._pool = program.pooled_cuts[len(self._pool) :], program.pooled_cuts
        if len(pooled):
            new = program.cut_rows(pooled)
            self._pool_rows = new if self._pool_rows is None else sp.vstack([self._pool_rows, new], format="csr")
        self._cut_position += [-1] * len(cuts)
        self._row_is_held = np.append(self._row_is_held, np.ones(len(cuts), dtype=bool))
        self._row_last_used = np.append(self._row_last_used, np.zeros_like(cuts))
        self._row_stays = np.append(self._row_stays, np.ones(len(cuts), dtype=bool))
        self._row_stays[program.fixed_count + pooled] = False
        self._add_cuts(cuts[self._row_stays[count:]])

    def _drop_cuts(self, dropped: Mask) -> None:
        leaving, first = np.array(self._cut_position)[dropped], self._program.fixed_count
        checked(self._highs.deleteRows(len(leaving), leaving))
        self.rows = np.delete(self.rows, leaving)
        self._cut_position = np.flatnonzero(self.rows >= first).tolist()
        self.rows[self._cut_position] = first + np.arange(len(self._cut_position))
        kept = slice(first + len(self._cut_position))
        self._row_is_held, self._row_stays = self._row_is_held[kept], self._row_stays[kept]
        self._row_last_used = self._row_last_used[kept]

    def save_basis(self, point: Floats, duals: Floats) -> Basis:
        """`point` and `duals` are those of the last run, which must have ended optimal."""
        return Basis(self._highs.getBasis(), self._highs.getBasicVariables()[1], self.columns, self.rows, point, duals)

    def load_basis(self, basis: Basis) -> None:
        if basis.columns is self.columns and basis.rows is self.rows:  # both are replaced whenever they change
            self._set_basis(basis.statuses)
            return
        program, columns, tight = self._program, basis.basic_columns, basis.tight_rows
        if self.holds_columns:
            self._add_columns(columns[self._column_position[columns] < 0])
        if self._may_hold_rows:
            self._admit(tight[self._row_is_held[tight]])
        of_column, of_row = (
            np.where(basis.point >= program.upper, _UPPER, _LOWER),
            np.full(len(program.row_lower), _BASIC),
        )
        of_column[columns], of_row[tight] = _BASIC, np.where(basis.duals[tight] < 0, _UPPER, _LOWER)
        statuses = highspy.HighsBasis()
        statuses.col_status = _STATUSES[of_column[self.columns]].tolist()
        statuses.row_status = _STATUSES[of_row[self.rows]].tolist()
        statuses.valid, statuses.alien = True, False
        self._set_basis(statuses)

    def _set_basis(self, statuses: highspy.HighsBasis) -> None:
        if self._highs.setBasis(statuses) == highspy.HighsStatus.kError:
            checked(self._highs.clearSolver())

    def purge(self, basis: Basis) -> None:
        """Drops idle nonbasic columns and idle slack rows, which leaves the current basis intact."""
        program, since = self._program, self._runs - _IDLE_RUNS
        if self.holds_columns:
            self._column_last_used[basis.basic_columns] = self._runs
            rest = self._rest[self.columns]
            idle = self._column_last_used[self.columns] < since
            idle &= (program.lower[self.columns] <= rest) & (rest <= program.upper[self.columns])
            idle[: program.width - program.variable_count + 1] = False
            if idle.any():
                checked(self._highs.deleteCols(int(idle.sum()), idle.nonzero()[0]))
                self._hold_columns(self.columns[idle])
                self.columns = self.columns[~idle]
                self._column_position[self.columns] = np.arange(len(self.columns))
        if self._may_hold_rows:
            idle = ~self._row_stays & (self._row_last_used < since)
            idle[basis.tight_rows] = False
            leaving = idle[self.rows]
            if leaving.any():
                checked(self._highs.deleteRows(int(leaving.sum()), leaving.nonzero()[0]))
                self._row_is_held[self.rows[leaving]] = True
                self.rows = self.rows[~leaving]
                positions = np.full(len(idle), -1)
                positions[self.rows] = np.arange(len(self.rows))
                self._cut_position = positions[program.fixed_count :].tolist()

    @property
    def _batch(self) -> int:
        return max(_BATCH, (len(self.rows) - len(self._cut_position)) // _BATCH_DIVISOR, self.raised_count // 2)

    def _bounds(self, columns: Ints) -> tuple[Floats, Floats]:
        (lower, upper), rest = self._program.engine_bounds(columns), self._rest[columns]
        return lower - rest, upper - rest

    def _hold_columns(self, columns: Ints) -> None:
        self._column_position[columns] = -1
        self._can_rise[columns] = self._program.upper[columns] > self._rest[columns]
        self._can_fall[columns] = self._program.lower[columns] < self._rest[columns]
        self._some_can_fall = bool(self._can_fall.any())

    def _add_columns(self, columns: Ints) -> bool:
        if not len(columns):
            return False
        count, fixed = len(columns), (self.rows < self._program.fixed_count).nonzero()[0]
        starts, indices, entries = self._program.matrix.columns(columns, self.rows[fixed])
        checked(
            self._highs.addCols(
                count, np.zeros(count), *self._bounds(columns), len(entries), starts, fixed[indices], entries
            )
        )
        self._column_position[columns] = np.arange(len(self.columns), len(self.columns) + count)
        self.columns = np.concatenate([self.columns, columns])
        self._can_rise[columns] = self._can_fall[columns] = 0.0
        self._column_last_used[columns] = self._runs
        return True

    def _admit(self, rows: Ints) -> bool:
        first = self._program.fixed_count
        return self._add_rows(rows[rows < first]) | self._add_cuts(rows[rows >= first] - first)

    def _add_cuts(self, cuts: Ints) -> bool:
        if not len(cuts):
            return False
        program, rows = self._program, self._program.fixed_count + cuts
        starts, columns, entries = program.compressed_cuts(cuts)
        sides = program.row_lower[rows], program.row_upper[rows]
        checked(self._highs.addRows(len(rows), *sides, len(entries), starts, self._column_position[columns], entries))
        for position, cut in enumerate(cuts.tolist(), len(self.rows)):
            self._cut_position[cut] = position
        return self._note_added(rows)

    def _add_rows(self, rows: Ints) -> bool:
        if not len(rows):
            return False
        program, shift = self._program, self._rest_activity[rows]
        starts, indices, entries = program.matrix.rows(rows, self.columns)
        lower, upper = program.row_lower[rows] - shift, program.row_upper[rows] - shift
        checked(self._highs.addRows(len(rows), lower, upper, len(entries), starts, indices, entries))
        return self._note_added(rows)

    def _note_added(self, rows: Ints) -> bool:
        self._row_is_held[rows] = False
        self.rows = np.concatenate([self.rows, rows])
        self._row_last_used[rows] = self._runs
        return True
