"""LPs over a piece's rows. They hold no envelope, so they are small."""

from __future__ import annotations

import math
from dataclasses import replace
from functools import partial

import numpy as np
import scipy.sparse as sp

from ..._algebra.affine import Affine, Polyhedron
from ..._algebra.arrays import Floats
from ..._bounds.dinkelbach import Dinkelbach
from ..._bounds.tightening import tightened
from ..._local.frank_wolfe import FrankWolfe
from ..._lp.solver import Answer, Lp
from ..._search.context import Context
from .frame import Frame
from .piece import Piece

_NARROWED_SHARE = 0.3  # of the ratios, those with the largest losses
_DINKELBACH_STEPS, _LEAST_GAIN = 2, 0.03


class Closed(Exception):
    """No point of the piece lies below the cutoff."""


class Polytope:
    def __init__(self, context: Context, frame: Frame, piece: Piece) -> None:
        self._context, self._frame, self._piece = context, frame, piece
        context.incumbent.discard(context.incumbent.cutoff)
        rows, count = piece.rows(frame, context.incumbent.cutoff), len(frame.linear)
        # The shares sum to 1. Less its value at the corner, a sparse row is sparse again.
        corner, room = rows.at[:, -1], 3 * rows.error
        lower = np.full(len(room), -np.inf)
        matrix = sp.csr_array(np.vstack([rows.at - corner[:, None], np.ones(count)]))
        self._region = Polyhedron(
            matrix, np.append(lower, 1.0), np.append(room - corner, 1.0), np.zeros(count), np.full(count, np.inf)
        )
        self._box = np.zeros(count), np.ones(count)
        self._lp = Lp.over(self._region, context.clock, self._box)

    def least(self, values: Floats, slack: float = 0.0, useless: float = -np.inf) -> Answer:
        unit = 2.0 ** np.frexp(np.abs(values).max())[1]
        answer = self._lp.minimize(values / unit, slack / unit, useless / unit)
        if answer.infeasible:
            raise Closed
        return Answer(max(answer.bound * unit, values.min()), answer.point)

    def narrowed(self) -> Piece:
        z, piece = self._frame.z, self._piece
        low, high, waiting, seen = piece.z_low.copy(), piece.z_high.copy(), piece.z_low < piece.z_high, []
        if piece.losses is not None:
            waiting &= piece.losses >= np.quantile(piece.losses, 1 - _NARROWED_SHARE)

        def least(i: int, sign: float, slack: float, useless: float) -> float:
            answer = self.least(sign * z.at[i], slack, useless)
            seen.extend([] if answer.point is None else [z.at @ answer.point])
            return float(answer.bound - z.error[i])

        def attained(i: int, sign: float) -> float:
            return min((sign * values[i] for values in seen), default=math.inf)

        for i in np.flatnonzero(waiting).tolist():
            low[i], high[i] = tightened(low[i], high[i], partial(least, i), partial(attained, i), _LEAST_GAIN)
        if np.any(low > high):
            raise Closed
        return piece._replace(z_low=low, z_high=high)

    def ratio_floors(self, guesses: Floats, sign: float = 1.0) -> Floats:
        """Bounds from below on each weighted ratio times the sign, none above its guess."""
        y, z, z_low = self._frame.y, self._frame.z, self._piece.z_low

        def excess(i: int, level: float) -> tuple[float, float]:
            bound, point = self.least(sign * y.at[i] - level * z.at[i])[:2]
            error = 2 * (y.error[i] + abs(level) * z.error[i]) + self._frame.rounding * abs(level) * z_low[i]
            value = math.inf if point is None else float(sign * y.at[i] @ point / max(z.at[i] @ point, z_low[i]))
            return min(bound - error, 0.0), min(value, level)

        steps = (Dinkelbach(partial(excess, i), guess, z_low[i], math.inf) for i, guess in enumerate(guesses.tolist()))
        return np.array([each.raise_floor(_DINKELBACH_STEPS) for each in steps])

    def descend(self, shares: Floats) -> Floats | None:
        """A local optimum, from the vertex to which the objective points at these shares."""
        context, frame, piece = self._context, self._frame, self._piece
        slopes = (frame.y.at - piece.ratios(frame, shares)[:, None] * frame.z.at).T
        start = self.least(frame.linear + slopes @ (1 / piece.denominators(frame, shares))).point
        if start is None or not np.all(frame.z.at @ start > 0):
            return None
        y, z = (Affine(sp.csr_array(values.at), np.zeros(len(values.at))) for values in (frame.y, frame.z))
        core = replace(context.presolved.core, numerators=y, denominators=z, weights=np.ones(len(y)), cost=frame.linear)
        descent = FrankWolfe(
            replace(context.presolved, core=core, linear=self._region, implied=self._box), context.clock
        )
        descent.lp = self._lp
        return descent.run(start, 1e-3 * context.incumbent.gap)
