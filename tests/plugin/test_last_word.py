import math
from dataclasses import replace

import numpy as np
import pyomo.environ as pyo
import pytest
from hypothesis import given
from hypothesis import strategies as st

from pyomo_lfp._answers import front
from pyomo_lfp._plugin import call
from pyomo_lfp._plugin.last_word import LastWord
from pyomo_lfp._reading.evaluation import Evaluation
from pyomo_lfp._reading.reader import read_model
from pyomo_lfp._runtime.clock import Clock
from pyomo_lfp._runtime.status import Status
from pyomo_lfp._search.outcome import Bounds, Outcome
from pyomo_lfp._search.settings import Settings
from pyomo_lfp.benchmark.wider_models import WIDER_KINDS, wider_model
from tests.support import assert_solves, maximize, minimize, plane, rows, solve, status


def misread(monkeypatch, change):
    def read(*arguments, **keywords):
        reading = read_model(*arguments, **keywords)
        return replace(reading, problem=change(reading.problem))

    monkeypatch.setattr(call, "read_model", read)


def limited():
    """The best value is 7, at x = 3 and y = 4."""
    m, x, y = plane()
    m.share = pyo.Constraint(expr=x / (y + 1) + 0.1 * x <= 0.9)
    return maximize(m, x + y)


def test_a_constraint_that_was_misread_is_named_and_its_point_is_not_loaded(monkeypatch):
    misread(monkeypatch, lambda problem: problem.with_region(row_upper=problem.region.row_upper + 0.1))
    results = solve(m := limited())
    assert status(results) == "minStepLength" and m.x.value is None
    assert "Constraint 'share' is missed by 0.1" in results.solver.termination_message


@pytest.mark.parametrize(("error", "bound"), [(-0.01, 1.99), (0.01, -math.inf)])
def test_an_objective_that_was_misread_is_never_optimal(monkeypatch, error, bound):
    misread(monkeypatch, lambda problem: replace(problem, offset=error))
    m, x, y = plane()
    results = solve(minimize(m, (x + 1) / (y + 1) + (y + 1) / (x + 1)))
    assert status(results) == "minStepLength" and "Objective 'goal'" in results.solver.termination_message
    assert results.problem.upper_bound == pyo.value(m.goal)
    assert results.problem.lower_bound == pytest.approx(bound, abs=1e-5)


def test_a_point_at_a_limit_is_checked_too(monkeypatch):
    misread(monkeypatch, lambda problem: replace(problem, offset=1.0))
    m, x, y = plane()
    results = solve(minimize(m, x / (y + 1) + 3 * y / (x + 2) + 5 / (x + y + 1)), callback=lambda now: now.incumbent)
    assert status(results) == "userInterrupt" and results.problem.upper_bound == pyo.value(m.goal)


@pytest.mark.parametrize(("a", "b"), [(0.3, 0.1), (0.7, 0.2), (0.13, 0.29), (0.45, 0.15), (0.21, 0.07)])
def test_a_perfect_hedge_has_a_value_as_typed(a, b):
    m, x, y = plane(0, 1)
    variance = a * a * x * x - a * b * x * y - a * b * y * x + b * b * y * y
    results = assert_solves(minimize(rows(m, x + y == 1), pyo.sqrt(variance)), 0)
    assert results.problem.upper_bound == pyo.value(m.goal)


def test_a_check_without_loading_leaves_the_variables_alone():
    m = limited()
    assert status(solve(m, load_solutions=False)) == "optimal" and m.x.value is None


def test_plain_linear_constraints_are_not_evaluated_again():
    m = limited()
    rows(m, m.x + 2 * m.y <= 20, 3 * (m.x - 1) <= 2 * (m.y + 1))
    assert [typed.component.name for typed in read_model(m, Clock()).typed] == ["share"]


@given(st.sampled_from(WIDER_KINDS), st.integers(0, 10**5))
def test_evaluation_gives_pyomos_own_number(kind, seed):
    (model, grids), rng = wider_model(kind, seed), np.random.default_rng(seed)
    values = {id(x): float(rng.choice(grid)) for x, grid in zip(model.x[:], grids)}
    ours = Evaluation(values).value(model.goal.expr)
    for x in model.x[:]:
        x.set_value(values[id(x)], skip_validation=True)
    try:
        assert ours == model.goal.expr()
    except (ArithmeticError, ValueError):
        assert math.isnan(ours)


def test_evaluation_takes_deep_and_shared_expressions():
    _, x, y = plane()
    deep = shared = x / y
    for _ in range(3000):
        deep = 1.0001 * (deep + x / y)
    for _ in range(200):
        shared = 0.5 * shared + 0.5 * shared
    evaluation = Evaluation({id(x): 1.0, id(y): 2.0})
    assert evaluation.value(deep) == pytest.approx(0.5 * (1.0001**3000 + sum(1.0001**k for k in range(1, 3001))))
    assert evaluation.value(shared) == 0.5 and evaluation.size(shared - x) == 1.5


