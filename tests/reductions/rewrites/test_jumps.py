import pyomo.environ as pyo
import pytest

from tests.support import assert_solves, binaries, dot, maximize, minimize, plane, rows, solve, status


@pytest.mark.parametrize("threshold", [0.3, 100, 1234.7])
def test_the_threshold_belongs_to_the_side_that_was_typed(threshold, caplog):
    m, x, y = plane(0, 2000)
    assert_solves(minimize(m, pyo.Expr_if(x + 3 * y >= threshold, 0, 5000) + x + 4 * y), threshold)
    assert not caplog.records


def test_a_value_at_the_open_side_is_only_approached(caplog):
    m, x, _ = plane(0, 200)
    assert_solves(maximize(m, x - pyo.Expr_if(x >= 100, 500, 0)), 100)
    assert x.value < 100 and "only approached" in caplog.text


@pytest.mark.parametrize("threshold", [0.3, 1.7, 100])
def test_a_side_that_only_touches_the_region_is_not_taken(threshold):
    m, x, y = plane(0, 200)
    assert_solves(maximize(rows(m, x + y <= threshold), pyo.Expr_if(x + y > threshold, 5, 0) + x), threshold)


def test_two_jumps_at_one_threshold_take_the_same_side():
    m, x, _ = plane()
    assert_solves(maximize(m, pyo.Expr_if(x <= 1.5, 3, 0) + pyo.Expr_if(2 * x > 3, 2, 0) - 0.1 * x), 3)


def test_the_open_side_of_an_integer_starts_one_step_on(caplog):
    m, count, _ = plane(0, 9)
    count.domain = pyo.Integers
    assert_solves(minimize(m, count + pyo.Expr_if(count > 4, 0, 20)), 5)
    assert not caplog.records


def test_twenty_tiers():
    m, x, _ = plane(0, 100)
    price = 1.0
    for tier in reversed(range(20)):
        price = pyo.Expr_if(x < 5 * tier + 5, 21 - tier, price)
    assert_solves(minimize(rows(m, (52, x, 93)), price * x), 3 * 90)


def test_a_branch_needs_a_value_only_where_it_is_taken():
    m, made, other = plane(0, 100)
    m.on = pyo.Var(within=pyo.Binary)
    rows(m, made <= 100 * m.on, made >= 40 * m.on, made + other >= 50)
    results = solve(minimize(m, pyo.Expr_if(m.on == 1, 300 / made + pyo.log(made), 0) + 0.1 * other))
    assert (results.problem.lower_bound, results.problem.upper_bound, made.value) == pytest.approx((5, 5, 0), abs=1e-5)


def test_a_share_as_the_condition():
    m, x = binaries(3)
    assert_solves(maximize(m, pyo.Expr_if(dot([70, 30, 10], x) / (100 * sum(x)) >= 0.4, dot([2, 1, 3], x), 0)), 5)


def test_a_range_as_the_condition():
    m, x, _ = plane(0, 10)
    assert_solves(maximize(m, pyo.Expr_if(pyo.inequality(2, x, 3), 10, 0) + x), 13)


def test_a_threshold_beside_a_far_origin():
    m, x, _ = plane(1e6, 1e6 + 10)
    assert_solves(minimize(m, pyo.Expr_if(x - 1e6 >= 0.3, 0, 5) + (x - 1e6)), 0.3)


def test_a_fee_beside_tiers_is_not_charged_for_a_crumb():
    m, x, y = plane(0, 10000)
    cost = sum(
        pyo.Expr_if(amount > 0, fee, 0) + pyo.Expr_if(amount >= 5000, 0.9 * price * amount, price * amount)
        for amount, fee, price in [(x, 4000, 9.0), (y, 2000, 8.7)]
    )
    assert_solves(minimize(rows(m, x + y >= 8000), cost), 2000 + 0.9 * 8.7 * 8000)


def test_at_the_threshold_of_an_integer_python_decides():
    m, count, _ = plane(0, 9)
    count.domain = pyo.Integers
    assert_solves(maximize(m, pyo.Expr_if(0.1 * count > 0.3, 5, 0) - count), 2)


def test_open_sides_that_only_the_tolerance_would_reach():
    m, x, y = plane(0, 10)
    minimize(rows(m, pyo.Expr_if(x > 5, 1, 0) + pyo.Expr_if(y > 5, 1, 0) >= 2, x + y <= 10), x)
    assert status(solve(m)) == "infeasible"


def test_a_binary_as_the_condition():
    m, (on, other) = binaries(2)
    assert_solves(maximize(m, pyo.Expr_if(on, 3 * other, 1)), 3)


def test_an_equation_and_an_inequality_at_one_threshold():
    m, x, _ = plane(1, 5)
    assert_solves(minimize(m, pyo.Expr_if(x >= 3, 5, 0) + pyo.Expr_if(x == 3, 0, 4) + 0.1 * x), 4.1)
