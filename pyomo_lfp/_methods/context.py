"""What every algorithm is given."""

from __future__ import annotations

from dataclasses import dataclass, field

from .._clock import Clock
from .._lp.engine import EngineFactory
from .._lp.highspy_engine import HighspyEngine
from .._lp.oracle import Oracle, Vertex
from .._lp.program import Layout, Program
from .._lp.solver import Lp
from .._presolve.domain import Domain
from .._problem import Affine
from .._search.incumbent import Incumbent
from .._search.sharing import Assistance


@dataclass(frozen=True)
class Context:
    domain: Domain
    incumbent: Incumbent
    clock: Clock
    engine: EngineFactory = HighspyEngine
    threads: int = 1
    assistance: Assistance = field(default_factory=Assistance)
    depth: int = 0
    """How many searches this one is nested in."""
    vertices: list[Vertex] = field(default_factory=list)
    """Of the linear region, with their bases. They pass from one solve of a sweep to the next."""

    def oracle(self, outputs: Affine, has_long_steps: bool = False) -> Oracle:
        stored = [] if self.depth else self.vertices
        return Oracle(
            self.domain.linear, self.domain.implied, outputs, self.clock, stored, self.threads, has_long_steps
        )

    def lp_over_linear(self) -> Lp:
        return Lp(Program(Layout(self.domain.linear), self.domain.implied), self.clock, self.engine)
