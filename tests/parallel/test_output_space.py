"""A tree on an aggregate, shared with workers that have the large LP too."""

import pickle
from concurrent.futures import Future

import pyomo.environ as pyo
import pytest

from pyomo_lfp._clock import Clock
from pyomo_lfp._lp.oracle import Oracle
from pyomo_lfp._parallel import worker_pool
from pyomo_lfp._parallel.worker import Report, Worker
from pyomo_lfp._parts.output_space import small_search
from pyomo_lfp._parts.output_space.image import Image
from pyomo_lfp._parts.output_space.oracle_cuts import OracleFailed
from pyomo_lfp._spatial.node_loop import NodeLoop
from pyomo_lfp.benchmark.families import Size
from pyomo_lfp.benchmark.routes import as_large_lp, with_early_workers
from tests.support import assert_solves, presolved_of, solve


def plan(factories=6, seed=1):
    return Size("factories", factories, 10, 20).instance(seed).model()


def best_on_one_core(model):
    with as_large_lp():
        solve(model, abs_gap=0, rel_gap=1e-8)
    return pyo.value(model.objective)


@pytest.fixture(scope="module")
def optimum():
    return best_on_one_core(plan())


@pytest.fixture
def reports(monkeypatch):
    seen, merge = [], Report.merge
    monkeypatch.setattr(Report, "merge", lambda report, *given: seen.append(report) or merge(report, *given))
    with as_large_lp(lifts_at_once=True), with_early_workers():
        yield seen


class LocalWorker:
    """Gets its job through a pickle, as a process does, but can be patched."""

    def __init__(self, job):
        self.worker = Worker(pickle.loads(pickle.dumps(job)), Clock())

    def submit(self, call):
        future = Future()
        future.set_result(call(self.worker))
        return future

    def close(self):
        pass


@pytest.mark.parametrize("threads", [2, 3])
def test_workers_take_nodes(optimum, reports, threads, caplog):
    assert_solves(plan(), optimum, threads=threads)
    assert sum(report.lp_count for report in reports) > 100 and not caplog.text


def test_cuts_pass_both_ways_and_keep_the_best_point(optimum, reports, monkeypatch):
    learnt, learn = {small_search.SmallSearch: [], small_search._Copy: []}, small_search.SmallSearch.learn
    searches = []

    def spy(search, cuts):
        searches.append(search)
        learnt[type(search)] += cuts
        learn(search, cuts)

    monkeypatch.setattr(small_search.SmallSearch, "learn", spy)
    monkeypatch.setattr(worker_pool, "WorkerProcess", LocalWorker)
    assert_solves(plan(), optimum, threads=2, abs_gap=0, rel_gap=1e-7)
    outputs = searches[0]._image.outputs(searches[0]._context.incumbent.point)
    for cuts in learnt.values():
        assert cuts and all(cut.direction @ outputs >= cut.side - 1e-7 * abs(cut.side) for cut in cuts)


def test_two_runs_give_the_same_output(reports):
    def run():
        results = solve(model := plan(), threads=2)
        return [v.value for v in model.component_data_objects(pyo.Var)], results.solver.lp_count

    assert run() == run() and reports


def test_a_node_that_a_worker_gives_up_goes_to_the_plain_search(reports, monkeypatch):
    class Failing(NodeLoop):
        def expand(self, node):
            raise OracleFailed

    monkeypatch.setattr(small_search._Copy, "_loop", Failing.__new__(Failing), raising=False)
    monkeypatch.setattr(worker_pool, "WorkerProcess", LocalWorker)
    assert_solves(plan(5, seed=3), best_on_one_core(plan(5, seed=3)), threads=2)
    assert any(node.region is None for report in reports for node in report.nodes)


def test_a_worker_that_dies_loses_no_node(optimum, reports, monkeypatch, caplog):
    real = worker_pool.WorkerPool.explore_round
    monkeypatch.setattr(
        worker_pool.WorkerPool, "explore_round", lambda pool: (pool._workers[0]._process.kill(), real(pool))[1]
    )
    assert_solves(plan(), optimum, threads=2)
    assert "goes on in this process alone" in caplog.text


def test_a_basis_survives_a_pickle():
    presolved, vertices = presolved_of(plan()), []
    image = Image(presolved)
    oracle = Oracle(presolved.linear, presolved.implied, image.outputs, Clock(), vertices)
    oracle.least(image.worse.astype(float))
    start = vertices[0].basis
    copy = pickle.loads(pickle.dumps(start))
    assert copy.shape == start.shape and copy.columns.tolist() == start.columns.tolist() and copy.statuses.valid
    assert copy.statuses.col_status == start.statuses.col_status
    assert copy.statuses.row_status == start.statuses.row_status
