"""The objective along a straight path to a point that may be excluded: a zero denominator, or infinity."""

from __future__ import annotations

import itertools
import math
from dataclasses import replace

import numpy as np
from scipy.sparse.linalg import lsqr

from .._algebra import tolerances as tol
from .._algebra.affine import Affine
from .._algebra.arrays import Floats, Mask, scaled
from .._lp.homogeneous import Homogeneous
from .._lp.solver import Lp
from .._problem.problem import Problem
from .._reductions.presolve.presolved import Presolved
from .._runtime.clock import Clock
from .._search.incumbent import Incumbent

_STRENGTHS = 10.0 ** np.array(sorted(np.arange(-48, 49) / 4, key=abs))
_MOST_OFFERS, _REFINING_STEPS = 6, 200
_NOISE = 1e-12
_LARGE = 1e3
# A search takes a denominator below this, in its own units and the user's, only if the objective falls towards zero.
_VANISHED = 30 * tol.ZERO_DENOMINATOR


def _at(functions: Affine, target: Homogeneous) -> Floats:
    """The functions' values at a homogeneous point, with rounding noise set to zero."""
    values = functions.matrix @ target.vector + functions.constant * target.scale
    sizes = abs(functions.matrix) @ np.abs(target.vector) + np.abs(functions.constant) * target.scale
    return np.where(np.abs(values) <= _NOISE * sizes, 0.0, values)


def _cleaned(target: Homogeneous) -> Homogeneous:
    size = max(np.abs(target.vector).max(initial=0.0), target.scale)
    return Homogeneous(np.where(np.abs(target.vector) <= 1e-2 * _NOISE * size, 0.0, target.vector), target.scale)


def _refined_ray(problem: Problem, ray: Floats) -> Floats:
    """An LP's ray misses its rows by about 1e-13, which a far point magnifies. One least-squares step mends that."""
    rows = scaled(problem.linear_region().matrix, columns=ray)
    levels, sizes = (rows.astype(np.longdouble) @ np.ones(len(ray))).astype(float), abs(rows) @ np.ones(len(ray))
    tight = np.flatnonzero(np.abs(levels) < tol.LP_FEASIBILITY * sizes)
    if not np.any(np.abs(levels[tight]) > tol.EPSILON * sizes[tight]):
        return ray
    steps = lsqr(scaled(rows[tight], 1 / sizes[tight]), levels[tight] / sizes[tight], iter_lim=_REFINING_STEPS)[0]
    return ray - ray * steps if np.abs(steps).max() < tol.LP_AGREEMENT else ray


def follow(incumbent: Incumbent, start: Floats, target: Homogeneous) -> bool:
    """Offers the least extreme point of the path that is about as good as any on it."""
    problem, target = incumbent.problem, _cleaned(target)
    target = target if target.scale else Homogeneous(_refined_ray(problem, target.vector[: len(start)]), 0.0)
    y = problem.numerators(start)[:, None] + np.outer(_at(problem.numerators, target), _STRENGTHS)
    z = problem.denominators(start)[:, None] + np.outer(_at(problem.denominators, target), _STRENGTHS)
    scale = 1 + target.scale * _STRENGTHS
    usable = np.flatnonzero(np.all(z > 10 * tol.SMALLEST_DENOMINATOR * scale, axis=0))
    linear = (problem.cost @ start + problem.cost @ target.vector * _STRENGTHS) / scale + problem.offset
    ratios = problem.quotients((y / scale).T[usable], (z / scale).T[usable])
    values = np.maximum(np.nan_to_num(ratios) @ problem.weights + linear[usable], problem.floor)
    if not len(usable):
        return False
    good_enough = values.min() + incumbent.gap_at(values.min()) / 4
    order = np.argsort(np.maximum(values, good_enough), kind="stable")
    order = order[values[order] < incumbent.value - incumbent.gap / 3]
    # The best may break a row that holds a ratio, so the offers range over the whole path.
    tries = np.unique(np.linspace(0, len(order) - 1, _MOST_OFFERS).astype(int)) if len(order) else order

    def is_kept(place: int) -> bool:
        return incumbent.offer(target.pull(start, _STRENGTHS[usable[order[place]]]))

    for refused, kept in itertools.pairwise([-1, *tries.tolist()]):
        if is_kept(kept):
            while kept - refused > 1:
                middle = (kept + refused) // 2
                refused, kept = (refused, middle) if is_kept(middle) else (middle, kept)
            return True
    return False


