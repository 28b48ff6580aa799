"""The solver as a guest: processes, signals, streams and Pyomo's conventions."""

import gc
import os
import subprocess
import sys
import threading
from concurrent.futures import Executor, Future
from pathlib import Path

import pyomo.environ as pyo
import pytest
from pyomo.core.base import constraint, objective

from pyomo_lfp._parallel import task_group, worker_pool
from pyomo_lfp._reading import constants
from pyomo_lfp.examples import paper_example
from tests.support import assert_solves, binaries, branching_model, dot, maximize, minimize, plane, rows, solve, status

needs_posix = pytest.mark.skipif(os.name != "posix", reason="forks and signals")
PROLOGUE = """
import os, signal, sys, threading, multiprocessing, numpy as np, pyomo.environ as pyo
from tests.support import *
from tests.plugin.test_hosting import knapsack
def endless():
    m, x = binaries(50)
    m.slack = pyo.Var(range(6), bounds=(0, None))
    for k, a in enumerate(np.random.default_rng(0).integers(99, size=(6, 50))):
        rows(m, dot(a, x) + m.slack[k] == a.sum() // 2)
    return minimize(m, sum(m.slack.values()))
def once_in_a_mip(*signals):
    def send():
        while not any(thread.name == "pyomo_lfp solver" for thread in threading.enumerate()):
            threading.Event().wait(0.01)
        for number in signals:
            os.kill(os.getpid(), number)
            threading.Event().wait(0.002)
    threading.Thread(target=send, daemon=True).start()
"""


def script(text):
    root = Path(__file__).parents[2]
    return subprocess.run(
        [sys.executable, "-c", PROLOGUE + text], capture_output=True, text=True, cwd=root, timeout=200
    )


def knapsack():
    m, x = binaries(30)
    return maximize(rows(m, dot(range(11, 41), x) <= 200), dot([(7 * k) % 31 for k in range(30)], x) / (9 + sum(x)))


def priced():
    m, x, y = plane()
    m.cap, m.need = pyo.Constraint(expr=x + y <= 5), pyo.Constraint(expr=x >= 0.5)
    for name in "dual", "rc", "slack", "mine":
        m.add_component(name, pyo.Suffix(direction=pyo.Suffix.IMPORT))
    m.mine[x] = 7
    return maximize(m, (x + 2 * y) / (x + 10))


@needs_posix
def test_a_forked_child_can_solve_after_its_parent():
    run = script("""
def job(_): return status(solve(knapsack()))
job(0)
with multiprocessing.get_context("fork").Pool(1) as pool: print(*pool.map(job, [0]))
""")
    assert run.stdout == "optimal\n"


@needs_posix
def test_an_exception_from_a_signal_handler_comes_through_a_mip():
    run = script(
        "signal.signal(signal.SIGTERM, lambda *_: sys.exit(3)); once_in_a_mip(signal.SIGTERM); solve(endless())"
    )
    assert run.returncode == 3


@needs_posix
def test_a_second_ctrl_c_leaves_a_mip():
    run = script("""
signal.signal(signal.SIGINT, signal.default_int_handler)
once_in_a_mip(signal.SIGINT, signal.SIGINT)
print(status(solve(endless())))
""")
    assert run.stdout == "userInterrupt\n"


def test_the_clock_is_consulted_inside_one_expression(monkeypatch):
    m = pyo.ConcreteModel()
    m.x, m.p = pyo.Var(range(20_000), bounds=(0, 1)), pyo.Param(mutable=True, initialize=2)
    seen, leaf = [], constants.Constants._leaf
    monkeypatch.setattr(constants.Constants, "_leaf", lambda self, node: seen.append(0) or leaf(self, node))
    assert status(solve(minimize(m, sum(m.p * (1 - x) for x in m.x.values())), time_limit=0)) == "maxTimeLimit"
    assert 0 < len(seen) < 20_000


class Idle(Executor):
    def submit(self, *_):
        return Future()


class Cancelling(Executor):
    def submit(self, *_):
        (future := Future()).cancel()
        return future


@pytest.fixture(scope="module")
def best():
    model = branching_model()
    assert status(solve(model, abs_gap=1e-8, rel_gap=0)) == "optimal"
    return pyo.value(model.objective)


@pytest.mark.parametrize("pool", [Idle, Cancelling])
def test_an_executor_that_runs_nothing(monkeypatch, caplog, best, pool):
    monkeypatch.setattr(task_group, "_PATIENCE_SECONDS", 0.2)
    assert_solves(branching_model(), best, executor=pool(), threads=2)
    assert len(caplog.records) == 1


