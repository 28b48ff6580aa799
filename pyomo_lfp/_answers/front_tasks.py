"""Answers several queries of a front at once: one in this process, and the others on an executor."""

from __future__ import annotations

from collections.abc import Generator, Iterator
from concurrent.futures import Executor, Future
from contextlib import suppress

from .._lp.guest import as_guest
from .._parallel.channel import Channel
from .._parallel.executor import slot_count
from .._parallel.task_group import TaskGroup, has_succeeded
from .._plugin.progress import logger
from .._runtime.clock import Clock, MipSolver
from .._runtime.status import Status, Stop
from .front_points import Query, Reply, TwoObjectives

_PATIENCE_SECONDS = 8.0  # without a reply or a sign of life; a new worker needs some of this for its imports
_PATIENCE = 5.0  # times our own solve, for workers that have no way to give signs of life


@as_guest()
def answer_elsewhere(
    channel: Channel, objectives: TwoObjectives, query: Query, seconds: float, mip_solver: MipSolver
) -> Reply:
    """Runs on the executor."""
    clock = Clock(seconds)
    clock.mip_solver = mip_solver
    with channel.heeded_by(clock):
        return objectives.answer(query, clock)


class Answerer:
    def __init__(self, executor: Executor | None, threads: int | None, clock: Clock) -> None:
        self._threads, self._clock = threads, clock
        self.executor = executor
        """It becomes None once the executor has been given up."""

    @property
    def slots(self) -> int:
        """It is the number of queries that can be answered at once."""
        return 1 if self.executor is None else 1 + (self._threads or slot_count(self.executor))

    def replies(self, objectives: TwoObjectives, queries: list[Query]) -> Generator[tuple[int, Reply], None, None]:
        """Yields each query's number with its reply, and must be closed. No task is left running.

        At a limit, every reply that has come by then is yielded before `Stop` is raised, complete or not.
        """
        if self.executor is None or len(queries) <= 1:
            for number, query in enumerate(queries):
                yield from self._answer_here(objectives, number, query)
            return
        group, futures = TaskGroup(self.executor), dict[int, Future[Reply]]()
        try:
            try:
                for number, query in enumerate(queries[1:], 1):
                    with suppress(Exception):  # Whatever cannot be submitted is answered here.
                        futures[number] = group.submit(
                            answer_elsewhere,
                            objectives.portable(),
                            query,
                            self._clock.remaining,
                            self._clock.mip_solver,
                        )
                yield from self._in_order(objectives, queries, group, futures)
            finally:
                group.stop()
        except (Stop, KeyboardInterrupt):
            yield from ((number, future.result()) for number, future in futures.items() if has_succeeded(future))
            raise

    def _in_order(
        self, objectives: TwoObjectives, queries: list[Query], group: TaskGroup, futures: dict[int, Future[Reply]]
    ) -> Iterator[tuple[int, Reply]]:
        """Removes each future as it is used. A failed task is done here, where a fault in the model has its names."""
        started = self._clock.elapsed
        yield from self._answer_here(objectives, 0, queries[0])
        patience = max(_PATIENCE_SECONDS, _PATIENCE * (self._clock.elapsed - started))
        for number, query in enumerate(queries[1:], 1):
            if number in futures:
                self._await(futures[number], group, patience)
            if (future := futures.pop(number, None)) and _is_answered(future):
                yield number, future.result()
            else:
                yield from self._answer_here(objectives, number, query)

    def _answer_here(self, objectives: TwoObjectives, number: int, query: Query) -> Iterator[tuple[int, Reply]]:
        yield number, (reply := objectives.answer(query, self._clock))
        if reply.outcome.status is Status.TIME_LIMIT:
            self._clock.check()  # It may only have been the query's share that ran out.
        elif not reply.is_complete:
            raise Stop(reply.outcome.status)

    def _await(self, future: Future[Reply], group: TaskGroup, patience: float) -> None:
        while not future.done() and self.executor is not None:
            self._clock.check()
            group.wait_briefly()
            if group.silence > patience and not group.is_running:
                logger.warning("The executor has not answered for a long time, so the front goes on in this process.")
                self.executor = None
                group.stop()


def _is_answered(future: Future[Reply]) -> bool:
    if not has_succeeded(future):
        return False
    return future.result().is_complete or future.result().outcome.status is Status.TIME_LIMIT
