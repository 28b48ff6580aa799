import math

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.gdp import Disjunction

import pyomo_lfp
from pyomo_lfp._pipeline.as_read import AsRead
from pyomo_lfp._reading.reader import read_model
from pyomo_lfp._runtime.clock import Clock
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


def held(m):
    results = solve(m, zero_over_zero="holds")
    assert status(results) in ("optimal", "infeasible")
    return results.problem.upper_bound


@pytest.mark.parametrize("grade", [lambda share: share <= 0.3, lambda share: share >= 0.3])
def test_an_all_zero_numerator_lapses_too(grade):
    m, a, b = plane(0, 10)
    m.on, m.none = pyo.Var(within=pyo.Binary), pyo.Param(initialize=0.0, mutable=True)
    rows(m, grade((m.none * a + m.none * b) / (a + b)), a + b <= 20 * m.on)
    assert held(minimize(m, a + b + 5 * m.on)) == 0


def test_the_sign_may_come_from_a_disjunct():
    m, fed, back = plane(0, 10)
    m.mode = Disjunction(expr=[[fed >= back, back / (fed - back) <= 0.2], [back >= fed + 5]])
    assert held(minimize(m, back + fed)) == 0


@pytest.mark.parametrize("amount", [0, 1e-13])
def test_a_blend_that_is_fixed_at_nothing(amount):
    m = blend()
    m.x.fix(amount), m.y.fix(0)
    assert held(m) == pytest.approx(0, abs=1e-12)


@pytest.mark.parametrize(("sign", "best"), [(1, 5), (-1, math.inf)])
def test_a_fixed_zero_denominator_keeps_the_sign_that_it_had_when_free(sign, best):
    m, fed, back = plane(0, 5)
    minimize(rows(m, sign * (fed - back) >= 0, back / (fed - back) >= 0.2), fed)
    fed.fix(5), back.fix(5)
    assert held(m) == best


def test_a_zero_denominator_in_the_objective_is_still_bad_data():
    m, x, y = plane()
    x.fix(0)
    with pytest.raises(pyomo_lfp.UnsupportedModelError, match="the constant zero"):
        held(minimize(m, y / x))


@pytest.mark.parametrize(("amount", "guard", "holds"), [(1e-10, 0, False), (1e-17, 1e-9, True), (0, 1e-9, True)])
def test_one_denominator_is_not_both_zero_and_a_divisor(amount, guard, holds):
    m, x, y = plane()
    reading = read_model(minimize(rows(m, x / (x + y) >= 0.5), 1 + y / (2 * x + y + guard)), Clock(), lapses=True)
    point = np.array([amount * (variable is y) for variable in reading.variables])
    (ratio,) = reading.problem.row_weights.indices
    assert AsRead(reading.problem, reading.extras, {0: ratio}).holds(point) == holds
