"""What the four published methods share: the class of problems, and bounding each region as soon as it is made."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from .._algebra import tolerances as tol
from .._algebra.affine import Affine, Polyhedron
from .._algebra.arrays import Floats
from .._bounds.range_lp import RangeLp
from .._lp.program import Layout, Program
from .._lp.solver import Lp
from .._reductions.presolve.presolved import Presolved
from .._runtime.status import Unsupported
from .._search.context import Context
from .._search.tree import Method, Node, Stalled

Box = dict[str, Floats]
"""For each named output, its lower bounds and its upper bounds: an array of shape (2, ratios)."""

Constants = dict[str, Floats]
Rows = dict[str, tuple[Floats | float, ...]]
"""For each named block of cuts: its lower sides, its upper sides, and the coefficients of each of its outputs."""

USE_AUTO = "Use method='auto'"


@dataclass(frozen=True, eq=False)
class Fractions:
    """It minimises `cost @ x + offset` plus the ratios over a polyhedron, with denominators in `z_range`, above zero.

    The papers compare lengths in the model's own units, which `y_units` and `z_units` restore.
    """

    region: Polyhedron
    implied: tuple[Floats, Floats]
    numerators: Affine
    denominators: Affine
    cost: Floats
    offset: float
    z_range: Floats
    y_units: Floats
    z_units: Floats

    @classmethod
    def of(cls, presolved: Presolved, range_lp: RangeLp) -> Fractions:
        problem = presolved.problem
        if problem.has_integers or presolved.has_curved_rows:
            raise Unsupported(f"The published methods take no integers and no ratios in constraints. {USE_AUTO}")
        z_range = finite_ranges(range_lp, problem.denominators, "denominator")
        for i in np.flatnonzero(z_range[0] <= tol.ZERO_DENOMINATOR * np.minimum(z_range[1], 1.0)):
            raise Unsupported(f"its denominator reaches zero, which the published methods exclude. {USE_AUTO}", int(i))
        numerators, z_units = problem.numerators.times(problem.weights), np.abs(problem.denominator_units)
        objective = numerators, problem.denominators, problem.cost, problem.offset
        return cls(
            presolved.linear, presolved.implied, *objective, z_range, z_units * abs(problem.objective_unit), z_units
        )

    def add_total(self, layout: Layout, ratios: range, constant: float = 0.0) -> int:
        """Defines the objective as an output, given the outputs that stand for the ratios."""
        objective = np.zeros(layout.width)
        objective[: len(self.cost)], objective[ratios] = self.cost, 1.0
        return layout.define("total", Affine.of_vector(objective, self.offset + constant))[0]


def finite_ranges(range_lp: RangeLp, functions: Affine, what: str) -> Floats:
    ranges = np.array(range_lp.ranges(functions)).reshape(2, -1)
    for i in np.flatnonzero(np.isinf(ranges).any(axis=0)):
        raise Unsupported(f"its {what} is unbounded, which the published methods exclude. {USE_AUTO}", int(i))
    return ranges


def made_nonnegative(
    numerators: Affine, denominators: Affine, z_low: Floats, range_lp: RangeLp
) -> tuple[Affine, Floats, Floats]:
    """Returns `y + shift z`, its range and the shift, which is zero unless a numerator can be negative."""
    y_range = finite_ranges(range_lp, numerators, "numerator")
    shifts = np.maximum(-y_range[0], 0.0) / z_low
    if shifts.any():
        numerators = numerators + denominators.times(shifts)
        y_range = np.maximum(finite_ranges(range_lp, numerators, "numerator"), 0.0)
    return numerators, y_range, shifts


def loosened(limit: Floats, *terms: Floats) -> Floats:
    """The upper side of a row, raised by the rounding error that terms of these sizes may carry."""
    return limit + 8 * tol.EPSILON * sum(np.abs(term) for term in (limit, *terms))


def bisected(box: Box, name: str, units: Floats) -> list[Box]:
    """The two halves across the longest edge."""
    low, high = box[name]
    i = int(np.argmax((high - low) * units))
    return cut(box, name, i, (low[i] + high[i]) / 2)


def cut(box: Box, name: str, i: int, at: float) -> list[Box]:
    if box[name][1, i] - box[name][0, i] <= 1e-4 * tol.NARROWEST * abs(at):
        raise Stalled
    below, above = box[name].copy(), box[name].copy()
    below[1, i] = above[0, i] = at
    return [box | {name: below}, box | {name: above}]


class Relaxation(ABC):
    """A paper's linear relaxation. It holds no solver, so the `lfp.relax` block is built from it too."""

    program: Program
    root: Box
    constants: Constants
    """All that `rows` needs besides a box. The `lfp.relax` block stores these."""

    @abstractmethod
    def __init__(self, fractions: Fractions, range_lp: RangeLp) -> None: ...

    @staticmethod
    @abstractmethod
    def rows(box: Box, constants: Constants) -> Rows:
        """The cuts for a box within the root, in the order in which room was made for them."""

    def denominator_ranges(self, box: Box) -> Floats:
        return 1 / box["z"][::-1]

    def write(self, box: Box) -> None:
        for name in self.root:
            self.program.set_many_bounds(self.program.layout.outputs[name], *box[name])
        for block, parts in enumerate(self.rows(box, self.constants).values()):
            self.program.set_cut_block(block, *parts)


