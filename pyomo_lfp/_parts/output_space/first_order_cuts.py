"""Cuts for points far outside the region, which need no exact answer from the large LP."""

from __future__ import annotations

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from ..._algebra import tolerances as tol
from ..._algebra.arrays import Floats
from ..._lp.first_order import FirstOrderLp, usual_work
from ..._lp.oracle import Oracle
from ..._search.context import Context
from .hull import Hull
from .image import Image

FIRST_ORDER_CUTS = "first-order cuts"
_FAR = 0.01  # from the hull
_ACCURACY = 0.25  # as a share of the depth of the exact cut
_MOST_TRIES = 10
_LEAST_SAVING = 3.0  # as a factor, beside the dearest exact answer
DEEP_ENOUGH = 0.3  # of the distance to the hull


class FirstOrderCuts:
    """After a failure, only points further out are tried. So they soon end where first-order methods crawl."""

    def __init__(self, context: Context, image: Image, oracle: Oracle) -> None:
        self._context, self._outputs, self._hull = context, image.outputs, Hull(context, image, oracle)
        self._oracle, self._usual_work = oracle, usual_work(context.presolved.linear)
        self._far = _FAR if context.uses(FIRST_ORDER_CUTS) and np.isfinite(context.presolved.implied).all() else np.inf
        self._usual_work *= not context.forces(FIRST_ORDER_CUTS)

    @cached_property
    def _lp(self) -> FirstOrderLp:
        return FirstOrderLp(self._context.presolved.linear, self._context.presolved.implied, self._context.clock)

    def against(self, point: Floats, units: Floats) -> Iterator[tuple[Floats, float, bool]]:
        """Directions with their bounds, until one cuts the point off deeply, which the flag tells."""
        if self._far == np.inf or self._oracle.most_work < _LEAST_SAVING * self._usual_work:
            return
        hull, outputs, reach = self._hull, self._outputs, np.abs(self._context.presolved.implied).max(axis=0)
        for _ in range(_MOST_TRIES):
            if (nearest := hull.nearest(point, units)).distance < self._far:
                return
            _, direction, distance = hull.steadied(point, units, nearest)
            constant, level = float(direction @ outputs.constant), float(direction @ point)
            cost, feasible = direction @ outputs.matrix, self._oracle.vertices[0].point
            with self._context.clock.charged_to(FIRST_ORDER_CUTS):
                bound, guess, is_settled = self._lp.minimize(cost, level - constant, _ACCURACY, feasible)
            bound += constant - len(direction) * tol.EPSILON * float(np.abs(direction) @ outputs.magnitudes(reach))
            is_deep = bound - level >= DEEP_ENOUGH * distance
            if is_settled or is_deep:
                hull.guesses = np.vstack([hull.guesses, outputs(guess)])
                self._far = max(self._far / 2, _FAR)
            else:
                self._far *= 4
            yield direction, bound, is_deep
            if is_deep:
                return
