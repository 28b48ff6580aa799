import pyomo.environ as pyo

from tests.support import assert_solves, minimize, plane, rows, solve, status


def blend():
    m, a, b = plane(0, 10)
    m.on = pyo.Var(within=pyo.Binary)
    m.grade = pyo.Constraint(expr=(2 * a + 7 * b) / (a + b) >= 5)
    return minimize(rows(m, a + b <= 20 * m.on, a + b >= 5 * m.on), a + b)


def test_by_default_the_point_is_excluded_with_a_warning(caplog):
    assert_solves(blend(), 5)
    (record,) = caplog.records
    assert "'grade'" in record.getMessage() and "zero_over_zero='holds'" in record.getMessage()


def test_the_option_lets_the_row_hold(caplog):
    m = blend()
    results = solve(m, zero_over_zero="holds")
    assert status(results) == "optimal" and results.problem.upper_bound == m.on.value == 0 and not caplog.records


def test_no_warning_where_the_point_would_be_worse(caplog):
    m = blend()
    m.goal.sense = pyo.maximize
    assert_solves(m, 50 / 3)
    assert not caplog.records
