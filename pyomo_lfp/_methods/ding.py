"""Ding, Mei, Wen, Yi, Qin and Luo (2025): McCormick rows for y z and z * denominator, over simplices in (y, z).

Takes continuous, bounded problems with their ratios in the objective. The paper relaxes over rectangles but divides
simplices. Here a node's rectangle is its simplex's bounding box within the root, and (y, z) stays in the simplex.
"""

from __future__ import annotations

import numpy as np

from .. import _tolerances as tol
from .._lp.program import Layout, Program
from .._presolve.ranges import Ranger
from .._problem import Floats
from .._search.tree import Node, Stalled
from .published import Box, Fractions, PublishedMethod, Relaxation, finite_ranges, loosened

_MOST_BISECTIONS = 500  # in one iteration; whatever still lags goes back to the tree
_LEAST_WEIGHT = 0.5  # of the mean; a part with less would be a sliver whose bounding box is almost its parent's


class DingRelaxation(Relaxation):
    """A box may carry a "simplex", one vertex to a row. Otherwise a simplex that holds the whole box is used."""

    def __init__(self, fractions: Fractions, ranger: Ranger) -> None:
        count, layout = len(fractions.tops), Layout(fractions.region)
        y, z = layout.define("y", fractions.tops), layout.add_outputs("z", count)
        denominator, r = layout.define("denominator", fractions.bottoms), layout.add_outputs("r", count)
        weight = layout.add_outputs("weight", 2 * count + 1)
        fractions.add_total(layout, r)
        for name in "product_1", "product_2":
            layout.reserve_each(name, y, z, r)
        for name in "phi_1", "phi_2", "phi_3", "phi_4":
            layout.reserve_each(name, denominator, z)
        for k, coordinate in enumerate([*y, *z]):
            layout.reserve(["simplex"], k, (coordinate, *weight))
        layout.reserve(["simplex"], 2 * count, weight)
        self.program = Program(layout, fractions.implied)
        self.program.set_many_bounds(weight, np.zeros(len(weight)), np.ones(len(weight)))
        self.program.set_cuts(8 * count, [(1.0,) * (len(weight) + 2)])
        self.root = {"y": finite_ranges(ranger, fractions.tops, "numerator"), "z": 1 / fractions.z_range[::-1]}

    def write(self, box: Box) -> None:
        (y_low, y_high), (low, high) = box["y"], box["z"]
        self._set_box(box)
        write, size = self.program.set_cut_block, np.maximum(-y_low, y_high) * high
        for k, (y, z) in enumerate([(y_low, low), (y_high, high)]):
            write(k, -np.inf, loosened(y * z, size), z, y, -1.0)
        write(2, -np.inf, loosened(1 + low / high), low, 1 / high)
        write(3, -np.inf, loosened(1 + high / low), high, 1 / low)
        write(4, -np.inf, loosened(np.full(len(low), -2.0), high / low), -high, -1 / high)
        write(5, -np.inf, loosened(np.full(len(low), -2.0), high / low), -low, -1 / low)
        vertices = simplex_of(box)
        slack = 8 * tol.EPSILON * np.abs(vertices).max(axis=0)
        self.program.set_cuts(6 * len(low), np.column_stack([-slack, slack, -np.ones(len(slack)), vertices.T]))

    def denominator_ranges(self, box: Box) -> Floats:
        return 1 / box["z"][::-1]


def simplex_of(box: Box) -> Floats:
    if "simplex" in box:
        return box["simplex"]
    low, high = np.hstack([box["y"], box["z"]])
    return np.vstack([low, low + np.diag(len(low) * (high - low))])


class Ding(PublishedMethod):
    relaxation_type = DingRelaxation

    def children(self, node: Node) -> list[Node]:
        """Divides radially at the relaxation's optimum, then bisects each part until its gap has shrunk enough."""
        record, vertices, weights = self.record, simplex_of(node.region[0]), self.values(node, "weight")
        enough = (1 - min(record.gap * abs(record.problem.objective_unit), 0.5)) * (record.value - node.bound)
        used = [] if weights is None else np.flatnonzero(weights > _LEAST_WEIGHT / len(weights)).tolist()
        if weights is not None and len(used) > 1:
            lagging = self._divided(node, used, weights[used] @ vertices[used] / weights[used].sum())
        else:
            lagging = self._bisected(node)
        done, bisections = [], 0
        while lagging:
            part = lagging.pop(0)
            if record.value - part.bound < enough or part.bound >= record.cutoff or bisections == _MOST_BISECTIONS:
                done.append(part)
            else:
                lagging += self._bisected(part)
                bisections += 1
        return done

    def _bisected(self, node: Node) -> list[Node]:
        vertices = simplex_of(node.region[0])
        in_units = vertices * np.concatenate([self.fractions.y_units, 1 / self.fractions.z_units])
        lengths = np.linalg.norm(in_units[:, None] - in_units[None, :], axis=2)
        if lengths.max() <= 1e-4 * tol.NARROWEST * np.abs(in_units).max():
            raise Stalled
        ends = list(np.unravel_index(lengths.argmax(), lengths.shape))
        return self._divided(node, ends, vertices[ends].mean(axis=0))

    def _divided(self, node: Node, replaced: list, point: Floats) -> list[Node]:
        """One part for each vertex that the point replaces, unless that part misses the root rectangle."""
        root, parts = np.hstack([self.relaxation.root["y"], self.relaxation.root["z"]]), []
        for k in replaced:
            vertices = simplex_of(node.region[0]).copy()
            vertices[k] = point
            low, high = np.maximum(vertices.min(axis=0), root[0]), np.minimum(vertices.max(axis=0), root[1])
            if np.all(low <= high + 8 * tol.EPSILON * np.abs(high)):
                y, z = np.hsplit(np.array([np.minimum(low, high), high]), 2)
                parts.append(self.bounded({"y": y, "z": z, "simplex": vertices}, node))
        return parts
