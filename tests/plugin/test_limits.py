import itertools
import math
import signal
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import pyomo.environ as pyo
import pytest

from pyomo_lfp._runtime import clock as _clock
from pyomo_lfp.benchmark.families import Size
from pyomo_lfp.benchmark.random_models import random_case
from pyomo_lfp.examples import PAPER_EXAMPLES, paper_example
from tests.support import assert_brackets, assert_solves, branching_model, hard_model, solve, status


@pytest.fixture(scope="module")
def optimum():
    results = solve(branching_model(), abs_gap=1e-8, rel_gap=0)
    assert status(results) == "optimal" and results.solver.nodes > 10
    return results.problem.lower_bound


def test_the_node_limit(optimum):
    model = branching_model()
    results = solve(model, node_limit=3)
    assert (status(results), results.solver.nodes) == ("maxIterations", 3)
    assert_brackets(model, results, optimum)


def test_the_memory_limit(optimum):
    model = branching_model()
    results = solve(model, memory_limit=0.01)
    assert status(results) == "resourceInterrupt"
    assert_brackets(model, results, optimum)


@pytest.mark.parametrize(
    "build", [branching_model, lambda: random_case("rows", 7).model(), lambda: random_case("mixed", 1).model()]
)
def test_time_may_run_out_at_any_moment(build, monkeypatch):
    """On a clock that moves one second each time it is read."""
    model, ticks = build(), itertools.count()
    monkeypatch.setattr(_clock, "perf_counter", lambda: next(ticks))
    monkeypatch.setattr(_clock, "HEARTBEAT_SECONDS", math.inf)
    assert status(solve(model)) == "optimal"
    best, whole = pyo.value(model.objective), next(ticks)
    for limit in sorted({int(whole * 0.8 * 0.6**k) for k in range(14)}):
        results = solve(model, time_limit=limit)
        assert status(results) in ("maxTimeLimit", "optimal") and results.solver.time <= limit + 12
        assert results.problem.lower_bound - 1e-5 <= best <= results.problem.upper_bound + 1e-5
        assert limit > whole / 20 or status(results) == "maxTimeLimit"


def test_time_may_run_out_while_reading():
    results = solve(Size("huang", 2, 30, 1000).instance().model(), time_limit=0)
    assert status(results) == "maxTimeLimit" and results.solver.lp_count == 0
    assert (results.problem.lower_bound, results.problem.upper_bound) == (-math.inf, math.inf)


@pytest.mark.parametrize("presses", [1, 2])
def test_ctrl_c(optimum, presses):
    def press(progress):
        for _ in range(presses if progress.nodes == 3 else 0):
            signal.raise_signal(signal.SIGINT)

    model, handler = branching_model(), signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        results = solve(model, callback=press)
        assert signal.getsignal(signal.SIGINT) is signal.default_int_handler
    finally:
        signal.signal(signal.SIGINT, handler)
    assert status(results) == "userInterrupt"
    assert_brackets(model, results, optimum)


def test_the_callback_can_stop_the_search():
    results = solve(hard_model(), callback=lambda progress: progress.incumbent is not None)
    assert status(results) == "userInterrupt" and math.isfinite(results.problem.upper_bound)


def test_the_same_input_gives_the_same_output():
    def run():
        model = branching_model()
        results = solve(model)
        return [v.value for v in model.x.values()], results.solver.lp_count, results.problem.upper_bound

    assert run() == run()


def test_solves_in_several_threads():
    def run(name):
        options = {"method": "huang", "abs_gap": 1e-2} if name.startswith("liu") else {}
        assert_solves(paper_example(name), PAPER_EXAMPLES[name], **options)

    with ThreadPoolExecutor(4) as pool:
        list(pool.map(run, 2 * [*PAPER_EXAMPLES]))


def test_before_and_after_the_users_own_highs_with_another_thread_count():
    script = """
import pyomo.environ as pyo
from pyomo_lfp.benchmark.families import Size
instance = Size("assortment", 1, 3, 9).instance()
def ours():
    pyo.assert_optimal_termination(pyo.SolverFactory("lfp_bb").solve(instance.model(), threads=2))
def theirs():
    pyo.assert_optimal_termination(pyo.SolverFactory("highs").solve(instance.model("linear"), options={"threads": 3}))
theirs(), ours(), theirs()
"""
    subprocess.run([sys.executable, "-c", script], check=True)
