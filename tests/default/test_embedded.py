"""Ratios inside larger models: rows, integers, zero denominators and open regions."""

import itertools
import math

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.gdp import Disjunction
from scipy.optimize import linprog

from pyomo_lfp.benchmark.crosscheck import best_known, judge
from pyomo_lfp.benchmark.families import Size
from pyomo_lfp.benchmark.random_models import random_case
from pyomo_lfp.benchmark.routes import PIECEWISE_MIP
from tests.support import assert_solves, maximize, minimize, plane, presolved_of, solve, status


def dot(coefficients, variables):
    return sum(float(c) * v for c, v in zip(coefficients, variables.values()))


def test_one_ratio_against_a_constant_is_cross_multiplied():
    m, x, y = plane(1, 4)
    m.share = pyo.Constraint(expr=(0.3, -y / (-x - y), 0.4))
    assert not presolved_of(maximize(m, x - 2 * y)).has_curved_rows
    assert_solves(m, 4 - 2 * 12 / 7)


@pytest.mark.parametrize(
    ("row", "sense", "optimum"),
    [
        (lambda s: s <= 2.5, maximize, 2),
        (lambda s: s >= 2.5, minimize, -3),
        (lambda s: s == 2.5, maximize, 2),
        (lambda s: (2.25, s, 2.5), minimize, -2),
    ],
)
def test_sums_of_ratios_in_rows_of_every_kind(row, sense, optimum):
    m, x, y = plane(1, 4)
    m.row = pyo.Constraint(expr=row(x / y + y / x))
    assert_solves(sense(m, x - y), optimum)


def test_a_row_of_ratios_that_no_point_meets():
    m, x, y = plane(1, 4)
    m.row = pyo.Constraint(expr=x / y + y / x <= 1.99)
    assert status(solve(minimize(m, x))) == "infeasible"


@pytest.mark.parametrize("bounds", [(None, None), (0, None), (-1000, 1000)])
@pytest.mark.parametrize("is_equation", [True, False])
def test_an_objective_through_a_helper_takes_the_same_work(bounds, is_equation):
    direct = Size("huang", 4, 10, 40).instance().model()
    m = direct.clone()
    m.t = pyo.Var(bounds=bounds)
    m.define = pyo.Constraint(expr=2 * m.t == 2 * m.objective.expr if is_equation else m.t >= m.objective.expr)
    m.objective.expr = m.t
    expected = solve(direct)
    results = assert_solves(m, expected.problem.upper_bound)
    assert results.solver.lp_count <= 1.3 * expected.solver.lp_count


@pytest.mark.parametrize(("bounds", "expected"), [((3, None), 3), ((None, 1), "infeasible"), ((1, 9), 2)])
def test_the_bounds_of_a_helper_still_count(bounds, expected):
    m, x, y = plane(1, 4)
    m.t = pyo.Var(bounds=bounds)
    m.define = pyo.Constraint(expr=m.t >= x / y + y / x)
    minimize(m, m.t)
    assert status(solve(m)) == expected if expected == "infeasible" else assert_solves(m, expected)


def test_a_bound_on_a_helper_stops_an_unbounded_fall():
    m, x, y = plane()
    m.t = pyo.Var(bounds=(-50, None))
    m.define = pyo.Constraint(expr=m.t >= y / (y + 1) - 1 / x)
    assert_solves(minimize(m, m.t), -50)


@pytest.mark.parametrize("sense", [1, -1])
@pytest.mark.parametrize("domain", [pyo.Reals, pyo.Integers])
def test_the_worst_ratio_needs_no_tree(sense, domain):
    m, x, y = plane()
    x.domain = y.domain = domain
    m.t, m.rows = pyo.Var(), pyo.ConstraintList()
    for piece in (x + 1) / (y + 1), (y + 4) / (x + 1), y / 4:
        m.rows.add(piece <= sense * m.t)
    m.goal = pyo.Objective(expr=m.t, sense=sense)
    best = min(max((a + 1) / (b + 1), (b + 4) / (a + 1), b / 4) for a in range(5) for b in range(5))
    crossing = (math.sqrt(109) - 5) / 2  # 5 / (y + 1) = (y + 4) / 5
    assert assert_solves(m, sense * (best if domain is pyo.Integers else 5 / (crossing + 1))).solver.nodes == 0


