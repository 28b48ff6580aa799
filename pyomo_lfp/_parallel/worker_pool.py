"""Search on several cores, in rounds of a fixed amount of work, so that every run takes the same course."""

from __future__ import annotations

import logging
import math
from collections.abc import Sequence
from concurrent.futures import Future, wait
from contextlib import closing
from functools import partial
from operator import methodcaller
from typing import Any

from .._search.tree import Method, Tree
from .process import WorkerProcess
from .worker import Job, Report, Task, Worker

logger = logging.getLogger("pyomo_lfp")

# In the clock's units of work. A short search starts no process, and the search goes on alone while they start.
_SOLO_WORK, _START_UP_WORK, _ROUND_WORK = 0.25, 1.0, 0.3
_NODES_PER_TASK = 24
_EAGER_PACE = 0.01
_POLL_SECONDS = 0.1


class _WorkerLost(Exception):
    pass


class WorkerPool:
    """This process and some workers, each with a copy of the method."""

    def __init__(self, tree: Tree, method: Method, job: Job, size: int, pace: float) -> None:
        """`pace` scales every amount of work."""
        self._tree, self._method, self._job, self.size, self._pace = tree, method, job, size, pace
        self._workers: list[WorkerProcess] = []
        self._unsent: list[list[Any]] = [[] for _ in range(size - 1)]
        self._ready_at = math.inf

    def is_ready(self) -> bool:
        """Starts the workers once the search has gone on for a while, and says whether they should be up by now."""
        work = self._tree.clock.work
        if work >= self._pace * _SOLO_WORK and len(self._tree) > 1 and not self._workers:
            self._ready_at = work + self._pace * _START_UP_WORK
            try:
                while len(self._workers) < self.size - 1:
                    self._workers.append(WorkerProcess(partial(Worker, self._job)))
            except OSError as error:
                raise _WorkerLost from error
        return work >= self._ready_at

    def close(self) -> None:
        for worker in self._workers:
            worker.close()

    def explore_round(self) -> None:
        tree, incumbent, clock = self._tree, self._tree.incumbent, self._tree.clock
        best = [tree.take() for _ in range(min(len(tree), self.size * _NODES_PER_TASK))]
        own, *hands = (best[k :: self.size] for k in range(self.size))
        tree.put_back(own)
        limit = clock.node_limit
        share = limit if limit == math.inf else (limit - clock.nodes) // (2 * self.size)
        self._pass_on(self._method.take_messages())
        tasks = [
            Task(hand, incumbent.point, share, math.inf, self._pace * _ROUND_WORK, messages=unsent)
            for hand, unsent in zip(hands, self._unsent)
        ]
        self._unsent = [[] for _ in hands]
        futures = [worker.submit(methodcaller("run", task)) for worker, task in zip(self._workers, tasks)]
        tree.clock.pause_after(self._pace * _ROUND_WORK)
        stop_at = clock.nodes + share
        while len(tree) and not tree.is_finished and not tree.clock.wants_pause and clock.nodes < stop_at:
            tree.step(self._method)
        for k, report in enumerate(self._finish(futures)):
            report.merge(tree, hands[k])
            self._method.receive(report.messages)
            self._pass_on(report.messages, finder=k)

    def _pass_on(self, messages: Sequence[Any], finder: int | None = None) -> None:
        for k, unsent in enumerate(self._unsent):
            unsent.extend(messages if k != finder else ())

    def _finish(self, futures: list[Future[Report]]) -> list[Report]:
        while wait(futures, _POLL_SECONDS).not_done:
            self._tree.clock.check()
        if any(future.exception() for future in futures):
            raise _WorkerLost
        return [future.result() for future in futures]


def explore_on_cores(tree: Tree, method: Method, job: Job, cores: int, is_eager: bool = False) -> None:
    pace = _EAGER_PACE if is_eager else 1.0
    with closing(WorkerPool(tree, method, job, cores, pace)) as pool:
        try:
            while not tree.is_finished:
                has_enough = len(tree) >= cores and tree.clock.node_limit - tree.clock.nodes >= 20 * cores
                if not method.shares_own_work and pool.is_ready() and has_enough:
                    pool.explore_round()
                else:
                    tree.explore(method, pace * _SOLO_WORK)
        except _WorkerLost:
            logger.warning("A worker process failed, so the search goes on in this process alone.")
            tree.put_back(tree.in_hand)
    tree.explore(method)
