"""A tree on an aggregate, shared with workers that have the large LP too."""

import pickle
from concurrent.futures import Future
from functools import partial

import pyomo.environ as pyo
import pytest

from pyomo_lfp._lp.oracle import Oracle
from pyomo_lfp._parallel import worker_pool
from pyomo_lfp._parallel.worker import Report
from pyomo_lfp._parts.output_space import small_search
from pyomo_lfp._parts.output_space.image import Image
from pyomo_lfp._parts.output_space.oracle_cuts import Cut, OracleFailed
from pyomo_lfp._parts.output_space.search import OutputSpace
from pyomo_lfp._runtime.clock import Clock
from pyomo_lfp._spatial.node import Region
from pyomo_lfp.benchmark.families import Size
from pyomo_lfp.benchmark.routes import as_large_lp
from tests import support
from tests.support import presolved_of, status

solve, assert_solves = (
    partial(run, **as_large_lp(has_early_workers=True)) for run in (support.solve, support.assert_solves)
)


def plan(factories=6, seed=1):
    return Size("factories", factories, 10, 20).instance(seed).model()


def best_on_one_core(model):
    assert status(solve(model, abs_gap=0, rel_gap=1e-8)) == "optimal"
    return pyo.value(model.objective)


@pytest.fixture(scope="module")
def optimum():
    return best_on_one_core(plan())


@pytest.fixture
def reports(monkeypatch):
    seen, merge = [], Report.merge
    monkeypatch.setattr(Report, "merge", lambda report, *given: seen.append(report) or merge(report, *given))
    return seen


class LocalWorker:
    """Gets its job through a pickle, as a process does, but can be patched."""

    def __init__(self, build):
        self.worker = pickle.loads(pickle.dumps(build))(Clock())

    def submit(self, call):
        future = Future()
        future.set_result(call(self.worker))
        return future

    def close(self):
        pass


@pytest.mark.parametrize("threads", [2, 3])
def test_workers_take_nodes(optimum, reports, threads, caplog):
    assert_solves(plan(), optimum, threads=threads)
    assert sum(report.counts.lp_count for report in reports) > 100 and not caplog.text


def test_cuts_pass_both_ways_and_keep_the_best_point(optimum, reports, monkeypatch):
    learnt, learn = {}, OutputSpace.receive

    def spy(part, messages):
        learnt.setdefault(part, []).extend(message for message in messages if isinstance(message, Cut))
        learn(part, messages)

    monkeypatch.setattr(OutputSpace, "receive", spy)
    monkeypatch.setattr(worker_pool, "WorkerProcess", LocalWorker)
    assert_solves(plan(), optimum, threads=2, abs_gap=0, rel_gap=1e-7)
    assert len(learnt) == 2
    for part, cuts in learnt.items():
        outputs = part._image.outputs(part._context.incumbent.point)
        assert cuts and all(cut.direction @ outputs >= cut.side - 1e-7 * abs(cut.side) for cut in cuts)


def test_two_runs_give_the_same_output(reports):
    def run():
        results = solve(model := plan(), threads=2)
        return [v.value for v in model.component_data_objects(pyo.Var)], results.solver.lp_count

    assert run() == run() and reports


def test_a_node_that_a_worker_gives_up_goes_to_the_plain_search(reports, monkeypatch):
    expand = small_search.SmallSearch.expand

    def fail_in_a_worker(search, nodes):
        if search._context.threads == 1:
            raise OracleFailed
        return expand(search, nodes)

    def small():
        return Size("transport", 3, 6, 8).instance().model()

    best, handed, in_large_lp = best_on_one_core(small()), [], small_search.SmallSearch.in_large_lp
    monkeypatch.setattr(small_search.SmallSearch, "expand", fail_in_a_worker)
    monkeypatch.setattr(
        small_search.SmallSearch, "in_large_lp", lambda *given: handed.append(in_large_lp(*given)) or handed[-1]
    )
    monkeypatch.setattr(worker_pool, "WorkerProcess", LocalWorker)
    assert_solves(small(), best, threads=2)
    assert {type(node.region) for node in handed} == {Region}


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
