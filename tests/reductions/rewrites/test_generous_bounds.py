import pyomo.environ as pyo
import pytest

from tests.support import assert_solves, maximize, minimize, plane, rows


def switched(low, high):
    m, x, y = plane(0, high)
    x.setlb(low)
    m.on = pyo.Var(within=pyo.Binary)
    return rows(m, m.on * (x - 2.6 * y) + 0.1 * x >= 0.5), x, y


@pytest.mark.parametrize(("low", "high"), [(0, 10), (0, 1e8), (-1e8, 1e8), (0, 1e11)])
def test_a_bound_that_binds_nothing_changes_nothing(low, high):
    m, x, y = switched(low, high)
    assert_solves(minimize(m, 1.8 * x + 2.6 * y + 3.5 * m.on + 0.1 * m.on * y), 3.5 + 0.9 / 1.1)


def test_one_that_binds_is_reached():
    m, x, y = switched(0, 1e8)
    assert_solves(maximize(m, x - y + 1000 * m.on), 1e8 + 1000)


def test_a_variable_that_rows_pin_at_zero():
    m, x, y = plane(0, 0)
    x.bounds, m.on = (-4, None), pyo.Var(within=pyo.Binary)
    assert_solves(minimize(rows(m, x <= 0, x >= -4 * m.on, m.on <= 0), (2 + x) / (5 + y)), 0.4)
