"""Shrinks boxes to what the relaxation allows below the cutoff, by minimising and maximising w, z and r.

The tangents' error depends on the range of w alone, so a quick round proves only that range. The shift and the
tangent points need no proof, and are read off the points at which recent LPs ended.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Hashable, Iterable

import numpy as np

from .._algebra import tolerances as tol
from .._algebra.arrays import Floats
from .._bounds.dinkelbach import Dinkelbach
from .._bounds.tightening import LEAST_GAIN, SLACK, tightened
from .._lp.solver import Answer, Lp
from .._search.incumbent import Incumbent
from .relaxation.box import Box, diagonal_shift
from .relaxation.envelope import Envelope

# A ratio's end gets this many of Dinkelbach's steps. A third seldom gains enough for its LP.
_DINKELBACH_STEPS = 2
# A tightening LP gets this many rounds of tangents for quadratics.
_SHARPENINGS = 2
# It gets this many while a denominator lacks a floor, without which the ratio has no envelope.
_SHARPENINGS_FOR_FLOOR = 8
# A quick round reads its shift off recent points, and fewer than this say too little.
_FEWEST_POINTS = 4
# This many points are kept for each ratio, which are about those of the last round.
_POINTS_PER_RATIO = 4
# They never number more than this, as each ratio stores its outputs at all of them.
_MOST_POINTS = 400
# The shift is at least this many widths of r. That is more than a proved box's, as points fall short of true ranges.
_LEAST_SHIFT = 0.8
# The tangents lie at these shares of the way from the best point to the extreme ones, densest near the best.
_SPREAD = (-0.6, -0.2, 0.0, 0.2, 0.6)


class _Empty(Exception):
    """No point of the node lies below the cutoff."""


class Tightener:
    def __init__(self, envelope: Envelope, lp: Lp, incumbent: Incumbent) -> None:
        self._envelope, self._lp, self._incumbent = envelope, lp, incumbent
        count = len(envelope.boxes)
        self._points = np.zeros((count, 3, min(max(_POINTS_PER_RATIO * count, 8), _MOST_POINTS)))
        self._seen = self._seen_before_round = 0
        self._centre: Floats = np.zeros((2, count))
        self._uses_cutoff = True
        self._tightened_families: set[int] = set()
        self.sharpen: Callable[[Answer, Floats, float], bool] = lambda answer, cost, slack: False
        """Where the LP lacks rows, this may add some against an answer, and says whether it did."""

    def forget(self) -> None:
        """Drops the points seen so far, which belong to another node."""
        self._seen = 0

    def run(self, ratios: Iterable[int], point: Floats | None, is_quick: bool, uses_cutoff: bool = True) -> bool:
        """Makes one round, from the relaxation's point if it has one. Says whether anything is left of the node."""
        envelope = self._envelope
        self._seen_before_round, self._uses_cutoff = self._seen, uses_cutoff
        self._tightened_families.clear()
        if point is not None:
            self._remember(point)
            self._centre = self._best_outputs(point)
        try:
            for i in ratios:
                if i in envelope.curves:
                    self._tighten_z(i)
                elif envelope.presolved.is_product[i]:
                    self._tighten_z(i)
                    self._tighten_factor(i)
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
        """Returns y and z at the incumbent if the node holds it, and will shrink to it, or else at the LP's point."""
        envelope, best = self._envelope, self._incumbent.point
        if best is not None:
            y, z = envelope.presolved.core.numerators(best), envelope.presolved.core.denominators(best)
            pairs = zip(envelope.boxes, (y / z).tolist(), z.tolist())
            if all(box.r_low <= r <= box.r_high and box.z_low <= z <= box.z_high for box, r, z in pairs):
                return np.array([y, z])
        return point[envelope.y.start : envelope.z.stop].reshape(2, -1)

    def _tighten_w_alone(self, i: int) -> bool:
        """Says whether that worked. It needs some points to go by, and w must come out positive."""
        box = self._envelope.boxes[i]
        if self._seen < _FEWEST_POINTS or box.is_open:
            return False
        y, z = self._recent(i, 0)
        ratios, denominators = (y / np.maximum(z, box.z_low)).tolist(), z.tolist()
        ends = min(ratios), max(ratios), max(min(denominators), box.z_low), max(denominators)
        has_spread = ends[1] - ends[0] > tol.LP_FEASIBILITY and ends[3] > ends[2] * (1 + tol.LP_FEASIBILITY)
        box = box.reshifted(diagonal_shift(*ends, _LEAST_SHIFT) if has_spread else box.shift)
        if box.w_high == math.inf:
            return False
        low, high = self._range(i, 1.0, box.shift, box.w_low, box.w_high)
        if low > high:
            raise _Empty
        if low <= 0:
            return False
        y, z = self._recent(i, 0)
        slopes = (np.sqrt(np.maximum(y + box.shift * z, low)) / np.maximum(z, box.z_low)).tolist()
        y_best, z_best = self._centre[:, i].tolist()
        best, least_reach = (
            math.sqrt(max(y_best + box.shift * z_best, low)) / max(z_best, box.z_low),
            (high / low) ** 0.25,
        )
        below, above = max(best / min(slopes), least_reach), max(max(slopes) / best, least_reach)
        spread = tuple(best * (below if k < 0 else above) ** k for k in _SPREAD)
        self._set(i, box._replace(w_low=low, w_high=high, slopes=spread))
        return True

    def _tighten_w(self, i: int) -> None:
        self._set(i, self._envelope.boxes[i].reshifted())
        box = self._envelope.boxes[i]
        if box.w_high < math.inf:
            low, high = self._range(i, 1.0, box.shift, box.w_low, box.w_high)
            self._set(i, box._replace(w_low=low, w_high=high))

    def _tighten_z(self, i: int) -> None:
        box, first = self._envelope.boxes[i], self._envelope.shared.family(i)[0]
        if first in self._tightened_families:
            return
        self._tightened_families.add(first)
        low, high = self._range(i, 0.0, 1.0, box.z_low, box.z_high)
        self._set(i, box._replace(z_low=low if low > tol.ZERO_DENOMINATOR else box.z_low, z_high=high))

    def _tighten_factor(self, i: int) -> None:
        """A product's r is held to one factor, whose range is narrower than that of the relaxation's y / z."""
        box = self._envelope.boxes[i]

        def least(sign: float, slack: float, useless: float) -> float:
            return self._least({self._envelope.r[i]: sign}, i, slack, useless, (i, "factor", sign)).bound

        def attained(sign: float) -> float:
            return min((sign * self._recent(i, self._seen_before_round, 3)[2]).tolist(), default=math.inf)

        low, high = tightened(box.r_low, box.r_high, least, attained)
        self._set(i, box._replace(r_low=low, r_high=high))

    def _tighten_r(self, i: int) -> None:
        box = self._envelope.boxes[i]
        if box.z_low > 0:
            low, high = self._least_ratio(i, 1.0, box.r_low, box), -self._least_ratio(i, -1.0, -box.r_high, box)
            self._set(i, box._replace(r_low=low, r_high=high))

    def _range(self, i: int, on_y: float, on_z: float, low: float, high: float) -> tuple[float, float]:
        def least(sign: float, slack: float, useless: float) -> float:
            return self._least(self._cost(i, sign * on_y, sign * on_z), i, slack, useless, (i, on_y, sign)).bound

        def attained(sign: float) -> float:
            values = np.dot((sign * on_y, sign * on_z), self._recent(i, self._seen_before_round))
            return min(values.tolist(), default=math.inf)

        return tightened(low, high, least, attained)

    def _least_ratio(self, i: int, sign: float, end: float, box: Box) -> float:
        width = box.r_high - box.r_low if box.r_high - box.r_low < math.inf else 0.0
        y, z = self._recent(i, self._seen_before_round)
        first = min((sign * y / np.maximum(z, box.z_low)).tolist(), default=max(end + width / 2, 0.0))

        def excess(level: float) -> tuple[float, float]:
            key = (i, "r", sign) if level == first else None
            bound, point = self._least(self._cost(i, sign, -level), i, SLACK * width * box.z_low, -math.inf, key)[:2]
            if point is None:
                return -math.inf, math.inf
            return bound, float(sign * point[self._envelope.y[i]] / max(point[self._envelope.z[i]], box.z_low))

        return Dinkelbach(excess, first, box.z_low, box.z_high, end).raise_floor(_DINKELBACH_STEPS, LEAST_GAIN * width)

    def _cost(self, i: int, on_y: float, on_z: float) -> dict[int, float]:
        return {self._envelope.y[i]: on_y, self._envelope.z[i]: on_z}

    def _least(self, entries: dict[int, float], i: int, slack: float, useless: float, basis_key: Hashable) -> Answer:
        envelope, incumbent = self._envelope, self._incumbent
        if self._uses_cutoff:
            envelope.set_cutoff(incumbent.cutoff)
            incumbent.discard(incumbent.cutoff)
        cost = np.zeros(envelope.program.width)
        cost[list(entries)] = list(entries.values())
        answer = self._lp.minimize(cost, slack, useless, basis_key)
        rounds = _SHARPENINGS_FOR_FLOOR if envelope.boxes[i].z_low == 0 else _SHARPENINGS
        for _ in range(rounds if envelope.quadratics.all else 1):
            if not self.sharpen(answer, cost, slack):
                break
            answer = self._lp.minimize(cost, slack, useless, basis_key)
        if answer.infeasible:
            raise _Empty
        if answer.point is not None:
            misses = envelope.ratios(answer.point) - self._remember(answer.point)[2]
            if (
                answer.point[envelope.total] + envelope.presolved.core.weights @ misses
                < incumbent.value - 0.01 * incumbent.gap
            ):
                incumbent.offer(answer.point)
        return answer

    def _remember(self, point: Floats) -> Floats:
        outputs = point[self._envelope.y.start : self._envelope.r.stop].reshape(3, -1)
        self._points[:, :, self._seen % self._points.shape[2]] = outputs.T
        self._seen += 1
        return outputs

    def _recent(self, i: int, since: int, count: int = 2) -> Floats:
        """Returns the first of one ratio's y, z and r at the points from number `since` on that are still kept."""
        points, room = self._points[i, :count], self._points.shape[2]
        if self._seen - since >= room:
            return points
        first, last = since % room, self._seen % room
        return points[:, first:last] if first <= last else points.take(range(first - room, last), axis=1)

    def _set(self, i: int, box: Box) -> None:
        if box != self._envelope.boxes[i] and not self._envelope.set_box(i, box):
            raise _Empty
