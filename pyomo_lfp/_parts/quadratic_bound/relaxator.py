"""Bounds the whole problem by the planes of `quadratic.py` about the best point, in rounds.

Points that beat the cutoff lie under each plane, which leaves the ratios less far to fall. That makes the next
quadratic closer to the objective, and the next plane higher.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from contextlib import suppress
from functools import partial

import numpy as np
import scipy.sparse as sp

from ..._algebra import tolerances as tol
from ..._algebra.affine import Polyhedron
from ..._algebra.arrays import Floats
from ..._bounds.dinkelbach import Dinkelbach
from ..._lp.solver import Answer, Lp
from ..._reductions.presolve.presolved import Presolved
from ..._runtime.clock import Clock
from ..._spatial.node import NodeState
from ..._spatial.workspace import Part
from .frame import Frame, Values
from .quadratic import Quadratic
from .simplex import Unsuitable, simplex_near

# Each step finds the eigenvalues of a dense matrix, whose order is about the number of variables and rows.
_LARGEST_ORDER = 400
# Each round aims to divide the gap by this. A higher aim takes the ascent far longer.
_GAP_DIVISOR = 15
# A round's plane keeps this share of the tangent's slope, to cut with.
_TILT = 0.5
# Once the gap is within this multiple of the room under the best value, one flat plane can close it.
_LAST_ROUND = 100
# The last plane may use this share of that room, which leaves the rest for rounding.
_ROOM_USED = 0.9
# The second of Dinkelbach's steps nearly always finds a ratio's least value.
_DINKELBACH_STEPS = 2


def is_small_and_bounded(presolved: Presolved) -> bool:
    core, region = presolved.core, presolved.linear
    if not core.ratio_count or core.has_integers or not presolved.has_plain_ratios:
        return False
    if presolved.is_open or not np.isfinite(presolved.implied).all() or not np.all(core.weights > 0):
        return False
    rows = len(region.row_lower) + int(np.count_nonzero(region.upper <= presolved.implied[1]))
    return core.variable_count + rows < _LARGEST_ORDER


class QuadraticBound(Part):
    """Its bound holds for the whole problem, so it is found once and given to each node."""

    name = "quadratic bound"
    _bound: float | None = None

    def relax(self, state: NodeState) -> None:
        if self._bound is None:
            self._bound = -math.inf
            self.space.context.announce(f"many ratios with narrow denominators: {self.name}")
            with suppress(Unsuitable), np.errstate(all="ignore"):
                for bound in self._rounds(state.node.bound):
                    self._bound = max(self._bound, bound)
                    state.raise_bound(bound)
                    self.space.incumbent.report_progress()
        state.raise_bound(self._bound)

    def _rounds(self, bound: float) -> Iterator[float]:
        """Yields bounds for as long as each halves the gap. The given one only sets the first round's aim."""
        presolved, incumbent, clock = self.space.presolved, self.space.incumbent, self.space.clock
        assert incumbent.point is not None
        frame = Frame(presolved, simplex_near(presolved, incumbent.point, clock))
        centre = frame.shares(incumbent.point)
        if not np.all(frame.z.at @ centre > presolved.z_low / 2):
            return
        incumbent.discard(cutoff := incumbent.cutoff)
        quadratic, polytope = Quadratic(frame, centre, clock), Polytope(frame, presolved.z_low, clock)
        room, gap = quadratic.value - cutoff, cutoff - bound
        while gap > 0 and room > 0:
            falls = quadratic.levels - polytope.ratio_floors(quadratic.levels)
            aim = (_ROOM_USED * room, 0.0) if gap < _LAST_ROUND * room else (gap / _GAP_DIVISOR, _TILT)
            if (plane := quadratic.plane(falls, *aim)) is None or not np.isfinite(plane).all():
                return
            polytope.hold_under(plane, cutoff)
            yield (bound := min(polytope.least(plane - cutoff).bound, 0.0) + cutoff)
            if cutoff - bound > gap / 2:
                return
            gap = cutoff - bound


class Polytope:
    """It holds the shares that meet the rows and lie under the planes so far."""

    def __init__(self, frame: Frame, z_low: Floats, clock: Clock) -> None:
        self._frame, self._z_low, self._clock, self._rows = frame, z_low, clock, frame.rows
        self._lp = self._new_lp()

    def hold_under(self, plane: Floats, cutoff: float) -> None:
        size = np.abs(plane).max() + abs(cutoff)
        row = Values(plane[None] - cutoff, np.array([tol.EPSILON * size])).normalised()
        self._rows = Values(np.vstack([self._rows.at, row.at]), np.append(self._rows.error, row.error))
        self._lp = self._new_lp()

    def least(self, values: Floats) -> Answer:
        unit = 2.0 ** np.frexp(np.abs(values).max())[1]
        answer = self._lp.minimize(values / unit)
        return Answer(max(answer.bound * unit, values.min()), answer.point)

    def ratio_floors(self, guesses: Floats) -> Floats:
        """Returns a bound from below on each weighted ratio, which is never above its guess."""
        y, z, z_low = self._frame.y, self._frame.z, self._z_low

        def excess(i: int, level: float) -> tuple[float, float]:
            bound, point = self.least(y.at[i] - level * z.at[i])[:2]
            error = 2 * (y.error[i] + abs(level) * z.error[i]) + self._frame.rounding * abs(level) * z_low[i]
            value = math.inf if point is None else float(y.at[i] @ point / max(z.at[i] @ point, z_low[i]))
            return min(bound - error, 0.0), min(value, level)

        steps = (Dinkelbach(partial(excess, i), guess, z_low[i], math.inf) for i, guess in enumerate(guesses.tolist()))
        return np.array([each.raise_floor(_DINKELBACH_STEPS) for each in steps])

    def _new_lp(self) -> Lp:
        # The shares sum to 1. Less its value at the corner, a sparse row is sparse again.
        rows, count = self._rows, len(self._frame.linear)
        corner = rows.at[:, -1]
        matrix = sp.csr_array(np.vstack([rows.at - corner[:, None], np.ones(count)]))
        sides = np.append(np.full(len(corner), -np.inf), 1.0), np.append(3 * rows.error - corner, 1.0)
        region = Polyhedron(matrix, *sides, np.zeros(count), np.full(count, np.inf))
        return Lp.over(region, self._clock, (np.zeros(count), np.ones(count)))
