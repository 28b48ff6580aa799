"""Huang, Gao, Zhang and Liu (2020): two planes under y / z, and bisection of the denominators' ranges.

A multiple of z makes y non-negative. With y in [l, u], z in [L, U] and `s = 2 / sqrt(L U) - 1 / U`, the planes are
`y / U - l z / (L U) + l s` and `s y - u z / (L U) + u / U`.

Takes continuous, bounded problems with their ratios in the objective.
"""

from __future__ import annotations

import numpy as np

from .._algebra.arrays import Floats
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


class HuangRelaxation(Relaxation):
    def __init__(self, fractions: Fractions, range_lp: RangeLp) -> None:
        z_range = fractions.z_range
        numerators, y_range, shifts = made_nonnegative(
            fractions.numerators, fractions.denominators, z_range[0], range_lp
        )
        layout = Layout(fractions.region)
        y, z, r = (
            layout.define("y", numerators),
            layout.define("z", fractions.denominators),
            layout.add_outputs("r", len(numerators)),
        )
        fractions.add_total(layout, r, -shifts.sum())
        for name in "phi_1", "phi_2":
            layout.reserve_each(name, y, z, r)
        self.program = Program(layout, fractions.implied)
        self.root, self.constants = {"y": y_range, "z": z_range}, {"shifts": shifts}

    @staticmethod
    def rows(box: Box, constants: Constants) -> Rows:
        (y_low, y_high), (z_low, z_high) = box["y"], box["z"]
        steep = 2 / np.sqrt(z_low * z_high) - 1 / z_high
        planes = {"phi_1": (1 / z_high, y_low, y_low * steep), "phi_2": (steep, y_high, y_high / z_high)}
        return {
            name: (-np.inf, loosened(-constant, y_high / z_low), on_y, -y_end / (z_low * z_high), -1.0)
            for name, (on_y, y_end, constant) in planes.items()
        }

    def denominator_ranges(self, box: Box) -> Floats:
        return box["z"]


class Huang(PublishedMethod):
    relaxation_type = HuangRelaxation

    def children(self, node: Node) -> list[Node]:
        return [self.bounded(box, node) for box in bisected(node.region[0], "z", self.fractions.z_units)]
