"""HiGHS on a large LP whose cost alone changes, so that every earlier basis is still primal feasible.

So a new cost takes the primal simplex method, which beats the dual one, a fresh start and an interior-point method.
An LP with many times more columns than rows is sifted: HiGHS sees a column only once it has priced out.
"""

from __future__ import annotations

from collections.abc import Hashable
from typing import Any, NamedTuple

import highspy
import numpy as np

from .._algebra.affine import Polyhedron
from .._algebra.arrays import Floats, Ints
from .._runtime.clock import Clock
from .engine import DUAL, LP_OPTIONS, PRIMAL, Claim, Verdict, checked, new_highs, read_claim, time_allowed, work_done
from .highs_thread import run_long_lp
from .matrix import is_dense
from .pricing import priced_columns
from .program import Program

_OPTIONS = LP_OPTIONS | {
    "simplex_dual_edge_weight_strategy": -1,  # HiGHS chooses
    "primal_feasibility_tolerance": 1e-10,  # the least it takes; a row in large units must hold very closely
    "ipm_iteration_limit": 300,  # the simplex method takes over after a failure
}
_RUN_OPTIONS = {"presolve": "off", "solver": "simplex", "simplex_iteration_limit": highspy.kHighsIInf}
_FIRST_PIVOTS = 2000  # before another method is tried
_ROWS_PER_PIVOT = 10  # a fresh start takes a pivot or so for each row, but after presolve each is far cheaper
_INTERIOR_WORK = 1e-6  # of an iteration, for each nonzero
_CLEAR_FALL = 1e-7  # of the terms of a cost along a ray; a second run would only find the ray again
_FEWEST_ROWS = 400
_WIDE, _FIRST_COLUMNS = 10, 3  # columns for each row


def is_large(region: Polyhedron) -> bool:
    """Whether a re-solve costs far more than our own work around it. A dense LP's working set stays small."""
    return len(region.row_lower) >= _FEWEST_ROWS and not is_dense(region.matrix)


def is_wide(region: Polyhedron) -> bool:
    return len(region.lower) > _WIDE * max(len(region.row_lower), 1)


class Start(NamedTuple):
    columns: Ints
    statuses: highspy.HighsBasis
    shape: tuple[int, int]

    def __reduce__(self) -> tuple[Any, ...]:
        """highspy cannot pickle a basis."""
        codes = (bytes(map(int, part)) for part in (self.statuses.col_status, self.statuses.row_status))
        return _unpickled_start, (self.columns, *codes, self.shape)


def _unpickled_start(columns: Ints, of_columns: bytes, of_rows: bytes, shape: tuple[int, int]) -> Start:
    statuses = {int(status): status for status in highspy.HighsBasisStatus.__members__.values()}
    return Start(columns, _basis(*([statuses[code] for code in part] for part in (of_columns, of_rows))), shape)


def _basis(of_columns: list[highspy.HighsBasisStatus], of_rows: list[highspy.HighsBasisStatus]) -> highspy.HighsBasis:
    basis = highspy.HighsBasis()
    basis.col_status, basis.row_status, basis.valid, basis.alien = of_columns, of_rows, True, False
    return basis


