"""Checks every step of a search against a known solution, as SCIP's debug mode does.

The final answer hides most faults in a proof, because a heuristic has usually found the optimum first. So under a
private option the search is given a feasible point, which it does not use. Each reduction, range, cut, box and prune
must keep that point, unless a bound at or below its value has been noted as discarded.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .._algebra import tolerances as tol
from .._algebra.affine import Affine, Polyhedron
from .._algebra.arrays import Floats
from .._problem.problem import Problem
from .._reductions.presolve.presolved import Presolved
from .incumbent import Incumbent, PointMap

# The solution itself is feasible only to the solver's tolerance, and a derived range can magnify that.
TOLERANCE = 1e-5


class LostSolution(AssertionError):
    """A step has cut off the known solution. That is a fault in the solver, never in the model."""


def is_within(lower: Floats, values: Floats, upper: Floats, sizes: Floats | float = 0.0) -> bool:
    """Says whether all values lie in their ranges, up to the tolerance on numbers of these sizes."""
    slack = TOLERANCE * (1 + np.maximum(sizes, np.abs(values)))
    return bool(np.all((lower - slack <= values) & (values <= upper + slack)))


def meets_rows(region: Polyhedron, x: Floats) -> bool:
    rows = Affine(region.matrix, np.zeros(len(region.row_lower)))
    return is_within(region.row_lower, rows(x), region.row_upper, rows.magnitudes(x))


def lies_in(region: Polyhedron, x: Floats) -> bool:
    return is_within(region.lower, x, region.upper) and meets_rows(region, x)


@dataclass(frozen=True, eq=False)
class DebugSolution:
    """It is a feasible point of one problem, in that problem's variables and units."""

    problem: Problem
    point: Floats

    @property
    def value(self) -> float:
        return max(self.problem.objective(self.point), self.problem.floor)

    @property
    def slack(self) -> float:
        """A bound may exceed the value by this much before that counts as a fault."""
        return TOLERANCE * (1 + self.problem.objective_magnitude(self.point))

    def require(self, is_kept: bool, step: str, what: str) -> None:
        if not is_kept:
            value = self.value * self.problem.objective_unit
            raise LostSolution(f"{step}: {what} cuts off the known solution, whose value is {value:.10g}")

    def is_above(self, bound: float) -> bool:
        return bound <= self.value + self.slack

    def is_excused(self, incumbent: Incumbent) -> bool:
        """Says whether the bound that will be reported already allows for the loss of this point."""
        return self.is_above(incumbent.discarded)

    def reduced(self, problem: Problem, project: PointMap, step: str) -> DebugSolution:
        """Returns the same solution in a reduced problem, where it must be feasible and no worse."""
        region, x, unit = problem.region, project(self.point), problem.objective_unit / self.problem.objective_unit
        # A shift takes a distance for a short decimal if it lies within the rounding of the variable's old value.
        rounding = np.abs(project(self.point * (1 + tol.CANCELLED)) - x)
        self.require(is_within(region.lower - rounding, x, region.upper + rounding), step, "a bound")
        # A later shift would turn a miss within the tolerance into one beyond it.
        reduced = DebugSolution(problem, x := np.clip(x, region.lower, region.upper))
        holds = is_within(region.row_lower, problem.activities(x), region.row_upper, problem.row_magnitudes(x))
        self.require(holds, step, "a row")
        self.require(self.is_above((reduced.value - reduced.slack) * unit), step, "the objective")
        return reduced

    def check_ranges(self, presolved: Presolved, step: str) -> None:
        """Requires that the linear region, the curved rows and every range hold the point."""
        x, core = self.point, presolved.core
        self.require(lies_in(presolved.linear, x), step, "the linear region")
        self.require(is_within(presolved.implied[0], x, presolved.implied[1]), step, "an implied bound")
        holds = is_within(core.region.row_lower, core.activities(x), core.region.row_upper, core.row_magnitudes(x))
        self.require(holds, step, "a curved row")
        self.require(
            is_within(presolved.z_floor, core.denominators(x), presolved.z_high), step, "a denominator's range"
        )
        self.require(is_within(presolved.r_low, core.ratios(x), presolved.r_high), step, "a ratio's range")
