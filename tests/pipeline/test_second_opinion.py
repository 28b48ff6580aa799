import numpy as np
import pyomo.environ as pyo
import pytest

from pyomo_lfp._pipeline import search
from pyomo_lfp._pipeline.steps.second_opinion import SecondOpinion
from pyomo_lfp._plugin.report import explanation
from pyomo_lfp._reading.reader import read_model
from pyomo_lfp._reductions.reduction import SamePoints
from pyomo_lfp._runtime.clock import Clock
from pyomo_lfp._runtime.status import Status, Stop
from pyomo_lfp._search.outcome import Bounds, Outcome
from tests.support import assert_solves, minimize, plane, problem_of, rows, solve, status


def model():
    m, x, y = plane()
    return minimize(rows(m, x + y >= 1, x + y <= 6), (x + 3) / (y + 1) + y / (x + 1))


def with_step(monkeypatch, step):
    monkeypatch.setattr(search, "STEPS", (step, *search.STEPS))


@pytest.mark.parametrize("claim", [Status.INFEASIBLE, Status.UNBOUNDED])
def test_a_false_verdict_of_presolve_is_void(monkeypatch, claim):
    best = solve(model()).problem.upper_bound

    def lie(problem, clock):
        raise Stop(claim)

    with_step(monkeypatch, lie)
    assert_solves(model(), best)


def test_a_corner_that_beats_the_bound_voids_it(monkeypatch):
    with_step(monkeypatch, lambda problem, clock: SamePoints(problem.with_region(lower=problem.region.lower + 1)))
    m, x, y = plane()
    assert_solves(minimize(m, x / (y + 1) + y / (x + 1)), 0)


def test_a_true_verdict_stands():
    m = model()
    assert status(solve(rows(m, m.x + m.y >= 7))) == "infeasible"


def test_a_stall_names_the_widest_component():
    m = model()
    reading = read_model(rows(m, 1e-9 * m.x + 1e9 * m.y <= 5), Clock())
    message = explanation(Outcome(Status.STALLED, Bounds(None, 0.0)), reading)
    assert "'rows[3]', which is 1e-09 to 1e+09" in message


def test_the_rounding_of_a_named_denominator_is_no_witness():
    m, capacity, load = plane(0, 100)
    load.setlb(6)
    m.spare = pyo.Var()
    minimize(rows(m, capacity - load >= 0, m.spare == capacity - load), 2 * capacity + load / m.spare)
    assert_solves(m, 12 + 4 * 3**0.5, disable=["enumeration"])


@pytest.mark.parametrize("unit", [1e-8, 1e-10, 1e-12])
@pytest.mark.parametrize("is_equation", [False, True])
def test_rows_that_pin_a_large_variable_need_no_second_opinion(monkeypatch, unit, is_equation):
    monkeypatch.setattr(SecondOpinion, "on", lambda self, outcome: outcome)
    m, x, y = plane(0, 3 / unit)
    y.fix(1.4)
    small, large = 0.06 * y + 0.009 * unit * x, 2.13 * y + 0.48 * unit * x
    rows(m, *([small == 0.0975, large == 3.702] if is_equation else [small >= 0.0975, large <= 3.702]))
    assert_solves(minimize(m, 5 / (unit * x + 1)), 2)


def test_a_guard_that_keeps_a_ratio_from_its_limit_by_rounding_alone():
    m, x, y = plane(0, 100)
    rows(m, x + y >= 0.25, (12000 * x + 8000 * y) / (2000 * x + 2000 * y + 1e-9) >= 6)
    assert_solves(minimize(m, 0.03 * y - 0.01 * x + (4000 * x + 1) / (1000 * x + 2000 * y + 1)), 400001 / 100001 - 1)


def test_a_ratio_that_misses_its_limit_everywhere_by_a_guard_keeps_all_its_points():
    m, x, y = plane(0, 1)
    x.fix(5.2e-12)
    rows(m, x + y >= 0.25, (3000 * x + 1000 * y) / (1000 * x + 1000 * y + 1e-8) <= 1)
    assert_solves(minimize(m, 3 * y + 1 / (1000 * y + 1)), 0.75 + 1 / 251)


@pytest.mark.parametrize("side", [-6e-21, 6e-21])
def test_a_side_that_is_the_rounding_of_a_ratio_at_zero_can_be_met(side):
    m, x, y = plane(1, 3)
    x.domain = y.domain = pyo.Integers
    rows(m, (0.3 * x - 0.1 * y) / (9000 + 700 * y) == side)
    assert_solves(minimize(m, (x + 1) / (y + 3) + y / (x + 1)), 11 / 6, disable=["enumeration"])


def test_a_variable_at_zero_cannot_gain_by_missing_a_row_beside_a_guard():
    m, x, on = plane(0, 1)
    x.bounds, on.domain = (-5e-9, 1), pyo.Binary
    amount = x + 5e-9
    problem = problem_of(minimize(rows(m, amount <= 4 * on), 5 * on - 3 * amount / (amount + 1e-9)))
    at_bound = problem.region.lower
    assert problem.is_feasible(at_bound) and not problem.is_feasible(0 * at_bound)


@pytest.mark.parametrize("is_equation", [False, True])
def test_a_named_denominator_cannot_leave_zero_by_missing_a_row(is_equation):
    m, x, y = plane(0, 1)
    m.total, m.on = pyo.Var(), pyo.Var(within=pyo.Binary)
    rows(m, x + y <= 8 * m.on, m.total == x + y if is_equation else m.total <= x + y, x / m.total <= 0.8)
    reading = read_model(minimize(m, m.on), Clock())
    for on in 0, 1:
        values = {"x": 0, "y": 2e-9, "total": 2e-9, "on": on}
        assert reading.problem.is_feasible(np.array([values[v.name] for v in reading.variables])) == on


def test_a_denominator_that_the_integers_hold_at_zero_is_infeasible():
    m, x, _ = plane(-1e4, 1e4)
    m.on = pyo.Var(within=pyo.Binary)
    rows(m, *(sign * x <= 1e4 * switch for sign in (1, -1) for switch in (m.on, 1 - m.on)))
    assert status(solve(minimize(m, 1 / x + m.on))) == "infeasible"
