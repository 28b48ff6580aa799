import io
import itertools
import multiprocessing
import os
import signal
import subprocess
from concurrent.futures import Executor, Future, ProcessPoolExecutor, ThreadPoolExecutor

import pyomo.environ as pyo
import pytest
from dask.distributed import Client, LocalCluster

from pyomo_lfp._parallel import executor as dispatch
from pyomo_lfp._parallel import worker_pool
from pyomo_lfp._parallel.worker_pool import WorkerPool
from pyomo_lfp.benchmark.families import Size
from pyomo_lfp.examples import PAPER_EXAMPLES, paper_example
from tests.support import assert_brackets, assert_solves, branching_model, hard_model, solve, status


@pytest.fixture(scope="module")
def optimum():
    return solve(branching_model(), abs_gap=1e-8, rel_gap=0).problem.lower_bound


@pytest.fixture(autouse=True)
def short_tasks(monkeypatch):
    for name in "_SHORT_WORK", "_TASK_WORK":
        monkeypatch.setattr(dispatch, name, 0.03)
    for name in "_SOLO_WORK", "_START_UP_WORK", "_ROUND_WORK":
        monkeypatch.setattr(worker_pool, name, 0.03)


class Recording(Executor):
    """Passes tasks on, after `meddle` has had its say."""

    def __init__(self, inner, meddle=lambda count: None):
        self.inner, self.meddle, self.jobs = inner, meddle, []

    def submit(self, function, *arguments):
        self.jobs.append(arguments[-1])
        return self.meddle(len(self.jobs)) or self.inner.submit(function, *arguments)


def failed(error):
    future = Future()
    future.set_exception(error)
    return future


@pytest.mark.parametrize("threads", [2, 3])
def test_cores_share_the_nodes_and_the_log_counts_all_their_work(optimum, threads, monkeypatch, caplog):
    rounds, real, log = [], WorkerPool.explore_round, io.StringIO()
    monkeypatch.setattr(WorkerPool, "explore_round", lambda pool: (rounds.append(0), real(pool))[1])
    results = assert_solves(branching_model(), optimum, threads=threads, tee=log)
    table = log.getvalue().split("\npart  ")[1].splitlines()[1:-1]
    assert rounds and not caplog.text and sum(int(line.split()[-4]) for line in table) == results.solver.lp_count


def test_the_same_number_of_cores_gives_the_same_output():
    def run():
        model = branching_model()
        results = solve(model, threads=2)
        return [v.value for v in model.x.values()], results.solver.lp_count, results.problem.upper_bound

    assert run() == run()


def test_a_worker_process_that_dies_loses_no_node(optimum, monkeypatch, caplog):
    real = WorkerPool.explore_round
    monkeypatch.setattr(
        WorkerPool, "explore_round", lambda self, *given: (self._workers[0]._process.kill(), real(self, *given))[1]
    )
    assert_solves(branching_model(), optimum, threads=2)
    assert "goes on in this process alone" in caplog.text


def test_no_process_outlives_a_solve(monkeypatch):
    started, real = [], subprocess.Popen
    monkeypatch.setattr(
        subprocess, "Popen", lambda *given, **named: started.append(real(*given, **named)) or started[-1]
    )
    with pytest.raises(ZeroDivisionError):
        solve(branching_model(), threads=3, callback=lambda now: len(started) > 1 and 1 / 0)
    assert len(started) == 2 and None not in [process.returncode for process in started]


def test_a_small_solve_starts_no_process(monkeypatch):
    monkeypatch.delattr(subprocess, "Popen")
    assert_solves(paper_example("huang_1"), PAPER_EXAMPLES["huang_1"], threads=2)


@pytest.mark.parametrize("method", ["huang", "jiao"])
def test_published_methods_run_in_parallel_too(method):
    with ThreadPoolExecutor(2) as pool:
        for options in {"threads": 2}, {"executor": pool}:
            assert_solves(
                paper_example("liu_1"),
                PAPER_EXAMPLES["liu_1"],
                method=method,
                abs_gap=1e-3 if method == "huang" else 5e-3,
                **options,
            )


def test_integers_in_parallel():
    model = Size("assortment", 6, 8, 40).instance().model()
    best = solve(model, abs_gap=1e-8, rel_gap=0).problem.lower_bound
    with ThreadPoolExecutor(2) as pool:
        for options in {"threads": 2}, {"executor": pool}:
            assert_solves(model, best, **options)


@pytest.mark.parametrize("on_executor", [False, True])
def test_limits_hold_in_parallel(optimum, on_executor):
    with ThreadPoolExecutor(2) as pool:
        options, model = {"executor": pool} if on_executor else {"threads": 2}, branching_model()
        results = solve(model, node_limit=9, **options)
        assert (status(results), results.solver.nodes) == ("maxIterations", 9)
        assert_brackets(model, results, optimum)
        assert status(solve(hard_model(), callback=lambda now: now.lp_count > 500, **options)) == "userInterrupt"


def test_a_process_pool_gets_the_problem_once_for_each_worker(optimum):
    with ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as pool:
        executor = Recording(pool)
        assert_solves(branching_model(), optimum, executor=executor, threads=2)
    assert len(executor.jobs) > 8 and sum(job is not None for job in executor.jobs) <= 4


@pytest.mark.parametrize("fails", [lambda count: count % 3 == 0, lambda count: True])
def test_failed_tasks_lose_no_node(optimum, fails, caplog):
    with ThreadPoolExecutor(2) as pool:
        executor = Recording(pool, lambda count: failed(OSError("gone")) if fails(count) else None)
        assert_solves(branching_model(), optimum, executor=executor, threads=2)
    assert len(caplog.records) == 1 and "OSError('gone')" in caplog.text


@pytest.fixture(scope="module")
def client():
    options = {"n_workers": 2, "threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
    options["scheduler_kwargs"] = {"dashboard_address": "127.0.0.1:0"}  # the other test process may hold the usual port
    with LocalCluster(**options) as cluster, Client(cluster) as connected:
        yield connected


def best_value(seed):
    model = Size("huang", 3, 10, 30).instance(seed).model()
    assert status(solve(model)) == "optimal"
    return pyo.value(model.objective)


def test_dask_maps_independent_models(client):
    assert client.gather(client.map(best_value, range(4))) == [best_value(seed) for seed in range(4)]


def test_dask_searches_one_model(client, optimum, caplog):
    assert dispatch.slot_count(client.get_executor()) == 2
    assert_solves(branching_model(), optimum, executor=client.get_executor())
    assert "failed" not in caplog.text


def test_a_dask_worker_killed_in_mid_search(client, optimum):
    victims, killed = itertools.cycle(client.run(os.getpid).values()), []

    def kill(count):
        if count == 5:
            killed.append(next(victims))
            os.kill(killed[0], signal.SIGKILL)

    executor = Recording(client.get_executor(), kill)
    assert_solves(branching_model(), optimum, executor=executor, threads=2)
    assert killed and len(executor.jobs) > 8 and killed[0] not in client.run(os.getpid, on_error="ignore").values()
