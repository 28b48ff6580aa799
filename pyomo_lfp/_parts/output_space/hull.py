"""What the known vertices show: their mixtures are feasible, and what lies outside them gives the next direction."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.optimize import nnls

from ..._algebra.affine import Polyhedron
from ..._algebra.arrays import Floats
from ..._local.frank_wolfe import FrankWolfe
from ..._local.sequential_lp import SequentialLp
from ..._lp.oracle import Oracle
from ..._search.context import Context
from .image import Image

# A denominator counts this much beside its ratio in the projection, since the objective depends less on it.
_DENOMINATOR_WEIGHT = 0.2
# The first pull towards the gradient is this many times the distance to the hull, and is halved until it fits.
_FIRST_PULL = 10.0
# A pulled direction must keep this share of that distance, or its cut would be too shallow.
_LEAST_ROOM = 0.3
# A proximal direction spares many points, so it need keep only this share.
_LEAST_PROXIMAL_ROOM = 0.03
# Rays are tilted by this, since a direction that is level along one would have no safe bound.
_TILT = 1e-8
# A projection among far points costs this much work, which can be more than the LP that follows.
_RAY_WORK = 5e-4
# Concave directions count this much beside convex ones in a proximal step, as splits deal with them.
_CONCAVE_WEIGHT = 0.5
# Least squares gets this many steps for each column. Vertices that nearly coincide need more than SciPy's 3.
_STEPS_PER_COLUMN = 50


class ProjectionFailed(Exception):
    pass


class Nearest(NamedTuple):
    shares: Floats
    direction: Floats
    """It leads from the point to the hull, which is `distance` away along it."""
    distance: float


class Hull:
    def __init__(self, context: Context, image: Image, oracle: Oracle) -> None:
        self._context, self._image, self._oracle = context, image, oracle

    def nearest(self, point: Floats, units: Floats) -> Nearest:
        return self._projection(point, self._metric(point, units))

    def _projection(self, point: Floats, metric: Floats) -> Nearest:
        """The direction must not fall along a ray, while the shares can only use far points in their place."""
        nearest = self._projection_with(self._oracle.rays[:0], point, metric)
        if not np.any(self._oracle.rays @ nearest.direction < 0):
            return nearest
        self._context.clock.work += _RAY_WORK
        rays = self._oracle.rays - _TILT * np.abs(self._oracle.rays) * (self._image.worse > 0)
        _, direction, distance = self._projection_with(rays, point, metric)
        effects = np.abs(direction) / np.linalg.norm(metric, axis=0)
        return Nearest(nearest.shares, direction * (effects > _TILT * effects.max()), distance)

    def _projection_with(self, own_rays: Floats, point: Floats, metric: Floats) -> Nearest:
        """Outputs that are worse than a mixture's count as inside, which keeps every direction a natural cost."""
        image, values = self._image, self._oracle.values
        rays = np.hstack([metric[:, image.worse != 0] * image.worse[image.worse != 0], metric @ own_rays.T])
        steps = np.hstack([metric @ (values - point).T, rays / np.linalg.norm(rays, axis=0)])
        # With the sum of the shares as one more equation, least squares gives the projection, up to a factor.
        size = np.linalg.norm(steps[:, : len(values)], axis=0).min() + 1e-12
        sums = size * (np.arange(steps.shape[1]) < len(values))
        weights = _nonnegative_fit(np.vstack([steps, sums]))
        if not (total := weights[: len(values)].sum()) > 0:
            raise ProjectionFailed
        weights /= total
        residual = steps @ weights
        distance = float(np.linalg.norm(residual))
        direction = residual @ metric / max(distance, 1e-300)
        shares = weights[: len(values)]
        self._oracle.note_use(shares)
        return Nearest(shares, np.where(direction * image.worse < 0, 0.0, direction), distance)

    def steadied(self, point: Floats, units: Floats, nearest: Nearest) -> Nearest:
        """Turns the direction towards the objective's gradient, as far as it still parts the point from the hull.

        The stored bases are near that gradient, and a direction far from all of them costs as much as a cold LP.
        """
        metric = self._metric(point, units)
        inverse = np.linalg.inv(metric)
        proximal, least = self._proximal(point, units), _LEAST_PROXIMAL_ROOM * nearest.distance
        if proximal is not None and proximal.distance > least * np.linalg.norm(proximal.direction @ inverse):
            return proximal
        axis, pull = self._image.gradient(point) @ inverse, _FIRST_PULL
        while pull > 0.1 and axis.any():
            pulled = self._pulled(point, metric, inverse @ axis * pull * nearest.distance / np.linalg.norm(axis))
            if pulled.distance > _LEAST_ROOM * nearest.distance:
                return pulled
            pull /= 2
        return nearest

    def _proximal(self, point: Floats, units: Floats) -> Nearest | None:
        """Returns the direction at the mixture that is best for a convex model above the objective.

        Its cut also spares the points that differ from this one only along the objective's convex directions.
        A ratio is its tangent less dr dz / z. In relative steps, that is ((dr - dz)^2 - (dr + dz)^2) / 4.
        """
        image, metric, gradient = self._image, self._metric(point, units), self._image.gradient(point)
        y, z = np.arange(len(point))[image.y], np.arange(len(point))[image.z]
        sizes = np.sqrt(np.abs(gradient[y]) * point[z] * units[y] / units[z] / 4)[:, None]
        if self._context.presolved.has_curved_rows or not np.all(sizes > 0):
            return None
        dr, dz = metric[y], metric[z] / _DENOMINATOR_WEIGHT
        metric *= _CONCAVE_WEIGHT * sizes.mean()
        metric[y], metric[z] = sizes * (dr - dz), _CONCAVE_WEIGHT * sizes * (dr + dz)
        inverse = np.linalg.inv(metric)
        return self._pulled(point, metric, inverse @ (gradient @ inverse) / 2)

    def _pulled(self, point: Floats, metric: Floats, pull: Floats) -> Nearest:
        shares, direction, _ = self._projection(point - pull, metric)
        return Nearest(shares, direction, float(((self._oracle.values - point) @ direction).min()))

    def _metric(self, point: Floats, units: Floats) -> Floats:
        """Lengths in terms of the ratios' values, as a numerator and its denominator mostly move together."""
        image, metric = self._image, np.diag(1 / units)
        y, z = np.arange(len(point))[image.y], np.arange(len(point))[image.z]
        sizes = np.maximum(point[z], 1e-6 * units[z])
        typical = units[y] / units[z]
        metric[y, y], metric[y, z] = 1 / (sizes * typical), -point[y] / (sizes**2 * typical)
        metric[z, z] = _DENOMINATOR_WEIGHT / sizes
        return metric

    def descend(self, shares: Floats) -> None:
        """Offers a mixture that is locally best, starting from this one."""
        context, oracle, count = self._context, self._oracle, len(shares)
        if not self._image.value(shares @ oracle.values) < np.inf:
            return
        problem = self._image.problem(sp.csr_array(oracle.values.T), np.zeros(count), np.ones(count))
        ones = np.ones(1)
        simplex = Polyhedron(sp.csr_array(np.ones((1, count))), ones, ones, np.zeros(count), np.ones(count))
        implied = simplex.lower, simplex.upper
        presolved = replace(context.presolved, problem=problem, core=problem, linear=simplex, implied=implied)
        if presolved.has_curved_rows:
            found = [shares, *(step[:count] for step in SequentialLp(presolved, context.clock).run(shares))]
        else:
            found = [FrankWolfe(presolved, context.clock).run(shares, 1e-3 * context.incumbent.gap)]
        for mix in found:
            if context.incumbent.offer(oracle.mixture(mix)):
                oracle.note_use(mix)


def _nonnegative_fit(columns: Floats) -> Floats:
    """Returns the non-negative multiples of the columns whose sum is nearest to the last unit vector.

    SciPy 1.13 tests gradients against an absolute tolerance, so it gets columns of length one.
    """
    lengths = np.linalg.norm(columns, axis=0)
    target = np.append(np.zeros(len(columns) - 1), 1.0)
    try:
        return nnls(columns / lengths, target, maxiter=_STEPS_PER_COLUMN * len(lengths))[0] / lengths
    except (RuntimeError, ValueError) as error:
        raise ProjectionFailed from error
