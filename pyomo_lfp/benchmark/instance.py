"""One instance of a family, as arrays and as a Pyomo model."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
import pyomo.environ as pyo
import scipy.sparse as sp
from pyomo.core.expr.numeric_expr import LinearExpression

from .._algebra.affine import Affine, Polyhedron
from .._algebra.arrays import Floats, Mask


@dataclass(frozen=True)
class Instance:
    """The sum of `tops / bottoms` over a polyhedron. Each of `bottoms` is positive over the variables' bounds."""

    tops: Affine
    bottoms: Affine
    region: Polyhedron
    maximize: bool = False
    integer: bool | Mask = False
    level: float | None = None
    """About what each ratio comes to, where the numerators alone would make no LP worth timing."""
    original: tuple[Floats, Polyhedron] | None = None
    """The cost and the region of the model that the ratios were put into."""

    def model(self, form: Literal["typed", "lifted", "linear"] = "typed") -> Any:
        """As a modeller would type it, lifted by hand to r z = y, or without ratios.

        That is the original model if there is one, and else the LP that maximises the numerators' sum.
        """
        m, linear = pyo.ConcreteModel(), form == "linear"
        cost, region = self.original if linear and self.original else (None, self.region)
        is_integer = np.broadcast_to(self.integer, len(region.lower)) & (not linear or cost is not None)
        bounds, domains = list(zip(region.lower.tolist(), region.upper.tolist())), (pyo.Reals, pyo.Integers)
        m.x = pyo.Var(
            range(len(bounds)), within=lambda _, j: domains[int(is_integer[j])], bounds=lambda _, j: bounds[j]
        )
        x = np.fromiter(m.x.values(), dtype=object)

        def sums(matrix: Any) -> list[Any]:
            spans = map(slice, matrix.indptr, matrix.indptr[1:])
            return [
                LinearExpression(linear_coefs=matrix.data[s].tolist(), linear_vars=x[matrix.indices[s]].tolist())
                for s in spans
            ]

        m.rows = pyo.ConstraintList()
        for row in zip(region.row_lower.tolist(), sums(region.matrix), region.row_upper.tolist()):
            m.rows.add(row)
        if cost is not None:
            m.objective = pyo.Objective(expr=sums(Affine.of_vector(cost).matrix)[0])
            return m
        tops, bottoms = (
            [s + c for s, c in zip(sums(f.matrix), f.constant.tolist())] for f in (self.tops, self.bottoms)
        )
        if form == "lifted":
            m.y, m.z, m.r = (pyo.Var(range(len(tops))) for _ in range(3))
            m.lifting = pyo.ConstraintList()
            floors = self.bottoms.corner_values(region.lower, region.upper)[0]
            for y, z, r, top, bottom, least in zip(m.y[:], m.z[:], m.r[:], tops, bottoms, floors):
                z.setlb(float(least))
                for equation in y == top, z == bottom, r * z == y:
                    m.lifting.add(equation)
            total = sum(m.r.values())
        elif linear and self.level is not None:
            total = self.level * sum(bottoms) - sum(tops)
        else:
            total = sum(tops) if linear else sum(top / bottom for top, bottom in zip(tops, bottoms))
        m.objective = pyo.Objective(expr=total, sense=pyo.maximize if self.maximize or linear else pyo.minimize)
        return m

    def violation(self, x: Floats) -> float:
        region, levels = self.region, self.region.matrix @ x
        return float(
            np.max(
                [*(region.row_lower - levels), *(levels - region.row_upper), *(region.lower - x), *(x - region.upper)]
            )
        )


def affine(coefficients: Any, constant: Floats | float) -> Affine:
    matrix = sp.csr_array(coefficients, dtype=float)
    return Affine(matrix, constant + np.zeros(matrix.shape[0]))


def packing(coefficients: Any, capacity: Floats | float, upper: Floats | float = np.inf) -> Polyhedron:
    m, n = coefficients.shape
    return Polyhedron(
        sp.csr_array(coefficients, dtype=float),
        np.full(m, -np.inf),
        capacity + np.zeros(m),
        np.zeros(n),
        upper + np.zeros(n),
    )
