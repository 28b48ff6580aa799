"""Bounds a node by column generation.

The prices rise by cheap steps, in which a few LPs seek better points and nothing is proved. A proof follows once the
known points say that the node closes, or that a split would gain more than further steps. The master's box follows a
level: it is kept about as small as promises a fair share of what is left to gain, since a wider one lets the prices
wander. A block's levels that exceed its least value by more than the node's gap hold no better point, and are cut off.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..._algebra import tolerances as tol
from ..._algebra.arrays import Floats, Mask, row_reduce
from ..._algebra.rounding import power_of_two
from ..._search.context import Context
from ..._search.tree import Node
from .block_lp import Empty, PricingFailed
from .blocks import is_in_range
from .decomposition import Decomposition
from .lagrangian import Lagrangian, Priced
from .master import Master, Mixture
from .pricers import Pricers
from .request import Proof, Request

# The pricing may fall short by this share of the user's gap, and so may the prices.
_GAP_SHARE = 0.2
# A proof before a split may fall short by this share of what the split can gain.
_ROUGHNESS = 0.05
# A proof that is to close the node may use this share of the room above the cutoff.
_ROOM_USED = 0.7
# The steps end once they could gain less than this share of what a split can.
_TAIL = 0.25
# The box widens while it promises less than this share of what is left to gain.
_LEAST_PROMISE = 0.2
# It narrows after a step that failed, if it promised more than this share.
_MOST_PROMISE = 0.5
# The box also widens after a step that gains this share of its promise.
_GOOD_STEP = 0.5
# The steps go past the cutoff by this share of what they still promise, which makes the proof cheaper.
_OVERSHOOT = 0.2
# The box widens or narrows by this factor.
_FACTOR = 2
# Prices this many times their usual size mean that the ties cannot be met, which only an incumbent lets us prove.
_WIDEST_RADIUS = 1e7
# A proof comes after at most this many steps, since it finds the points that the steps have missed.
_MOST_STEPS = 15
# A proof is idle if it gains less than this share of what is left.
_LEAST_PROGRESS = 0.05
# After this many idle proofs in a row, a split does better.
_MOST_IDLE_PROOFS = 3
# A price usually moves one block's value by about this share for each unit of its tie.
_USUAL_EFFECT = 0.1


class BlockRegion(NamedTuple):
    ranges: Floats
    """Its rows are the denominators' lower and upper bounds."""
    shared: Floats
    """Its rows are the shared variables' lower and upper bounds."""
    prices: Floats
    radius: float
    """The master's box reaches this many times each price's usual size from it."""
    points: Floats
    is_known: Mask
    """It marks for each row of the points the blocks whose parts are feasible."""


@dataclass
class Bounding:
    """It holds a node while it is bounded. The region has the best prices so far."""

    node: Node
    region: BlockRegion
    mixture: Mixture | None = None
    """It is the master's last solution, or the last that met every tie if that is recent."""
    errors: Floats | None = None
    """They say how far each block's value at the mixed point exceeds the mixture of its values."""
    least_radius: float = math.inf
    """The children start near it, as the box is widest at the end."""
    ceiling: float = math.inf
    """No prices give a higher bound, as a mixture that meets every tie has this value."""


