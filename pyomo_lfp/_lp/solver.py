"""Minimises over a program, and believes only what the duals or the ray prove."""

from __future__ import annotations

import math
from collections.abc import Hashable
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from .._algebra import tolerances as tol
from .._algebra.affine import Polyhedron
from .._algebra.arrays import Floats
from .._runtime.clock import Clock
from .engine import EngineFactory, Verdict
from .highspy_engine import HighspyEngine
from .program import Layout, Program
from .restart_engine import RestartEngine, is_large
from .safe_bound import Certificate, certify

_NOISE_SHARES = (1e-12, 1e-10, 1e-8)  # of the largest dual
_VISIBLE = 1e-10  # a bound that falls further short than this may be worth extended precision
_COLD_MAGNIFICATION = 1024.0  # a larger cost sharpens the engine's dual tolerance


class Answer(NamedTuple):
    """`bound` always holds: it is +inf if infeasibility is proved and -inf if nothing is. The rest is advice."""

    bound: float
    point: Floats | None = None
    reduced_costs: Floats | None = None
    duals: Floats | None = None
    unbounded: bool = False

    @property
    def infeasible(self) -> bool:
        return self.bound == math.inf


class Lp:
    def __init__(self, program: Program, clock: Clock, engine: EngineFactory = HighspyEngine) -> None:
        self.program, self.clock = program, clock
        self._engine = engine(program, clock)
        self.count = 0

    @classmethod
    def over(cls, region: Polyhedron, clock: Clock, implied: tuple[Floats, Floats] | None = None) -> Lp:
        return cls(Program(Layout(region), implied), clock)

    @classmethod
    def over_fixed(cls, region: Polyhedron, clock: Clock, implied: tuple[Floats, Floats] | None = None) -> Lp:
        """For a caller that changes nothing but the cost."""
        return cls(Program(Layout(region), implied), clock, RestartEngine if is_large(region) else HighspyEngine)

    def minimize(
        self, cost: Floats, slack: float = 0.0, useless: float = -math.inf, basis_key: Hashable = None
    ) -> Answer:
        """Stops pricing once the bound is within `slack` of the best possible, or cannot exceed `useless`.

        With a `slack`, the point may break rows. With a finite `useless`, a claim of unboundedness gets no second try.
        Each LP starts from the basis at which the last one with the same `basis_key` ended.
        """
        self.count += 1
        self.clock.count_lp()
        answer, agreed = self._attempt(cost, slack, useless, basis_key, cold=False)
        if agreed or (answer.unbounded and useless > -math.inf):
            return answer
        again, _ = self._attempt(cost, 0.0, -math.inf, basis_key, cold=True)
        if again.point is None and not again.infeasible:
            if not again.unbounded and self._is_proved_empty():
                return Answer(math.inf)
            return again if again.unbounded and answer.point is None else answer
        return again if again.bound >= answer.bound else answer._replace(point=again.point)

    def _attempt(
        self, cost: Floats, slack: float, useless: float, basis_key: Hashable, cold: bool
    ) -> tuple[Answer, bool]:
        """The answer, and whether the engine's claim agrees with what its duals prove."""
        engine, factor = self._engine, _COLD_MAGNIFICATION if cold else 1.0
        posed = cost * factor if cold else cost
        while True:
            self.clock.check()
            verdict, point, duals = engine.run(posed, cold, basis_key)
            cold = False
            if verdict is Verdict.UNBOUNDED:
                if engine.admit_rows(None):
                    continue
                box_bound = certify(self.program, cost, np.zeros(len(self.program.row_lower))).bound
                return Answer(box_bound, unbounded=box_bound == -math.inf), False
            if duals is None:
                return Answer(-math.inf), False
            if point is None:
                duals = duals / max(np.abs(duals).max(initial=0.0), 1e-300)
                bound, reduced = self._certify(np.zeros_like(cost), duals, None, 0.0)
                if bound > 0:
                    return Answer(math.inf), True
                if engine.admit_columns(reduced):
                    continue
                return Answer(-math.inf), False
            value, duals = float(cost @ point), duals if factor == 1 else duals / factor
            if not math.isfinite(value):
                return Answer(-math.inf), False
            margin = max(slack, tol.LP_AGREEMENT * (1 + abs(value)))
            bound, reduced = self._certify(cost, duals, point, value - margin)
            settled = value <= useless or value - bound <= slack
            grew = engine.admit_rows(point, settled and slack > 0)
            if (not settled and engine.admit_columns(reduced)) or grew:
                continue
            if (
                not slack
                and _VISIBLE < value - bound <= margin
                and value - bound > tol.ROW * np.abs(cost) @ np.abs(point)
            ):
                bound = max(bound, certify(self.program, cost, duals, point, is_precise=True).bound)
            agrees = abs(value - bound) <= margin or (settled and bound <= value)
            return Answer(bound, point, reduced, duals), agrees

    def _certify(self, cost: Floats, duals: Floats, point: Floats | None, hoped: float) -> Certificate:
        certificate = certify(self.program, cost, duals, point)
        for share in _NOISE_SHARES if hoped > -math.inf else ():
            if certificate.bound > -math.inf:
                break
            # A dual that is pure noise can be all that stands against a variable with no bound.
            noise = np.abs(duals) < share * np.abs(duals).max(initial=0.0)
            if duals[noise].any():
                certificate = certify(self.program, cost, np.where(noise, 0.0, duals), point)
        return certificate

    def _is_proved_empty(self) -> bool:
        """HiGHS often gives no ray where variables are free. The duals of the least total violation are one."""
        program, region = self.program, self.program.snapshot()
        if np.any(program.reach[0] > program.reach[1]) or np.any(region.row_lower > region.row_upper):
            return True
        slacks = 2 * len(region.row_lower)
        identity = sp.eye_array(slacks // 2, format="csr")
        lower, upper = program.engine_bounds(np.arange(program.width))
        elastic = replace(
            region,
            matrix=sp.hstack([region.matrix, identity, -identity], format="csr"),
            lower=np.append(lower, np.zeros(slacks)),
            upper=np.append(upper, np.full(slacks, np.inf)),
        )
        cost = np.append(np.zeros(program.width), np.ones(slacks))
        duals = Lp.over(elastic, self.clock)._attempt(cost, 0.0, -math.inf, None, cold=True)[0].duals
        return duals is not None and self._certify(np.zeros(program.width), duals, None, 0.0).bound > 0
