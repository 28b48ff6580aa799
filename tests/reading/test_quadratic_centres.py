"""A quadratic is read as accurately as it was typed, wherever its centre lies and whatever its units."""

import itertools
import math

import numpy as np
import pyomo.environ as pyo
import pytest

from pyomo_lfp._reading.reader import read_model
from pyomo_lfp._reading.view import View
from pyomo_lfp._runtime.clock import Clock
from tests.support import assert_solves, dot, maximize, minimize, plane, rows


def as_read(model):
    """Reads the model in its own variables, wherever their origins lie."""
    return read_model(model, Clock(), view=View(recentres=False))


def as_products(table, d):
    return sum(float(entry) * d[i] * d[j] for (i, j), entry in np.ndenumerate(table.T @ table))


def by_rows(table, d):
    return sum(d[i] * dot(row, d) for i, row in enumerate(table.T @ table))


def as_squares_and_products(table, d):
    return dot(table[0], d) ** 2 + as_products(table[1:], d)


TYPINGS = as_products, by_rows, as_squares_and_products


def check_reading(seed, typing, is_root, site_count):
    """Compares the reading with the same sum worked out from the small distances, which loses no digits."""
    rng, m = np.random.default_rng(seed), pyo.ConcreteModel()
    count = int(rng.integers(2, 7))
    table = rng.normal(size=(rng.integers(2, count + 3), count))
    units = 10.0 ** rng.integers(-9, 10, count)
    centre = rng.choice([0, 3, -1e6, 5.4e6], count)
    sites = centre + rng.integers(-3, 4, (site_count, count))
    floor, tilt = rng.choice([0, 1e-8, 0.25]), rng.choice([0, 1]) * rng.normal(size=len(table)) @ table
    floor += 10 * tilt.any()
    # Half of the models lie far from zero in each variable's own unit, and half in the common one.
    origins = sites / (units if seed % 2 else 1)
    m.u = pyo.Var(range(count))
    distances = [[float(units[j]) * (m.u[j] - float(origin[j])) for j in m.u] for origin in origins]
    if not seed % 2:
        origins[:] = origins[0] + (sites - sites[0]) * np.maximum(1 / units, 1e-6).round(6)
        distances = [[float(units[j]) * (m.u[j] - float(origin[j])) for j in m.u] for origin in origins]
    total = sum(typing(table, d) for d in distances) + dot(tilt, distances[0]) + float(floor)
    reading = as_read(minimize(m, pyo.sqrt(total) if is_root else total))
    (definition,) = reading.extras.definitions
    assert definition.quadratic.is_root == is_root
    for reach in 0, 1e-3, 1, 100:
        u = origins[0] + reach * rng.normal(size=count) / units
        x = np.array([0.0 if j == definition.column else u[v.index()] for j, v in enumerate(reading.variables)])
        x[definition.column] = definition.quadratic.value(x)
        d = (u - origins) * units
        exact = ((d @ table.T) ** 2).sum() + tilt @ d[0] + floor
        blur = 100 * np.finfo(float).eps * np.abs(origins * units).max()
        size = np.abs(d).max() + blur + tilt.any()
        allowed = 100 * size * blur + 1e-12 * (size**2 + floor)
        assert reading.problem.objective(x) ** (2 if is_root else 1) == pytest.approx(exact, abs=allowed, rel=0)


@pytest.mark.parametrize(("typing", "is_root", "site_count"), list(itertools.product(TYPINGS, [False, True], [1, 3])))
@pytest.mark.parametrize("seeds", [range(4), pytest.param(range(4, 100), marks=pytest.mark.long)])
def test_the_reading_agrees_with_the_typed_sum(seeds, typing, is_root, site_count):
    for seed in seeds:
        check_reading(seed, typing, is_root, site_count)


def on_a_map():
    m = pyo.ConcreteModel()
    m.east, m.north = pyo.Var(bounds=(499_000, 501_000)), pyo.Var(bounds=(5_399_000, 5_401_000))
    return m, m.east - 500_000, m.north - 5_400_000


def test_a_distance_on_a_map():
    m, dx, dy = on_a_map()
    assert_solves(minimize(m, pyo.sqrt(dx**2 + dx * dy + dy**2 + 0.25)), 0.5)


def test_a_reach_on_a_map():
    m, dx, dy = on_a_map()
    assert_solves(maximize(rows(m, pyo.sqrt(dx**2 + dx * dy + dy**2 + 1) <= 2), dx), 2)


def test_a_tracking_variance_in_money():
    covariance, index, m = [[40, 4, 30], [4, 10, 6], [30, 6, 90]], [3e7, 4e7, 3e7], pyo.ConcreteModel()
    m.x = pyo.Var(range(3), bounds=(0, 1e8))
    rows(m, sum(m.x[:]) == 1e8, m.x[0] >= index[0] + 10)
    variance = sum(covariance[i][j] / 1000 * (m.x[i] - index[i]) * (m.x[j] - index[j]) for i in m.x for j in m.x)
    assert_solves(minimize(m, variance), 699 / 220)


def test_a_small_constant_survives_beside_terms_that_were_multiplied_out():
    m, x, y = plane(None, None)
    minimize(m, pyo.sqrt(x**2 + x * y + y**2 - 3e6 * x - 3e6 * y + (3e12 + 0.25)))
    (definition,) = as_read(m).extras.definitions
    assert definition.quadratic.value(np.array([1e6, 1e6, 0])) == pytest.approx(0.5, abs=1e-6)


def test_a_small_constant_survives_beside_many_squares():
    m, x, y = plane(None, None)
    minimize(m, pyo.sqrt(sum(((x - 1e8) + k * (y - 1e8)) ** 2 for k in range(12)) + 1e-10))
    (definition,) = as_read(m).extras.definitions
    assert definition.quadratic.value(np.array([1e8, 1e8, 0])) == pytest.approx(1e-5, rel=0.05)


def test_the_root_of_a_form_less_a_constant_is_no_norm():
    m, dx, dy = on_a_map()
    minimize(m, pyo.sqrt(dx**2 + dx * dy + dy**2 - 0.25))
    definitions = as_read(m).extras.definitions
    assert [d.quadratic.is_root for d in definitions if d.quadratic] == [False]


def test_a_product_with_one_far_factor_stays_about_the_origin():
    m, x, y = plane(0, 10)
    rows(m, x + y <= 10)
    assert_solves(minimize(m, x * (x + y - 1e6) + y * (y - 1e6) + 1e6 * (x + y) - 3 * x - 3 * y), -3)


def test_factors_that_differ_only_in_a_tiny_unit_are_no_square():
    m, x, y = plane(None, None)
    minimize(m, (1e9 * x + 1e-9 * y) * (1e9 * x + 2e-9 * y) + (1e-9 * y) ** 2)
    reading = as_read(m)
    (definition,) = reading.extras.definitions
    assert definition.quadratic.value(np.array([1e-9, 1e9, 0])) == pytest.approx(7)


def test_distances_to_several_sites():
    m, dx, dy = on_a_map()
    offsets = [(dx - a, dy - b) for a, b in [(3, 0), (-3, 0), (0, 4), (0, -4)]]
    assert_solves(
        minimize(m, sum(pyo.sqrt(p**2 + p * q + q**2 + 1) for p, q in offsets)), 2 * (10**0.5 + math.sqrt(17))
    )
