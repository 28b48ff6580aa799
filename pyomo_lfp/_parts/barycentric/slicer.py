"""Raises a piece's bound towards the sum of the ratios' convex envelopes over the whole piece."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from ..._algebra.arrays import Floats, Ints
from ..._algebra.quasi_newton import ascend
from ..._runtime.clock import Clock
from .frame import Frame
from .piece import Multipliers, Piece
from .simplex import Unsuitable
from .slice_dual import KNOTS, SmoothedDual, Table, evaluation_work
from .slice_planes import planes

_MOST_STAGES, _FIRST_STAGES = 20, 4
_LEAST_STEPS, _STEPS_PER_ROW, _MEMORY = 50, 2.5, 6
# As shares of the gap: the softness of the minimum, the least gain of a stage, and how far up a vertex still matters.
_SOFTNESS, _LEAST_PROGRESS, _HORIZON = 0.15, 0.08, 3.0
_LEAST_GAP = 0.2  # of the usual one; with a sharper minimum the ascent crawls
_LEAST_VERTICES, _ROWS_AT_ONCE, _NEGLIGIBLE = 25, 20, 1e-3


class Slicer:
    """In stages, each with the vertices and rows that matter then, and with a softness to suit the gap that is left."""

    def __init__(self, frame: Frame, piece: Piece, cutoff: float, clock: Clock) -> None:
        self._frame, self._piece, self._cutoff, self._clock = frame, piece, cutoff, clock
        self._rows, knots = piece.rows(frame, cutoff), np.geomspace(piece.z_low, piece.z_high, KNOTS)
        self._multipliers = _moved(piece.multipliers, knots) if piece.multipliers else _first(frame, piece, knots)
        self._certify()
        self._best = self._plane
        heights = piece.planes - piece.planes.min(axis=1, keepdims=True)
        self._vertices: Ints = np.flatnonzero((heights < _HORIZON * piece.usual_gap).any(axis=0))
        self.shares = np.full(len(self._plane), 1 / len(self._plane))
        """The relaxation's point."""

    def run(self, known: float, on_bound: Callable[[float], None]) -> Piece:
        """`known` is a bound that the multipliers are likely to reach again."""
        piece, reached = self._piece, max(self._plane.min(), known)
        on_bound(float(self._plane.min()))
        for stage in range(_MOST_STAGES):
            gap = max(self._cutoff - reached, _LEAST_GAP * piece.usual_gap)
            is_young = piece.multipliers is None and stage < _FIRST_STAGES
            self._choose_vertices(reached + _HORIZON * gap)
            self._choose_rows(_SOFTNESS * gap)
            was_cut_short = self._ascend(_SOFTNESS * gap, is_young)
            if (bound := float(self._plane.min())) > self._best.min():
                self._best = self._plane
                on_bound(bound)
            lacks_vertices = bound < self._plane[self._vertices].min() - _SOFTNESS * gap
            has_gained = bound > reached + _LEAST_PROGRESS * (self._cutoff - reached)
            if not (is_young or was_cut_short or lacks_vertices or has_gained):
                break
            reached = max(reached, bound)
        losses = piece.ratios(self._frame, self.shares) - self._ratio_planes @ self.shares
        return piece.with_plane(self._best)._replace(multipliers=self._multipliers, losses=losses)

    def _ascend(self, softness: float, is_young: bool) -> bool:
        """Says whether another stage is owed."""
        self._clock.check()
        (knots, rows, values), vertices, dual = self._multipliers, self._vertices, self._dual(softness)
        steps = max(int(_STEPS_PER_ROW * len(rows)), _LEAST_STEPS)
        dual(values)
        # The dual sees only some slices, so it can be higher than the proof.
        dual.target = max(dual.hard_value - (self._plane[vertices].min() - self._cutoff), 0.0) + softness / 2
        values = ascend(dual, values, steps, _MEMORY)
        self._clock.work += dual.calls * evaluation_work(knots.shape[1], len(rows), len(vertices))
        needs_digits = dual.calls < steps and values.dtype == np.float32 and not (dual.is_enough or is_young)
        self._multipliers = Multipliers(knots, rows, values.astype(float) if needs_digits else values)
        self._certify()
        if np.isfinite(dual.shares).all():
            self.shares[:] = 0.0
            self.shares[vertices] = dual.shares
        return needs_digits or dual.is_enough

    def _certify(self) -> None:
        frame, (knots, rows, values) = self._frame, self._multipliers
        self._ratio_planes = each = planes(frame.y, frame.z, self._rows.take(rows), knots, values)
        self._clock.work += 1e-6 * (200 + 0.3 * each.size)
        size = np.abs(each).sum(axis=0) + np.abs(frame.linear)
        self._plane: Floats = each.sum(axis=0) + frame.linear - frame.rounding * size
        if not np.isfinite(self._plane).all():
            raise Unsuitable

    def _dual(self, softness: float) -> SmoothedDual:
        frame, (knots, rows, values), vertices = self._frame, self._multipliers, self._vertices
        y, z, linear = frame.y.at[:, vertices], frame.z.at[:, vertices], frame.linear[vertices] - self._cutoff
        table = Table(y, z, self._rows.at[np.ix_(rows, vertices)], linear)
        return SmoothedDual(table, knots.astype(values.dtype), softness)

    def _choose_vertices(self, horizon: float) -> None:
        lowest = np.argsort(self._plane)[: max(_LEAST_VERTICES, int(np.count_nonzero(self._plane < horizon)))]
        self._vertices = np.union1d(self._vertices, lowest)

    def _choose_rows(self, softness: float) -> None:
        """Those that the slices' points break most join, and those with hardly a price leave."""
        (knots, rows, values), dual = self._multipliers, self._dual(softness)
        dual(values)
        slopes, curvatures = dual.along_rows(self._rows.at[:, self._vertices])
        gains = (np.maximum(slopes, 0) ** 2 / curvatures).sum(axis=(0, 1))
        gains[rows] = 0.0
        joining = np.argsort(-gains)[: min(_ROWS_AT_ONCE, int(np.count_nonzero(gains > _NEGLIGIBLE)))]
        stays = (values[..., 1:] ** 2 * curvatures[..., rows]).sum(axis=(0, 1)) > _NEGLIGIBLE * softness**2
        zeros = np.zeros((*knots.shape, len(joining)), dtype=values.dtype)
        values = np.ascontiguousarray(np.concatenate([values[..., np.append(True, stays)], zeros], axis=2))
        self._multipliers = Multipliers(knots, np.append(rows[stays], joining), values)


def _first(frame: Frame, piece: Piece, knots: Floats) -> Multipliers:
    values = np.zeros((*knots.shape, 1))
    values[..., 0] = piece.ratios(frame, np.full(len(frame.linear), 1 / len(frame.linear)))
    return Multipliers(knots, np.zeros(0, dtype=int), values.astype(np.float32))


def _moved(old: Multipliers, knots: Floats) -> Multipliers:
    """Interpolated at other knots."""
    k, i = np.clip((knots[:, None] >= old.knots).sum(axis=1) - 1, 0, KNOTS - 2), np.arange(knots.shape[1])
    shares = np.clip((knots - old.knots[k, i]) / (old.knots[k + 1, i] - old.knots[k, i] + 1e-300), 0, 1)[..., None]
    values = (1 - shares) * old.values[k, i] + shares * old.values[k + 1, i]
    return Multipliers(knots, old.rows, values.astype(np.float32))
