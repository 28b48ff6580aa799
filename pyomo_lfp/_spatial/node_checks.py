"""Checks the node loop's boxes, cuts, bounds and MIPs against a known solution. See `debug_solution.py`."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from .._algebra.affine import Affine, Polyhedron
from .._algebra.arrays import Mask
from .._lp.mip import solve_mip
from .._runtime.clock import Clock
from .._search.debug_solution import TOLERANCE, DebugSolution, is_within, lies_in, meets_rows
from .._search.incumbent import Incumbent
from .node import Region
from .relaxation.box import Box
from .relaxation.envelope import Envelope


class NodeChecks:
    def __init__(self, debug: DebugSolution, envelope: Envelope, incumbent: Incumbent) -> None:
        self._debug, self._envelope, self._incumbent = debug, envelope, incumbent
        self._core, self._lifted = envelope.presolved.core, envelope.lifted(debug.point)

    def holds(self, region: Region) -> bool:
        """Says whether the region holds the solution, to within the tolerance."""
        x, count = self._debug.point, self._lifted[self._envelope.count]
        is_in_band = region.band is None or bool(np.all((region.band[0] <= count) & (count <= region.band[1])))
        has_integers = is_within(region.lower, x[self._core.integer], region.upper)
        return is_in_band and has_integers and self.holds_boxes(region.boxes)

    def holds_boxes(self, boxes: Sequence[Box]) -> bool:
        r_low, r_high, z_low, z_high, shift, w_low, w_high = np.reshape([box[:7] for box in boxes], (-1, 7)).T
        y, z, r = (self._lifted[outputs] for outputs in (self._envelope.y, self._envelope.z, self._envelope.r))
        holds_w = is_within(w_low, y + shift * z, w_high, np.abs(y) + np.abs(shift * z))
        return holds_w and is_within(r_low, r, r_high) and is_within(z_low, z, z_high)

    def must_keep(self, region: Region) -> bool:
        """Says whether the solution is inside the region beyond doubt, and not just within the tolerance of it."""
        x, core = self._debug.point, self._core
        ends = np.reshape([box[:4] for box in region.boxes], (-1, 4)).T
        integers, r, z = x[core.integer], core.ratios(x), core.denominators(x)
        inside = (region.lower, integers, region.upper), (ends[0], r, ends[1]), (ends[2], z, ends[3])
        is_inside = all(np.all((low <= values) & (values <= high)) for low, values, high in inside)
        return is_inside and self.holds(region)

    def after(self, step: str, region: Region, bound: float, must_keep: bool) -> None:
        """Requires that every cut for all nodes keeps the solution, and all else too if the node must keep it."""
        debug, envelope, rows = self._debug, self._envelope, self._envelope.program.snapshot()
        lasting = np.arange(envelope.program.fixed_count + envelope.box_row_count, len(rows.row_lower))
        debug.require(meets_rows(rows.take_rows(lasting), self._lifted), step, "a cut")
        if must_keep and not debug.is_excused(self._incumbent):
            debug.require(debug.is_above(bound), step, "the node's bound")
            debug.require(self.holds(region._replace(boxes=tuple(envelope.boxes))), step, "a box or an integer's range")
            debug.require(meets_rows(rows, self._lifted), step, "a row of the relaxation")

    def of_mip(self, plain: Polyhedron, extended: Polyhedron, integer: Mask) -> None:
        """Requires that the new columns have values that go with the solution, if the plain relaxation holds it."""
        width, x = len(plain.lower), self._lifted.copy()
        x[self._envelope.total] = 0.0
        if len(extended.lower) == width or not (np.all((plain.lower <= x) & (x <= plain.upper)) and lies_in(plain, x)):
            return
        known = Affine(extended.matrix[:, :width], np.zeros(len(extended.row_lower)))
        sides = extended.row_lower - known(x), extended.row_upper - known(x)
        rest = Polyhedron(extended.matrix[:, width:], *sides, extended.lower[width:], extended.upper[width:])
        rest = rest.loosened(TOLERANCE * (1 + known.magnitudes(x)))
        answer = solve_mip(rest, integer[width:], np.zeros(len(rest.lower)), Clock())
        self._debug.require(answer.bound < math.inf, "piecewise MIP", "a row")
