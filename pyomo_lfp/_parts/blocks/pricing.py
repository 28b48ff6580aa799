"""Minimises `y / z + q` over each of many blocks at once, where q is the block's linear cost at the master's prices.

A few linear steps find a vertex or a point on an edge. For a proof, the range of z is cut into intervals at that point,
and the interval with the least bound is split until that bound is near the best value. See `interpolation.py`.
"""

from __future__ import annotations

import numpy as np

from ..._algebra import tolerances as tol
from ..._algebra.arrays import Floats, Mask
from ..._runtime.clock import Clock
from .block_lp import BlockLp, Cost, Empty, PricingFailed
from .blocks import Blocks
from .interpolation import as_pair
from .intervals import MOST_SPLITS, Intervals
from .request import Proof, Reply, Request
from .sightings import Points, Sightings

# At a vertex the duals of two bases fit. An LP's level lies this share inside its interval, to get the one that serves.
_INSIDE = 1e-6
# That step is taken from at least this share of the denominator's usual size, which keeps it above the LP's tolerance.
_LEAST_STRIDE = 0.1
# A point's denominator is at least this share of its usual size, so that its ratio keeps some digits.
_LEAST_DENOMINATOR = 1e-7
# The range is scouted in this many bands, which seldom hold two minima each.
_BANDS = 3
# The descent seldom gains after this many steps, and the splits find what it has missed.
_MOST_DESCENT_STEPS = 3
# A split leaves at least this share of its interval on each side, and so lands across a vertex that it has just missed.
_LEAST_SHARE = 0.02
# An interval with no end is split at most this many times further out than it starts.
_FURTHEST_STEP = 30.0


class Pricer:
    """It keeps an LP for each kind of question, so that each starts near its answer."""

    def __init__(self, blocks: Blocks, clock: Clock) -> None:
        self.blocks, self._clock = blocks, clock
        self._lps: dict[str, BlockLp] = {}
        self._reach: Floats = np.zeros(0)
        self._proved: Floats = np.zeros((2, blocks.count))
        self.attained: Floats = np.zeros((2, blocks.count))
        """They are the least and the greatest denominators that an LP has reached within the columns' bounds."""
        self.scouted: dict[int, tuple[Floats, Floats]] = {}
        """They are the ratios and the denominators at the last point in each band."""

    def price(self, request: Request) -> Reply:
        """Raises `Empty` if a block has no point in its range, and `PricingFailed`."""
        if not np.array_equal(request.reach, self._reach):
            self._find_ranges(request.reach)
        low, high = np.maximum(request.ranges[0], self._proved[0]), np.minimum(request.ranges[1], self._proved[1])
        if np.any(low > high):
            raise Empty
        if np.any(np.minimum(high, self.attained[1]) <= tol.ZERO_DENOMINATOR):
            raise PricingFailed
        return _Pricing(self, request._replace(ranges=np.array([low, high]))).run()

    def lp(self, role: str, reach: Floats) -> BlockLp:
        self._clock.check()
        if role not in self._lps:
            self._lps[role] = BlockLp(self.blocks, self._clock, next(iter(self._lps.values()), None))
        self._lps[role].bound_columns(reach)
        return self._lps[role]

    def _find_ranges(self, reach: Floats) -> None:
        blocks, free, attained, proved = self.blocks, np.full(self.blocks.count, np.inf), [], []
        for role, sign in ("low end", 1.0), ("high end", -1.0):
            lp, cost = self.lp(role, reach), sign * blocks.coefficients[1]
            attained.append(blocks.outputs(lp.minimize(cost, -free, free))[1])
            heights, slopes = lp.lines(Cost(cost, np.abs(cost)))
            least = np.where(slopes == 0, heights + sign * blocks.constants[1], -np.inf)
            proved.append(sign * np.nextafter(least, -np.inf))
        self._reach, self.attained, self._proved = reach, np.sort(attained, axis=0), np.array(proved)


