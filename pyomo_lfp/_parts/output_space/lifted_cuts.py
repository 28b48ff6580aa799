"""Cuts that also charge for each of the aggregate's variables that leaves its bound.

The aggregate underprices the incumbent. A cut on the outputs alone makes up the difference, but lets the tree's LP
spend it on any variable, which keeps every range wide. The charges are the duals of rows that hold the variables a
little off their bounds (Magnanti and Wong's choice among degenerate duals), as the large LP's reduced costs are mostly
zero.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from ..._algebra import tolerances as tol
from ..._algebra.affine import Affine
from ..._algebra.arrays import Floats, Ints
from ..._lp.oracle import Oracle, cost_unit
from ..._lp.program import Layout, Program
from ..._lp.restart_engine import RestartEngine
from ..._lp.safe_bound import certify
from ..._lp.solver import Lp
from ..._search.context import Context
from .aggregate import Aggregate
from .image import Image

LIFTED_CUTS = "lifted cuts"
_MARGIN = 1e-6  # off a bound, in the scaled problem
_MOST_VARIABLES = 200  # in one cut; those with the least charges are the ones that the tree's LP would use
_NEW_INCUMBENT = 0.05  # of the aggregate's error


class LiftedCut(NamedTuple):
    """`direction @ outputs + entries @ v[variables] >= side`, where v holds the aggregate's variables."""

    direction: Floats
    variables: Ints
    entries: Floats
    side: float


class LiftedCuts:
    def __init__(
        self, context: Context, image: Image, oracle: Oracle, aggregate: Aggregate, aggregate_error: float
    ) -> None:
        self._context, self._image, self._oracle, self._aggregate = context, image, oracle, aggregate
        self._least_gain, self._value = _NEW_INCUMBENT * aggregate_error, math.inf

    @property
    def is_due(self) -> bool:
        incumbent = self._context.incumbent
        return incumbent.point is not None and incumbent.value < self._value - self._least_gain

    def at_incumbent(self) -> LiftedCut | None:
        incumbent = self._context.incumbent
        assert incumbent.point is not None
        self._value = incumbent.value
        return self.along(self._image.gradient(self._image.outputs(incumbent.point)))

    def along(self, direction: Floats) -> LiftedCut | None:
        """None if the variables cannot all leave their bounds, or none is charged for."""
        presolved, outputs, region = self._context.presolved, self._image.outputs, self._aggregate.region
        lower, upper = region.lower + _margin(region.lower), region.upper - _margin(region.upper)
        least, most = Affine(self._aggregate.totals, np.zeros(len(lower))).intervals(*presolved.implied)
        movable = np.flatnonzero(np.minimum(most, upper) > np.maximum(least, lower))
        totals, first = sp.csr_array(self._aggregate.totals[movable]), len(presolved.linear.row_lower)
        program = Program(Layout(presolved.linear.with_rows(totals, lower[movable], upper[movable])), presolved.implied)
        cost = direction @ outputs.matrix
        unit = cost_unit(cost)
        answer = self._warm_lp(program, direction, len(movable)).minimize(cost / unit)
        if answer.point is None or answer.duals is None or not answer.duals[first:].any():
            return None
        # With the bounds as their sides, the rows that are left out of the cut hold for every point.
        program.row_lower[first:], program.row_upper[first:] = region.lower[movable], region.upper[movable]
        duals, charges = answer.duals.copy(), answer.duals[first:]
        charged = np.flatnonzero(charges)
        kept = charged[np.argsort(np.abs(charges[charged]))[:_MOST_VARIABLES]]
        entries, duals[first + kept] = -unit * charges[kept], 0.0
        side = unit * certify(program, (cost + entries @ totals[kept]) / unit, duals, answer.point).bound
        sizes = np.append(outputs.magnitudes(answer.point), abs(totals[kept]) @ np.abs(answer.point))
        terms = float(np.abs(np.append(direction, entries)) @ sizes)
        side += float(direction @ outputs.constant) - (len(direction) + 2) * tol.EPSILON * terms
        return LiftedCut(direction, movable[kept], entries, side) if math.isfinite(side) else None

    def _warm_lp(self, program: Program, direction: Floats, new_rows: int) -> Lp:
        engine, oracle = RestartEngine(program, self._context.clock), self._oracle
        if (basis := oracle.vertices[int((oracle.values @ direction).argmin())].basis) is not None:
            engine.start_from(basis.with_slack_rows(new_rows), is_feasible=False)
        return Lp(program, self._context.clock, lambda *_: engine)


def _margin(bounds: Floats) -> Floats:
    return _MARGIN * np.where(np.isfinite(bounds), 1 + np.abs(bounds), 0.0)
