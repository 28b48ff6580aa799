"""The tangents that stand for convex quadratics and norms in the envelope's LP."""

from __future__ import annotations

import math

import numpy as np

from ..._algebra import tolerances as tol
from ..._algebra.arrays import Floats, Ints
from ..._lp.program import Program
from ..._reductions.presolve.presolved import Presolved
from ..._runtime.clock import Clock

# A quadratic keeps this many tangents and two more for each variable. The next replaces the one idle longest.
_FEWEST_KEPT = 20
# It never keeps more than this many, since they are dense.
_MOST_KEPT = 200
# A tangent with more entries is stored apart, or every other cut of the LP would take as much room.
_LONGEST_IN_TABLE = 64


class QuadraticCuts:
    def __init__(self, presolved: Presolved, program: Program, walls: list[range], clock: Clock) -> None:
        """`walls` holds the fixed rows that bound each quadratic's variables."""
        self.all, self._program, self._bounds = presolved.core.quadratics, program, presolved.implied
        self._last_used: list[dict[int, int]] = [{} for _ in self.all]
        self._walls, self._clock = walls, clock
        self._rounds = 0

    def misses(self, point: Floats) -> Floats:
        return np.array([quadratic.value(point) - point[quadratic.column] for quadratic in self.all])

    def multipliers(self, duals: Floats, reduced_costs: Floats) -> Floats:
        """Returns what an LP would gain for each unit less of each quadratic, and notes the tangents that it used."""
        self._rounds += 1
        on_cuts, multipliers = duals[self._program.fixed_count :], []
        for quadratic, held, walls in zip(self.all, self._last_used, self._walls):
            held.update({cut: self._rounds for cut in held if on_cuts[cut]})
            on_walls = duals[walls.start : walls.stop].sum()
            multipliers.append(on_cuts[list(held)].sum() + on_walls + max(reduced_costs[quadratic.column], 0.0))
        return np.array(multipliers)

    @property
    def rows(self) -> Ints:
        cuts = [self._program.fixed_count + cut for own in self._last_used for cut in own]
        return np.array(cuts + [row for own in self._walls for row in own], dtype=int)

    def separate(self, point: Floats, least: float = 0.1 * tol.LP_FEASIBILITY) -> int:
        """Adds a tangent wherever it would cut the point off by more than `least`, and returns how many."""
        return sum(self.touch(k, point, least) for k in np.flatnonzero(self.misses(point) > least).tolist())

    def cuts_off(self, point: Floats, k: int) -> bool:
        """Says whether the newest tangent of quadratic k cuts the point off."""
        program, held = self._program, self._last_used[k]
        if not held:
            return False
        cut = next(reversed(held))
        columns, entries = program.cut(cut)
        level = entries @ point[columns]
        return bool(level < program.row_lower[program.fixed_count + cut] - 10 * tol.LP_FEASIBILITY)

    def touch(self, k: int, point: Floats, least: float = -math.inf, target: Floats | None = None) -> bool:
        quadratic, held, program = self.all[k], self._last_used[k], self._program
        self._clock.check()
        if (tangent := quadratic.tangent(point, *self._bounds, target, self._clock)) is None:
            return False
        entries, side = tangent
        if entries @ point[quadratic.columns] + side - point[quadratic.column] <= least:
            return False
        columns, entries = np.append(quadratic.column, quadratic.columns), np.append(1.0, -entries)
        if len(held) >= min(_FEWEST_KEPT + 2 * len(quadratic.columns), _MOST_KEPT):
            del held[cut := min(held, key=held.__getitem__)]
        elif len(columns) > _LONGEST_IN_TABLE:
            cut = program.add_long_cut("tangent", columns)
        else:
            cut = program.add_cuts([("tangent", len(program.cut_sizes), columns.tolist())])
        if cut in program.long_cuts:
            program.set_long_cut(cut, side, entries)
        else:
            program.set_cuts(cut, np.append([side, math.inf], entries)[None])
        held[cut] = self._rounds
        return True
