"""The first box of the search in output space, from a few directions."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import partial

import numpy as np

from ..._algebra import tolerances as tol
from ..._bounds.dinkelbach import Dinkelbach
from ..._bounds.tightening import tightened
from ..._lp.oracle import Oracle
from ..._search.context import Context
from ..._search.tree import Node
from .image import Image

# Each ratio's floor gets this many of Dinkelbach's steps, which nearly always converge sooner.
_RATIO_STEPS = 8
# Their levels lie this share below the best ratio, since only that proves a floor where z reaches zero.
_RATIO_SLACK = 0.01
# Levels are tried at these shares of a ratio's range above its ceiling. A higher one gives a better bound.
_LEVEL_SHARES = 0.3, 0.01
# The cutoff is worth some directions if a denominator ranges over this factor.
_WIDE = 50.0
# A denominator's ceiling is worth a direction if that may gain this share of its range.
_GAIN = 0.23

Least = Callable[..., list[float]]


class FirstBox:
    """It holds the ranges of the outputs and of the ratios, over the points that beat the cutoff."""

    def __init__(self, context: Context, image: Image, node: Node) -> None:
        self._context, self._image, self._node = context, image, node
        self.lower, self.upper = image.lower.copy(), image.upper.copy()
        self.r_low, self.r_high = context.presolved.r_low.copy(), context.presolved.r_high
        self.knows_ratios = False
        """If so, their ranges have been narrowed, which needs every ratio to be in the objective."""
        self._raise_bound()

    def narrow(self, oracle: Oracle, least: Least) -> None:
        """`least` bounds directions, and leaves their vertices with the oracle."""
        image, presolved, axes = self._image, self._context.presolved, np.eye(len(self.lower))
        below, above = np.isinf(self.lower) & (image.worse >= 0), np.isinf(self.upper) & (image.worse <= 0)
        self.lower[below], self.upper[above] = least(*axes[below]), -np.array(least(*-axes[above]))
        is_wide = presolved.is_open or np.any(presolved.z_high > _WIDE * presolved.z_low)
        if not (is_wide and self._context.incumbent.point is not None and np.all(presolved.core.weights > 0)):
            return
        self._raise_ratios(oracle, least)
        for k in range(image.z.start, image.z.stop):
            self._lower_ceiling(k, oracle, least)
        self._narrow_by_cutoff()
        if self.knows_ratios and np.isinf(self.upper[image.z]).any():
            for i in np.flatnonzero(np.isinf(self.upper[image.z])).tolist():
                self._close_by_cutoff(i, least)
            self._narrow_by_cutoff()

    def _close_by_cutoff(self, i: int, least: Least) -> None:
        """If `y - level z >= least` at a level above the ratio's ceiling, then `z <= -least / (level - ceiling)`."""
        k, ceiling, axes = self._image.z.start + i, self.r_high[i], np.eye(len(self.lower))
        for share in _LEVEL_SHARES:
            level = ceiling + share * (ceiling - self.r_low[i])
            if level > ceiling and (excess := least(axes[i] - level * axes[k])[0]) > -math.inf:
                self.upper[k] = max(-excess / (level - ceiling) * (1 + tol.LP_AGREEMENT), self.lower[k])
                return

    def _lower_ceiling(self, k: int, oracle: Oracle, least: Least) -> None:
        """A denominator's floor is not worth a direction, as the cutoff is about to give a better one."""
        axis, seen = np.eye(len(self.lower))[k], {1.0: -math.inf, -1.0: -oracle.values[:, k].max(initial=0.0)}
        ends = tightened(self.lower[k], self.upper[k], lambda sign, *_: least(sign * axis)[0], seen.__getitem__, _GAIN)
        self.upper[k] = ends[1]

    def _raise_ratios(self, oracle: Oracle, least: Least) -> None:
        """Takes a few of Dinkelbach's steps, which leave the cuts that do most to narrow each ratio's range."""
        p, axes = len(self.r_low), np.eye(len(self.lower))

        def best(i: int) -> float:
            y, z = oracle.values[:, i], oracle.values[:, p + i]
            return float((y[z > 0] / z[z > 0]).min(initial=np.inf))

        def excess(i: int, level: float) -> tuple[float, float]:
            return least(axes[i] - level * axes[p + i])[0], best(i)

        for i in range(p):
            if (level := best(i)) < math.inf:
                steps = Dinkelbach(partial(excess, i), level, self.lower[p + i], self.upper[p + i], self.r_low[i])
                self.r_low[i] = steps.raise_floor(_RATIO_STEPS, margin=_RATIO_SLACK)

    def _raise_bound(self) -> float:
        core = self._context.presolved.core
        terms = core.weights[core.weights > 0] * self.r_low[core.weights > 0]
        terms = np.append(terms, [self.lower[-1] if core.cost.any() else 0.0, core.offset])
        bound = float(terms.sum() - tol.SMALLEST_DENOMINATOR * np.abs(terms).sum())
        self._node.bound = max(self._node.bound, bound)
        return bound

    def _narrow_by_cutoff(self) -> None:
        """Below the cutoff no ratio can be large, which keeps a denominator under a fixed cost away from zero."""
        image, incumbent, lower, upper = self._image, self._context.incumbent, self.lower, self.upper
        if not math.isfinite(bound := self._raise_bound()):
            return
        incumbent.discard(incumbent.cutoff)
        highs = self.r_low + max(incumbent.value - bound, 0.0) / self._context.presolved.core.weights
        self.r_high, self.knows_ratios = np.minimum(self.r_high, highs), True
        is_repelled = (lower[image.y] > 0) & (highs > 0)
        floors = np.where(is_repelled, lower[image.y] / np.where(is_repelled, highs, 1.0), 0.0)
        lower[image.z] = np.minimum(np.maximum(lower[image.z], floors), upper[image.z])
        with np.errstate(invalid="ignore"):
            upper[image.y] = np.fmin(upper[image.y], np.maximum(highs * upper[image.z], highs * lower[image.z]))