class PublishedMethod(Method, ABC):
    """A node's region is its box, with the values of the outputs at the optimum of its relaxation."""

    relaxation_type: type[Relaxation]
    tries_points_of_pruned_boxes = True

    def __init__(self, fractions: Fractions, range_lp: RangeLp, context: Context) -> None:
        self.fractions, self.incumbent, self.clock = fractions, context.incumbent, context.clock
        self.relaxation = self.relaxation_type(fractions, range_lp)
        program = self.relaxation.program
        self.relaxation.write(self.relaxation.root)
        self._lp = Lp(program, context.clock, context.engine)
        self._objective = program.unit_cost(program.layout.outputs["total"][0])
        self.linear_low = range_lp.least(fractions.cost, fractions.offset)
        if self.linear_low == -math.inf:
            raise Unsupported(
                f"The linear part of the objective is unbounded, which the published methods exclude. {USE_AUTO}"
            )

    def start(self) -> list[Node]:
        self.clock.iterations += 1
        return [self.bounded(self.relaxation.root, Node(-math.inf, None, -1))]

    def expand(self, node: Node) -> list[Node]:
        self.clock.iterations += 1
        if not len(self.fractions.numerators) or (node.bound == -math.inf and node.depth > 3):
            raise Stalled
        return self.children(node)

    @abstractmethod
    def children(self, node: Node) -> list[Node]: ...

    def bounded(self, box: Box, parent: Node) -> Node:
        self.clock.count_node()
        if self.incumbent.wants_boxes:
            self.incumbent.shared.boxes.append(self.relaxation.denominator_ranges(box))
        self.relaxation.write(box)
        answer = self._lp.minimize(self._objective)
        if answer.point is None:  # infeasible, or failed: the parent's bound then stands
            return Node(max(answer.bound, parent.bound), (box, None), parent.depth + 1)
        if self.tries_points_of_pruned_boxes or answer.bound < self.incumbent.value:
            self.incumbent.offer(answer.point)
        outputs = answer.point[self._lp.program.variable_count :].copy()
        return Node(answer.bound if answer.bound > -math.inf else parent.bound, (box, outputs), parent.depth + 1)

    def values(self, node: Node, name: str) -> Floats | None:
        """The values of one named output at the optimum of the node's relaxation."""
        program, outputs = self._lp.program, node.region[1]
        return None if outputs is None else outputs[np.array(program.layout.outputs[name]) - program.variable_count]
