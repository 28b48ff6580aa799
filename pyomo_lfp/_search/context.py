"""What every method and every part is given."""

from __future__ import annotations

from collections.abc import Container
from concurrent.futures import Executor
from dataclasses import dataclass, field

from .._algebra.affine import Affine
from .._lp.engine import EngineFactory
from .._lp.highspy_engine import HighspyEngine
from .._lp.oracle import Oracle, Vertex
from .._lp.program import Layout, Program
from .._lp.solver import Lp
from .._reductions.presolve.presolved import Presolved
from .._runtime.clock import Clock
from .debug_solution import DebugSolution
from .incumbent import Incumbent, PointMap
from .settings import Switches
from .subproblem import SubproblemSolver


@dataclass(frozen=True)
class Context:
    presolved: Presolved
    incumbent: Incumbent
    clock: Clock
    engine: EngineFactory = HighspyEngine
    threads: int = 1
    depth: int = 0
    """It counts the searches that this one is nested in."""
    vertices: list[Vertex] = field(default_factory=list)
    """They are vertices of the linear region with their bases, which pass from one solve of a sweep to the next."""
    switches: Switches = field(default_factory=Switches)
    chosen: Container[str] = frozenset()
    """It names the parts that the table has chosen for this problem."""
    debug: DebugSolution | None = None
    """It is a solution of `presolved` that every step must keep."""
    solve_subproblem: SubproblemSolver | None = None
    """It is None where the problem lacks some of its rows, so that no part of it can be solved by itself."""
    announced: set[str] = field(default_factory=set)
    """The log has named these algorithms."""
    executor: Executor | None = None
    slots: int | None = None
    """It is the number of cores or of the executor's workers to use, if the user has given one."""

    def announce(self, algorithm: str) -> None:
        """Says in the log what does the work from now on, unless that has been said before."""
        if algorithm not in self.announced and not self.depth:
            self.announced.add(algorithm)
            self.clock.say(f"Algorithm   {algorithm}")

    def uses(self, part: str) -> bool:
        return part in self.chosen

    def forces(self, part: str) -> bool:
        return part in self.chosen and part in self.switches.forced

    def nested_debug(self, presolved: Presolved, project: PointMap, step: str) -> DebugSolution | None:
        """Returns the known solution for a nested search, or None if the cutoff allows that search to lack it."""
        if self.debug is None or self.debug.is_excused(self.incumbent):
            return None
        nested = self.debug.reduced(presolved.problem, project, step)
        nested.check_ranges(presolved, step)
        return nested

    def oracle(self, outputs: Affine, has_long_steps: bool = False) -> Oracle:
        stored, presolved = [] if self.depth else self.vertices, self.presolved
        return Oracle(presolved.linear, presolved.implied, outputs, self.clock, stored, self.threads, has_long_steps)

    def lp_over_linear(self) -> Lp:
        return Lp(Program(Layout(self.presolved.linear), self.presolved.implied), self.clock, self.engine)
