import numpy as np
import pyomo.environ as pyo
import pytest

import pyomo_lfp
from pyomo_lfp._reading.reader import read_model
from pyomo_lfp._runtime.clock import Clock
from tests.support import assert_solves, maximize, minimize, plane, solve, status

TYPED = {
    "division": (lambda m, x, y: (x + 2) / (y + 1), 1),
    "reciprocal first": (lambda m, x, y: 1 / (y + 1) * (x + 2), 1),
    "power": (lambda m, x, y: (x + 2) * (y + 1) ** -1, 1),
    "mutable exponent": (lambda m, x, y: (x + 2) * (y + 1) ** (2 - m.p), 1),
    "nested factors": (lambda m, x, y: -2 * (x / (y + 1) + 0.25 * (y / (x + 3))) / 7 + x * (y + 5) ** -1, 3),
    "distributed": (lambda m, x, y: (x + 1) * (1 / (y + 1) + 2 / (x + 3) - 4), 2),
    "quicksum": (lambda m, x, y: pyo.quicksum(x / (y + k) for k in (1, 2, 3)), 3),
    "parameters": (lambda m, x, y: m.p * x / (pyo.sqrt(m.p) * y + m.p**2) + pyo.exp(m.p), 1),
    "fixed variable": (lambda m, x, y: m.f * x * m.f / (m.f * y + 1) + x / m.f + pyo.log(m.f), 1),
    "same denominator": (lambda m, x, y: x / (x + y + 1) + y / (1 + y + x) - 1 / (-2 * x - 2 * y - 2), 1),
    "same but for rounding": (lambda m, x, y: x / (0.1 * x + 0.3) + y / (x + 3), 1),
    "nearly the same": (lambda m, x, y: x / (x + 3) - x / (x + 3.000000001), 2),
    "inverse of a ratio": (lambda m, x, y: 1 / ((y + 1) / (x + 2)), 2),
    "cancelled variable": (lambda m, x, y: (x - x + 2) * y / (x + 1) + x / (y - y + 2), 1),
    "condition": (lambda m, x, y: pyo.Expr_if(m.p >= 1, x / (y + 1), x * y), 1),
    "first power": (lambda m, x, y: x**1 / (y + 1) + y ** (m.p - 3), 1),
    "numpy numbers": (lambda m, x, y: np.float32(2) * x / (np.int64(3) * y + np.float64(1)), 1),
    "units": (lambda m, x, y: 3 * pyo.units.dimensionless * x / (y + 1), 1),
    "long sum with everything": (
        lambda m, x, y: (sum(k * x for k in range(2, 40)) + m.p * y + 2 * m.f + y) / (y + 1),
        1,
    ),
    "long sum with a fixed variable": (lambda m, x, y: sum(k * v for k in range(2, 20) for v in (x, m.f)) / (y + 1), 1),
    "long sum of parameters": (lambda m, x, y: sum(m.p * k * x for k in range(2, 40)) / (y + 1), 1),
}


@pytest.mark.parametrize("name", TYPED)
def test_what_is_read_equals_what_was_typed(name):
    if name == "units":
        pytest.importorskip("pint")
    m, x, y = plane()
    m.p, m.f = pyo.Param(initialize=3, mutable=True), pyo.Var(initialize=2)
    m.f.fix()
    build, count = TYPED[name]
    reading = read_model(maximize(m, build(m, x, y)), Clock())
    assert reading.problem.ratio_count == count
    for x.value, y.value in np.random.default_rng(0).uniform(0, 4, (5, 2)).tolist():
        point = np.array([variable.value for variable in reading.variables])
        assert -reading.problem.objective(point) == pytest.approx(pyo.value(m.goal), rel=1e-12, abs=1e-12)


def test_blocks_and_named_expressions_are_read_and_inactive_parts_are_not():
    m = pyo.ConcreteModel()
    m.unit = pyo.Block([1, 2, 3])
    for k, b in m.unit.items():
        b.x = pyo.Var(bounds=(0, k))
        b.cost = pyo.Expression(expr=b.x + 1)
        b.gain = pyo.Expression(expr=b.x / b.cost)
    m.unit[3].never = pyo.Constraint(expr=m.unit[1].x ** 2 <= 0)
    m.unit[3].deactivate()
    assert_solves(maximize(m, sum(b.gain for b in m.unit.values())), 1 / 2 + 2 / 3 + 3 / 4)