class _Pricing:
    """It answers one request."""

    def __init__(self, pricer: Pricer, request: Request) -> None:
        self._pricer, self._request, self._blocks = pricer, request, pricer.blocks
        self._of_column = pricer.blocks.of_column
        self._y = request.weights[:, self._of_column] * pricer.blocks.coefficients[0]
        self._y[1] = np.abs(self._y[1])
        least, most = np.clip(request.ranges, *pricer.attained)
        self._usable = np.array([np.maximum(least, _LEAST_DENOMINATOR * np.minimum(most, 1.0)), most])
        self._points = Sightings(pricer.blocks, request, self._usable)

    def run(self) -> Reply:
        points, (least, most), (low, high) = self._points, self._usable, self._request.ranges
        if (is_missing := points.best.values == np.inf).any():
            self._solve_at("descent", np.clip((least + np.minimum(most, 2.0)) / 2, least, most), 0.0, is_missing)
        if np.any(points.best.values == np.inf):
            raise PricingFailed
        found = [*self._scout(), self._descend()]
        if self._request.tolerance == np.inf:
            return Reply(np.array([points.best.x, *found]), None)
        before = points.best.values
        first, last = self._solve_at("low end", low, 1.0), self._solve_at("high end", high, -1.0)
        found += [seen.x for seen in points.seen[-2:]]
        if np.any(points.best.values < before - self._request.tolerance):
            self._descend()
        middle = np.clip(points.best.z, low, high)
        left, right = self._solve_at("descent", middle, -1.0), self._solve_at("descent", middle, 1.0)
        proof = self._split_until_proved(Intervals(first, left, right, last))
        return Reply(np.array([points.best.x, *found]), proof)

    def _scout(self) -> list[Floats]:
        """Makes one step in each band of the range, from where the last one there ended, as each may hold a minimum."""
        best, (least, most), scouted, found = self._points.best, self._usable, self._pricer.scouted, []
        low, high = np.clip([best.z / _FURTHEST_STEP, best.z * _FURTHEST_STEP], least, most)
        edges = np.clip(low * (high / low) ** np.linspace(0, 1, _BANDS + 1)[:, None], least, most)
        edges[0], edges[-1] = least, most
        for k in range(_BANDS):
            ratios, z = scouted.get(k) or (np.divide(*self._blocks.outputs(best.x)), best.z)
            x = self._step(f"band {k}", self._request.weights[0] * ratios, z, edges[k : k + 2]).x
            y, z = self._blocks.outputs(x)
            scouted[k] = y / np.maximum(z, least), z
            found.append(x)
        return found

    def _descend(self) -> Floats:
        """Makes steps of Frank and Wolfe, each with an exact line search, and returns the last vertex."""
        points, tolerance = self._points, self._request.tolerance
        for _ in range(_MOST_DESCENT_STEPS):
            best = points.best
            vertex = self._step("descent", best.y / best.z, best.z, self._usable)
            points.try_between(best, vertex)
            if np.all(points.best.values >= best.values - tolerance):
                break
        return vertex.x

    def _step(self, role: str, ratios: Floats, z: Floats, ranges: Floats) -> Points:
        """Minimises the gradient at these weighted ratios and denominators, within these ranges."""
        cost = self._y[0] - ratios[self._of_column] * self._blocks.coefficients[1]
        cost += np.clip(z, *ranges)[self._of_column] * self._request.prices[0]
        return self._points.see(self._pricer.lp(role, self._request.reach).minimize(cost, ranges[0], ranges[1]))

    def _solve_at(self, role: str, levels: Floats, inwards: float, is_active: Mask | None = None) -> Floats:
        """Returns an end for `Intervals`. Its line is exact just to the side of the level that `inwards` gives."""
        (on_q, on_y), (least, most), request = as_pair(levels), self._usable, self._request
        cost = Cost(*(on_y[self._of_column] * self._y + on_q[self._of_column] * request.prices))
        inside = np.where(on_y > 0, levels, _FURTHEST_STEP * self._points.best.z)
        step = _INSIDE * np.maximum(np.minimum(inside, most), _LEAST_STRIDE * np.minimum(most, 1.0))
        step = np.minimum(step, (most - least) / 2) * abs(inwards)
        inside = np.clip(inside + inwards * step, least + step, most - step)
        lp = self._pricer.lp(role, request.reach)
        self._points.see(lp.minimize(cost.values, inside, np.where(on_y > 0, inside, np.inf), is_active), is_active)
        heights, slopes = lp.lines(cost)
        constants, sizes = on_y * request.weights * self._blocks.constants[0]
        heights += constants - tol.CANCELLED * (np.abs(sizes) + np.abs(heights))
        if (is_at_zero := (levels == 0) & (heights < 0)).any():
            # At 0/0 rounding alone leaves the line below zero, which would give no bound at all.
            floors = self._least_ratios()
            is_at_zero &= floors > -np.inf
            heights, slopes = np.where(is_at_zero, 0.0, heights), np.where(is_at_zero, floors, slopes)
        return np.array([levels, heights, slopes, np.full(len(levels), len(self._points.seen) - 1)])

    def _least_ratios(self) -> Floats:
        """Returns a bound on each weighted ratio. A weight within its rounding of zero may have either sign."""
        (weights, sizes), (low, high) = self._request.weights, self._blocks.ratio_ranges
        ends = [weights + sign * tol.CANCELLED * sizes for sign in (-1.0, 1.0)]
        return np.min([end * np.where(end > 0, low, np.where(end < 0, high, 0.0)) for end in ends], axis=0)

    def _split_until_proved(self, intervals: Intervals) -> Proof:
        points, tolerance = self._points, self._request.tolerance
        for _ in range(MOST_SPLITS):
            bounds, places, ends = intervals.worst()
            if np.all(bounds >= points.best.values - tolerance):
                break
            low, high = (points.numbered(end[3].astype(int)) for end in ends)
            points.try_between(low, high)
            levels, is_open = self._split_levels(ends, low, high, places), bounds < points.best.values - tolerance
            has_room = (ends[0, 0] * (1 + tol.NARROWEST) < levels) & (levels < ends[1, 0])
            intervals.set_aside(is_open & ~has_room)
            if (is_open := is_open & has_room).any():
                middle = self._solve_at("split", np.where(is_open, levels, points.best.z), 0.0, is_open)
                intervals.split(middle, is_open)
        return intervals.proof()

    def _split_levels(self, ends: Floats, low: Points, high: Points, lowest: Floats) -> Floats:
        """Returns where the bound is lowest, or where the tangents meet if they show a vertex between the ends."""
        (a, _, slope_a, _), (b, _, slope_b, _) = ends
        with np.errstate(all="ignore"):
            falls, rises = (slope_a - low.y / low.z) / low.z, (slope_b - high.y / high.z) / high.z
            meeting = (high.values - low.values + falls * low.z - rises * high.z) / (falls - rises)
            has_vertex = (falls < 0) & (rises > 0) & (a > 0) & (a < meeting) & (meeting < b) & (b < np.inf)
            margin = _LEAST_SHARE * np.minimum(b - a, np.where(a > 0, _FURTHEST_STEP * a, np.inf))
            most = np.where(b < np.inf, b - margin, np.minimum(_FURTHEST_STEP * a, self._usable[1]))
            levels = np.minimum(np.maximum(np.where(has_vertex, meeting, lowest), a + margin), most)
        return np.maximum(levels, self._usable[0] * (a == 0))
