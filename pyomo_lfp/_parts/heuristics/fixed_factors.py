"""Fixes one factor of every product, which leaves an LP whose points are feasible as they stand.

A product keeps its denominator, such as a pool's grade, and any other ratio keeps its value. That needs no slopes, so
it also works where a pool is empty. Such a denominator is then lifted off zero, by ever less.
"""

from __future__ import annotations

from functools import cached_property

import numpy as np
import scipy.sparse as sp

from ..._algebra import tolerances as tol
from ..._algebra.arrays import Floats
from ..._local.lifting import lift
from ..._lp.program import Program
from ..._lp.solver import Lp
from ..._spatial.node import NodeState
from ..._spatial.workspace import Part

# A denominator that can reach zero is held at these floors in turn, while it rests on them.
_FLOORS = (1e-4, 1e-6, 1e-8)


class FixedFactors(Part):
    name = "fixed factors"

    @cached_property
    def _lp(self) -> Lp:
        layout = lift(self.space.presolved)
        layout.reserve_each("fixed", *(layout.outputs[name] for name in "yzr"))
        return Lp(Program(layout, self.space.presolved.implied), self.space.clock)

    def seek(self, state: NodeState) -> None:
        assert state.point is not None
        space, point, program = self.space, state.point, self._lp.program
        presolved, outputs, integers = space.presolved, program.layout.outputs, space.relaxation.integers
        z, r = self._factors(self._with_pools_in_use(point))
        keeps_z = presolved.is_product | presolved.core.is_shaped
        if np.any(keeps_z & (z <= 0)):
            return
        keeps_r, zeros = ~presolved.is_product, np.zeros(len(z))
        entries = 1.0 * ~presolved.core.is_shaped, -r * ~keeps_z, -z * presolved.is_product
        program.set_cuts(0, np.column_stack([zeros, zeros, *entries]))
        program.set_many_bounds(outputs["r"], np.where(keeps_r, r, -np.inf), np.where(keeps_r, r, np.inf))
        program.set_many_bounds(integers, np.round(point[integers]), np.round(point[integers]))
        for floor in _FLOORS:
            floors = floor * np.minimum(presolved.z_high, 1.0) * (presolved.z_low == 0)
            program.set_many_bounds(outputs["z"], np.where(keeps_z, z, floors), np.where(keeps_z, z, np.inf))
            if (found := self._lp.minimize(program.unit_cost(outputs["total"][0])).point) is None:
                return
            space.incumbent.offer(found)
            if not np.any((floors > 0) & (found[outputs["z"]] < 2 * floors)):
                return

    def _with_pools_in_use(self, point: Floats) -> Floats:
        """An empty pool's grade is arbitrary, so the relaxation is asked for one at which some flow can pass."""
        envelope, relaxation = self.space.envelope, self.space.relaxation
        empty = np.flatnonzero(point[envelope.z] <= tol.ZERO_DENOMINATOR)
        if not len(empty):
            return point
        columns, ends = np.array(envelope.z)[empty], np.array([envelope.boxes[i][2:4] for i in empty.tolist()]).T
        envelope.program.set_many_bounds(columns, _FLOORS[0] * np.minimum(ends[1], 1.0), ends[1])
        try:
            found = relaxation.lp.minimize(relaxation.objective).point
        finally:
            envelope.program.set_many_bounds(columns, *ends)
        return point if found is None else found

    def _factors(self, point: Floats) -> tuple[Floats, Floats]:
        """Returns z and r as the point's flows make them, which the LP's own columns may be far from."""
        presolved, envelope = self.space.presolved, self.space.envelope
        x = point[: presolved.core.variable_count]
        x = self._with_true_grades(presolved.helpers.repaired(x) if presolved.helpers else x)
        z = presolved.core.denominators(x)
        return z, np.where(z > tol.ZERO_DENOMINATOR, presolved.core.ratios(x), point[envelope.r])

    def _with_true_grades(self, x: Floats) -> Floats:
        """Moves each variable that is a denominator of products until a balance holds in which it alone acts."""
        presolved, width = self.space.presolved, len(x)
        core, linear, z = presolved.core, presolved.linear, presolved.core.denominators.matrix
        if not len(ratios := np.flatnonzero(presolved.is_product & (np.diff(z.indptr) == 1))):
            return x
        products, grades = presolved.product_columns[ratios], z.indices[z.indptr[ratios]]
        entries = np.asarray(core.numerators.matrix[ratios, products]).ravel()
        slopes = np.nan_to_num(core.ratios(x)[ratios]) * z.data[z.indptr[ratios]] / entries
        moves = sp.csr_array((slopes, (products, grades)), shape=(width, width))
        balances = linear.take_rows(np.flatnonzero(linear.row_lower == linear.row_upper))
        changes = sp.csr_array(balances.matrix @ (moves + sp.diags_array(1.0 * np.isin(np.arange(width), grades))))
        changes.eliminate_zeros()
        rows = np.flatnonzero(np.diff(changes.indptr) == 1)
        # Of a variable's balances, the one with the most flow comes last, and so counts.
        rows = rows[np.argsort(np.abs(changes.data[changes.indptr[rows]]), kind="stable")]
        columns, rates, moved = changes.indices[changes.indptr[rows]], changes.data[changes.indptr[rows]], x.copy()
        misses = (balances.matrix @ x - balances.row_lower)[rows]
        moved[columns] = x[columns] - np.where(np.abs(rates) > tol.ZERO_DENOMINATOR, misses / rates, 0.0)
        return np.clip(moved, linear.lower, linear.upper)
