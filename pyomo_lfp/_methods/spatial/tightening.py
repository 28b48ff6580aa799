"""Shrinks cells to what the relaxation allows below the cutoff, by minimising and maximising w, z and r.

The tangents' error depends on the range of w alone, so a quick round proves only that range. The shift and the
tangent points need no proof, and are read off the points at which recent LPs ended.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Hashable, Iterable

import numpy as np

from ... import _tolerances as tol
from ..._lp.solver import Answer, Lp
from ..._problem import Floats
from ..._search.incumbent import Incumbent
from .relaxation.cell import Cell, diagonal_shift
from .relaxation.envelope import Envelope

# As shares of a range's width: an LP that cannot gain the first is skipped, and one may fall short by the second.
_LEAST_GAIN, _SLACK = 0.02, 0.02
_DINKELBACH_STEPS = 2
_FEWEST_POINTS = 4
_POINTS_PER_RATIO, _MOST_POINTS = 4, 400
_LEAST_SHIFT = 1.2  # twice that for a proved box, as the points fall short of the true ranges
_SPREAD = (-0.75, -0.28, 0.0, 0.28, 0.75)  # of the tangents, about the best point


class _Empty(Exception):
    """No point of the node lies below the cutoff."""


class Tightener:
    def __init__(self, envelope: Envelope, lp: Lp, incumbent: Incumbent) -> None:
        self._envelope, self._lp, self._incumbent = envelope, lp, incumbent
        count = len(envelope.cells)
        self._points = np.zeros((count, 2, min(max(_POINTS_PER_RATIO * count, 8), _MOST_POINTS)))
        self._seen = self._seen_before_round = 0
        self._centre: Floats = np.zeros((2, count))
        self._uses_cutoff = True
        self.sharpen: Callable[[Answer, float], bool] = lambda answer, slack: False
        """Where the LP lacks rows, this may add some against an answer, and says whether it did."""

    def forget(self) -> None:
        """The points seen so far belong to another node."""
        self._seen = 0

    @property
    def seen(self) -> int:
        return self._seen

    def points_since(self, seen: int) -> Floats:
        """y and z of every ratio, at each point after the first `seen` that is still kept."""
        room = self._points.shape[2]
        return self._points[:, :, np.arange(max(seen, self._seen - room), self._seen) % room]

    def learn(self, points: Floats) -> None:
        """Takes in what `points_since` gave elsewhere."""
        self._points[:, :, (self._seen + np.arange(points.shape[2])) % self._points.shape[2]] = points
        self._seen += points.shape[2]

    def run(self, ratios: Iterable[int], point: Floats | None, is_quick: bool, uses_cutoff: bool = True) -> bool:
        """One round, from the relaxation's optimal point if it has one. Says whether anything is left of the node."""
        envelope = self._envelope
        self._seen_before_round, self._uses_cutoff = self._seen, uses_cutoff
        if point is not None:
            self._remember(point)
            self._centre = self._best_outputs(point)
        try:
            for i in ratios:
                if i in envelope.curves:
                    self._tighten_z(i)
                elif not (is_quick and self._tighten_w_alone(i)):
                    self._tighten_z(i)
                    self._tighten_r(i)
                    self._tighten_w(i)
        except _Empty:
            return False
        finally:
            envelope.set_cutoff(math.inf)
        return True

    def _best_outputs(self, point: Floats) -> Floats:
        """y and z at the incumbent if the node holds it, as the node will shrink to it; else at the LP's point."""
        envelope, best = self._envelope, self._incumbent.point
        if best is not None:
            y, z = envelope.domain.core.numerators(best), envelope.domain.core.denominators(best)
            pairs = zip(envelope.cells, (y / z).tolist(), z.tolist())
            if all(cell.r_low <= r <= cell.r_high and cell.z_low <= z <= cell.z_high for cell, r, z in pairs):
                return np.array([y, z])
        return point[envelope.y.start : envelope.z.stop].reshape(2, -1)

    def _tighten_w_alone(self, i: int) -> bool:
        """Says whether that worked. It needs some points to go by, and w must come out positive."""
        cell = self._envelope.cells[i]
        if self._seen < _FEWEST_POINTS or cell.is_open:
            return False
        y, z = self._recent(i, 0)
        ratios, bottoms = (y / np.maximum(z, cell.z_low)).tolist(), z.tolist()
        box = min(ratios), max(ratios), max(min(bottoms), cell.z_low), max(bottoms)
        has_spread = box[1] - box[0] > tol.LP_FEASIBILITY and box[3] > box[2] * (1 + tol.LP_FEASIBILITY)
        cell = cell.reshifted(diagonal_shift(*box, _LEAST_SHIFT) if has_spread else cell.shift)
        if cell.w_high == math.inf:
            return False
        low, high = self._range(i, 1.0, cell.shift, cell.w_low, cell.w_high)
        if low > high:
            raise _Empty
        if low <= 0:
            return False
        y, z = self._recent(i, 0)
        slopes = (np.sqrt(np.maximum(y + cell.shift * z, low)) / np.maximum(z, cell.z_low)).tolist()
        y_best, z_best = self._centre[:, i].tolist()
        best, least_reach = (
            math.sqrt(max(y_best + cell.shift * z_best, low)) / max(z_best, cell.z_low),
            (high / low) ** 0.25,
        )
        below, above = max(best / min(slopes), least_reach), max(max(slopes) / best, least_reach)
        spread = tuple(best * (below if k < 0 else above) ** k for k in _SPREAD)
        self._set(i, cell._replace(w_low=low, w_high=high, slopes=spread))
        return True

    def _tighten_w(self, i: int) -> None:
        self._set(i, self._envelope.cells[i].reshifted())
        cell = self._envelope.cells[i]
        if cell.w_high < math.inf:
            low, high = self._range(i, 1.0, cell.shift, cell.w_low, cell.w_high)
            self._set(i, cell._replace(w_low=low, w_high=high))

    def _tighten_z(self, i: int) -> None:
        cell = self._envelope.cells[i]
        low, high = self._range(i, 0.0, 1.0, cell.z_low, cell.z_high)
        self._set(i, cell._replace(z_low=low if low > tol.ZERO_DENOMINATOR else cell.z_low, z_high=high))

    def _tighten_r(self, i: int) -> None:
        cell = self._envelope.cells[i]
        if cell.z_low > 0:
            low, high = self._least_ratio(i, 1.0, cell.r_low, cell), -self._least_ratio(i, -1.0, -cell.r_high, cell)
            self._set(i, cell._replace(r_low=low, r_high=high))

    def _range(self, i: int, on_y: float, on_z: float, low: float, high: float) -> tuple[float, float]:
        width = high - low if high < math.inf else 0.0
        ends = []
        for sign, end in (1.0, low), (-1.0, -high):
            useless = end + _LEAST_GAIN * width
            attained = np.dot((sign * on_y, sign * on_z), self._recent(i, self._seen_before_round))
            if min(attained.tolist(), default=math.inf) > useless:
                end = max(end, self._least(i, sign * on_y, sign * on_z, _SLACK * width, useless, (i, on_y, sign)).bound)
            ends.append(end)
        return ends[0], -ends[1]

    def _least_ratio(self, i: int, sign: float, end: float, cell: Cell) -> float:
        """Dinkelbach steps on `sign * r`: `v = min(y - guess z)` proves `r >= guess + v / z` for some z in range."""
        width = cell.r_high - cell.r_low if cell.r_high - cell.r_low < math.inf else 0.0
        y, z = self._recent(i, self._seen_before_round)
        guess = min((sign * y / np.maximum(z, cell.z_low)).tolist(), default=max(end + width / 2, 0.0))
        for step in range(_DINKELBACH_STEPS):
            if guess <= end + _LEAST_GAIN * width:
                break
            answer = self._least(
                i, sign, -guess, _SLACK * width * cell.z_low, -math.inf, None if step else (i, "r", sign)
            )
            if answer.point is None:
                break
            proved = guess + answer.bound / (cell.z_low if answer.bound < 0 else cell.z_high)
            end = max(end, proved - 4 * tol.EPSILON * (abs(guess) + abs(proved)))
            guess = float(sign * answer.point[self._envelope.y[i]] / max(answer.point[self._envelope.z[i]], cell.z_low))
        return end

    def _least(self, i: int, on_y: float, on_z: float, slack: float, useless: float, basis_key: Hashable) -> Answer:
        envelope, incumbent = self._envelope, self._incumbent
        if self._uses_cutoff:
            envelope.set_cutoff(incumbent.cutoff)
            incumbent.discard(incumbent.cutoff)
        cost = np.zeros(envelope.program.width)
        cost[envelope.y[i]], cost[envelope.z[i]] = on_y, on_z
        answer = self._lp.minimize(cost, slack, useless, basis_key)
        if self.sharpen(answer, slack):
            answer = self._lp.minimize(cost, slack, useless, basis_key)
        if answer.infeasible:
            raise _Empty
        if answer.point is not None:
            misses = envelope.ratios(answer.point) - self._remember(answer.point)[2]
            if (
                answer.point[envelope.total] + envelope.domain.core.weights @ misses
                < incumbent.value - 0.01 * incumbent.gap
            ):
                incumbent.offer(answer.point)
        return answer

    def _remember(self, point: Floats) -> Floats:
        outputs = point[self._envelope.y.start : self._envelope.r.stop].reshape(3, -1)
        self._points[:, :, self._seen % self._points.shape[2]] = outputs[:2].T
        self._seen += 1
        return outputs

    def _recent(self, i: int, since: int) -> Floats:
        """One ratio's y and z at the points from number `since` on, as far as they are still kept."""
        room = self._points.shape[2]
        if self._seen - since >= room:
            return self._points[i]
        first, last = since % room, self._seen % room
        return (
            self._points[i, :, first:last] if first <= last else self._points[i].take(range(first - room, last), axis=1)
        )

    def _set(self, i: int, cell: Cell) -> None:
        if cell != self._envelope.cells[i] and not self._envelope.set_cell(i, cell):
            raise _Empty