def _trends(problem: Problem, start: Floats, target: Homogeneous) -> tuple[Floats, Floats, Floats]:
    """For each row, and last for the objective: the rate at which it grows without limit, a size for that rate,
    and the value that it tends to if the rate is zero."""
    z, z_end, ratios = problem.denominators(start), _at(problem.denominators, target), problem.ratios(start)
    y_end = np.where(problem.is_shaped, ratios * z_end, _at(problem.numerators, target))
    rates = np.where(z_end == 0, y_end / z, 0.0)
    limits = np.where(z_end == 0, ratios, y_end / np.where(z_end == 0, 1.0, z_end))
    objective = Affine.of_vector(problem.cost, problem.offset)
    linear_start = np.append(problem.rows(start), objective(start))
    linear_end = np.append(_at(problem.rows, target), _at(objective, target))
    linear_rates = linear_end * (target.scale == 0)
    linear_limits = linear_end / target.scale if target.scale else linear_start
    rate = linear_rates + np.append(problem.row_weights @ rates, problem.weights @ rates)
    size = np.append(abs(problem.row_weights) @ np.abs(rates), np.abs(problem.weights) @ np.abs(rates))
    limit = linear_limits + np.append(problem.row_weights @ limits, problem.weights @ limits)
    return rate, size + np.abs(linear_rates), limit


def _far_trend(problem: Problem, start: Floats, target: Homogeneous) -> float:
    """The objective's limit along the path if its far end is feasible, and otherwise +inf."""
    region, target, start = problem.region, _cleaned(target), problem.rounded(start)
    if not np.all(problem.denominators(start) > 0) or np.any(_at(problem.denominators, target) < 0):
        return math.inf
    denominators = _at(problem.denominators, target) - target.scale * problem.denominators(start)
    if np.any(problem.is_shaped & (np.abs(denominators) > _NOISE * problem.denominators(start))):
        return math.inf  # only ratios are followed to their limits
    moves = np.abs(target.vector[: len(start)] - target.scale * start) > _NOISE * np.abs(start)
    if np.any(moves & problem.in_quadratics) or problem.quadratic_excess(start) > tol.ROW:
        return math.inf
    rate, size, limit = _trends(problem, start, target)
    far = np.where(np.abs(rate) > tol.LP_FEASIBILITY * size, np.copysign(np.inf, rate), limit)
    if target.scale:
        end = target.vector / target.scale
        moves_integers = bool(np.any(np.abs(end - start)[problem.integer] > tol.INTEGRALITY))
    else:  # rational data repeat along a ray, so integer points do too
        end, moves_integers = np.where(target.vector == 0, start, np.copysign(np.inf, target.vector)), False
    levels = np.concatenate([far[:-1], end])
    lows, highs = np.concatenate([region.row_lower, region.lower]), np.concatenate([region.row_upper, region.upper])
    linear = np.diff(problem.row_weights.indptr) == 0
    at_start = problem.rows(start)[linear]
    starts_inside = np.all(
        (at_start >= region.row_lower[linear] - tol.ROW) & (at_start <= region.row_upper[linear] + tol.ROW)
    )
    ends_inside = np.all((levels >= lows - tol.ROW) & (levels <= highs + tol.ROW))
    # A row with ratios that only tends to its side may stay beyond it all the way.
    on_side = np.minimum(np.abs(limit[:-1] - region.row_lower), np.abs(limit[:-1] - region.row_upper)) <= tol.ROW
    if np.any(on_side & ~linear & np.isfinite(far[:-1])) and not problem.is_feasible(start):
        return math.inf
    return float(far[-1]) if starts_inside and ends_inside and not moves_integers else math.inf


