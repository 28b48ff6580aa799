"""The least of any cost over one polyhedron, each from the stored vertex that is best for that cost.

A cost that falls without limit leaves a ray, and a point far along it, which stands among the vertices.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from concurrent.futures import Future, wait
from dataclasses import dataclass

import numpy as np

from .._algebra import tolerances as tol
from .._algebra.affine import Affine, Polyhedron
from .._algebra.arrays import Floats
from .._algebra.rounding import power_of_two
from .._runtime.clock import Clock
from .._runtime.courier import Courier
from .program import Layout, Program
from .restart_engine import RestartEngine, Start
from .solver import Answer, Lp

_FEWEST_KEPT, _KEPT_PER_OUTPUT, _MOST_KEPT_ENTRIES = 40, 60, 5_000_000
_FAR = 1e3  # how many times an output grows on the way to a far point
_POLL_SECONDS, _REMEMBERED = 0.05, 8


@dataclass(eq=False)
class Vertex:
    point: Floats
    basis: Start | None
    last_used: int = 0


class Oracle:
    """Costs are given as directions: weights on the `outputs`.

    `stored` may bring vertices from an earlier solve, of other data, and is left holding ours. With several `threads`
    the oracle must be closed.
    """

    def __init__(
        self,
        region: Polyhedron,
        implied: tuple[Floats, Floats],
        outputs: Affine,
        clock: Clock,
        stored: list[Vertex],
        threads: int = 1,
        has_long_steps: bool = False,
    ) -> None:
        self.outputs, self._clock, self._program = outputs, clock, Program(Layout(region), implied)
        self._has_long_steps = has_long_steps
        self._lanes: dict[int, tuple[Lp, RestartEngine]] = {}
        self._threads, self._couriers = threads, {lane: Courier() for lane in range(1, max(threads, 2))}
        self._orders: dict[int, tuple[Floats, Future[tuple[Answer, float]]]] = {}
        self.usual_work = 0.0
        """Of one direction, lately."""
        self.most_work = 0.0
        self.vertices, self.calls = stored, 0
        fitting = [vertex for vertex in stored if len(vertex.point) == len(region.lower)]
        stored[:] = [vertex for vertex in fitting if _holds(region, vertex.point)]
        self._outdated = [(outputs(vertex.point), vertex.basis) for vertex in fitting if vertex not in stored]
        self.values = np.reshape([outputs(vertex.point) for vertex in stored], (-1, len(outputs)))
        """The outputs at each vertex."""
        self.rays: Floats = np.zeros((0, len(outputs)))
        """How the outputs change along each ray."""
        for vertex in stored:
            vertex.last_used = 0

    def least(self, direction: Floats) -> Answer:
        """The bound is on `direction @ outputs`."""
        return self.least_of_each([direction])[0]

    def least_of_each(self, directions: Sequence[Floats]) -> list[Answer]:
        """On as many threads as there are. HiGHS releases the GIL."""
        answers: list[Answer] = []
        while waiting := directions[len(answers) :]:
            idle = [lane for lane in range(1, self._threads) if lane not in self._orders]
            for lane, direction in zip(idle, waiting[1:]):
                self._order(lane, direction)
            self._choose_start(self._lane(0)[1], waiting[0])
            answers.append(self._note(0, waiting[0], *self._solve(0, waiting[0])))
            answers += [self._fetch(lane)[1] for lane in idle[: len(waiting) - 1]]
        return answers

    def order(self, direction: Floats) -> None:
        """Sets a second thread to work on it, until `fetch`."""
        self._order(1, direction)

    def fetch(self) -> tuple[list[Floats], list[Answer]]:
        """The directions on order, and their answers."""
        fetched = [self._fetch(lane) for lane in list(self._orders)]
        return [direction for direction, _ in fetched], [answer for _, answer in fetched]

    def close(self) -> None:
        for lane in self._orders:
            self._lanes[lane][0].clock.interrupted = True
        for courier in self._couriers.values():
            courier.close()

    def mixture(self, shares: Floats) -> Floats:
        point = np.zeros(self._program.width)
        for k in np.flatnonzero(shares > 0):
            point += shares[k] * self.vertices[k].point
        return point / shares[shares > 0].sum()

    def note_use(self, shares: Floats) -> None:
        for k in np.flatnonzero(shares > 0):
            self.vertices[k].last_used = self.calls

    def _lane(self, lane: int) -> tuple[Lp, RestartEngine]:
        if lane not in self._lanes:
            clock = self._clock.apart() if lane else self._clock
            engine = RestartEngine(self._program, clock, self._has_long_steps)
            self._lanes[lane] = Lp(self._program, clock, lambda *_: engine), engine
        return self._lanes[lane]

    def _order(self, lane: int, direction: Floats) -> None:
        self._choose_start(self._lane(lane)[1], direction)
        self._orders[lane] = direction, self._couriers[lane].submit(self._solve, lane, direction)

    def _fetch(self, lane: int) -> tuple[Floats, Answer]:
        direction, future = self._orders[lane]
        while wait([future], _POLL_SECONDS).not_done:
            self._clock.check()
        del self._orders[lane]
        self._clock.count_lp()
        return direction, self._note(lane, direction, *future.result())

    def _note(self, lane: int, direction: Floats, answer: Answer, work: float) -> Answer:
        self.calls, self.most_work = self.calls + 1, max(self.most_work, work)
        self.usual_work += (work - self.usual_work) / min(self.calls, _REMEMBERED)
        if answer.point is not None:
            self._keep(Vertex(answer.point, self._lanes[lane][1].basis, self.calls))
        elif answer.unbounded and (ray := self._lanes[lane][1].ray) is not None:
            self._keep_ray(ray, direction)
        return answer

    def _keep_ray(self, ray: Floats, direction: Floats) -> None:
        rates = self.outputs.matrix @ ray
        rates[np.abs(rates) <= tol.DUAL_NOISE * (abs(self.outputs.matrix) @ np.abs(ray))] = 0.0
        if not rates.any():
            return
        unit = rates / np.abs(rates).max()
        if not np.any(np.all(np.abs(self.rays - unit) <= tol.LP_FEASIBILITY * np.abs(unit), axis=1)):
            self.rays = np.vstack([self.rays, unit])
        if (start := self._best_with_basis(direction)) is not None:
            length = _FAR / np.abs(rates / (1 + np.abs(self.values[start]))).max()
            self._keep(Vertex(self.vertices[start].point + length * ray, None, self.calls))

    def _best_with_basis(self, direction: Floats) -> int | None:
        usable = np.flatnonzero([vertex.basis is not None for vertex in self.vertices])
        return int(usable[(self.values[usable] @ direction).argmin()]) if len(usable) else None

    def _choose_start(self, engine: RestartEngine, direction: Floats) -> None:
        least, basis = math.inf, None
        if (best := self._best_with_basis(direction)) is not None:
            vertex = self.vertices[best]
            vertex.last_used, least, basis = self.calls, float(self.values[best] @ direction), vertex.basis
        value, outdated = min(
            ((v @ direction, b) for v, b in self._outdated), key=lambda p: p[0], default=(least, None)
        )
        if value < least and outdated is not None:
            engine.start_from(outdated, is_feasible=False)
        elif basis is not None:
            engine.start_from(basis)

    def _solve(self, lane: int, direction: Floats) -> tuple[Answer, float]:
        """With the work that it took."""
        lp = self._lanes[lane][0]
        before, cost = lp.clock.work, direction @ self.outputs.matrix
        unit = _cost_unit(cost)
        answer = lp.minimize(cost / unit)
        bound = answer.bound * unit + float(direction @ self.outputs.constant)
        if answer.point is not None:
            bound -= len(direction) * tol.EPSILON * float(np.abs(direction) @ self.outputs.magnitudes(answer.point))
        return Answer(bound, answer.point, unbounded=answer.unbounded), lp.clock.work - before

    def _keep(self, vertex: Vertex) -> None:
        values = self.outputs(vertex.point)
        if np.any(np.all(np.abs(self.values - values) <= tol.CANCELLED * np.abs(values), axis=1)):
            return
        if len(self.vertices) >= max(
            _FEWEST_KEPT, min(_KEPT_PER_OUTPUT * len(values), _MOST_KEPT_ENTRIES / len(vertex.point))
        ):
            idle = min(range(len(self.vertices)), key=lambda k: self.vertices[k].last_used)
            del self.vertices[idle]
            self.values = np.delete(self.values, idle, axis=0)
        self.vertices.append(vertex)
        self.values = np.vstack([self.values, values])


def _cost_unit(cost: Floats) -> float:
    sizes = np.abs(cost[cost != 0])
    return power_of_two(max(np.median(sizes), 1e-5 * sizes.max())) if len(sizes) else 1.0


def _holds(region: Polyhedron, x: Floats) -> bool:
    levels = np.append(region.matrix @ x, x)
    lows, highs = np.append(region.row_lower, region.lower), np.append(region.row_upper, region.upper)
    return bool(np.all((levels >= lows - tol.LP_FEASIBILITY) & (levels <= highs + tol.LP_FEASIBILITY)))