class ColumnGeneration:
    def __init__(self, context: Context, decomposition: Decomposition, pricers: Pricers, point: Floats) -> None:
        """The point sets the scales."""
        self._incumbent, self._clock = context.incumbent, context.clock
        self._decomposition, self._blocks, self._pricers = decomposition, decomposition.blocks, pricers
        self._scales, unit = _usual_sizes(decomposition, point)
        self._size = unit * self._blocks.count
        self._lagrangian, self._master = Lagrangian(decomposition), Master(decomposition, unit, context.clock)
        self._reach: Floats = np.zeros(0)

    def run(self, state: Bounding) -> None:
        """Raises the node's bound until it closes or a split promises more. Raises `PricingFailed`."""
        self._reach = self._decomposition.reach(state.region.shared)
        self._master.restrict(self._reach, state.region.ranges)
        self._master.add(state.region.points, state.region.is_known)
        # A node with no bound yet gets a rough one at once, in case the time runs out.
        tolerance = math.inf if state.node.bound > -math.inf else _ROUGHNESS * self._size
        try:
            self._price(state, self._priced(state), tolerance)
            self._generate(state)
        except Empty:
            state.node.bound = math.inf

    def _generate(self, state: Bounding) -> None:
        best, idle_proofs = -math.inf, 0
        while idle_proofs < _MOST_IDLE_PROOFS and not self._incumbent.prunes(state.node.bound):
            tolerance = self._tolerance(state, self._ascend(state))
            value = self._price(state, centre := self._priced(state), tolerance)
            # A proof's points lower the estimate a little, which must not start the steps again.
            if self._has_converged(state, self._estimate(centre), 2 * _TAIL):
                return
            has_gained = value > best + _LEAST_PROGRESS * self._left(state, value)
            best, idle_proofs = max(best, value), 0 if has_gained else idle_proofs + 1

    def _tolerance(self, state: Bounding, estimate: float) -> float:
        """Returns how far a proof at the best prices may fall short."""
        if (room := estimate - self._incumbent.cutoff) > 0:
            return _ROOM_USED * room
        return _ROUGHNESS * max(self._stake(state, estimate), self._left(state, estimate))

    def _ascend(self, state: Bounding) -> float:
        """Makes cheap steps, and returns the estimate at the best prices."""
        incumbent, centre = self._incumbent, self._priced(state)
        value = self._estimate(centre)
        for _ in range(_MOST_STEPS if value < incumbent.cutoff + incumbent.gap or state.mixture else 0):
            mixture = self._solve_master(state, value)
            promise, left = mixture.value - value, self._left(state, value)
            if self._has_converged(state, value) or value - incumbent.cutoff >= _OVERSHOOT * min(promise, self._size):
                break
            self._price(state, trial := self._priced(state, mixture.prices), math.inf)
            value, reached = self._estimate(centre), self._estimate(trial)
            radius = state.region.radius
            if reached > value:
                radius *= _FACTOR if mixture.is_boxed_in and reached - value > _GOOD_STEP * promise else 1.0
                state.region, centre, value = state.region._replace(prices=trial.prices), trial, reached
            elif promise > _MOST_PROMISE * left:
                radius /= _FACTOR
            state.region, state.least_radius = state.region._replace(radius=radius), min(state.least_radius, radius)
        return value

    def _left(self, state: Bounding, value: float) -> float:
        """Returns how much the prices can still gain, as far as that is of use."""
        incumbent = self._incumbent
        return max(min(state.ceiling, incumbent.cutoff, value + self._size) - value, _GAP_SHARE * incumbent.gap)

    def _stake(self, state: Bounding, value: float) -> float:
        """Returns how much splits could gain."""
        return min(self._incumbent.cutoff - value, math.inf if state.errors is None else float(state.errors.sum()))

    def _has_converged(self, state: Bounding, value: float, tail: float = _TAIL) -> bool:
        return state.ceiling - value <= max(tail * self._stake(state, value), _GAP_SHARE * self._incumbent.gap)

    def _solve_master(self, state: Bounding, value: float) -> Mixture:
        while state.region.radius < _WIDEST_RADIUS:
            region = state.region
            radii = region.radius * self._scales + min(region.radius, 1.0) * np.abs(region.prices)
            if (mixture := self._master.solve(region.prices, radii)) is not None:
                self._note(state, mixture)
                if not mixture.is_boxed_in or mixture.value - value >= _LEAST_PROMISE * self._left(state, value):
                    return mixture
            state.region = region._replace(radius=_FACTOR * region.radius)
        raise PricingFailed

    def _note(self, state: Bounding, mixture: Mixture) -> None:
        if not mixture.is_boxed_in:
            state.ceiling = mixture.value
            self._incumbent.offer(self._decomposition.restore(mixture.point))
        if not mixture.is_boxed_in or mixture.value < state.ceiling or state.ceiling == math.inf:
            y, z = self._blocks.outputs(mixture.point[: self._blocks.width])
            misses = y / z - (mixture.shares * mixture.ratios).sum(axis=0)
            state.mixture, state.errors = mixture, np.maximum(self._lagrangian.weights_at(mixture.prices) * misses, 0.0)

    def _priced(self, state: Bounding, prices: Floats | None = None) -> Priced:
        near = None if state.mixture is None else state.mixture.point
        return self._lagrangian.at(state.region.prices if prices is None else prices, self._reach, near)

    def _estimate(self, priced: Priced) -> float:
        """Returns the bound that the prices would give if no block had a better point than the known ones."""
        return float(self._master.pool.best(priced.weights[0], priced.costs[0])[1].sum() + priced.terms.sum())

    def _price(self, state: Bounding, priced: Priced, tolerance: float) -> float:
        """Adds the points that gain at these prices. With a finite tolerance, it uses and returns their bound."""
        blocks, incumbent, weights, costs = self._blocks, self._incumbent, priced.weights, priced.costs
        start, known = self._master.pool.best(weights[0], costs[0])
        tolerance = max(tolerance, _GAP_SHARE * incumbent.gap) / blocks.count
        request = Request(weights, costs, self._reach[:, : blocks.width], state.region.ranges, start, tolerance)
        points, proof = self._pricers.price(request)
        with np.errstate(divide="ignore", invalid="ignore"):
            values = weights[0] * np.divide(*blocks.outputs(points)) + blocks.sums(points * costs[0])
        self._master.add(points, values < known - 1e-3 * incumbent.gap / blocks.count)
        return -math.inf if proof is None else self._use(state, priced, proof)

    def _use(self, state: Bounding, priced: Priced, proof: Proof) -> float:
        incumbent, bounds = self._incumbent, proof.bounds(self._blocks.count)
        terms = np.append(bounds, priced.terms)
        if not np.all(terms > -tol.INFINITE):
            return -math.inf
        rounding = tol.CANCELLED * float(np.abs(terms).sum())
        value = math.fsum(terms) - rounding
        state.node.bound = max(state.node.bound, value)
        if value < incumbent.cutoff < math.inf:
            incumbent.discard(incumbent.cutoff)
            ranges = proof.ranges_below(bounds + (incumbent.cutoff - value + rounding))
            state.region = state.region._replace(ranges=ranges)
            self._master.restrict(self._reach, ranges)
            if state.mixture is not None:
                z = self._blocks.outputs(state.mixture.points)[1]
                if np.any((state.mixture.shares > 0) & ~is_in_range(z, ranges)):
                    state.ceiling = math.inf
        incumbent.report_progress()
        return value


def _usual_sizes(decomposition: Decomposition, point: Floats) -> tuple[Floats, float]:
    """Returns a usual size of each tie's price, and of one block's value."""
    blocks, ties = decomposition.blocks, decomposition.ties.matrix
    with np.errstate(all="ignore"):
        ratios = np.nan_to_num(np.abs(np.divide(*blocks.outputs(point[: blocks.width]))), posinf=1.0)
    total = np.abs(decomposition.weights) @ ratios + np.abs(decomposition.cost) @ np.abs(point)
    unit = power_of_two(total / blocks.count) if total > 0 else 1.0
    on_ratios = abs(decomposition.tie_weights) @ ratios / blocks.count
    entries = np.maximum(row_reduce(np.maximum, ties, np.abs(ties.data)), on_ratios)
    return _USUAL_EFFECT * unit / np.where(entries > 0, entries, 1.0), unit