def test_hundreds_of_convex_terms_need_no_branch():
    need = np.random.default_rng(0).uniform(1, 9, 300)
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(300), within=pyo.NonNegativeReals)
    m.delay = pyo.Constraint(expr=sum(need[j] / m.x[j] for j in m.x) <= 50)
    assert assert_solves(minimize(m, sum(m.x.values())), np.sqrt(need).sum() ** 2 / 50).solver.nodes == 1
    m.delay.deactivate()
    m.goal = sum(m.x[j] / 16 - m.x[j] / (m.x[j] + need[j]) for j in m.x)
    best = 4 * np.sqrt(need) - need
    assert assert_solves(m, (best / 16 - best / (best + need)).sum()).solver.nodes == 1


@pytest.mark.parametrize("seed", range(40))
def test_integer_models_agree_with_enumeration(seed):
    case = random_case("integer", seed)
    known, model = best_known(case, with_scip=False), case.model()
    assert judge(case, known, model=model) == ("optimal", None)
    assert pyo.value(model.objective) == pytest.approx(-known if case.maximize else known, rel=2e-6, abs=2e-6)


@pytest.mark.parametrize("by_mip", [False, True])
@pytest.mark.parametrize("seed", range(4))
def test_binary_knapsacks_agree_with_enumeration(seed, by_mip):
    rng = np.random.default_rng(seed)
    tops, bottoms, sizes = rng.uniform(1, 9, (3, 14)), rng.uniform(0, 2, (3, 14)), rng.uniform(1, 9, (2, 14))
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(14), within=pyo.Binary)
    m.room = pyo.Constraint([0, 1], rule=lambda m, k: dot(sizes[k], m.x) <= 25)
    maximize(m, sum(dot(top, m.x) / (dot(bottom, m.x) + 9) for top, bottom in zip(tops, bottoms)))
    sets = np.array(list(itertools.product((0, 1), repeat=14)))
    sets = sets[(sets @ sizes.T <= 25).all(axis=1)]
    results = assert_solves(
        m, (sets @ tops.T / (sets @ bottoms.T + 9)).sum(axis=1).max(), **(PIECEWISE_MIP if by_mip else {})
    )
    assert results.solver.mip_count > 0 or not by_mip


def test_convex_terms_in_integers():
    m, x, y = plane(0, 50)
    x.domain = y.domain = pyo.Integers
    m.room = pyo.Constraint(expr=3 * x + 5 * y <= 47)
    best = min(90 / a + 200 / b + a for a in range(1, 51) for b in range(1, 51) if 3 * a + 5 * b <= 47)
    assert_solves(minimize(m, 90 / x + 200 / y + x), best)


@pytest.mark.parametrize("transformation", ["gdp.bigm", "gdp.hull"])
def test_disjunctions(transformation):
    m, x, y = plane(1, 4)
    m.apart = Disjunction(expr=[[x >= y + 2], [y >= x + 1]])
    minimize(m, x / y + y / x)
    pyo.TransformationFactory(transformation).apply_to(m)
    assert_solves(m, 3 / 4 + 4 / 3)


def test_a_ratio_inside_a_disjunct():
    m, x, y = plane(1, 4)
    m.mode = Disjunction(expr=[[x / y >= 3], [y / x + x / 4 >= 4]])
    minimize(m, 2 * x + y)
    pyo.TransformationFactory("gdp.bigm").apply_to(m)
    assert_solves(m, 5.75)


@pytest.mark.parametrize("switched", [False, True])
def test_the_average_of_nothing_is_excluded(switched):
    m = pyo.ConcreteModel()
    m.pick = pyo.Var(range(3), within=pyo.Binary)
    m.amount = pyo.Var(range(3), bounds=(0, 5))
    m.on = pyo.Constraint(range(3), rule=lambda m, j: m.amount[j] <= 5 * m.pick[j])
    weights = m.amount if switched else m.pick
    assert_solves(minimize(m, dot([4, 2, 3], weights) / dot([1, 1, 1], weights) + dot([1, 4, 1.5], m.pick)), 4.5)


def test_a_zero_denominator_in_a_row_is_no_solution():
    m, x, y = plane()
    x.domain = y.domain = pyo.Integers
    m.share = pyo.Constraint(expr=x / (x + y) <= 0.5)
    assert_solves(minimize(m, x + 2 * y), 2)
    m.nothing = pyo.Constraint(expr=x + y <= 0)
    assert status(solve(m)) == "infeasible"