@pytest.mark.parametrize("fault", ["banner", "no interpreter"])
def test_a_worker_that_cannot_start(monkeypatch, caplog, tmp_path, best, fault):
    monkeypatch.setattr(worker_pool, "_START_UP_WORK", 0.0)
    if fault == "banner":
        (tmp_path / "sitecustomize.py").write_text("print('Welcome', flush=True)")
        monkeypatch.setenv("PYTHONPATH", str(tmp_path))
    else:
        monkeypatch.setattr(sys, "executable", None)
    assert_solves(branching_model(), best, threads=2)
    assert len(caplog.records) == 1


def test_appsi_leaves_the_streams_alone(capfd):
    streams, seen = (sys.stdout, sys.stderr), set()
    sys.setprofile(lambda *_: seen.add((sys.stdout, sys.stderr) == streams))
    try:
        assert status(solve(paper_example("huang_1"), method="huang", abs_gap=0.01)) == "optimal"
    finally:
        sys.setprofile(None)
    assert seen == {True} and capfd.readouterr() == ("", "")


def test_templatized_components_are_read_and_stay_templates(monkeypatch):
    monkeypatch.setattr(constraint, "TEMPLATIZE_CONSTRAINTS", True)
    monkeypatch.setattr(objective, "TEMPLATIZE_OBJECTIVES", True)
    m = pyo.ConcreteModel()
    m.I = pyo.RangeSet(3)
    m.x = pyo.Var(m.I, bounds=(0, 10))
    m.cap = pyo.Constraint(m.I, rule=lambda m, i: (0, m.x[i], i))
    m.goal = pyo.Objective(rule=lambda m: -sum(m.x[i] for i in m.I) / (m.x[2] + 1))
    assert solve(m).problem.upper_bound == pytest.approx(-4) and hasattr(m.cap[1], "template_expr")


def test_only_our_own_suffixes_are_touched():
    m = priced()
    assert status(solve(m)) == "optimal"
    assert len(m.dual) == 2 and [m.slack[m.cap], m.slack[m.need]] == pytest.approx([0, -0.5])
    assert status(solve(rows(m, m.x + m.y >= 7))) == "infeasible"
    assert not (len(m.dual) or len(m.rc) or len(m.slack)) and m.mine[m.x] == 7


def test_the_stored_solution_can_be_selected():
    m = priced()
    assert status(solve(m)) == "optimal"
    values, m.x.value = (m.x.value, m.dual[m.cap], m.rc[m.y]), 0.123
    m.solutions.select(0)
    assert (m.x.value, m.dual[m.cap], m.rc[m.y]) == values


@pytest.mark.parametrize(
    "row",
    [
        lambda m: m.x - m.endless <= 0,
        lambda m: m.endless - m.y >= m.x,
        lambda m: m.zero * pyo.sin(m.x) + m.y <= 9,
        lambda m: m.zero * m.x * m.y + m.y <= 9,
        lambda m: m.lookup("ab", 2) * m.x <= 16,
    ],
)
def test_unusual_rows_that_are_linear(row):
    m, x, y = plane()
    m.endless, m.zero = (pyo.Param(initialize=value, mutable=True) for value in (float("inf"), 0))
    m.lookup = pyo.ExternalFunction(lambda name, count: len(name * count))
    assert solve(maximize(rows(m, row(m)), x + y)).problem.lower_bound == pytest.approx(8)


@pytest.mark.parametrize("name", ["mipgap", "MIPGap", "mip_rel_gap", "mip_abs_gap"])
def test_other_solvers_names_for_the_gap(name):
    loose, exact = solve(paper_example("huang_5"), options={name: 0.5}), solve(paper_example("huang_5"))
    assert status(loose) == "optimal" and loose.solver.lp_count < exact.solver.lp_count


def test_other_habits(capsys):
    assert status(solve(paper_example("huang_5"), TimeLimit=0, tee=1)) == "maxTimeLimit"
    assert "Time limit" in capsys.readouterr().out
    with pytest.raises(ValueError, match="Did you mean 'threads'"):
        solve(paper_example("huang_5"), Threads=2)


@pytest.mark.skipif(not Path("/proc/self/fd").exists(), reason="counts through /proc")
def test_many_solves_leave_nothing_behind():
    def counts():
        for _ in range(5):
            solve(knapsack()), solve(priced()), solve(paper_example("huang_1"), method="huang", abs_gap=0.01)
        gc.collect()
        return threading.active_count(), len(os.listdir("/proc/self/fd")), len(gc.get_objects())

    first, second = counts(), counts()
    assert second[0] <= first[0] and second[1] <= first[1] and second[2] < first[2] + 200
