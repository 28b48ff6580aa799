"""Ding, Mei, Wen, Yi, Qin and Luo (2025): McCormick rows for y z and z * denominator, over rectangles in (y, z).

Takes continuous, bounded problems with their ratios in the objective. The paper words its division rule for simplices,
but relaxes and proves convergence over rectangles, so the rule is applied to those.
"""

from __future__ import annotations

import numpy as np

from .._algebra import tolerances as tol
from .._bounds.range_lp import RangeLp
from .._lp.program import Layout, Program
from .._search.tree import Node
from .base import Box, Constants, Fractions, PublishedMethod, Relaxation, Rows, cut, finite_ranges, loosened

_MOST_BISECTIONS = 500  # in one iteration; whatever still lags goes back to the tree
_INSIDE = 1e-6  # of an edge; a cut nearer to its end would only make a sliver


class DingRelaxation(Relaxation):
    def __init__(self, fractions: Fractions, range_lp: RangeLp) -> None:
        count, layout = len(fractions.numerators), Layout(fractions.region)
        y, z = layout.define("y", fractions.numerators), layout.add_outputs("z", count)
        denominator, r = layout.define("denominator", fractions.denominators), layout.add_outputs("r", count)
        fractions.add_total(layout, r)
        for name in "product_1", "product_2":
            layout.reserve_each(name, y, z, r)
        for name in "phi_1", "phi_2", "phi_3", "phi_4":
            layout.reserve_each(name, denominator, z)
        self.program, self.constants = Program(layout, fractions.implied), {}
        self.root = {"y": finite_ranges(range_lp, fractions.numerators, "numerator"), "z": 1 / fractions.z_range[::-1]}

    @staticmethod
    def rows(box: Box, constants: Constants) -> Rows:
        (y_low, y_high), (low, high) = box["y"], box["z"]
        size, minus_two = np.maximum(-y_low, y_high) * high, loosened(np.full(len(low), -2.0), high / low)
        return {
            "product_1": (-np.inf, loosened(y_low * low, size), low, y_low, -1.0),
            "product_2": (-np.inf, loosened(y_high * high, size), high, y_high, -1.0),
            "phi_1": (-np.inf, loosened(1 + low / high), low, 1 / high),
            "phi_2": (-np.inf, loosened(1 + high / low), high, 1 / low),
            "phi_3": (-np.inf, minus_two, -high, -1 / high),
            "phi_4": (-np.inf, minus_two, -low, -1 / low),
        }


class Ding(PublishedMethod):
    relaxation_type = DingRelaxation

    def children(self, node: Node) -> list[Node]:
        """Divides at the relaxation's optimum, then bisects each part until its gap has shrunk enough."""
        incumbent = self.incumbent
        shrinkage = 1 - min(incumbent.gap * abs(incumbent.problem.objective_unit), 0.5)
        lagging, done, bisections = self._divided(node) or self._bisected(node), [], 0
        while lagging:
            part = lagging.pop(0)
            has_shrunk = incumbent.value - part.bound < shrinkage * (incumbent.value - node.bound)
            if has_shrunk or part.bound >= incumbent.cutoff or bisections == _MOST_BISECTIONS:
                done.append(part)
            else:
                lagging += self._bisected(part)
                bisections += 1
        return done

    def _divided(self, node: Node) -> list[Node]:
        """The rectangle of the ratio with the largest error, in up to four parts. None if the point is a corner."""
        y, z, denominator, r = (self.values(node, name) for name in ("y", "z", "denominator", "r"))
        if y is None or z is None or denominator is None or r is None:
            return []
        i, boxes = int(np.argmax(y / np.maximum(denominator, tol.ZERO_DENOMINATOR) - r)), [node.region[0]]
        for name, at in ("y", y[i]), ("z", z[i]):
            low, high = node.region[0][name][:, i]
            if min(at - low, high - at) > max(_INSIDE * (high - low), tol.NARROWEST * abs(at)):
                boxes = [part for box in boxes for part in cut(box, name, i, at)]
        return [self.bounded(box, node) for box in boxes] if len(boxes) > 1 else []

    def _bisected(self, node: Node) -> list[Node]:
        """Across the longest edge, relative to the root."""
        box, root = node.region[0], self.relaxation.root
        lengths = np.array([np.diff(box[name], axis=0)[0] / (np.diff(root[name], axis=0)[0] + 1e-6) for name in "yz"])
        k, i = np.unravel_index(lengths.argmax(), lengths.shape)
        return [self.bounded(half, node) for half in cut(box, "yz"[k], int(i), box["yz"[k]][:, i].mean())]
