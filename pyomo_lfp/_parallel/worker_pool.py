"""Search on several cores, in rounds of a fixed amount of work, so that every run takes the same course."""

from __future__ import annotations

import logging
import math
from collections.abc import Callable, Sequence
from concurrent.futures import Future, wait
from contextlib import closing
from operator import methodcaller
from typing import Any

from .._search.sharing import Assistance, Result, findings_of, teach
from .._search.tree import Method, Tree
from .process import WorkerProcess
from .worker import Job, Task

logger = logging.getLogger("pyomo_lfp")

# In the clock's units of work. A short search starts no process, and the search goes on alone while they start.
_SOLO_WORK, _START_UP_WORK, _ROUND_WORK = 0.25, 1.0, 0.3
_NODES_PER_TASK = 16
_POLL_SECONDS = 0.1


class _WorkerLost(Exception):
    pass


class WorkerPool:
    """This process and some workers, each with a copy of the method."""

    def __init__(self, tree: Tree, method: Method, job: Job, size: int) -> None:
        self._tree, self._method, self._job, self.size = tree, method, job, size
        self._workers: list[WorkerProcess] = []
        self._unsent: list[list[Any]] = [[] for _ in range(size - 1)]
        self._ready_at = math.inf

    def is_ready(self) -> bool:
        """Starts the workers once the search has gone on for a while, and says whether they should be up by now."""
        work = self._tree.clock.work
        if work >= _SOLO_WORK and not self._workers:
            self._ready_at = work + _START_UP_WORK
            try:
                while len(self._workers) < self.size - 1:
                    self._workers.append(WorkerProcess(self._job))
            except OSError as error:
                raise _WorkerLost from error
        return work >= self._ready_at

    def close(self) -> None:
        for worker in self._workers:
            worker.close()

    def share(self, steps: Sequence[Callable[[Method], Result]]) -> list[Result]:
        """Runs the first step on our own method and the others on the workers', with the incumbent up to date."""
        tree = self._tree
        task = Task([], tree.incumbent.point, math.inf, math.inf, math.inf)
        futures = [worker.submit(methodcaller("assist", task, step)) for worker, step in zip(self._workers, steps[1:])]
        results = [steps[0](self._method)]
        for result, report in self._finish(futures):
            report.merge(tree, [])
            results.append(result)
        return results

    def explore_round(self) -> None:
        tree, incumbent, clock = self._tree, self._tree.incumbent, self._tree.clock
        best = [tree.take() for _ in range(min(len(tree), self.size * _NODES_PER_TASK))]
        own, *hands = (best[k :: self.size] for k in range(self.size))
        tree.put_back(own)
        limit = clock.node_limit
        share = limit if limit == math.inf else (limit - clock.nodes) // (2 * self.size)
        self._pass_on(findings_of(self._method))
        tasks = [
            Task(hand, incumbent.point, share, math.inf, _ROUND_WORK, findings=unsent)
            for hand, unsent in zip(hands, self._unsent)
        ]
        self._unsent = [[] for _ in hands]
        futures = [worker.submit(methodcaller("run", task)) for worker, task in zip(self._workers, tasks)]
        tree.clock.pause_after(_ROUND_WORK)
        stop_at = clock.nodes + share
        while len(tree) and not tree.is_finished and not tree.clock.wants_pause and clock.nodes < stop_at:
            tree.step(self._method.expand)
        for k, report in enumerate(self._finish(futures)):
            report.merge(tree, hands[k])
            teach(self._method, report.findings)
            self._pass_on(report.findings, finder=k)

    def _pass_on(self, findings: Sequence[Any], finder: int | None = None) -> None:
        for k, unsent in enumerate(self._unsent):
            unsent.extend(findings if k != finder else ())

    def _finish(self, futures: list[Future[Result]]) -> list[Result]:
        while wait(futures, _POLL_SECONDS).not_done:
            self._tree.clock.check()
        if any(future.exception() for future in futures):
            raise _WorkerLost
        return [future.result() for future in futures]


def explore_on_cores(tree: Tree, method: Method, job: Job, cores: int, assistance: Assistance) -> None:
    with closing(WorkerPool(tree, method, job, cores)) as pool:
        try:
            while not tree.is_finished:
                if pool.is_ready() and len(tree) >= cores and tree.clock.node_limit - tree.clock.nodes >= 20 * cores:
                    assistance.assistants = None
                    pool.explore_round()
                else:
                    assistance.assistants = pool
                    tree.explore(method, _SOLO_WORK)
        except _WorkerLost:
            logger.warning("A worker process failed, so the search goes on in this process alone.")
            tree.put_back(tree.in_hand)
    assistance.assistants = None
    tree.explore(method)
