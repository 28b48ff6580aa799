import io
import math

import numpy as np
import pyomo.environ as pyo
import pytest

import pyomo_lfp
from tests.reading.test_refusals import assert_refused
from tests.support import assert_solves, maximize, minimize, plane, rows, solve


@pytest.mark.parametrize(
    ("objective", "best"),
    [
        (lambda x, y: x - 2 * pyo.sqrt(x), -1),
        (lambda x, y: x - 2 * pyo.log(x), 2 - 2 * math.log(2)),
        (lambda x, y: pyo.exp(x) - 2 * x, 2 - 2 * math.log(2)),
        (lambda x, y: 2**x - pyo.log10(y + 6), 0),
        (lambda x, y: x**-2 + 2 * x, 3),
        (lambda x, y: (-x - 1) ** 3 + 70 * x, -1),
        (lambda x, y: pyo.sqrt(x - 1) + x, 1),
        (lambda x, y: (x / (y + 1) - 5) ** 2, 1),
        (lambda x, y: (10 + 3 * x**0.7 + 4 * y**0.7) / (x + y), (10 + 7 * 4**0.7) / 8),
        (lambda x, y: -pyo.log(1 + x) / (1 + x), -1 / math.e),
    ],
)
def test_known_optima(objective, best):
    m, x, y = plane()
    assert_solves(minimize(m, objective(x, y)), best)


def test_a_convex_curve_needs_no_branch():
    m, x, y = plane(0, None)
    assert assert_solves(maximize(rows(m, x + y <= 2), pyo.log(x) + pyo.log(y)), 0).solver.nodes == 1


def test_pressed_down_a_square_or_an_exponential_needs_no_bound():
    m, x, y = plane(None, None)
    assert_solves(minimize(m, (x - 3) ** 2 + pyo.exp(y) - y), 1)
    m.goal.sense, y.bounds = pyo.maximize, (0, 1)
    assert_refused(m, "Give a bound to Var 'x'")


def test_an_odd_power_of_both_signs_is_refused():
    m, x, _ = plane(-1, 1)
    assert_refused(minimize(m, x**3), "x**3", "both signs")


def test_the_published_methods_refuse_them_by_name():
    m, x, y = plane()
    with pytest.raises(pyomo_lfp.UnsupportedModelError, match=r"sqrt\(x\).*method='huang'"):
        solve(minimize(m, pyo.sqrt(x) / (y + 1)), method="huang")


@pytest.mark.parametrize("unit", [1e-4, 1, 1e7])
@pytest.mark.parametrize("limit", [100, None])
def test_in_any_units_and_with_any_bound(unit, limit):
    m, x, _ = plane(0, limit and limit * unit)
    assert_solves(maximize(m, 6 * pyo.sqrt(x / unit) - x / unit), 9)
    m.goal.expr = x / unit / (1 + pyo.exp(x / unit - 2))
    assert_solves(m, 1, tee=(log := io.StringIO()))
    assert "Dinkelbach's steps on tangents" in log.getvalue()
    m.goal.expr = 4 * x**3 / (x**3 + unit**3) - 3 * x / unit + 3 * x / (x + unit) - 0.75 * x / unit
    grid = np.linspace(0, 3, 300_001)
    assert_solves(m, (4 * grid**3 / (grid**3 + 1) - 3.75 * grid + 3 * grid / (grid + 1)).max())


def test_an_optimum_far_beyond_the_size_of_the_data():
    m, x, _ = plane(0, None)
    assert_solves(maximize(m, x**0.99 - 0.9 * x), 1.1**99 - 0.9 * 1.1**100)


def test_a_stall_asks_for_no_floor_that_a_curve_implies():
    m, x, y = plane(0, None)
    message = solve(
        maximize(rows(m, pyo.sqrt(y) >= 1), pyo.log(x + 1) + 1 / y), time_limit=20
    ).solver.termination_message
    assert message.startswith("Stalled") and "'x'" in message and "away from zero" not in message


def test_a_generous_bound_that_misleads_the_scaling_is_overruled_by_the_best_point():
    m, x, _ = plane(0, 1e4)
    assert_solves(maximize(m, 10 * pyo.sqrt(x) - 25 * x), 1, abs_gap=1e-8, rel_gap=0)


@pytest.mark.parametrize("price", [0.345, 0.35, 0.36])
def test_a_root_that_is_best_at_the_edge_of_its_domain(price):
    """The bounds alone would let the argument fall to -0.5, and a chord from there would cut off this optimum."""
    m, x, y = plane()
    assert_solves(minimize(m, pyo.sqrt(3.5 + x - y) - price * (x - y)), 3.5 * price)
