"""Every MIP solver keeps the same promises. Gurobi's cases run where gurobipy is installed."""

import importlib.util
import io
import itertools
import math
import multiprocessing
import signal
import subprocess
import sys
import threading
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import numpy as np
import pyomo.environ as pyo
import pytest
import scipy.sparse as sp

from pyomo_lfp import find_conflict, pareto_front
from pyomo_lfp._algebra.affine import Polyhedron
from pyomo_lfp._default.method import DefaultMethod
from pyomo_lfp._lp import mip
from pyomo_lfp._lp.mip import MipEffort, MipListener, solve_mip
from pyomo_lfp._parallel import crew
from pyomo_lfp._runtime.clock import Clock, MipSolver
from pyomo_lfp._search.tree import Node
from pyomo_lfp.benchmark.crosscheck import check_thoroughly
from pyomo_lfp.benchmark.routes import PARTS, PIECEWISE_MIP
from tests.support import (
    assert_feasible,
    assert_solves,
    binaries,
    dot,
    long,
    market_split,
    maximize,
    rows,
    solve,
    status,
)

with_gurobi = pytest.mark.skipif(importlib.util.find_spec("gurobipy") is None, reason="gurobipy is not installed")
GUROBI = pytest.param("gurobi", marks=with_gurobi)
each_solver = pytest.mark.parametrize("name", ["highs", "scip", GUROBI])
each_other_solver = pytest.mark.parametrize("name", ["scip", GUROBI])


def clock_for(name, **limits):
    clock = Clock(**limits)
    clock.mip_solver = MipSolver(name)
    return clock


def small_mip(seed):
    """Returns a region with equations, ranges and a free row, a cost, and the least cost by enumeration."""
    rng = np.random.default_rng(seed)
    matrix, cost = rng.integers(-4, 5, (4, 5)).astype(float), rng.normal(size=5)
    low, high = np.array([[1, -2, -np.inf, -np.inf], [1, 3, 4, np.inf]]) + rng.integers(-9, 9, 4)
    points = np.array(list(itertools.product(range(-1, 3), repeat=5)))
    levels = points @ matrix.T
    least = (points @ cost)[np.all((low <= levels) & (levels <= high), axis=1)].min(initial=math.inf)
    return Polyhedron(sp.csr_array(matrix), low, high, np.full(5, -1.0), np.full(5, 2.0)), cost, least


