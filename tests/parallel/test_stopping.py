"""Each executor has one slot, so a task that outlives its call would block the next one."""

import io
import multiprocessing
import signal
import tempfile
import threading
import time
import traceback
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from contextlib import suppress

import numpy as np
import pyomo.environ as pyo
import pytest
from dask.distributed import Client, Event, LocalCluster

from pyomo_lfp import pareto_front
from pyomo_lfp._answers import front_tasks
from pyomo_lfp._default import integers
from pyomo_lfp._default.method import DefaultMethod
from pyomo_lfp._lp.solver_thread import SolverThread
from pyomo_lfp._parallel import channel, task_group
from pyomo_lfp._parallel import executor as dispatch
from pyomo_lfp._search.tree import Node
from pyomo_lfp.examples import PAPER_EXAMPLES, paper_example
from tests.default.test_integers import PRICES, groups
from tests.support import assert_feasible, assert_solves, market_split, solve, status

FOLLOW = SolverThread.follow
LONG_ENOUGH = 60  # seconds, for what must happen at once; the MIP here would take hours


def mark_mips_of_tasks(marker):
    """Runs on the worker. From now on, a task that is well into a MIP creates the file."""

    def follow(self, clock, on_poll=lambda: None):
        is_task = any(frame.name in ("run_task", "answer_elsewhere") for frame in traceback.extract_stack())
        return FOLLOW(self, clock, lambda: (is_task and marker.touch(), on_poll()))

    SolverThread.follow, channel._BEAT_SECONDS = follow, 0.1


def our_threads():
    """Runs on the worker, and returns the names of our threads that do not end."""
    ours = [thread for thread in threading.enumerate() if thread.name.startswith("pyomo_lfp")]
    for thread in ours:
        thread.join(LONG_ENOUGH / 4)
    return [thread.name for thread in ours if thread.is_alive()]


def eventually(condition):
    deadline = time.monotonic() + LONG_ENOUGH
    while not condition() and time.monotonic() < deadline:
        time.sleep(0.02)
    return condition()


@pytest.fixture(scope="module")
def client():
    options = {"n_workers": 1, "threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
    # Even with no dashboard the scheduler takes a fixed port, which the other test process may hold.
    options["scheduler_kwargs"] = {"dashboard_address": "127.0.0.1:0"}
    with LocalCluster(**options) as cluster, Client(cluster) as connected:
        yield connected


@pytest.fixture(scope="module")
def pools():
    with ThreadPoolExecutor(1) as threads, ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as processes:
        yield {"threads": threads, "processes": processes}


@pytest.fixture
def marker(tmp_path):
    return tmp_path / "in a MIP"


@pytest.fixture
def executor(request, monkeypatch, marker, tmp_path):
    """It checks afterwards that no task, thread or folder is left. "far Dask" shares no folder with its caller."""
    is_dask = "Dask" in request.param
    pool = (
        request.getfixturevalue("client").get_executor() if is_dask else request.getfixturevalue("pools")[request.param]
    )
    monkeypatch.setattr(SolverThread, "follow", FOLLOW)
    monkeypatch.setattr(channel, "_BEAT_SECONDS", channel._BEAT_SECONDS)
    pool.submit(mark_mips_of_tasks, marker).result()
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path / "missing" if request.param == "far Dask" else tmp_path))
    yield pool
    assert pool.submit(our_threads, **{"pure": False} if is_dask else {}).result(LONG_ENOUGH) == []
    assert eventually(lambda: not list(tmp_path.glob("pyomo_lfp*")))


@pytest.fixture
def roots_go_to_workers(monkeypatch):
    monkeypatch.setattr(DefaultMethod, "start", lambda self: [Node(-np.inf, None), Node(-np.inf, None)])


@pytest.fixture
def takes_ctrl_c():
    handler = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, handler)


def press_ctrl_c():
    signal.raise_signal(signal.SIGINT)


def fail():
    raise ZeroDivisionError


ENDINGS = {"callback": lambda: True, "Ctrl-C": press_ctrl_c, "Ctrl-C twice": lambda: press_ctrl_c() or press_ctrl_c()}
ENDINGS["exception"] = fail
KINDS = "threads", "processes", "Dask", "far Dask"


def cases(endings, quick):
    marks = {True: (), False: pytest.mark.long}
    return [pytest.param(kind, end, marks=marks[(kind, end) in quick]) for kind in KINDS for end in endings]


@pytest.mark.usefixtures("roots_go_to_workers", "takes_ctrl_c")
@pytest.mark.parametrize(
    ("executor", "ending"), cases(ENDINGS, [("threads", "exception"), ("far Dask", "callback")]), indirect=["executor"]
)
def test_a_solve_that_is_ended_stops_a_worker_inside_a_mip(executor, ending, marker):
    endings, ended, m = [ENDINGS[ending]], "raised", market_split()

    def callback(_):
        return marker.exists() and endings and endings.pop()()

    with suppress(ZeroDivisionError):
        ended = status(solve(m, executor=executor, threads=2, callback=callback))
    assert ended == ("raised" if ending == "exception" else "userInterrupt")
    if ending in ("callback", "Ctrl-C"):  # Only the worker has searched, so the point is its own.
        assert m.x[0].value is not None


