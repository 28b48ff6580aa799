"""Numbers as people type them. Each model has a value that is known by hand or by enumeration."""

import itertools
import sys

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.gdp import Disjunction

from pyomo_lfp.benchmark.crosscheck import check
from pyomo_lfp.benchmark.messy_models import MESSY_KINDS
from tests.support import assert_solves, binaries, dot, long, maximize, minimize, plane, rows, solve, status


def test_fixed_variables_may_use_up_a_row():
    m, x, y = plane(0, 1)
    m.z = pyo.Var(bounds=(0, 1))
    x.fix(0.1), y.fix(0.2)
    assert_solves(minimize(rows(m, x + y + m.z <= 0.3), (m.z + 1) / (m.z + 2)), 0.5)


@pytest.mark.parametrize("small", [1e-5, 1e-6, 1e-7, 1e-9])
@pytest.mark.parametrize("sign", [1, -1])
def test_a_term_below_the_rounding_of_a_used_up_row_is_not_pinned(small, sign):
    m, x, y = plane(0, 1)
    m.on = pyo.Var(within=pyo.Binary)
    level = 1e9 * m.on + small * x
    rows(m, level >= 1e9 if sign > 0 else -level <= -1e9, x + y >= 1.2)
    assert_solves(minimize(m, (1 + 3 * x) / (1 + y) + y / (2 + x)), 0.8 + 1 / 2.2)


def test_a_refined_node_whose_range_is_below_the_rounding_of_a_row_is_closed():
    m = pyo.ConcreteModel()
    a, b = m.a, m.b = (pyo.Var(within=pyo.Integers, bounds=(0, 3)), pyo.Var(within=pyo.Integers, bounds=(0, 3)))
    x = m.x = pyo.Var(bounds=(0, 1e8))
    m.choice = Disjunction(expr=[[b == 0, x <= 2], [b >= 1, x >= 2]])
    first = (0.005 * a - 1e6 * b - 9e6 * x - 5) / (1e9 * x + 0.001)
    second = (-2 * a + 2000 * b + 2 * x + 7) / (5000 * a + b + 3e6 * x + 1e-6)
    rows(m, 8 * a + 2 * b + 1e-6 * x <= 19, 8 * a + b + x >= 8)
    results = solve(minimize(m, first + second), node_limit=100)
    assert status(results) == "optimal" and results.problem.upper_bound == pytest.approx(-4994.999)


def test_a_blend_may_be_just_on_specification():
    m, x, y = plane(0, None)
    assert_solves(minimize(rows(m, 100 * (0.07 * x + 0.09 * y) / (x + y) <= 7, x + y >= 1), x + y), 1)


def test_a_cost_that_cancels_is_no_ray():
    m, x, y = plane(0, None)
    x.setub(4)
    assert_solves(minimize(m, (0.3 - 3 * 0.1) * y - x / (x + 1)), -0.8)


def test_numerators_that_cancel_are_no_pole():
    m, x, y = plane()
    assert_solves(minimize(m, 0.3 / x - 0.1 / x - 0.2 / x + y / (y + 1) - y), -3.2)


def test_an_integer_bound_keeps_its_last_value():
    m, x, y = plane(0, 0.3 / 0.1)
    x.domain = pyo.Integers
    assert status(solve(maximize(m, x / (y + 1)))) == "optimal" and x.value == 3


@pytest.mark.parametrize("guard", [1e-6, 1e-9, 1e-12])
def test_a_guard_is_data(guard):
    m, x = binaries(2)
    assert_solves(minimize(m, dot([3000, 5000], x) / (dot([1000, 2000], x) + guard)), 0)


def test_a_guarded_blend_may_be_switched_off():
    m, a, b = plane(0, 5000)
    m.on = pyo.Var(within=pyo.Binary)
    rows(m, a + b <= 8000 * m.on, a + b >= 1000 * m.on, (2 * a + 7 * b) / (a + b + 1e-9) <= 5)
    assert_solves(minimize(m, 4 * a + 6 * b), 0)