def long_mip():
    weights = np.random.default_rng(0).integers(0, 100, (6, 50))
    sides, is_integer = 1.0 * (weights.sum(axis=1) // 2), np.arange(56) < 50
    matrix = sp.csr_array(np.hstack([weights, np.eye(6)]))
    return (
        Polyhedron(matrix, sides, sides, np.zeros(56), np.where(is_integer, 1.0, 5000)),
        is_integer,
        1.0 * ~is_integer,
    )


def shelves(copies=1):
    """Returns a model of independent shelves with two ratios each, and its optimum by enumeration."""
    rng, (m, x), total, terms = np.random.default_rng(0), binaries(8 * copies), 0.0, []
    choices = np.array(list(itertools.product((0, 1), repeat=8)))
    for own in np.reshape(x, (copies, 8)):
        tops, bottoms, sizes = rng.uniform(1, 9, (2, 8)), rng.uniform(1, 3, (2, 8)), rng.integers(1, 9, 8)
        rows(m, dot(sizes, own) <= 15)
        terms += [dot(y, own) / (4 + dot(z, own)) for y, z in zip(tops, bottoms)]
        total += (choices @ tops.T / (4 + choices @ bottoms.T)).sum(axis=1)[choices @ sizes <= 15].max()
    return maximize(m, sum(terms)), total


@pytest.fixture
def used(monkeypatch):
    """It collects the name of the solver behind each MIP of this process, with whether the main thread asked."""
    names, engine_named = set(), mip.engine_named

    def noting(name):
        names.add((name, threading.current_thread() is threading.main_thread()))
        return engine_named(name)

    monkeypatch.setattr(mip, "engine_named", noting)
    return names


@each_solver
def test_bounds_and_points_agree_with_enumeration_under_any_cutoff(name):
    leasts = []
    for seed in range(25):
        region, cost, least = small_mip(seed)
        leasts.append(least)
        for cutoff in (math.inf, least + 7.1, least + 6.9) if least < math.inf else (math.inf, 0.0):
            effort = MipEffort(cutoff=cutoff)
            answer = solve_mip(region, np.ones(5, dtype=bool), cost, clock_for(name), effort, offset=7.0)
            assert answer.bound == pytest.approx(min(least + 7, cutoff), abs=1e-7), seed
            if least + 7 < cutoff:
                assert cost @ answer.points[0] == pytest.approx(least, abs=1e-6)
    assert 3 <= np.isinf(leasts).sum() <= 20


@each_solver
@pytest.mark.parametrize("integer", [[True, False], [False, False]], ids=str)
def test_an_unbounded_program_has_no_bound_and_a_plain_lp_has_its_own(name, integer):
    region = Polyhedron(sp.csr_array([[1.0, -1.0]]), np.array([0.5]), np.array([0.75]), np.zeros(2), np.full(2, np.inf))
    assert solve_mip(region, np.array(integer), -np.ones(2), clock_for(name)).bound == -math.inf
    assert solve_mip(region, np.array(integer), np.ones(2), clock_for(name)).bound == pytest.approx(
        0.5 + 0.75 * integer[0]
    )


@each_solver
def test_integers_far_from_zero_keep_their_optimum_under_a_cutoff(name):
    corners = np.array(list(itertools.product((0.0, 1.0), repeat=9)))
    for seed in range(40):
        rng = np.random.default_rng(seed)
        origin, (cost, *matrix) = 10.0 ** rng.integers(3, 9, 9), rng.integers(-20, 21, (3, 9)).astype(float)
        levels = (points := corners + origin) @ np.transpose(matrix)
        sides = levels[rng.integers(len(levels))]
        least = (points @ cost)[np.all(np.abs(levels - sides) <= [0, 1], axis=1)].min()
        region = Polyhedron(
            sp.csr_array(np.array(matrix)), sides - np.arange(2), sides + np.arange(2), origin, origin + 1
        )
        answer = solve_mip(region, np.ones(9, dtype=bool), cost, clock_for(name), MipEffort(cutoff=least + 5))
        assert answer.bound == pytest.approx(least, rel=0, abs=1e-3) == cost @ np.round(answer.points[0]), seed


@each_solver
def test_an_empty_region_of_free_integers_ends(name):
    m = pyo.ConcreteModel()
    m.x, m.b = pyo.Var(range(3), within=pyo.Integers), pyo.Var(within=pyo.Binary)
    u, v = m.x[0] - m.x[2], m.x[1] - m.x[2]
    rows(m, u + v >= 0.5 + 0.01 * m.b, 2 * u - v <= 0.9, 2 * v - u <= 0.9)
    results = solve(maximize(m, -(m.x[0] + 1) / (1 + m.b)), mip_solver=name, time_limit=100)
    assert status(results) == "infeasible" and results.solver.time < 100


@each_solver
def test_a_start_is_kept_and_a_limit_on_nodes_ends_the_mip(name):
    region, integer, cost = long_mip()
    good = solve_mip(region, integer, cost, clock_for(name), MipEffort(node_limit=2000)).points[0]
    answer = solve_mip(region, integer, cost, clock_for(name), MipEffort(node_limit=1, start=good))
    assert answer.is_cut_short and answer.nodes == 1 and answer.bound < 1
    assert cost @ answer.points[0] <= cost @ good + 1e-6
    assert solve_mip(region, integer, cost, clock_for(name), MipEffort(1e4, node_limit=99, start=good)).nodes <= 2


@each_solver
def test_patience_ends_a_mip_that_has_a_point_at_the_same_place_each_time(name):
    heard, effort = [], MipEffort(patience=100, cutoff=500.0)
    first, second = (solve_mip(*long_mip(), clock_for(name), effort, MipListener(heard.append)) for _ in range(2))
    assert first.points and 100 <= first.nodes < 1000 and not first.is_cut_short
    assert first[2:] == second[2:] and np.array_equal(first.points, second.points)
    assert np.array_equal(heard, [*first.points[::-1], *second.points[::-1]])


@each_solver
@pytest.mark.parametrize("threads", [1, 2])
def test_a_solve_is_proved_silently_and_its_log_names_the_solver(name, threads, used, capfd):
    (m, optimum), log = shelves(), io.StringIO()
    assert_solves(m, optimum, mip_solver=name, threads=threads, tee=log, **PIECEWISE_MIP)
    assert used == {(name, True)} and f"mip solver {name} " in log.getvalue().lower()
    assert capfd.readouterr() == ("", "")


@each_other_solver
@pytest.mark.parametrize(
    ("limit", "ending"), [({"time_limit": 1}, "maxTimeLimit"), ({"node_limit": 500}, "maxIterations")], ids=str
)
def test_a_limit_ends_a_long_mip_with_its_best_point(name, limit, ending):
    results = solve(m := market_split(), mip_solver=name, **limit)
    assert status(results) == ending and results.solver.nodes <= limit.get("node_limit", math.inf)
    assert results.problem.lower_bound <= results.problem.upper_bound == pytest.approx(pyo.value(m.miss))
    assert_feasible(m)


@each_other_solver
def test_progress_is_reported_from_within_a_mip_and_ctrl_c_ends_it(name, used, capfd):
    values, handler = set(), signal.signal(signal.SIGINT, signal.default_int_handler)

    def press_once_it_has_improved(progress):
        if used and len(values) < 3:
            values.add(progress.incumbent)
            if len(values) == 3:
                signal.raise_signal(signal.SIGINT)

    try:
        results = solve(market_split(), mip_solver=name, callback=press_once_it_has_improved)
    finally:
        signal.signal(signal.SIGINT, handler)
    assert status(results) == "userInterrupt" and capfd.readouterr() == ("", "")
    for thread in threading.enumerate():
        if thread.name == "pyomo_lfp solver":
            thread.join(30)
            assert not thread.is_alive()


@pytest.mark.parametrize("pieces", ["nodes", "parts", "front"])
def test_the_tasks_of_an_executor_use_the_chosen_solver(pieces, used, monkeypatch):
    m, optimum = shelves(4 if pieces == "parts" else 1)
    options = {"mip_solver": "scip", "threads": 2, **PIECEWISE_MIP}
    with ThreadPoolExecutor(2) as executor:
        if pieces == "front":
            m.count = pyo.Objective(expr=sum(m.x[:]))
            front = pareto_front(m, [m.count, m.goal], points=2, executor=executor, **options)
            assert front[-1].values[1] == pytest.approx(optimum)
        elif pieces == "parts":
            monkeypatch.setattr(crew, "_SOLO_SECONDS", 0.0)
            options["_force"] = [*options["_force"], *PARTS["_force"]]
            assert_solves(m, optimum, executor=executor, **options)
        else:
            monkeypatch.setattr(DefaultMethod, "start", lambda self: [Node(-np.inf, None), Node(-np.inf, None)])
            assert_solves(m, optimum, executor=executor, **options)
    assert ("scip", False) in used and {name for name, _ in used} == {"scip"}


@each_other_solver
def test_a_worker_in_another_process_gets_the_solver_and_its_parameters(name, tmp_path, monkeypatch):
    monkeypatch.setattr(DefaultMethod, "start", lambda self: [Node(-np.inf, None), Node(-np.inf, None)])
    monkeypatch.setattr(mip, "engine_named", None)  # so no MIP can be solved here
    trace = tmp_path / "trace"
    parameters = {"visual/vbcfilename": str(trace)}
    if name == "gurobi":
        parameters = {"OutputFlag": 1, "LogToConsole": 0, "LogFile": str(trace)}
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as executor:
        assert_solves(
            *shelves(), executor=executor, threads=2, mip_solver=name, mip_options=parameters, **PIECEWISE_MIP
        )
    assert ("Optimize a model" if name == "gurobi" else "#TYPE") in trace.read_text()


@with_gurobi
@pytest.mark.parametrize("spelling", ["CutPasses", "cut_passes"])
def test_a_parameter_of_the_user_beats_our_tuning_in_any_spelling(spelling, tmp_path):
    clock, trace = Clock(), tmp_path / "trace"
    clock.mip_solver = MipSolver("gurobi", {spelling: 9, "OutputFlag": 1, "LogToConsole": 0, "LogFile": str(trace)})
    region, cost, _ = small_mip(0)
    solve_mip(region, np.ones(len(cost), dtype=bool), cost, clock, MipEffort(has_tangents=True))
    assert {line.split()[-1] for line in trace.read_text().splitlines() if "CutPasses" in line} == {"9"}


def test_a_conflict_is_sought_with_the_chosen_solver(used):
    m, x = binaries(40)
    m.odd = pyo.Constraint(expr=dot(range(2, 82, 2), x) == 301)
    assert [row.name for row in find_conflict(m, mip_solver="scip", **PIECEWISE_MIP).constraints] == ["odd"]
    assert used == {("scip", True)}


@pytest.mark.parametrize(
    ("name", "parameters", "words"),
    [
        ("cplex", None, "one of 'highs', 'gurobi', 'scip'"),
        ("highs", [1], "expected a dict"),
        ("highs", {"presolve": None}, "each with a number"),
        ("highs", {"MIPFocus": 2}, "'MIPFocus', but HiGHS has no such parameter"),
        ("highs", "presolve=maybe", "does not take the value 'maybe'"),
        ("highs", {"objective_bound": 1.0}, "Leave it out"),
        ("scip", {"limits/gapp": 1}, "SCIP has no such parameter"),
        ("scip", {"presolving/maxrounds": -7}, "does not take the value -7"),
        ("scip", {"presolving/maxrounds": 1.5}, "does not take the value 1.5"),
        pytest.param("gurobi", {"Threads": 1.5}, "does not take the value 1.5", marks=with_gurobi),
        pytest.param("gurobi", {"Threads": 2**40}, "does not take the value", marks=with_gurobi),
        pytest.param("gurobi", {"LogFile": 5}, "does not take the value 5", marks=with_gurobi),
        ("scip", {"limits/time": 1}, "Use the option 'time_limit'"),
        pytest.param("gurobi", {"MIPFokus": 2}, "Gurobi has no such parameter", marks=with_gurobi),
        pytest.param("gurobi", {"MIPFocus": "high"}, "does not take the value 'high'", marks=with_gurobi),
        pytest.param("gurobi", {"MIPFocus": 9}, "does not take the value 9", marks=with_gurobi),
        pytest.param("gurobi", {"mipgap": 0.1}, "Use the option 'rel_gap'", marks=with_gurobi),
    ],
)
def test_a_bad_choice_is_refused_before_the_solve_and_prints_nothing(name, parameters, words, capfd):
    with pytest.raises(ValueError, match=words):
        solve(shelves()[0], mip_solver=name, mip_options=parameters)
    printed = capfd.readouterr()
    # SCIP itself writes the allowed range to the standard error, and cannot be told not to.
    assert not printed.out and (not printed.err or "Must be in range" in printed.err)


def test_a_failure_within_scip_is_an_error(tmp_path):
    with pytest.raises(RuntimeError, match=r"SCIP has failed .* Check 'mip_options'"):
        solve(shelves()[0], mip_solver="scip", mip_options={"visual/vbcfilename": f"{tmp_path}/no/x"}, **PIECEWISE_MIP)


def test_parameters_may_be_given_as_text():
    assert_solves(*shelves(), options="mip_solver=scip mip_options=presolving/maxrounds=0,lp/presolving=false")


@pytest.mark.parametrize(("name", "package"), [("gurobi", "gurobipy"), ("scip", "pyscipopt")])
def test_a_missing_package_is_named(name, package, monkeypatch):
    monkeypatch.setitem(sys.modules, package, None)
    monkeypatch.delitem(sys.modules, f"pyomo_lfp._lp.mip_engines.{name}", raising=False)
    with pytest.raises(RuntimeError, match=f"pip install {package}"):
        solve(shelves()[0], mip_solver=name)


@with_gurobi
def test_a_licence_that_is_not_valid_is_named(tmp_path, monkeypatch):
    (licence := tmp_path / "gurobi.lic").write_text("TYPE=NODE\n")
    monkeypatch.setenv("GRB_LICENSE_FILE", str(licence))
    program = "from tests.support import *; solve(market_split(), mip_solver='gurobi', time_limit=20)"
    ended = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True, check=False)
    assert "cannot start with its licence" in ended.stderr.splitlines()[-1] and not ended.stdout


@with_gurobi
def test_a_model_beyond_the_licence_is_named(monkeypatch):
    import gurobipy

    monkeypatch.setenv("GRB_LICENSE_FILE", f"{gurobipy.__path__[0]}/.libs/gurobi.lic")
    region = Polyhedron(sp.csr_array(np.ones((1, 2500))), np.ones(1), np.ones(1), np.zeros(2500), np.ones(2500))
    with pytest.raises(RuntimeError, match=r"2500 variables .* size-limited licence\. .* mip_solver='highs'"):
        solve_mip(region, np.ones(2500, dtype=bool), np.ones(2500), clock_for("gurobi"))


@each_other_solver
@pytest.mark.parametrize("kind", ["piecewise", "reciprocals", "mixed", "idle"])
@pytest.mark.parametrize("seeds", [range(1, 3), long(range(3, 14))], ids=str)
def test_the_cross_check_finds_no_fault(name, kind, seeds):
    faults = [(seed, verdict) for seed in seeds for verdict in check_thoroughly(kind, seed, None, name) if verdict[2]]
    assert not faults
