"""The pricing bound, judged in exact arithmetic on every vertex of a block and on the segments between them."""

import itertools
from fractions import Fraction

import numpy as np
import pytest
import scipy.sparse as sp

from pyomo_lfp._algebra.affine import Polyhedron
from pyomo_lfp._parts.blocks.block_lp import Empty
from pyomo_lfp._parts.blocks.blocks import Blocks
from pyomo_lfp._parts.blocks.interpolation import Interpolant, Line
from pyomo_lfp._parts.blocks.pricing import Pricer
from pyomo_lfp._parts.blocks.request import Request
from pyomo_lfp._runtime.clock import Clock

COUNT, WIDTH, HEIGHT = 4, 3, 2


def exact(numbers):
    return np.vectorize(Fraction, otypes=[object])(numbers)


def random_lines(rng):
    """Two levels of any size and any distance, of which the first may be zero and the second infinite."""
    low = 10 ** rng.uniform(-6, 6) * (rng.random() < 0.8)
    high = (low or 1.0) * (1 + 10 ** rng.uniform(-12, 3)) if rng.random() < 0.8 else np.inf
    size, shared = 10 ** rng.uniform(-6, 6), rng.normal(size=2) * (rng.random() < 0.5)
    numbers = size * (shared + rng.normal(size=(2, 2)) * 10 ** rng.uniform(-12, 0))
    return [Line(*np.array([[level, *own]]).T) for level, own in zip((low, high), numbers)]


def exact_bound(first, second, z):
    a, height, slope = (Fraction(float(part[0])) for part in first)
    on_first, on_second = height + slope * z, Fraction(float(second.height[0])) + Fraction(float(second.slope[0])) * z
    if second.level[0] == np.inf:
        return (on_first + (z - a) * on_second) / z
    share = (z - a) / (Fraction(float(second.level[0])) - a)
    return ((1 - share) * on_first + share * on_second) / z


def test_the_least_bound_and_the_ranges_hold_in_exact_arithmetic_and_are_tight():
    rng, dips = np.random.default_rng(0), 0
    for _ in range(3000):
        first, second = random_lines(rng)
        between = Interpolant.between(first, second)
        ((least,), (place,)), a, b = between.least(), first.level[0], second.level[0]
        levels = [
            a,
            b,
            place,
            *(place * (1 + rng.normal(size=4) * 1e-8)),
            *(a + (min(b, 1e3 * a + 1) - a) * rng.random(6)),
        ]
        values = {z: exact_bound(first, second, Fraction(z)) for z in levels if a <= z <= b and 0 < z < np.inf}
        assert least == -np.inf or Fraction(least) <= min(values.values())
        if a < place < b:
            dips += 1
            terms = np.abs(
                [first.height / (a or place), first.slope, second.height / (place if b < np.inf else 1)]
            ).sum()
            assert values[place] - Fraction(least) <= 1e-6 * (
                terms + abs(second.slope[0]) * max(place, a, 1) + abs(least)
            )
        for z, value in values.items():
            (low,), (high,) = between.range_below(np.array([np.nextafter(float(value), np.inf)]))
            assert low <= z <= high
    assert dips > 150


def random_blocks(rng):
    """Small polytopes with two decimals and many zeros, some of whose denominators reach zero under a fixed cost."""
    rows = rng.uniform(-3, 3, (COUNT, HEIGHT, WIDTH)).round(2) * (rng.random((COUNT, HEIGHT, WIDTH)) < 0.8)
    upper = rng.integers(1, 5, (COUNT, WIDTH)).astype(float)
    sides = (rows @ (upper * rng.random((COUNT, WIDTH)))[:, :, None]).ravel() + 0.1
    matrix = sp.csr_array(sp.block_diag(list(rows)))
    matrix.eliminate_zeros()
    region = Polyhedron(matrix, np.full(len(sides), -np.inf), sides, np.zeros(upper.size), upper.ravel())
    coefficients = np.array([rng.uniform(-5, 5, upper.size), rng.uniform(0.1, 3, upper.size)]).round(2)
    constants = np.array([rng.uniform(0.5, 5, COUNT), 10 ** rng.uniform(-3, 1, COUNT) * (rng.random(COUNT) < 0.8)])
    owners, unknown = np.arange(COUNT), np.outer([-1, 1], np.full(COUNT, np.inf))
    return Blocks(region, owners.repeat(WIDTH), owners.repeat(HEIGHT), coefficients, constants, unknown)


