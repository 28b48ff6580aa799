"""The first box of the search in output space, from a few directions."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from ... import _tolerances as tol
from ..._lp.oracle import Oracle
from ..._search.tree import Node
from ..context import Context
from .image import Image

_RATIO_STEPS, _RATIO_SLACK = 8, 0.01
_WIDE = 50.0  # a denominator's range, as a factor, from which the cutoff is asked to narrow it
_LOOSE_RANGE = 1.3  # times the largest value seen; a looser bound on a denominator is worth an LP

Least = Callable[..., list[float]]


class Ranges:
    """Of the outputs and of the ratios, over the points that beat the cutoff."""

    def __init__(self, context: Context, image: Image, node: Node) -> None:
        self._context, self._image, self._node = context, image, node
        self.lower, self.upper = image.lower.copy(), image.upper.copy()
        self.r_low, self.r_high = context.domain.r_low.copy(), context.domain.r_high
        self.knows_ratios = False
        """Whether their ranges have been narrowed, which needs every ratio to be in the objective."""
        self._raise_bound()

    def narrow(self, oracle: Oracle, least: Least) -> None:
        """`least` bounds directions, and leaves their vertices with the oracle."""
        image, domain, axes = self._image, self._context.domain, np.eye(len(self.lower))
        below, above = np.isinf(self.lower) & (image.worse >= 0), np.isinf(self.upper) & (image.worse <= 0)
        self.lower[below], self.upper[above] = least(*axes[below]), -np.array(least(*-axes[above]))
        is_wide = domain.is_open or np.any(domain.z_high > _WIDE * domain.z_low)
        if not (is_wide and self._context.incumbent.point is not None and np.all(domain.core.weights > 0)):
            return
        self._raise_ratios(oracle, least)
        seen = oracle.values.max(axis=0, initial=0.0)
        loose = [k for k in range(image.z.start, image.z.stop) if self.upper[k] > _LOOSE_RANGE * seen[k]]
        self.upper[loose] = np.minimum(self.upper[loose], -np.array(least(*-axes[loose])))
        self._narrow_by_cutoff()

    def _raise_ratios(self, oracle: Oracle, least: Least) -> None:
        """A few of Dinkelbach's steps. They leave the cuts that do most to narrow each ratio's range."""
        image, p = self._image, len(self.r_low)
        waiting = np.arange(p)
        for _ in range(_RATIO_STEPS):
            y, z = oracle.values[:, image.y], oracle.values[:, image.z]
            levels = np.divide(y, z, out=np.full(y.shape, np.inf), where=z > 0).min(axis=0, initial=np.inf)
            waiting = waiting[np.isfinite(levels[waiting])]
            levels = levels[waiting] - _RATIO_SLACK * np.abs(levels[waiting])
            directions, each = np.zeros((len(waiting), len(self.lower))), np.arange(len(waiting))
            directions[each, waiting], directions[each, p + waiting] = 1.0, -levels
            excess = np.array(least(*directions))
            done, is_proved = waiting[excess >= 0], excess >= 0
            proved = levels[is_proved] + excess[is_proved] / self.upper[p + done]
            self.r_low[done], waiting = np.fmax(self.r_low[done], proved), waiting[~is_proved]

    def _raise_bound(self) -> float:
        core = self._context.domain.core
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
        highs = self.r_low + max(incumbent.value - bound, 0.0) / self._context.domain.core.weights
        self.r_high, self.knows_ratios = np.minimum(self.r_high, highs), True
        is_repelled = (lower[image.y] > 0) & (highs > 0)
        floors = np.where(is_repelled, lower[image.y] / np.where(is_repelled, highs, 1.0), 0.0)
        lower[image.z] = np.minimum(np.maximum(lower[image.z], floors), upper[image.z])
        with np.errstate(invalid="ignore"):
            upper[image.y] = np.fmin(upper[image.y], np.maximum(highs * upper[image.z], highs * lower[image.z]))
