"""Search on several threads, in rounds of a fixed number of LPs, so that every run takes the same course."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from concurrent.futures import Future, ThreadPoolExecutor, wait
from functools import partial
from typing import Any, TypeVar

from .tree import Method, Tree
from .worker import Job, Task, Worker, node_share

SOLO_LPS = 150  # a search that ends sooner would not repay the workers' set-up
_ROUND_LPS = 600
_NODES_PER_TASK = 8
_POLL_SECONDS = 0.1

Result = TypeVar("Result")


class Crew:
    """Threads, each with a copy of the method."""

    def __init__(self, tree: Tree, job: Job, pool: ThreadPoolExecutor, size: int) -> None:
        self._tree, self._pool = tree, pool
        self.workers = [Worker(job, tree.clock.child()) for _ in range(size)]

    def share(self, steps: Sequence[Callable[[Any], Result]]) -> list[Result]:
        """Runs one step on each worker's method, with the incumbent up to date, and books the work."""
        tree = self._tree
        for worker in self.workers:
            worker.begin(Task([], tree.record.point, math.inf, tree.clock.remaining, math.inf))
        results = self._finish([self._pool.submit(step, worker.method) for step, worker in zip(steps, self.workers)])
        for worker in self.workers:
            worker.report([]).merge(tree, [])
        return results

    def explore_round(self) -> None:
        tree, size = self._tree, len(self.workers)
        node_limit = node_share(tree, size)
        taken = [tree.take() for _ in range(min(len(tree), size * _NODES_PER_TASK))]
        hands = [taken[k::size] for k in range(size)]
        task = partial(Task, incumbent=tree.record.point, time_limit=tree.clock.remaining, lps=_ROUND_LPS)
        runs = [self._pool.submit(w.run, task(hand, node_limit=node_limit)) for w, hand in zip(self.workers, hands)]
        for report, hand in zip(self._finish(runs), hands):
            report.merge(tree, hand)

    def _finish(self, futures: list[Future[Result]]) -> list[Result]:
        """The workers see the deadline and any interrupt for themselves, so their work need not be thrown away."""
        while wait(futures, _POLL_SECONDS).not_done:
            self._tree.clock.beat()
        return [future.result() for future in futures]


def explore_on_threads(tree: Tree, method: Method, job: Job, threads: int) -> None:
    clock = tree.clock
    clock.pause_after(SOLO_LPS)
    tree.explore(method)
    if tree.is_finished:
        return
    with ThreadPoolExecutor(threads) as pool:
        try:
            crew = Crew(tree, job, pool, threads)
            while not tree.is_finished:
                tree.check_limits()
                if len(tree) >= threads and tree.record.node_limit - tree.record.nodes >= 2 * threads * _ROUND_LPS:
                    crew.explore_round()
                else:
                    method.helpers = crew
                    clock.pause_after(_ROUND_LPS)
                    tree.explore(method)
        except BaseException:
            clock.interrupted = True  # or leaving the pool would wait for the workers to finish their tasks
            raise