class RestartEngine:
    def __init__(self, program: Program, clock: Clock, has_long_steps: bool = False) -> None:
        """`has_long_steps` says that the costs are few and far apart, so that a basis may be worse than none."""
        self._program, self._clock, self._has_long_steps = program, clock, has_long_steps
        self._highs = new_highs(_OPTIONS)
        self._rows, nothing = np.arange(program.fixed_count), np.zeros(0, dtype=np.int32)
        checked(
            self._highs.addRows(
                len(self._rows), program.row_lower, program.row_upper, 0, 0 * self._rows, nothing, nothing
            )
        )
        self._columns: Ints = nothing
        self._is_held = np.ones(program.width, dtype=bool)
        self._is_sifted = is_wide(program.layout.base)
        self._add_columns(np.flatnonzero((program.lower != 0) | (not self._is_sifted)))
        self.basis: Start | None = None
        """Where the last run ended, and the next one starts."""
        self.ray: Floats | None = None
        """Along which the last run's cost fell without limit, if HiGHS had one to hand."""
        self._strategy = PRIMAL

    def start_from(self, start: Start, is_feasible: bool = True) -> None:
        """A basis that does not fit is ignored."""
        if start is self.basis or start.shape != self._program.fixed_rows.shape:
            return
        statuses = start.statuses
        if not np.array_equal(start.columns, self._columns):
            self._add_columns(start.columns[self._is_held[start.columns]])
            of_column = np.full(len(self._is_held), highspy.HighsBasisStatus.kLower, dtype=object)
            of_column[start.columns] = statuses.col_status
            statuses = _basis(of_column[self._columns].tolist(), statuses.row_status)
        if self._highs.setBasis(statuses) != highspy.HighsStatus.kError:
            self.basis, self._strategy = start, PRIMAL if is_feasible else DUAL

    def run(self, cost: Floats, cold: bool, basis_key: Hashable = None) -> Claim:
        """A cold run goes on from where the last one ended, if it did: on a large LP a fresh start is too dear."""
        highs, is_fresh = self._highs, self.basis is None
        if cold and self.ray is not None and cost @ self.ray < -_CLEAR_FALL * np.abs(cost) @ np.abs(self.ray):
            return Claim(Verdict.UNBOUNDED, None, None)
        if is_fresh and len(self._columns) < (count := _FIRST_COLUMNS * len(self._rows) + 1):
            self._add_columns(np.argsort(np.where(self._is_held, cost, np.inf))[: min(count, self._is_held.sum())])
        checked(highs.changeColsCost(len(self._columns), np.arange(len(self._columns)), cost[self._columns]))
        if not highs.getNumNz():
            self.basis = self.ray = None
            verdict, values, duals = read_claim(highs)
            return Claim(verdict, None if values is None else self._full_point(values), duals)
        if is_fresh and cold:
            highs.clearSolver()
        highs.setOptionValue("simplex_strategy", DUAL if cold or is_fresh else self._strategy)
        if cold or self._is_sifted or not (is_fresh or self._has_long_steps):
            self._run_with()
        elif is_fresh or not self._ends_within(max(_FIRST_PIVOTS, len(self._rows) // _ROWS_PER_PIVOT)):
            self._run_from_nothing()
        verdict, values, duals = read_claim(highs)
        self.basis, self._strategy = None, PRIMAL
        self.ray = self._primal_ray() if verdict is Verdict.UNBOUNDED else None
        if values is None:
            return Claim(verdict, None, duals)
        self.basis = Start(self._columns, highs.getBasis(), self._program.fixed_rows.shape)
        duals = self._refined(cost, duals) if cold and duals is not None else duals
        return Claim(Verdict.OPTIMAL, self._full_point(values), duals)

    def _full_point(self, values: Floats) -> Floats:
        point = np.zeros(self._program.width)
        point[self._columns] = values
        return point

    def _primal_ray(self) -> Floats | None:
        _, has_ray, entries = self._highs.getPrimalRay() if self._highs.getPrimalRayExist()[1] else (None, False, [])
        if not (has_ray and np.any(entries)):
            return None
        ray = np.zeros(self._program.width)
        ray[self._columns] = entries / np.abs(entries).max()
        return ray

    def _run_from_nothing(self) -> None:
        """Where periods are alike, the simplex method can take ten times as long as the interior-point method."""
        self._highs.clearSolver()
        self._highs.setOptionValue("simplex_strategy", DUAL)
        if not self._ends_within(highspy.kHighsIInf if self._has_long_steps else _FIRST_PIVOTS, presolve="on"):
            self._highs.clearSolver()
            self._run_with(presolve="on", solver="ipx")  # "ipm" may choose HiPO, which has threads of its own

    def _ends_within(self, pivots: int, **options: Any) -> bool:
        self._run_with(simplex_iteration_limit=pivots, **options)
        return bool(self._highs.getModelStatus() != highspy.HighsModelStatus.kIterationLimit)

    def _run_with(self, **options: Any) -> None:
        highs = self._highs
        for name, value in (_RUN_OPTIONS | options | {"time_limit": time_allowed(highs, self._clock)}).items():
            highs.setOptionValue(name, value)
        run_long_lp(highs, self._clock)
        self._clock.work += work_done(highs)
        if "solver" in options:
            self._clock.work += _INTERIOR_WORK * highs.getNumNz() * max(highs.getInfo().ipm_iteration_count, 0)

    def _refined(self, cost: Floats, duals: Floats) -> Floats:
        """A long chain of rows magnifies rounding in the duals, which on a variable with no bound voids the proof."""
        status, basic = self._highs.getBasicVariables()
        if status != highspy.HighsStatus.kOk:
            return duals
        reduced = (cost - self._program.matrix.combine(duals)[0])[self._columns]
        residuals = np.where(basic >= 0, reduced[np.maximum(basic, 0)], 0.0)
        size = np.abs(residuals).max(initial=1e-300)  # HiGHS drops tiny entries
        status, step = self._highs.getBasisTransposeSolve(residuals / size)
        return duals + size * step if status == highspy.HighsStatus.kOk else duals

    def admit_columns(self, reduced_costs: Floats) -> bool:
        self._add_columns(found := priced_columns(reduced_costs, 1.0 * self._is_held, None, len(self._rows) + 1))
        return len(found) > 0

    def admit_rows(self, point: Floats | None, is_rough: bool = False) -> bool:
        return False

    def _add_columns(self, columns: Ints) -> None:
        if len(columns):
            starts, indices, entries = self._program.matrix.columns(columns, self._rows)
            bounds = self._program.lower[columns], self._program.upper[columns]
            checked(self._highs.addCols(len(columns), 0.0 * columns, *bounds, len(entries), starts, indices, entries))
            self._is_held[columns], self._columns = False, np.concatenate([self._columns, columns])
