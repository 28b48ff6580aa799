import itertools

import numpy as np
import pyomo.environ as pyo
import pytest
import scipy.sparse as sp
from pyomo.gdp import Disjunction

from pyomo_lfp._algebra.affine import Polyhedron
from pyomo_lfp._lp import mip
from pyomo_lfp._lp.highspy_engine import HighspyEngine
from pyomo_lfp._lp.mip import solve_mip
from pyomo_lfp._lp.program import Layout, Program
from pyomo_lfp._lp.restart_engine import RestartEngine
from pyomo_lfp._lp.solver import Lp
from pyomo_lfp._runtime.clock import Clock
from tests.support import assert_feasible, assert_solves, dot, maximize, minimize, rows, solve, status


def region(matrix, row_lower, row_upper, lower, upper):
    ends = (np.array(part, dtype=float) for part in (row_lower, row_upper, lower, upper))
    return Polyhedron(sp.csr_array(np.array(matrix, dtype=float)), *ends)


@pytest.mark.parametrize("count", [40, 70, 200])
def test_many_squares_beside_one_row(count):
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(count), within=pyo.NonNegativeReals)
    rows(m, m.x[count - 2] + m.x[count - 1] <= 3)
    assert_solves(minimize(m, sum((x - 2) ** 2 for x in m.x[:])), 0.5)


@pytest.mark.parametrize("engine", [HighspyEngine, RestartEngine])
def test_an_lp_with_no_entries_is_answered_without_a_run(engine):
    def lp(side):
        return Lp(Program(Layout(region([[0, 0]], [side], [5], [1, -2], [3, np.inf]))), Clock(), engine)

    box = lp(-1)
    for cost, least in ([1, 1], -1), ([-1, 2], -7), ([1, 1], -1):
        assert box.minimize(np.array(cost, dtype=float), basis_key=least).bound == pytest.approx(least)
    assert box.minimize(np.array([0.0, -1.0])).unbounded
    assert lp(1).minimize(np.ones(2)).infeasible


def test_a_mip_with_no_entries():
    integer, cost = np.array([True, False]), np.array([-1.0, 1.0])
    assert solve_mip(region([[0, 0]], [-1], [1], [0, 0.5], [2.5, 9]), integer, cost, Clock()).bound == -1.5
    assert solve_mip(region([[0, 0]], [1], [2], [0, 0.5], [2.5, 9]), integer, cost, Clock()).bound == np.inf


@pytest.mark.parametrize(("entry", "row"), [*itertools.product([1e-9, 1e-13, 1e12], [1e-11, 1.0, 1e11])])
@pytest.mark.parametrize("is_bounded", [True, False])
def test_a_mip_in_extreme_units(entry, row, is_bounded):
    """The store can hold 7.5 in the integer's units, by its bound or by a row."""
    matrix, sides = [[row * entry, -row], [row * entry, 0]], ([0, -np.inf], [np.inf, 7.5 * row])
    wide = region(matrix, *sides, [0, 0], [7.5 / entry if is_bounded else np.inf, 20])
    answer = solve_mip(wide, np.array([False, True]), np.array([0.0, -1.0]), Clock())
    assert answer.bound == pytest.approx(-7)
    assert 7 - 1e-6 <= answer.points[0][0] * entry <= 7.5 + 1e-6


@pytest.mark.parametrize("row", [([[1e-10, -1]], [0], [np.inf]), ([[-1e-10, 1]], [-np.inf], [0])])
def test_a_tiny_entry_that_cannot_be_scaled_relaxes_its_row(row):
    tiny = region(*row, [0, 0], [5e10, 9])
    assert solve_mip(tiny, np.array([True, True]), np.array([0.0, -1.0]), Clock()).bound <= -5


def test_no_bound_is_believed_once_highs_has_dropped_an_entry(monkeypatch):
    monkeypatch.setattr(mip, "scaled_mip", lambda region, integer: (region, np.ones(2)))
    tiny = region([[1e-10, -1]], [0], [np.inf], [0, 0], [5e10, 9])
    assert solve_mip(tiny, np.array([False, True]), np.array([0.0, -1.0]), Clock()).bound == -np.inf


@pytest.mark.parametrize("options", [{}, {"disable": ["presolve"]}], ids=str)
@pytest.mark.parametrize("unit", [1e-9, 1e-12])
def test_a_sign_that_rests_on_a_tiny_coefficient(unit, options):
    m = pyo.ConcreteModel()
    m.stored, m.y = pyo.Var(bounds=(0, 10 / unit)), pyo.Var(bounds=(0, 10))
    m.a, m.b = (pyo.Var(within=pyo.Integers, bounds=(0, 5)) for _ in range(2))
    rows(m, unit * m.stored >= m.a + m.b + 0.5, 2 * m.a + 2 * m.b >= 3)
    m.either = Disjunction(expr=[[m.y / (3.5 - 2 * m.a - 2 * m.b) >= -0.5], [m.y <= 1]])
    results = solve(maximize(m, m.y), **options)
    assert results.problem.upper_bound >= 7.25 - 1e-6
    assert options or (status(results), m.y.value) == ("optimal", pytest.approx(7.25))


def test_the_check_of_an_equation_in_unbounded_integers_ends():
    m = pyo.ConcreteModel()
    m.a, m.b, m.k = (pyo.Var(within=pyo.Integers) for _ in range(3))
    assert status(solve(minimize(rows(m, m.k == 4 * m.b, 8 * m.a + m.k == -19), 0))) == "infeasible"


@pytest.mark.parametrize("goal", ["linear", "one ratio", "two ratios"])
def test_the_node_limit_reaches_a_mip(goal):
    m, table = pyo.ConcreteModel(), np.random.default_rng(1).integers(0, 100, (5, 40))
    m.x, m.miss = pyo.Var(range(40), within=pyo.Binary), pyo.Var(range(5), bounds=(0, 4000))
    rows(m, *(dot(row, m.x[:]) + miss == int(row.sum()) // 2 for row, miss in zip(table, m.miss[:])))
    total = sum(m.miss[:])
    goals = {
        "linear": total,
        "one ratio": total / (1 + m.x[0]),
        "two ratios": total / (1 + m.x[0]) + total / (2 - m.x[1]),
    }
    results = solve(minimize(m, goals[goal]), node_limit=20)
    assert (status(results), results.solver.nodes) == ("maxIterations", 20)
    assert results.solver.mip_count > 0 and results.problem.lower_bound <= 1e-6
    assert_feasible(m)
