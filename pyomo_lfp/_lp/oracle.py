"""The least of any cost over one polyhedron, each from the stored vertex that is best for that cost."""

from __future__ import annotations

import math
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass

import numpy as np

from .. import _tolerances as tol
from .._clock import Clock
from .._problem import Affine, Floats, Polyhedron
from .program import Layout, Program
from .restart_engine import RestartEngine, Start
from .solver import Answer, Lp

_FEWEST_KEPT, _KEPT_PER_OUTPUT = 40, 12


@dataclass(eq=False)
class Vertex:
    point: Floats
    basis: Start | None
    last_used: int = 0


class Oracle:
    """Costs are given as directions: weights on the `outputs`.

    `stored` may bring vertices from an earlier solve, of other data, and is left holding ours.
    """

    def __init__(
        self, region: Polyhedron, implied: tuple[Floats, Floats], outputs: Affine, clock: Clock, stored: list[Vertex]
    ) -> None:
        self.outputs, self._clock, self._program = outputs, clock, Program(Layout(region), implied)
        self._lanes: list[tuple[Lp, RestartEngine]] = []
        self.vertices, self.calls = stored, 0
        fitting = [vertex for vertex in stored if len(vertex.point) == len(region.lower)]
        stored[:] = [vertex for vertex in fitting if _holds(region, vertex.point)]
        self._outdated = [(outputs(vertex.point), vertex.basis) for vertex in fitting if vertex not in stored]
        self.values = np.reshape([outputs(vertex.point) for vertex in stored], (-1, len(outputs)))
        """The outputs at each vertex."""
        for vertex in stored:
            vertex.last_used = 0

    def least(self, direction: Floats) -> Answer:
        """The bound is on `direction @ outputs`."""
        return self.least_of_each([direction])[0]

    def least_of_each(self, directions: Sequence[Floats]) -> list[Answer]:
        """At once, on as many threads. HiGHS releases the GIL."""
        while len(self._lanes) < len(directions):
            clock = self._clock.for_thread() if self._lanes else self._clock
            self._lanes.append(_lane(self._program, clock))
        for (_, engine), direction in zip(self._lanes, directions):
            self._choose_start(engine, direction)
        answers = [self._solve(0, directions[0])] if len(directions) == 1 else self._on_threads(directions)
        for (_, engine), answer in zip(self._lanes, answers):
            self.calls += 1
            if answer.point is not None:
                self._keep(Vertex(answer.point, engine.basis, self.calls))
        return answers

    def mixture(self, shares: Floats) -> Floats:
        point = np.zeros(self._program.width)
        for k in np.flatnonzero(shares > 0):
            point += shares[k] * self.vertices[k].point
        return point / shares[shares > 0].sum()

    def note_use(self, shares: Floats) -> None:
        for k in np.flatnonzero(shares > 0):
            self.vertices[k].last_used = self.calls

    def _on_threads(self, directions: Sequence[Floats]) -> list[Answer]:
        with ThreadPoolExecutor(len(directions) - 1) as pool:
            others = [pool.submit(self._solve, k, directions[k]) for k in range(1, len(directions))]
            try:
                answers = [self._solve(0, directions[0]), *(other.result() for other in others)]
            except BaseException:
                for lp, _ in self._lanes[1:]:
                    lp.clock.interrupted = True
                raise
        for _ in others:
            self._clock.count_lp()
        return answers

    def _choose_start(self, engine: RestartEngine, direction: Floats) -> None:
        least = math.inf
        if self.vertices:
            vertex = self.vertices[best := int((self.values @ direction).argmin())]
            vertex.last_used, least, basis = self.calls, float(self.values[best] @ direction), vertex.basis
        value, outdated = min(
            ((v @ direction, b) for v, b in self._outdated), key=lambda p: p[0], default=(least, None)
        )
        if value < least and outdated is not None:
            engine.start_from(outdated, is_feasible=False)
        elif self.vertices and basis is not None:
            engine.start_from(basis)

    def _solve(self, lane: int, direction: Floats) -> Answer:
        cost = direction @ self.outputs.matrix
        sizes = np.abs(cost[cost != 0])
        unit = 2.0 ** round(math.log2(max(np.median(sizes), 1e-5 * sizes.max()))) if len(sizes) else 1.0
        answer = self._lanes[lane][0].minimize(cost / unit)
        bound = answer.bound * unit + float(direction @ self.outputs.constant)
        if answer.point is not None:
            bound -= len(direction) * tol.EPSILON * float(np.abs(direction) @ self.outputs.magnitudes(answer.point))
        return Answer(bound, answer.point, unbounded=answer.unbounded)

    def _keep(self, vertex: Vertex) -> None:
        values = self.outputs(vertex.point)
        if np.any(np.all(np.abs(self.values - values) <= tol.CANCELLED * np.abs(values), axis=1)):
            return
        if len(self.vertices) >= max(_FEWEST_KEPT, _KEPT_PER_OUTPUT * len(values)):
            idle = min(range(len(self.vertices)), key=lambda k: self.vertices[k].last_used)
            del self.vertices[idle]
            self.values = np.delete(self.values, idle, axis=0)
        self.vertices.append(vertex)
        self.values = np.vstack([self.values, values])


def _lane(program: Program, clock: Clock) -> tuple[Lp, RestartEngine]:
    engine = RestartEngine(program, clock)
    return Lp(program, clock, lambda *_: engine), engine


def _holds(region: Polyhedron, x: Floats) -> bool:
    levels = np.append(region.matrix @ x, x)
    lows, highs = np.append(region.row_lower, region.lower), np.append(region.row_upper, region.upper)
    return bool(np.all((levels >= lows - tol.LP_FEASIBILITY) & (levels <= highs + tol.LP_FEASIBILITY)))