def test_a_denominator_that_integers_keep_from_changing_sign():
    m, x, y = plane()
    x.domain = pyo.Integers
    m.least = pyo.Constraint(expr=2 * x + y / 100 >= 0.5)
    assert_solves(maximize(m, y / (x - 0.5)), 8)


@pytest.mark.parametrize("upper", [None, 1e-3])
def test_efficiency_analysis_as_the_textbook_writes_it(upper):
    inputs, outputs = np.random.default_rng(5).uniform(1, 20, (2, 15, 2))
    m = pyo.ConcreteModel()
    m.u, m.v = pyo.Var(range(2), bounds=(0, upper)), pyo.Var(range(2), bounds=(0, upper))
    m.score = pyo.Expression(range(15), rule=lambda m, k: dot(outputs[k], m.u) / dot(inputs[k], m.v))
    m.cap = pyo.Constraint(range(15), rule=lambda m, k: m.score[k] <= 1)
    lp = linprog([*-outputs[3], 0, 0], np.hstack([outputs, -inputs]), np.zeros(15), [[0, 0, *inputs[3]]], [1])
    assert_solves(maximize(m, m.score[3]), -lp.fun)


def test_separate_cones_are_pinned_separately():
    m, x, y = plane(0, None)
    m.u, m.v = pyo.Var(bounds=(0, None)), pyo.Var(bounds=(0, None))
    assert_solves(minimize(m, x / y + 4 * y / x + m.u / m.v + 9 * m.v / m.u), 10)


@pytest.mark.parametrize(
    ("high", "objective"),
    [
        (4, lambda x, y: y / (x + 1) - 1 / x),
        (4, lambda x, y: (y - 1) / x + 1 / y),
        (4, lambda x, y: (x - 2 * y - 1) / (x + y)),
        (None, lambda x, y: -x / (y + 1)),
        (None, lambda x, y: 0.5 * x - x / (y + 1) + y),
        (None, lambda x, y: 1 / (x + 1) + y / (x + 2) - 1e-3 * x),
        (None, lambda x, y: -x / y),
    ],
)
@pytest.mark.parametrize("domain", [pyo.Reals, pyo.Integers])
def test_unbounded_objectives(high, objective, domain):
    m, x, y = plane(0, high)
    m.k = pyo.Var(bounds=(0, 3), within=domain)
    m.link = pyo.Constraint(expr=y >= m.k - 0.5)
    x.domain = domain if high is None else pyo.Reals
    assert status(solve(minimize(m, objective(x, y) - m.k))) == "unbounded"


@pytest.mark.parametrize(
    ("high", "objective", "limit"),
    [
        (None, lambda x, y: 1 / (x + 1) + y, 0),
        (None, lambda x, y: (x + y + 2) / (x + 1), 1),
        (None, lambda x, y: (x + 3) / (x + 1) + 4 / (y + 1) + y, 4),
        (None, lambda x, y: (2 * x + y + 5) / (x + y + 1) + (x + 3 * y + 9) / (x + y + 2), 3),
        (4, lambda x, y: (x + 2 * y) / (x + y) + x + y, 1),
    ],
)
def test_a_value_that_is_only_approached_comes_with_a_warning(high, objective, limit, caplog):
    m, x, y = plane(0, high)
    assert_solves(minimize(m, objective(x, y)), limit)
    assert "only approached" in caplog.text


@pytest.mark.parametrize(
    ("objective", "optimum"),
    [
        (lambda x, y: 9 / x + x + y / (y + 1), 6),
        (lambda x, y: (y + 1) / (x + 1) + (x + 1) / (y + 1), 2),
        (lambda x, y: 2 * x - x / (y + 1) + y + 1 / (y + 1), 1),
        (lambda x, y: (x + 2 * y + 1) / (x + y + 2), 0.5),
    ],
)
def test_an_optimum_in_an_open_region_comes_without_one(objective, optimum, caplog):
    m, x, y = plane(0, None)
    assert_solves(minimize(m, objective(x, y)), optimum)
    assert not caplog.text


def test_where_nothing_can_be_proved_the_variable_is_named(caplog):
    m, x, y = plane(0, None)
    m.balance = pyo.Constraint(expr=x / (y + 1) - y / (y + 2) >= 0.5 * y)
    results = solve(minimize(m, x / (y + 1) - y))
    assert status(results) == "minStepLength" and results.problem.lower_bound == -math.inf
    assert "'x'" in caplog.text and "'y'" in results.solver.termination_message
