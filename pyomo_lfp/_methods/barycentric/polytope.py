"""LPs over a piece's rows. They hold no envelope, so they are small."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from ..._local.frank_wolfe import FrankWolfe
from ..._lp.solver import Answer, Lp
from ..._problem import Affine, Floats, Polyhedron
from ..context import Context
from .frame import Frame
from .piece import Piece

# As shares of a range's width: an LP that cannot gain the first is skipped, and one may fall short by the second.
_LEAST_GAIN, _SLACK = 0.03, 0.02
_NARROWED_SHARE = 0.3  # of the ratios, those with the largest losses
_DINKELBACH_STEPS = 2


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
        functions, ends = np.vstack([z.at, -z.at]), np.append(piece.z_low, -piece.z_high)
        widths, errors = np.tile(piece.z_high - piece.z_low, 2), np.tile(z.error, 2)
        useless, room = ends + _LEAST_GAIN * widths, np.zeros(len(ends))
        waiting = widths > 0
        if piece.losses is not None:
            waiting &= np.tile(piece.losses >= np.quantile(piece.losses, 1 - _NARROWED_SHARE), 2)
        while waiting.any():
            k = np.flatnonzero(waiting)[room[waiting].argmin()]  # the nearest end takes the fewest pivots
            waiting[k] = False
            answer = self.least(functions[k], _SLACK * widths[k], useless[k])
            ends[k] = max(ends[k], answer.bound - errors[k])
            if answer.point is not None:
                room = (functions @ answer.point - useless) / widths
                waiting &= room > 0
        low, high = ends[: len(z.at)], -ends[len(z.at) :]
        if np.any(low > high):
            raise Closed
        return piece._replace(z_low=low, z_high=high)

    def ratio_floors(self, guesses: Floats, sign: float = 1.0) -> Floats:
        """Bounds from below on each weighted ratio times the sign, none above its guess."""
        y, z, z_low = self._frame.y, self._frame.z, self._piece.z_low
        floors = np.full(len(guesses), -np.inf)
        for i, guess in enumerate(guesses.tolist()):
            for _ in range(_DINKELBACH_STEPS):
                answer = self.least(sign * y.at[i] - guess * z.at[i])
                least = min(answer.bound - 2 * (y.error[i] + abs(guess) * z.error[i]), 0.0)
                floors[i] = max(floors[i], guess + least / z_low[i] - self._frame.rounding * abs(guess))
                if answer.point is None:
                    break
                guess = min(guess, float(sign * y.at[i] @ answer.point / max(z.at[i] @ answer.point, z_low[i])))
        return floors

    def descend(self, shares: Floats) -> Floats | None:
        """A local optimum, from the vertex to which the objective points at these shares."""
        context, frame, piece = self._context, self._frame, self._piece
        slopes = (frame.y.at - piece.ratios(frame, shares)[:, None] * frame.z.at).T
        start = self.least(frame.linear + slopes @ (1 / piece.denominators(frame, shares))).point
        if start is None or not np.all(frame.z.at @ start > 0):
            return None
        y, z = (Affine(sp.csr_array(values.at), np.zeros(len(values.at))) for values in (frame.y, frame.z))
        core = replace(context.domain.core, numerators=y, denominators=z, weights=np.ones(len(y)), cost=frame.linear)
        descent = FrankWolfe(replace(context.domain, core=core, linear=self._region, implied=self._box), context.clock)
        descent.lp = self._lp
        return descent.run(start, 1e-3 * context.incumbent.gap)
