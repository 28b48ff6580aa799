"""Warm-started highspy, on a working set."""

from __future__ import annotations

from collections.abc import Hashable

import highspy
import numpy as np

from .._algebra.arrays import Floats
from .._runtime.clock import Clock
from .engine import (
    DUAL,
    LP_OPTIONS,
    PRIMAL,
    Claim,
    Verdict,
    checked,
    new_highs,
    read_claim,
    run_simplex,
)
from .program import Program
from .working_set import Basis, WorkingSet

_PURGE_EVERY = 16  # runs
# With more stored bases than this, most have gone stale by the time that a new cost could start from them.
_MOST_BASES_COMPARED = 40


class HighspyEngine:
    def __init__(self, program: Program, clock: Clock) -> None:
        self._clock, self._highs = clock, new_highs(LP_OPTIONS)
        self._set = WorkingSet(self._highs, program)
        self._counting = np.arange(program.width, dtype=np.int32)
        self._cost: Floats | None = None
        self._basis_key: Hashable = None
        self._bases: dict[Hashable, Basis] = {}
        self._last = Claim(Verdict.FAILED)
        self._gained_columns = self._has_basis = False
        self._runs_to_purge = 1

    def run(self, cost: Floats, cold: bool, basis_key: Hashable = None) -> Claim:
        highs, working, is_new = self._highs, self._set, cost is not self._cost
        was_optimal = self._last.verdict is Verdict.OPTIMAL and not cold
        if is_new and was_optimal:
            self._store_basis()
        working.take_changes()
        # A new cost or new columns leave the basis primal feasible; anything else leaves it dual feasible.
        strategy = PRIMAL if was_optimal and (is_new or self._gained_columns) else DUAL
        if working.raised_count > len(working.rows):
            strategy = DUAL  # it moves many columns from bound to bound in one pivot
        if cold:
            highs.clearSolver()
        elif is_new and basis_key in self._bases:
            working.load_basis(self._bases[basis_key])
            strategy = DUAL
        elif is_new and basis_key is not None and 0 < len(self._bases) <= _MOST_BASES_COMPARED:
            # The last LP often sought the opposite end of the same range, and so is the worst start of all.
            working.load_basis(min(self._bases.values(), key=lambda basis: cost @ basis.point))
            strategy = PRIMAL
        self._cost, self._basis_key, self._gained_columns, self._last = cost, basis_key, False, Claim(Verdict.FAILED)
        self._runs_to_purge -= 1
        checked(
            highs.changeColsCost(len(working.columns), self._counting[: len(working.columns)], cost[working.columns])
        )
        self._has_basis = highs.getNumNz() > 0
        if self._has_basis:
            run_simplex(highs, self._clock, cold, strategy)
            if strategy == PRIMAL and highs.getModelStatus() != highspy.HighsModelStatus.kOptimal:
                run_simplex(highs, self._clock, cold)  # the primal simplex method gives no ray, and fails more often
        verdict, point, duals = read_claim(highs)
        if duals is None:
            return Claim(verdict)
        if len(duals) == len(working.rows) and (point is None or len(point) == len(working.columns)):
            self._last = Claim(verdict, None if point is None else working.full_point(point), working.full_duals(duals))
        return self._last

    def admit_columns(self, reduced_costs: Floats) -> bool:
        self._gained_columns = self._set.admit_columns(reduced_costs)
        return self._gained_columns

    def admit_rows(self, point: Floats | None, is_rough: bool = False) -> bool:
        return self._set.admit_rows(point, is_rough)

    def _store_basis(self) -> None:
        working, (_, point, duals) = self._set, self._last
        must_purge = self._runs_to_purge <= 0 and working.holds_any
        if (self._basis_key is None and not must_purge) or point is None or duals is None or not self._has_basis:
            return
        self._bases[self._basis_key] = basis = working.save_basis(point, duals)
        self._bases.pop(None, None)
        if must_purge:
            working.purge(basis)
            self._runs_to_purge = _PURGE_EVERY
