"""Jiao, Cai, Hou and Bai (2017): z = 1 / |denominator|, the direct relaxation, and pruning of the ranges of z.

Takes continuous, bounded problems with their ratios in the objective. The paper maximises, so y here is minus our
numerator. Denominators arrive positive, which turns the paper's case of negative ones into the other.
"""

from __future__ import annotations

import numpy as np

from .._bounds.range_lp import RangeLp
from .._lp.program import Layout, Program
from .._search.tree import Node
from .base import (
    Box,
    Constants,
    Fractions,
    PublishedMethod,
    Relaxation,
    Rows,
    bisected,
    loosened,
    made_nonnegative,
)


class JiaoRelaxation(Relaxation):
    def __init__(self, fractions: Fractions, range_lp: RangeLp) -> None:
        count, denominators = len(fractions.numerators), fractions.denominators
        gains = fractions.numerators.times(np.full(count, -1.0))
        gains, (_, y_high), shifts = made_nonnegative(gains, denominators, fractions.z_range[0], range_lp)
        layout = Layout(fractions.region)
        y, denominator = layout.define("y", gains), layout.define("denominator", denominators)
        layout.add_outputs("z", count)  # the box alone; no row uses it
        r = layout.add_outputs("r", count)
        fractions.add_total(layout, r, shifts.sum())
        layout.reserve_each("gain", y, r)
        layout.reserve_each("reach", denominator)
        self.program = Program(layout, fractions.implied)
        self.root, self.constants = {"z": 1 / fractions.z_range[::-1]}, {"y_high": y_high, "shifts": shifts}

    @staticmethod
    def rows(box: Box, constants: Constants) -> Rows:
        low, high = box["z"]
        return {
            "gain": (-np.inf, loosened(0 * high, high * constants["y_high"]), -high, -1.0),
            "reach": (-np.inf, loosened(np.ones(len(low))), low),
        }


class Jiao(PublishedMethod):
    relaxation_type = JiaoRelaxation
    tries_points_of_pruned_boxes = False

    def children(self, node: Node) -> list[Node]:
        box = self.pruned(node.region[0])
        if box is None:
            return []
        return [self.bounded(half, node) for half in bisected(box, "z", 1 / self.fractions.z_units)]

    def pruned(self, box: Box) -> Box | None:
        """Theorem 3: below some z, a ratio cannot match the best point even if all the others are at their most."""
        (low, high), y_high = box["z"], self.relaxation.constants["y_high"]
        needed = self.linear_low + self.relaxation.constants["shifts"].sum() - self.incumbent.value
        spare = float(loosened(high @ y_high - needed, 4 * high @ y_high))
        if spare < 0:
            return None
        least = high - spare / np.maximum(y_high, 1e-100)
        return {"z": np.array([np.maximum(low, least), high])}
