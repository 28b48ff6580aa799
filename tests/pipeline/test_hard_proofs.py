import math

import pyomo.environ as pyo
import pytest
from pyomo.gdp import Disjunction

from tests.support import assert_solves, maximize, minimize, plane, presolved_of, rows, solve, status


def pair(x_high, y_high):
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(bounds=(0, x_high)), pyo.Var(bounds=(0, y_high))
    return m, m.x, m.y


@pytest.mark.parametrize("y_high", [30, 200])
def test_an_exponential_in_a_disjunct(y_high):
    m, x, y = pair(100, y_high)
    m.either = Disjunction(expr=[[pyo.exp(y) - 1 == x], [x == 0, y == 0]])
    assert_solves(maximize(m, y - 0.2 * x), math.log(5) - 0.8)


@pytest.mark.parametrize("power", [2, 3, 4])
def test_a_power_in_a_disjunct(power):
    m, x, y = pair(100, 1e4)
    m.either = Disjunction(expr=[[y**power == x], [x == 0, y == 0]])
    assert_solves(maximize(m, y - x / power), 1 - 1 / power)


@pytest.mark.parametrize("high", [1e3, 1e6, 1e8])
def test_a_switched_cube_with_a_generous_bound(high):
    m, x, _ = pair(high, 1)
    m.on = pyo.Var(within=pyo.Binary)
    assert_solves(minimize(m, m.on * x**3 - 27 * x * m.on), -54)


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("floor", [1, 0])
def test_a_ratio_near_a_target_in_a_disjunct(floor, sign):
    m, x, y = pair(10, 30)
    m.either = Disjunction(expr=[[x >= floor, abs(sign * y / (sign * x) - 1) <= 0.5], [x == 0, y == 0]])
    assert_solves(maximize(m, y - x), 5)


def test_a_ratio_far_from_a_target_in_a_disjunct():
    m, x, y = pair(10, 30)
    m.either = Disjunction(expr=[[x >= 1, abs(y / x - 1) >= 0.5], [x == 0, y == 0]])
    assert_solves(minimize(rows(m, y >= 0.6 * x), y - 1.6 * x), -1)


@pytest.mark.parametrize("budget", [6e3, 6e5, 6e7, 6e9])
def test_a_tiny_objective_beside_a_loose_budget_has_its_own_digits(budget):
    m, loads = pyo.ConcreteModel(), [2.0, 5.0, 3.0, 7.0, 4.0]
    m.capacity = pyo.Var(range(5))
    rows(m, sum(m.capacity[:]) <= budget, *(m.capacity[j] >= load for j, load in enumerate(loads)))
    best = 25 / (budget - 21)
    results = assert_solves(minimize(m, sum(1 / (m.capacity[j] - load) for j, load in enumerate(loads))), best)
    assert best * (1 - 2e-5) <= results.problem.lower_bound <= best * (1 + 1e-9)
    assert results.problem.upper_bound <= best * (1 + 2e-5)


def fleet(night_load, is_hourly=False):
    """Six units that each make 2 to 10 in an hour when they are on. Each one's cost per unit counts."""
    m, units, loads = pyo.ConcreteModel(), range(6), [night_load, 30, 40]
    m.power, m.on = pyo.Var(units, range(3), bounds=(0, 10)), pyo.Var(units, range(3), within=pyo.Binary)
    on = {(g, t): m.on[g, t * is_hourly] for g, t in m.power}
    rows(m, *(m.power[k] <= 10 * on[k] for k in on), *(m.power[k] >= 2 * on[k] for k in on))
    rows(m, *(sum(m.power[:, t]) == load for t, load in enumerate(loads)))
    return minimize(m, sum((5 + g) * on[g, 0] / sum(m.power[g, :]) for g in units))


def test_units_that_must_all_run_and_cannot():
    results = solve(fleet(night_load=11))
    assert status(results) == "infeasible" and results.solver.nodes <= 1


def test_a_denominator_needs_one_of_its_switches():
    assert presolved_of(fleet(12)).z_low.min() > 0
    hourly = fleet(11, is_hourly=True)
    assert presolved_of(hourly).z_low.min() > 0 and status(solve(hourly)) == "optimal"


def test_a_variable_with_no_switch_lets_the_others_stay_off():
    m, x, y = pair(10, 10)
    m.on = pyo.Var(within=pyo.Binary)
    assert_solves(minimize(rows(m, x <= 10 * m.on), 1 / (x + y) + m.on), 0.1)


def test_costs_on_idle_variables_and_named_sums_do_not_hide_one_ratio():
    m, x, y = pair(4, 4)
    m.idle, m.total = pyo.Var(range(3), bounds=(1, 5)), pyo.Var()
    rows(m, m.total == x + 2 * y + 1, x + y <= 5)
    minimize(m, (x + 3) / m.total + m.idle[0] - m.idle[1])
    presolved = presolved_of(m)
    assert not presolved.core.cost.any() and len(presolved.linear.row_lower) == 1
    assert_solves(m, 1 / 3 - 4)
    assert m.total.value == 9


@pytest.mark.parametrize("big", [1e4, 1e8, 1e9, 1e12])
@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize(("fee", "best"), [(0.1, 4 / 3 - 0.1), (2.0, 0.3)])
def test_a_big_m_on_a_ratio_is_cut_to_its_range(big, sign, fee, best):
    m, x, y = plane()
    m.waived = pyo.Var(within=pyo.Binary)
    rows(m, y / (sign * (x + 3)) * sign <= 0.3 + big * m.waived)
    maximize(m, y / (x + 3) - fee * m.waived)
    assert abs(presolved_of(m).problem.row_weights).max() > 1e-3
    assert_solves(m, best)
