"""Liu, Gao, Zhang and Tian (2019), OSBBA: t = 1 / denominator, a relaxation by the coefficients' signs, the omega rule.

Takes continuous, bounded problems with their ratios in the objective. The relaxation needs x >= 0, so a variable
that can be negative is measured from its least value.
"""

from __future__ import annotations

import numpy as np

from .._algebra import tolerances as tol
from .._algebra.affine import Affine
from .._algebra.arrays import Floats, with_entries
from .._bounds.range_lp import RangeLp
from .._lp.program import Layout, Program
from .._runtime.status import Unsupported
from .._search.tree import Node
from .base import USE_AUTO, Box, Constants, Fractions, PublishedMethod, Relaxation, Rows, bisected, cut, loosened


class LiuRelaxation(Relaxation):
    def __init__(self, fractions: Fractions, range_lp: RangeLp) -> None:
        numerators, denominators = fractions.numerators, fractions.denominators
        origin = _origin(fractions, range_lp)
        self.constants = {"d": numerators(origin), "f": denominators(origin)}
        layout = Layout(fractions.region)
        parts = {}
        for name, functions in ("numerator", numerators), ("denominator", denominators):
            for suffix, keep in ("rising", np.maximum), ("falling", np.minimum):
                matrix = with_entries(functions.matrix, keep(functions.matrix.data, 0)).copy()
                matrix.eliminate_zeros()
                parts[name, suffix] = layout.define(f"{name}_{suffix}", Affine(matrix, -(matrix @ origin)))
        t, r = layout.add_outputs("t", len(numerators)), layout.add_outputs("r", len(numerators))
        fractions.add_total(layout, r)
        layout.reserve_each("psi", parts["numerator", "rising"], parts["numerator", "falling"], t, r)
        for name in "phi_lower", "phi_upper":
            layout.reserve_each(name, parts["denominator", "rising"], parts["denominator", "falling"], t)
        self.program = Program(layout, fractions.implied)
        self.root = {"t": 1 / fractions.z_range[::-1]}

    @staticmethod
    def rows(box: Box, constants: Constants) -> Rows:
        (low, high), d, f = box["t"], constants["d"], constants["f"]
        one = loosened(np.ones(len(low)), f * high)
        return {
            "psi": (-np.inf, loosened(0 * low, d * high), low, high, d, -1.0),
            "phi_lower": (-np.inf, one, low, high, f),
            "phi_upper": (2 - one, np.inf, high, low, f),
        }

    def denominator_ranges(self, box: Box) -> Floats:
        return 1 / box["t"][::-1]


def _origin(fractions: Fractions, range_lp: RangeLp) -> Floats:
    origin = np.zeros(len(fractions.cost))
    used = np.union1d(fractions.numerators.matrix.indices, fractions.denominators.matrix.indices)
    for j in used[fractions.region.lower[used] < 0]:
        origin[j] = min(range_lp.least(1.0 * (np.arange(len(origin)) == j)), 0.0)
    if np.isinf(origin).any():
        raise Unsupported(f"A variable in a ratio has no least value, which Liu's relaxation needs. {USE_AUTO}")
    return origin


class Liu(PublishedMethod):
    relaxation_type = LiuRelaxation
    tries_points_of_pruned_boxes = False

    def children(self, node: Node) -> list[Node]:
        box, t, units = node.region[0], self.values(node, "t"), 1 / self.fractions.z_units
        low, high = box["t"]
        omega = np.zeros(len(low))
        if t is not None:
            is_inside = np.minimum(t - low, high - t) > tol.LP_FEASIBILITY * high
            omega[is_inside] = ((t - low) * (high - t) * units**2)[is_inside]
        i = int(omega.argmax())
        halves = cut(box, "t", i, t[i]) if t is not None and omega[i] > 0 else bisected(box, "t", units)
        return [self.bounded(half, node) for half in halves]