def determinant(m):
    return sum(m[0, j] * (m[1, j - 2] * m[2, j - 1] - m[1, j - 1] * m[2, j - 2]) for j in range(3))


def vertices(region):
    rows = exact(np.vstack([region.matrix.toarray(), np.eye(WIDTH), -np.eye(WIDTH)]))
    sides, found = exact(np.concatenate([region.row_upper, region.upper, -region.lower])), set()
    for chosen in map(list, itertools.combinations(range(len(sides)), WIDTH)):
        if volume := determinant(rows[chosen]):
            x = (
                np.array(
                    [
                        determinant(np.where(np.arange(WIDTH) == j, sides[chosen, None], rows[chosen]))
                        for j in range(WIDTH)
                    ]
                )
                / volume
            )
            if np.all(rows @ x <= sides):
                found.add(tuple(x))
    return [np.array(x) for x in sorted(found)]


def exact_points(block, weight, prices):
    """Yields z and the value at each vertex, and at the best point of each segment, among which the least one lies."""
    (on_y, on_z), (y0, z0) = exact(block.coefficients), exact(block.constants[:, 0])
    outputs = [
        np.array([Fraction(weight) * (on_y @ x + y0), on_z @ x + z0, exact(prices) @ x]) for x in vertices(block.region)
    ]
    for start, end in itertools.combinations(outputs, 2):
        (y, z, _), (dy, dz, dq) = start, end - start
        square = (y * dz - dy * z) / dq if dq and dz else -1
        flat = [min(max((Fraction(float(square) ** 0.5) - z) / dz, 0), 1)] if square > 0 else []
        for y, z, q in (start + share * (end - start) for share in (0, 1, *flat)):
            if z > 0:
                yield z, y / z + q


@pytest.mark.parametrize("seed", range(25))
def test_no_point_of_a_block_is_below_its_bound_or_outside_its_range_and_the_bound_is_tight(seed):
    rng = np.random.default_rng(seed)
    blocks = random_blocks(rng)
    pricer, reach = Pricer(blocks, Clock()), np.array([blocks.region.lower, blocks.region.upper])
    for tolerance in 1e-8, 1e-2:
        weights, prices = rng.uniform(0.1, 2, COUNT), rng.normal(size=blocks.width) * 10 ** rng.uniform(-2, 1)
        ranges, start = np.outer([0, np.inf], np.ones(COUNT)), np.full(blocks.width, np.nan)
        request = Request(np.array([weights] * 2), np.array([prices, abs(prices)]), reach, ranges, start, tolerance)
        points, proof = pricer.price(request)
        found = weights * np.divide(*blocks.outputs(points[0])) + blocks.sums(prices * points[0])
        bounds, most = proof.bounds(COUNT), found + 10 ** rng.uniform(-6, 0, COUNT)
        low, high = proof.ranges_below(most)
        for k in range(COUNT):
            own = slice(k, k + 1)
            known = list(exact_points(blocks.take(own), weights[k], prices[blocks.columns_of(own)]))
            least = min(value for _, value in known)
            assert Fraction(bounds[k]) <= least <= found[k] + 1e-7 * (1 + abs(least))
            assert found[k] - bounds[k] <= tolerance + 1e-8 * abs(least)
            assert all(low[k] <= z <= high[k] for z, value in known if value <= most[k])


def test_a_block_with_no_point_within_the_bounds_or_the_range_is_proved_empty():
    blocks = random_blocks(np.random.default_rng(0))
    region, ones = blocks.region, np.ones((2, blocks.width))
    reach, ranges = np.array([region.lower, region.upper]), np.outer([0, np.inf], np.ones(COUNT))
    request = Request(np.ones((2, COUNT)), ones, reach, ranges, np.full(blocks.width, np.nan), 1e-6)
    corner = np.where(region.matrix.toarray()[0] > 0, region.upper, 0.0)
    assert (region.matrix @ corner)[0] > region.row_upper[0]
    for changes in {"ranges": ranges + 100}, {"reach": corner * ones}:
        with pytest.raises(Empty):
            Pricer(blocks, Clock()).price(request._replace(**changes))
