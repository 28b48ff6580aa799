"""The two places to which a crew sends its orders: child processes, and the user's executor."""

from __future__ import annotations

import threading
import uuid
from collections.abc import Collection
from concurrent.futures import FIRST_COMPLETED, Executor, Future, wait
from operator import methodcaller
from typing import Protocol

from .._lp.guest import as_guest
from .._runtime.clock import Clock
from .channel import Channel
from .desk import Delivery, Desk, Order
from .executor import slot_count
from .process import WorkerProcess
from .task_group import TaskGroup

# One wait lasts this long, after which the caller looks at its clock.
_POLL_SECONDS = 0.1
# A worker keeps the desks of this many crews, as it is not told when a solve ends.
_CREWS_KEPT = 2

_desks: dict[str, dict[int, Desk]] = {}
_desks_lock = threading.Lock()


class Office(Protocol):
    slots: int
    leaves_a_core: bool
    """If so, the caller works too. Beside a cluster it only hands out the work."""

    def is_ready(self, slot: int) -> bool:
        """Says whether an order would be taken up at once."""

    def submit(self, slot: int, order: Order) -> Future[Delivery]: ...

    def wait_briefly(self, futures: Collection[Future[Delivery]]) -> None:
        """Raises `TimeoutError` if the workers give no sign of life."""

    def close(self) -> None: ...


class ProcessOffice:
    leaves_a_core = True

    def __init__(self, slots: int) -> None:
        self.slots, self._workers = slots, list[WorkerProcess]()
        try:
            while len(self._workers) < slots:
                self._workers.append(WorkerProcess(Desk))
        except OSError:
            self.close()
            raise
        self._greetings = [worker.submit(bool) for worker in self._workers]

    def is_ready(self, slot: int) -> bool:
        return self._greetings[slot].done()

    def submit(self, slot: int, order: Order) -> Future[Delivery]:
        return self._workers[slot].submit(methodcaller("fill", order))

    def wait_briefly(self, futures: Collection[Future[Delivery]]) -> None:
        wait(futures, _POLL_SECONDS, FIRST_COMPLETED)

    def close(self) -> None:
        for worker in self._workers:
            worker.close()


class ExecutorOffice:
    leaves_a_core = False

    def __init__(self, executor: Executor, slots: int | None) -> None:
        self.slots, self._group = slots or slot_count(executor), TaskGroup(executor)
        self._key, self._serial = uuid.uuid4().hex, 0

    def is_ready(self, slot: int) -> bool:
        return True

    def submit(self, slot: int, order: Order) -> Future[Delivery]:
        self._serial += 1
        return self._group.submit(fill_order, self._key, slot, self._serial, order, place=slot)

    def wait_briefly(self, futures: Collection[Future[Delivery]]) -> None:
        if not any(future.done() for future in futures):
            self._group.wait_briefly()
        if self._group.is_silent:
            raise TimeoutError("no task has given a sign of life for a long time")

    def close(self) -> None:
        self._group.stop()


@as_guest()
def fill_order(channel: Channel, crew: str, slot: int, serial: int, order: Order) -> Delivery:
    """Runs on the executor, at the desk that this process keeps for the slot. `serial` keeps equal tasks apart."""
    with _desks_lock:
        desks = _desks[crew] = _desks.pop(crew, {})
        while len(_desks) > _CREWS_KEPT:
            del _desks[next(iter(_desks))]
        desk = desks.pop(slot, None) or Desk(Clock())
    with channel.heeded_by(desk.clock):
        delivery = desk.fill(order)
    if not desk.clock.interrupted:
        desks[slot] = desk
    return delivery