def test_parameters_are_read_afresh_for_each_solve():
    m, x, y = plane()
    m.p = pyo.Param(initialize=1, mutable=True)
    maximize(m, m.p * x / (y + m.p) + y / (x + 9))
    assert_solves(m, 4)
    m.p = 100
    assert_solves(m, 400 / 104 + 4 / 13)


def test_a_ratio_used_in_several_places_is_one_ratio():
    m, x, y = plane()
    m.limit = pyo.Constraint(expr=3 * x / (2 * y + 2) + y <= 4)
    assert read_model(minimize(m, x / (y + 1) + 1 / (x + 1)), Clock()).problem.ratio_count == 2


def test_temporary_expressions_are_not_confused_with_one_another():
    m = pyo.ConcreteModel()
    m.x, m.t = pyo.Var(range(200), bounds=(1, 2)), pyo.Var(range(200))
    m.rows = pyo.Constraint(range(200), rule=lambda m, k: k / m.x[k] + m.x[k] <= m.t[k])
    reading = read_model(m, Clock())
    point = np.array([2.0 if variable.parent_component() is m.x else 0.0 for variable in reading.variables])
    assert reading.problem.activities(point) == pytest.approx(np.arange(200) / 2 + 2)


def test_sparse_models_stay_sparse():
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(3000), bounds=(0, 1))
    m.rows = pyo.Constraint(range(2999), rule=lambda m, k: m.x[k] + m.x[k + 1] <= 1)
    problem = read_model(minimize(m, sum(m.x[k] / (m.x[k + 1] + 1) for k in range(2999))), Clock()).problem
    assert (problem.region.matrix.nnz, problem.numerators.matrix.nnz, problem.denominators.matrix.nnz) == (
        5998,
        2999,
        2999,
    )


def test_ten_thousand_levels_of_nesting():
    m, x, y = plane()
    nested = x / (y + 1)
    for _ in range(10_000):
        nested = -(1.0001 * nested) / -1.0001 + 1e-4 * y
    results = solve(maximize(m, nested))
    assert results.problem.lower_bound == pytest.approx(4.8)


def test_a_deep_expression_outside_the_class_is_refused_without_recursion():
    m, x, y = plane()
    nested = x
    for _ in range(10_000):
        nested = (nested + 1) / (y + 1)
    with pytest.raises(pyomo_lfp.UnsupportedModelError, match="goal") as caught:
        solve(minimize(m, nested))
    assert len(str(caught.value)) < 600


@pytest.mark.parametrize("is_bad", [False, True])
def test_named_expressions_shared_fifty_levels_deep(is_bad):
    m, x, y = plane()
    m.e, m.c = pyo.Expression(range(51)), pyo.Expression(range(51))
    m.e[0], m.c[0] = (x + 1) / (y + 1), 1.0
    for k in range(50):
        m.e[k + 1], m.c[k + 1] = 0.25 * m.e[k] + 0.75 * m.e[k], (m.c[k] + m.c[k]) / 2
    maximize(m, m.e[50] * (pyo.sin(m.e[50]) if is_bad else m.c[50]))
    if is_bad:
        with pytest.raises(pyomo_lfp.UnsupportedModelError, match=r"e\[50\]"):
            solve(m)
    else:
        assert solve(m).problem.lower_bound == pytest.approx(5)


def test_ratios_lists_sources_parts_and_values():
    m, x, y = plane()
    m.share = pyo.Constraint(expr=y / (-x - 1) <= 0)
    maximize(m, 3 * (x / (2 * y + 2)) + 1 / (y + 1) - y)
    assert [ratio.value for ratio in pyomo_lfp.ratios(m)] == [None, None]
    assert status(solve(m)) == "optimal"
    first, second = pyomo_lfp.ratios(m)
    assert (first.component, second.component) == (m.goal, m.share)
    assert (str(first.numerator), str(first.denominator), len(first.terms)) == ("3*x + 2", "2*y + 2", 2)
    assert (first.value, second.value, pyo.value(second.denominator)) == (7, 0, -5)
