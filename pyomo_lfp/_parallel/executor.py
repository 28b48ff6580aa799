"""Search on any `concurrent.futures.Executor`: a process pool, or a Dask cluster.

A node stays on the tree's books until a report replaces it, so a lost task costs time and nothing else.
"""

from __future__ import annotations

import logging
import math
import os
import pickle
import threading
import uuid
from concurrent.futures import CancelledError, Executor, Future
from dataclasses import replace

from .._lp.guest import as_guest
from .._runtime.clock import Clock
from .._runtime.status import Status, Stop
from .._search.tree import Method, Tree
from .channel import Channel
from .task_group import TaskGroup, has_succeeded
from .worker import Job, Report, Task, Worker

logger = logging.getLogger("pyomo_lfp")

_SHORT_WORK, _TASK_WORK, _TASK_SECONDS = 0.1, 1.0, 1.0
_NODES_PER_TASK = 4
_MOST_FAILURES = 5
_JOBS_KEPT = 2

_this_thread = threading.local()


@as_guest()
def run_task(channel: Channel, job_key: str, serial: int, task: Task, pickled_job: bytes | None) -> Report | None:
    """Runs on the executor. Returns None if the job is needed. `serial` keeps Dask from merging equal tasks."""
    workers: dict[str, Worker] = vars(_this_thread).setdefault("workers", {})
    worker = workers.pop(job_key, None)
    clock = worker.clock if worker else Clock()
    with channel.heeded_by(clock):
        if worker is None:
            if pickled_job is None:
                return None
            while len(workers) >= _JOBS_KEPT:
                del workers[next(iter(workers))]
            job, messages = pickle.loads(pickled_job)
            worker, task = Worker(job, clock), replace(task, messages=messages)
        report = worker.run(task)
    if not clock.interrupted:  # An LP that was left in mid-run must not be used again.
        workers[job_key] = worker
    return report


def slot_count(executor: Executor) -> int:
    """How many tasks the executor can run at once. No public call tells, so this is a guess where it must be."""
    client = getattr(executor, "_client", None)
    slots = sum(client.nthreads().values()) if client else getattr(executor, "_max_workers", None)
    return slots or os.cpu_count() or 1


def explore_on_executor(tree: Tree, method: Method, job: Job, executor: Executor, slots: int) -> None:
    """While the tree is too small to share, as at the start and after a restart, this process searches it."""
    dispatcher: _Dispatcher | None = None
    while not tree.is_finished and not (dispatcher and dispatcher.has_given_up):
        if len(tree) < max(slots, 2) or method.shares_own_work:
            tree.explore(method, _SHORT_WORK)
        else:
            dispatcher = dispatcher or _Dispatcher(tree, method, job, executor, slots)
            dispatcher.run()
    if dispatcher:
        dispatcher.warn_of_trouble()
    tree.explore(method)


class _Dispatcher:
    def __init__(self, tree: Tree, method: Method, job: Job, executor: Executor, slots: int) -> None:
        self._tree, self._method, self._executor, self._slots = tree, method, executor, slots
        # Which worker gets a task is not ours to say, so each starts from the messages so far, and then has its own.
        self._key, self._pickled = uuid.uuid4().hex, pickle.dumps((job, method.take_messages()))
        self._running: dict[Future[Report | None], Task] = {}
        self._copies_owed = slots
        self._serial = self._failures = 0
        self._trouble, self._is_silent = "", False

    @property
    def has_given_up(self) -> bool:
        return self._is_silent or self._failures >= _MOST_FAILURES

    def run(self) -> None:
        """Shares the tree until it is finished or restarted, or the executor keeps failing.

        However that ends, the tasks are stopped, and every unfinished node is back in the tree.
        """
        group = TaskGroup(self._executor)
        try:
            try:
                self._share(group)
            finally:
                group.stop()
        except Stop:
            self._collect_last_reports()
            raise
        else:
            self._collect_last_reports()
        finally:
            for task in self._running.values():
                self._tree.put_back(task.nodes)
            self._running.clear()

    def warn_of_trouble(self) -> None:
        if not self._tree.is_finished:
            logger.warning("The executor keeps failing, so the search goes on in this process: %s", self._trouble)
        elif self._trouble:
            logger.warning("A task failed, and its nodes went back to the tree: %s", self._trouble)

    def _share(self, group: TaskGroup) -> None:
        tree = self._tree
        while not tree.is_finished and not self.has_given_up:
            restarts = tree.restarts
            tree.check_in()
            if tree.restarts > restarts:
                return
            self._fill(group)
            group.wait_briefly()
            for future in [future for future in self._running if future.done()]:
                self._collect(future)
            if self._running and group.is_silent:
                self._trouble, self._is_silent = "no task has given a sign of life for a long time", True

    def _collect_last_reports(self) -> None:
        """A task that was stopped still has points and bounds to give. One that has none has not failed."""
        for future in list(filter(has_succeeded, self._running)):
            if (report := future.result()) is not None:
                self._merge(report, self._running.pop(future))

    def _fill(self, group: TaskGroup) -> None:
        tree = self._tree
        while len(tree) and (idle := self._slots - len(self._running)) and self._failures < _MOST_FAILURES:
            node_limit = self._node_share(idle)
            if node_limit <= 0:
                return
            nodes, most = [tree.take()], (len(tree) + 1) // self._slots
            nodes += [
                tree.take() for _ in range(min(most, max(_NODES_PER_TASK, self._method.batch_size(nodes[0]))) - 1)
            ]
            # While other slots wait for nodes, a short task gets some back to them sooner.
            work = _TASK_WORK if len(tree) >= idle - 1 else _SHORT_WORK
            task = Task(nodes, tree.incumbent.point, node_limit, tree.clock.remaining, work, _TASK_SECONDS)
            job = self._pickled if self._copies_owed else None
            self._serial, self._copies_owed = self._serial + 1, max(self._copies_owed - 1, 0)
            try:
                self._running[group.submit(run_task, self._key, self._serial, task, job)] = task
            except Exception as error:
                self._fail(task, error)

    def _collect(self, future: Future[Report | None]) -> None:
        task = self._running.pop(future)
        error = CancelledError() if future.cancelled() else future.exception()
        if error is not None:
            self._fail(task, error)
        elif (report := future.result()) is None:
            self._copies_owed += 1
            self._tree.put_back(task.nodes)
        else:
            self._failures = 0
            self._merge(report, task)

    def _merge(self, report: Report, task: Task) -> None:
        self._tree.clock.work += report.counts.work / self._slots
        report.merge(self._tree, task.nodes)
        self._method.receive(report.messages)

    def _fail(self, task: Task, error: BaseException) -> None:
        self._trouble, self._failures = repr(error), self._failures + 1
        self._tree.put_back(task.nodes)

    def _node_share(self, tasks: int) -> float:
        """How many nodes each of some new tasks may use, after those promised to the running ones."""
        left = self._tree.clock.node_limit - self._tree.clock.nodes
        if left <= 0:
            raise Stop(Status.NODE_LIMIT)
        if left == math.inf:
            return left
        return math.ceil((left - sum(task.node_limit for task in self._running.values())) / tasks)