@pytest.mark.parametrize("penalty", [1e8, 1e10])
@pytest.mark.parametrize("with_ratio", [False, True])
def test_small_costs_count_beside_penalties(penalty, with_ratio):
    m, x = binaries(6)
    cost = dot([3, 4, 7, penalty, penalty, penalty], x)
    rows(m, dot([2, 3, 5, 4, 4, 4], x) >= 4.5)
    assert_solves(minimize(m, cost / (10 + x[0]) if with_ratio else cost), 7 / 11 if with_ratio else 7)


def test_logit_weights_over_forty_orders():
    weights = 10 ** -np.random.default_rng(0).uniform(0, 40, (15, 9))
    m, x = binaries(8)
    shares = sum(dot(row, x) / (dot(row, x) + float(row[-1])) for row in weights)
    pulls = (weights[:, list(some)].sum(1) for some in itertools.combinations(range(8), 3))
    assert_solves(maximize(rows(m, sum(x) == 3), shares), max((u / (u + weights[:, -1])).sum() for u in pulls))


@pytest.mark.parametrize("big", [1e7, 1e9])
def test_a_big_m_leaves_no_fraction_of_a_binary(big):
    m, x, y = plane(0, 10)
    m.on = pyo.Var(within=pyo.Binary)
    assert_solves(minimize(rows(m, x <= big * m.on, x >= 1), 5 * m.on + (y + 1) / (x + 1)), 5 + 1 / 11)


@pytest.mark.parametrize("far", [1e7, 1e19, 1e20, 1e100, sys.float_info.max])
def test_a_bound_that_binds_nothing_changes_nothing(far):
    m, x, y = plane(0, far)
    assert_solves(maximize(rows(m, x + y <= 5.5), (x + 2 * y) / (x + y + 1) + x / (y + 2)), 5.5 / 6.5 + 2.75)


@pytest.mark.parametrize("far", [1e5, 1e9])
def test_a_row_settles_a_sign_under_loose_bounds(far):
    m, arrivals, service = plane(1, far)
    assert_solves(minimize(rows(m, service >= arrivals), arrivals / (service - arrivals) + service), 3)


def test_a_time_stamp_in_a_denominator():
    m, x, t = plane(1, 4)
    t.bounds = 1.7e9 + 1, 1.7e9 + 2
    assert_solves(minimize(m, x / (t - 1.7e9) + 1 / x), 2**0.5)


def test_an_optimum_along_a_ray():
    m, x, y = plane(0.01, 100)
    assert assert_solves(minimize(m, x / y + y / x), 2).solver.nodes < 100


def test_a_model_that_misses_by_more_than_rounding_is_infeasible():
    m, x, y = plane(0, 1)
    assert status(solve(minimize(rows(m, x + y >= 2.00001), x / (y + 1)))) == "infeasible"


@pytest.mark.parametrize("kind", MESSY_KINDS)
@pytest.mark.parametrize("seeds", [range(4), long(range(4, 8))], ids=str)
def test_a_sample_of_the_messy_cross_check(kind, seeds):
    for seed in seeds:
        assert all(fault is None and ended in ("optimal", "infeasible") for _, ended, fault in check(kind, seed)), seed


@pytest.mark.parametrize(
    "case", ["ties 258", "logit 177", "logit 210", "logit 286", "guards 67", "penalties 311", "units 46", "offsets 516"]
)
def test_models_that_are_hard_on_one_step(case):
    kind, seed = case.split()
    assert check(kind, int(seed)) == [("as made", "optimal", None)]


def test_a_best_point_whose_denominator_is_too_small_for_an_lp():
    assert check("logit", 10669) == [("as made", "optimal", None)]


def test_an_optimum_that_the_mip_solvers_presolve_loses():
    assert check("logit", 11194) == [("as made", "optimal", None)]
