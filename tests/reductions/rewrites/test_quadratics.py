import io
import itertools
import math
from fractions import Fraction

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.gdp import Disjunction
from scipy.optimize import nnls

import pyomo_lfp
from pyomo_lfp._reading.reader import read_model
from pyomo_lfp._runtime.clock import Clock
from tests.reading.test_refusals import assert_refused
from tests.support import assert_brackets, assert_solves, dot, maximize, minimize, plane, rows, solve, status


def market(assets, periods=60, bounds=(0, 1), budget=1):
    rng, m = np.random.default_rng(assets), pyo.ConcreteModel()
    returns = rng.normal(0, 0.04, (periods, assets)) + rng.normal(0, 0.03, (periods, 1))
    m.w = pyo.Var(range(assets), bounds=bounds)
    rows(m, sum(m.w[:]) == budget)
    return m, rng.uniform(0.002, 0.01, assets), (returns - returns.mean(0)) / math.sqrt(periods)


def double_sum(matrix, w):
    return sum(float(matrix[i, j]) * w[i] * w[j] for i in w for j in w)


def best_sharpe(means, table):
    factor = np.linalg.cholesky(table.T @ table)
    return math.sqrt(means @ nnls(factor.T, np.linalg.solve(factor, means))[0])


@pytest.mark.parametrize(
    "variance",
    [
        lambda table, w: double_sum(table.T @ table, w),
        lambda table, w: sum(dot(row, w[:]) ** 2 for row in table),
        lambda table, w: sum(w[i] * dot(row, w[:]) for i, row in enumerate(table.T @ table)),
        lambda table, w: 2 * sum(0.5 * c * (w[i] * w[j]) for (i, j), c in np.ndenumerate(table.T @ table)),
    ],
)
@pytest.mark.parametrize("budget", [1, 1e7])
def test_a_sharpe_ratio_needs_no_tree_however_it_is_typed(variance, budget):
    m, means, table = market(15, bounds=(0, None), budget=budget)
    maximize(m, dot(means, m.w[:]) / pyo.sqrt(variance(table, m.w)))
    assert assert_solves(m, best_sharpe(means, table)).solver.nodes == 1
    assert pyomo_lfp.ratios(m)[0].value == pytest.approx(pyo.value(m.goal))


@pytest.mark.parametrize("limit", [None, 1e6])
def test_short_sales(limit):
    m, means, table = market(12, bounds=(limit and -limit, limit))
    best = np.linalg.solve(table.T @ table, means)
    assert best.sum() > 0
    assert_solves(maximize(m, dot(means, m.w[:]) * double_sum(table.T @ table, m.w) ** -0.5), math.sqrt(means @ best))


@pytest.mark.parametrize("is_root", [False, True])
def test_a_variable_that_names_the_risk(is_root):
    m, means, table = market(15)
    m.risk, variance = pyo.Var(bounds=(0, None)), double_sum(table.T @ table, m.w)
    rows(m, m.risk == (pyo.sqrt(variance) if is_root else variance))
    maximize(m, dot(means, m.w[:]) / (m.risk if is_root else pyo.sqrt(m.risk)))
    assert assert_solves(m, best_sharpe(means, table)).solver.nodes == 1


@pytest.mark.parametrize("options", [{}, {"disable": ["Newton's steps"]}, {"lp_solver": "appsi_highs"}])
def test_a_limit_on_holdings(options):
    m, means, table = market(6)
    m.held = pyo.Var(range(6), within=pyo.Binary)
    rows(m, sum(m.held[:]) <= 2, *(m.w[j] <= m.held[j] for j in m.w))
    best = max(best_sharpe(means[list(pair)], table[:, pair]) for pair in itertools.combinations(range(6), 2))
    assert_solves(maximize(m, dot(means, m.w[:]) / pyo.sqrt(double_sum(table.T @ table, m.w))), best, **options)


def test_a_cap_on_risk_and_its_multiplier():
    m, means, table = market(12, bounds=(None, None))
    m.rows.deactivate()
    m.cap, m.dual = (
        pyo.Constraint(expr=double_sum(table.T @ table, m.w) <= 0.04),
        pyo.Suffix(direction=pyo.Suffix.IMPORT),
    )
    slope = math.sqrt(means @ np.linalg.solve(table.T @ table, means))
    assert_solves(maximize(m, dot(means, m.w[:])), 0.2 * slope)
    assert m.dual[m.cap] == pytest.approx(slope / 0.4, rel=1e-2)


def test_least_squares_and_a_sum_of_distances():
    rng, m = np.random.default_rng(0), pyo.ConcreteModel()
    matrix, seen, m.x = rng.normal(size=(40, 5)), 100 * rng.normal(size=40), pyo.Var(range(5))
    minimize(m, sum((dot(row, m.x[:]) - y) ** 2 for row, y in zip(matrix, seen.tolist())))
    assert_solves(m, np.linalg.lstsq(matrix, seen, rcond=None)[1][0])
    m, x, y = plane(None, None)
    corners = itertools.product((0, 3e3), (0, 4e3))
    assert_solves(minimize(m, sum(pyo.sqrt((x - a) ** 2 + (y - b) ** 2) for a, b in corners)), 1e4)