@pytest.mark.usefixtures("takes_ctrl_c")
@pytest.mark.parametrize(
    ("executor", "ending"),
    cases(list(ENDINGS)[1:], [("threads", "Ctrl-C twice"), ("processes", "Ctrl-C"), ("Dask", "exception")]),
    indirect=["executor"],
)
def test_a_front_that_is_ended_stops_a_worker_inside_a_mip(executor, ending, marker):
    class Log(io.StringIO):
        def write(self, text):
            if "point 1 of" in text:
                assert eventually(marker.exists)
                ENDINGS[ending]()

    m, found = market_split(), "raised"
    with suppress(ZeroDivisionError):
        found = proved(pareto_front(m, [m.count, m.miss], executor=executor, tee=Log()), 0)
    assert found == ("raised" if ending == "exception" else [0])


def proved(front, objective):
    return [point.values[objective] for point in front if point.is_proved]


def on(quick):
    kinds = [pytest.param(kind, marks=() if kind == quick else pytest.mark.long) for kind in KINDS]
    return pytest.mark.parametrize("executor", kinds, indirect=True)


@on("far Dask")
@pytest.mark.usefixtures("roots_go_to_workers")
def test_a_long_task_is_waited_for_and_its_point_counts_at_the_time_limit(executor, monkeypatch, caplog):
    monkeypatch.setattr(task_group, "_PATIENCE_SECONDS", 1.5)
    monkeypatch.setattr(task_group, "_PATIENCE_IF_RUNNING", 1.5)
    results = solve(m := market_split(), executor=executor, threads=2, time_limit=2.5)
    assert status(results) == "maxTimeLimit" and "executor" not in caplog.text
    assert results.problem.upper_bound == pytest.approx(pyo.value(m.miss))
    assert_feasible(m)


@pytest.mark.usefixtures("roots_go_to_workers")
@pytest.mark.parametrize("executor", ["far Dask"], indirect=True)
def test_a_dask_worker_that_misses_the_request_stops_when_its_task_is_cancelled(executor, marker, monkeypatch):
    monkeypatch.setattr(task_group.TaskGroup, "_tell_dask_workers", lambda self: None)
    monkeypatch.setattr(task_group, "_GRACE_SECONDS", 0.0)
    results = solve(market_split(), executor=executor, threads=2, callback=lambda _: marker.exists())
    assert status(results) == "userInterrupt"


@on("Dask")
def test_a_front_waits_for_a_long_task(executor, monkeypatch, caplog, marker):
    monkeypatch.setattr(front_tasks, "_PATIENCE_SECONDS", 1.5)
    m = market_split()
    front = pareto_front(m, [m.count, m.miss], points=2, executor=executor, time_limit=2.5)
    assert proved(front, 0) == [0]
    assert marker.exists() and "time limit" in caplog.text and "executor" not in caplog.text


@on("Dask")
def test_a_front_keeps_the_points_of_finished_tasks_at_the_time_limit(executor, caplog):
    m = market_split()
    front = pareto_front(m, [m.miss, m.count], points=2, executor=executor, time_limit=1.5)
    assert proved(front, 1) == [0] and len(front) == 2
    assert "not complete: time limit" in caplog.text


@on("Dask")
def test_integers_go_to_highs_after_the_splits_of_workers(executor, monkeypatch):
    best, log = solve(groups(3, PRICES[:5])).problem.upper_bound, io.StringIO()
    monkeypatch.setattr(dispatch, "_SHORT_WORK", 1e-4)
    monkeypatch.setattr(dispatch, "_TASK_WORK", 0.03)
    monkeypatch.setattr(integers, "_SPLITS_BEFORE_STUCK", 10)
    monkeypatch.setattr(integers, "_SPLITS_BEFORE_HAND_OVER", 10)
    assert_solves(groups(3, PRICES[:5]), best, executor=executor, threads=2, tee=log, disable=["enumeration"])
    assert "gap open: piecewise MIP" in log.getvalue()


@pytest.mark.usefixtures("roots_go_to_workers")
def test_a_dask_cluster_that_starts_no_task_is_given_up(client, monkeypatch, caplog):
    monkeypatch.setattr(task_group, "_PATIENCE_SECONDS", 0.3)
    monkeypatch.setattr(front_tasks, "_PATIENCE_SECONDS", 0.3)
    has_begun, may_end, m = Event(), Event(), paper_example("huang_1")
    blocker = client.submit(lambda: (has_begun.set(), may_end.wait(LONG_ENOUGH)))
    try:
        has_begun.wait(LONG_ENOUGH)
        assert_solves(m, PAPER_EXAMPLES["huang_1"], executor=client.get_executor(), threads=2)
        m.other = pyo.Objective(expr=-m.objective.expr, sense=m.objective.sense)
        assert len(pareto_front(m, [m.objective, m.other], points=2, executor=client.get_executor())) == 2
    finally:
        may_end.set()
        blocker.result()
    assert "the search goes on in this process" in caplog.text and "the front goes on in this process" in caplog.text
