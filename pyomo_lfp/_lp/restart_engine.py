"""HiGHS on the whole of a large LP whose cost alone changes, so that every earlier basis is still primal feasible."""

from __future__ import annotations

from collections.abc import Hashable

import highspy
import numpy as np

from .._clock import Clock
from .._problem import Floats, Polyhedron
from .engine import LP_OPTIONS, Claim, Verdict, checked, new_highs, read_claim, time_allowed, work_done
from .highs_thread import HighsThread
from .matrix import is_dense
from .program import Program

_DUAL, _PRIMAL, _CHOOSE = 1, 4, -1
_FEWEST_ROWS = 400


def is_large(region: Polyhedron) -> bool:
    """Whether a re-solve costs far more than our own work around it. A dense LP's working set stays small."""
    return len(region.row_lower) >= _FEWEST_ROWS and not is_dense(region.matrix)


class RestartEngine:
    def __init__(self, program: Program, clock: Clock) -> None:
        self._clock, self._counting = clock, np.arange(program.width, dtype=np.int32)
        self._highs = highs = new_highs(LP_OPTIONS | {"simplex_dual_edge_weight_strategy": _CHOOSE})
        matrix, sides = program.fixed_rows, (program.row_lower, program.row_upper)
        checked(highs.addVars(program.width, program.lower, program.upper))
        checked(highs.addRows(matrix.shape[0], *sides, matrix.nnz, matrix.indptr, matrix.indices, matrix.data))
        self.basis: highspy.HighsBasis | None = None
        """Where the last run ended, and the next one starts."""
        self._strategy = _PRIMAL

    def start_from(self, basis: highspy.HighsBasis, is_feasible: bool = True) -> None:
        """A basis that does not fit is ignored."""
        if basis is not self.basis and self._highs.setBasis(basis) != highspy.HighsStatus.kError:
            self.basis, self._strategy = basis, _PRIMAL if is_feasible else _DUAL

    def run(self, cost: Floats, cold: bool, basis_key: Hashable = None) -> Claim:
        highs = self._highs
        checked(highs.changeColsCost(len(cost), self._counting, cost))
        # A second try goes on from where the first ended, if it ended: on a large LP a fresh start is too dear.
        if self.basis is None:
            highs.clearSolver()
        highs.setOptionValue("presolve", "on" if self.basis is None and not cold else "off")
        highs.setOptionValue("simplex_strategy", _DUAL if cold or self.basis is None else self._strategy)
        highs.setOptionValue("time_limit", time_allowed(highs, self._clock))
        HighsThread(highs, highs.cbSimplexInterrupt).follow(self._clock)
        self._clock.work += work_done(highs)
        claim = read_claim(highs)
        self.basis, self._strategy = highs.getBasis() if claim.verdict is Verdict.OPTIMAL else None, _PRIMAL
        return claim

    def admit_columns(self, reduced_costs: Floats) -> bool:
        return False

    def admit_rows(self, point: Floats | None) -> bool:
        return False