def falls_without_limit(problem: Problem, start: Floats, target: Homogeneous) -> bool:
    return _far_trend(problem, start, target) == -math.inf


def downhill_edges(presolved: Presolved, x: Floats, clock: Clock) -> list[Homogeneous]:
    """The rays, and the point with a zero denominator, that the gradient at x leads to. Integers stay as they are."""
    core, linear, integer = presolved.core, presolved.linear, presolved.problem.integer
    gradient = core.cost + core.ratio_gradient(x, core.weights)
    reach = np.maximum(np.abs(x), 1.0)
    lower, upper = np.where(integer, x, linear.lower), np.where(integer, x, linear.upper)
    edges = []
    if np.isinf(presolved.implied).any():
        rays = replace(
            linear,
            row_lower=np.where(np.isinf(linear.row_lower), -np.inf, 0.0),
            row_upper=np.where(np.isinf(linear.row_upper), np.inf, 0.0),
        )
        # Variables that have settled would spoil the ray, so those that have already run far get a turn alone.
        for moving in reach > _LARGE, reach > 0:
            cost = gradient * moving
            if cost.any():
                box = replace(rays, lower=-reach * (moving & np.isinf(lower)), upper=reach * (moving & np.isinf(upper)))
                ray = Lp.over(box, clock).minimize(cost / np.abs(cost).max()).point
                edges += [Homogeneous(ray, 0.0)] if ray is not None and ray.any() else []
    vanishing = (presolved.z_low == 0) & (core.denominators(x) < 1 / _LARGE)
    if vanishing.any():
        # Likewise only the variables of the small denominators move.
        moving = 1.0 * vanishing @ (abs(core.denominators.matrix) + abs(core.numerators.matrix)) > 0
        for low, high in (np.where(moving, lower, x), np.where(moving, upper, x)), (lower, upper):
            near = replace(linear, lower=np.maximum(low, x - reach / 10), upper=np.minimum(high, x + reach / 10))
            end = Lp.over(near, clock).minimize(1.0 * vanishing @ core.denominators.matrix).point
            if end is not None and np.any(core.denominators(end) <= tol.SMALLEST_DENOMINATOR):
                edges.append(Homogeneous(end, 1.0))
    return edges


def best_edge(presolved: Presolved, x: Floats, clock: Clock) -> tuple[Homogeneous, float] | None:
    """A point that is no solution, towards which the objective goes on improving from x, with the limit there."""
    problem = presolved.problem
    if (value := problem.objective(x)) <= problem.floor:
        return None
    limits = [(edge, _far_trend(problem, x, edge)) for edge in downhill_edges(presolved, x, clock)]
    best = min(limits, key=lambda pair: pair[1], default=None)
    return best if best is not None and best[1] < value - 16 * tol.EPSILON * problem.objective_magnitude(x) else None


def far_ratios(presolved: Presolved, x: Floats) -> Mask:
    """Those whose denominators have run so far that no gradient shows where the objective still falls."""
    return np.isinf(presolved.z_high) & ~presolved.core.is_shaped & (presolved.core.denominators(x) > tol.FAR_POINT)


def has_vanished_denominator(presolved: Presolved, x: Floats) -> bool:
    """Says whether a denominator of the objective has come so near zero that no LP can take the last step."""
    core, z = presolved.core, presolved.core.denominators(x)
    # Presolve drops a floor as small as that of a guard, but the bounds still show it.
    has_no_floor = (presolved.z_low == 0) & (core.denominators.corner_values(*presolved.implied)[0] < z / _LARGE)
    # A pool that is all but empty acts on the objective through its products.
    if presolved.is_product.any() and np.any(has_no_floor & ~core.is_shaped & (z < _VANISHED)):
        return True
    can_vanish = has_no_floor & ~core.is_shaped & (core.weights != 0)
    sizes = z * np.maximum(np.abs(core.denominator_units), 1.0)
    return bool(np.any(can_vanish & (sizes < _VANISHED)))