def test_a_norm_in_a_disjunct_and_one_that_was_multiplied_out():
    m, x, y = plane()
    m.disc = Disjunction(expr=[[pyo.sqrt((x - 1) ** 2 + (y - 1) ** 2) <= 1], [x * x - x * y + y * y <= 1]])
    assert_solves(maximize(m, x + y), 2 + math.sqrt(2))
    m, x, _ = plane()
    assert_solves(minimize(m, pyo.sqrt(x**2 - 2 * x + 5) - 0.6 * x), 1)


@pytest.mark.parametrize("digits", [20, 7])
def test_a_covariance_that_is_indefinite_by_rounding(digits):
    m, means, table = market(30, periods=20)
    covariance = (table.T @ table).round(digits)
    assert np.linalg.eigvalsh(covariance)[0] < 0
    results = solve(maximize(m, dot(means, m.w[:]) / pyo.sqrt(double_sum(covariance, m.w))))
    held = np.flatnonzero([w.value > 1e-7 for w in m.w[:]])
    assert status(results) == "optimal"
    assert_brackets(m, results, math.sqrt(means[held] @ np.linalg.solve(covariance[np.ix_(held, held)], means[held])))


@pytest.mark.parametrize("root", [pyo.sqrt, lambda square: square])
def test_each_tangent_of_a_rounded_form_stays_below_it_in_exact_arithmetic(root):
    rng, (m, _, table) = np.random.default_rng(1), market(6, periods=4)
    covariance = (table.T @ table).round(7)
    (definition,) = read_model(minimize(m, root(double_sum(covariance, m.w))), Clock()).extras.definitions
    quadratic, exact = definition.quadratic, np.vectorize(Fraction)
    assert quadratic.deficit is not None
    points = np.c_[rng.random((40, 6)) * (rng.random((40, 6)) < 0.5), np.zeros(40)]
    points[:5, :6] = np.clip(0.3 + 0.3 * np.linalg.eigh(covariance)[1].T[:5], 0, 1)
    for at, other in itertools.product(points[points.any(axis=1)][:12], points):
        entries, constant = quadratic.tangent(at, np.zeros(7), np.ones(7), other)
        level, square = exact(entries) @ exact(other[:6]) + Fraction(constant), exact(other[:6])
        square = square @ exact(covariance) @ square
        assert max(level, 0) ** 2 <= max(square, 0) + 1e-17 if quadratic.is_root else level <= square + 1e-17


def test_an_indefinite_covariance_is_refused_by_name():
    m, means, table = market(15)
    covariance = table.T @ table
    covariance[0, 1] = covariance[1, 0] = 0.1
    maximize(m, dot(means, m.w[:]) / pyo.sqrt(double_sum(covariance, m.w)))
    assert_refused(m, "'goal'", "neither convex nor concave", "eigenvalues")


def test_pressed_up_a_small_form_is_split_and_a_large_one_is_refused():
    m, x, y = plane(-1, 3)
    assert_solves(maximize(m, pyo.sqrt(x**2 + (y + 1) ** 2)), 5)
    m.goal.expr = x * x - x * y + y * y
    assert_solves(m, 13)
    m, _, table = market(20)
    assert_refused(maximize(m, double_sum(table.T @ table, m.w)), "'goal'", "gains from a larger value")


def test_a_negative_sharpe_ratio_is_solved_if_small_and_else_explained():
    for assets in 3, 20:
        m, means, table = market(assets)
        results = solve(maximize(m, (dot(means, m.w[:]) - 0.05) / pyo.sqrt(double_sum(table.T @ table, m.w))))
        assert_brackets(m, results, ((means - 0.05) / np.linalg.norm(table, axis=0)).max())
        assert ("Optimal" if assets == 3 else "gains from a larger value") in results.solver.termination_message


def test_separate_squares_and_products_with_integers_stay_as_they_are():
    m, log = pyo.ConcreteModel(), io.StringIO()
    m.x, m.n = pyo.Var(range(20), bounds=(0, 3)), pyo.Var(range(5), within=pyo.Binary)
    assert_solves(minimize(m, sum((x - 1) ** 2 for x in m.x[:]) - double_sum(np.ones((5, 5)), m.n)), -25, tee=log)
    assert "products with integers: 10; curves: 20\n" in log.getvalue()


def test_an_information_ratio_is_zero_over_zero_at_its_benchmark():
    m, means, table = market(8)
    covariance, active = table.T @ table, {j: m.w[j] - 1 / 8 for j in m.w}
    risk = sum(covariance[i, j] * (m.w[i] - 1 / 8) * (m.w[j] - 1 / 8) for i in m.w for j in m.w)
    inverse = np.linalg.inv(covariance)
    best = math.sqrt(means @ inverse @ means - (means @ inverse).sum() ** 2 / inverse.sum())
    assert_solves(maximize(m, dot(means, active.values()) / pyo.sqrt(risk)), best)
    m.goal.expr = dot(means, active.values()) / pyo.sqrt(sum(dot(row, active.values()) ** 2 for row in table))
    assert_solves(m, best)
