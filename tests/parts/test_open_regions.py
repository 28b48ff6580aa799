import io
from dataclasses import replace
from fractions import Fraction

import numpy as np
import pyomo.environ as pyo
import pytest
import scipy.sparse as sp

from pyomo_lfp._algebra.affine import Affine, Polyhedron
from pyomo_lfp._default import worth
from pyomo_lfp._lp.oracle import Oracle
from pyomo_lfp._lp.program import Layout, Program
from pyomo_lfp._lp.safe_bound import certify
from pyomo_lfp._parts import runaway
from pyomo_lfp._parts.output_space import oracle_cuts
from pyomo_lfp._parts.relaxators import single_ratio
from pyomo_lfp._runtime.clock import Clock
from pyomo_lfp.benchmark.crosscheck import check
from pyomo_lfp.benchmark.families import Size
from pyomo_lfp.benchmark.random_models import random_case
from pyomo_lfp.benchmark.routes import as_large_lp
from tests.support import assert_brackets, assert_solves, minimize, plane, rows, solve, status


def test_the_oracle_answers_an_unbounded_direction_with_a_ray_and_a_far_point():
    open_end = np.full(2, np.inf)
    region = Polyhedron(sp.csr_array([[1.0, -1.0]]), np.ones(1), np.ones(1), np.zeros(2), open_end)
    oracle = Oracle(
        region, (region.lower, open_end), Affine(sp.csr_array(np.diag([2.0, 1.0])), np.zeros(2)), Clock(), []
    )
    assert oracle.least(np.ones(2)).bound == pytest.approx(2)
    assert oracle.least(np.array([-1.0, 0.0])).bound == -np.inf
    assert oracle.rays == pytest.approx(np.array([[1, 0.5]]))
    far = oracle.vertices[-1].point
    assert far[1] > 100 and far[0] - far[1] == pytest.approx(1)


def purchases():
    """Buying without limit is possible, but dear."""
    m, x, y = plane(0, 4)
    m.bought = pyo.Var(bounds=(0, None))
    rows(m, x + y + m.bought >= 3)
    return minimize(m, (6 + x + 20 * m.bought) / (1 + x + m.bought) + (4 + 2 * y + x) / (1 + y))


@pytest.mark.parametrize("route", [{}, as_large_lp()], ids=["plain", "output space"])
def test_the_cutoff_closes_a_denominator_that_the_rows_leave_open(route):
    log = io.StringIO()
    assert_solves(purchases(), 2 + 3.2, tee=log, **route)
    assert not route or "building the relaxation" not in log.getvalue()


def no_capacity():
    """Rounding in its row leaves no point within a tiny gap of the limit, 1."""
    m, x, y = plane(0, None)
    return minimize(rows(m, 0.3 * x - 0.7 * y == 1), (x + 1e9) / (x + 1))


def test_one_ratio_that_runs_away_stalls_after_a_few_lps_and_names_the_cause():
    results = solve(m := no_capacity(), abs_gap=1e-9, rel_gap=0)
    assert status(results) == "minStepLength" and results.solver.lp_count < 30 and m.x.value > 1e9
    assert results.problem.lower_bound == pytest.approx(1) and results.problem.lower_bound <= 1
    assert all(word in results.solver.termination_message for word in ("'x'", "'y'", "'goal'", "capacity"))


def test_a_search_whose_point_runs_away_ends_when_its_patience_does(monkeypatch):
    monkeypatch.setattr(runaway, "_PATIENCE", 0.0)
    m, x, y = plane(0, None)
    minimize(m, (x + 3 * y + 9) / (x + y + 1) + (2 * x + y + 5) / (0.5 * x + 2 * y + 1))
    results, slopes = solve(m, abs_gap=1e-12, rel_gap=0), np.linspace(0, 50, 500_001)
    assert status(results) == "minStepLength" and "without limit" in results.solver.termination_message
    assert_brackets(m, results, ((1 + 3 * slopes) / (1 + slopes) + (2 + slopes) / (0.5 + 2 * slopes)).min())


def test_a_limit_within_the_gap_comes_with_the_warning_and_the_names(caplog):
    m, x, y = plane(0, None)
    assert_solves(minimize(rows(m, y == 2), (x + 5) / (x + y)), 1)
    assert "only approached" in caplog.text and "'x'" in caplog.text and "'y'" not in caplog.text


def test_a_sample_of_the_cross_check():
    for seed in range(5):
        assert check("open_regions", seed) == [("as made", "optimal", None)], seed


@pytest.mark.skipif(np.finfo(np.longdouble).eps > 1e-18, reason="no extended precision on this platform")
def test_extended_precision_tightens_a_bound_whose_duals_cancel_and_keeps_it_valid():
    rng = np.random.default_rng(0)
    matrix, duals = rng.normal(size=(30, 40)), 1e3 * rng.normal(size=30)
    cost, zeros = duals @ matrix, np.zeros(30)
    program = Program(Layout(Polyhedron(sp.csr_array(matrix), zeros, zeros, np.zeros(40), np.full(40, 900.0))))
    reduced = [
        Fraction(c) - sum(Fraction(y) * Fraction(a) for y, a in zip(duals, own)) for c, own in zip(cost, matrix.T)
    ]
    plain, precise = (certify(program, cost, duals, is_precise=flag).bound for flag in (False, True))
    assert plain / 50 < precise <= sum(900 * min(entry, 0) for entry in reduced)


def test_directions_that_gain_nothing_hand_the_node_to_the_large_lp(monkeypatch):
    instance, log = Size.parse("transport:2,4,6").instance(), io.StringIO()
    optimum = solve(instance.model(), abs_gap=1e-8, rel_gap=0).problem.lower_bound
    monkeypatch.setattr(oracle_cuts, "_DEEP_ENOUGH", np.inf)
    monkeypatch.setattr(oracle_cuts, "_MOST_IDLE_TRIES", -1000)
    assert_solves(instance.model(), optimum, tee=log, **as_large_lp())
    assert "building the relaxation" in log.getvalue()


@pytest.mark.parametrize(("cheap", "is_plain"), [(0.0, False), (1.0, True)])
def test_the_route_follows_what_the_first_lps_cost(cheap, is_plain, monkeypatch):
    monkeypatch.setattr(worth, "_CHEAP_LP", cheap)
    log = io.StringIO()
    assert status(solve(Size.parse("sparse:2,400,500").instance().model(), tee=log)) == "optimal"
    assert ("building the relaxation" in log.getvalue()) == is_plain


def test_a_long_budget_row_gives_the_first_point(monkeypatch):
    monkeypatch.setattr(single_ratio, "_SHORTEST_BUDGET", 10)
    instance, log = Size.parse("sparse:1,100,150").instance(), io.StringIO()
    region = instance.region.with_rows(sp.csr_array(np.ones((1, 150))), np.array([-np.inf]), np.array([20.0]))
    instance = replace(instance, region=region)
    optimum = solve(instance.model(), abs_gap=1e-9, rel_gap=0).problem.lower_bound
    assert_solves(instance.model(), optimum, tee=log, **as_large_lp())
    assert "budget first" in log.getvalue()


def test_a_denominator_that_ends_at_the_resolution_of_the_lps_gets_the_warning():
    results = solve(random_case("cone", 90080).model())
    assert status(results) == "optimal" and "only approached" in results.solver.termination_message


@pytest.mark.parametrize("guard", [1e-8, 1e-9])
def test_an_optimum_on_a_guard_gets_no_warning(guard):
    m, x, y = plane(0, 1)
    assert solve(minimize(m, x / (x + y + guard) + y)).solver.termination_message == "Optimal."