def test_evaluation_does_not_mistake_a_new_expression_for_one_that_has_been_freed():
    _, x, y = plane()
    evaluation = Evaluation({id(x): 1.0, id(y): 2.0})
    assert [evaluation.value(x * y + k) for k in range(1, 50)] == list(range(3, 52))


def test_a_root_is_zero_where_only_rounding_keeps_its_argument_from_zero():
    m, x, y = plane(-2000, 2000)
    assert_solves(minimize(m, (2.9 * (0.6 * (0.001 * x + 2)) ** 0.3 - 1.3) / (0.001 * y + 4.3)), -1.3 / 2.3)


@pytest.mark.parametrize("part", ["row_upper", "numerators"])
def test_a_front_leaves_out_the_points_that_were_misread(monkeypatch, caplog, part):
    def read(*arguments, **keywords):
        problem = (reading := read_model(*arguments, **keywords)).problem
        wrong_side = problem.with_region(row_upper=problem.region.row_upper + 0.1)
        wrong_ratios = replace(problem, numerators=problem.numerators.times(np.full(problem.ratio_count, 1.1)))
        return replace(reading, problem=wrong_side if part == "row_upper" else wrong_ratios)

    monkeypatch.setattr(front, "read_model", read)
    m = limited()
    m.effort = pyo.Objective(expr=(m.x + m.y) / (10 - m.y))
    points = front.pareto_front(m, [m.goal, m.effort], points=4)
    assert 0 < len(points) < 4 and ("'share'" if part == "row_upper" else "'effort'") in caplog.text


def test_a_row_that_an_infinite_param_lifts_is_not_evaluated():
    m, x, y = plane(1, 4)
    m.cap = pyo.Param(initialize=math.inf, mutable=True)
    assert_solves(minimize(rows(m, x / y - m.cap <= y), x), 1)


def test_a_root_with_a_weight_of_zero_needs_no_value():
    m, x, y = plane(1, 4)
    m.weight = pyo.Param(initialize=0, mutable=True)
    results = solve(minimize(m, x / (5 - y) + m.weight * (x - 2) ** 0.5))
    assert status(results) == "optimal" and results.problem.upper_bound == 0.25


@pytest.mark.parametrize("root", [pyo.sqrt, lambda z: z**0.5])
def test_a_root_over_integers_may_be_zero_in_decimals(root):
    m, x, y = plane()
    x.domain = pyo.Integers
    results = solve(minimize(m, root(0.3 - 0.1 * x) + 0.35 + y))
    assert status(results) == "optimal" and x.value == 3 and results.problem.upper_bound == pytest.approx(0.35)


def test_an_optimum_on_the_rim_of_a_roots_domain():
    m, x, y = plane(-1, 1)
    assert_solves(minimize(m, pyo.sqrt(1 - x**2 - y**2) - 2 * x - 3 * y), -math.sqrt(13), rel_gap=1e-4)


@pytest.mark.parametrize("inverse", [lambda z: 1 / z, lambda z: z**-1])
def test_a_weight_of_zero_does_not_excuse_a_denominator_that_a_far_origin_rounds_to_zero(inverse):
    m, east, north = plane(1e6, 1e6 + 20)
    x, y = east - 1e6, north - 1e6
    m.weight = pyo.Param(initialize=0, mutable=True)
    minimize(m, 0.04 * x - 0.002 * y - 4.6 * x / (3.2 * x + 1.4 * y) + m.weight * inverse(1.8 * y))
    # The best value is approached at 0/0, where this origin leaves the point too few digits for a proof.
    assert status(solve(m)) == "minStepLength"
    assert pyo.value(m.goal) == pytest.approx(-4.6 / 3.2, abs=1e-4)


@pytest.mark.parametrize("curve", [lambda z: z**-2, lambda z: pyo.log(1 / z)])
def test_a_weight_of_zero_excuses_a_curve_at_its_pole(curve):
    m, x, y = plane()
    m.weight = pyo.Param(initialize=0, mutable=True)
    results = solve(minimize(m, x / (5 - y) + x + m.weight * curve(x)))
    assert status(results) == "optimal" and x.value == 0


def test_a_denominator_with_no_weight_is_moved_off_zero():
    m, x, y = plane()
    m.weight = pyo.Param(initialize=0, mutable=True)
    assert_solves(minimize(m, x + y + 1 / (5 - x) + m.weight * (x / abs(y))), 0.2)


def test_a_repair_that_turns_zero_over_zero_into_a_better_value_is_no_point():
    m, x, y = plane(1e6, 1e6 + 4)
    m.total = pyo.Var()
    minimize(rows(m, m.total == x - 1e6), 2 * (x - 1e6) / m.total + y - 1e6)
    reading = read_model(m, Clock())
    near_zero = np.array([0.0 if variable is y else 1e-12 for variable in reading.variables])
    outcome = LastWord(reading, Settings(), Clock()).on(Outcome(Status.OPTIMAL, Bounds(2.0, 2.0), near_zero))
    assert (outcome.status, outcome.point, outcome.bounds.bound) == (Status.STALLED, None, 2.0)
