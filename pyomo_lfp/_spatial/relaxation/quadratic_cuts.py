"""The tangents that stand for convex quadratics and norms in the envelope's LP."""

from __future__ import annotations

import math

import numpy as np
import scipy.sparse as sp

from ... import _tolerances as tol
from ..._lp.program import Program
from ..._problem import Floats, Ints
from ..._quadratics import Quadratic
from ..._reductions.presolve.presolved import Presolved

_FEWEST_KEPT, _MOST_KEPT = 20, 200  # tangents for one quadratic; the next replaces the one that has been idle longest
_WORST_CONDITION, _AXIS_SLACK = 1e7, 1e-6


class QuadraticCuts:
    def __init__(self, presolved: Presolved, program: Program) -> None:
        self.all, self._program, self._bounds = presolved.core.quadratics, program, presolved.implied
        self._last_used: list[dict[int, int]] = [{} for _ in self.all]
        self._walls: list[list[int]] = [[] for _ in self.all]
        self._rounds = 0

    def misses(self, point: Floats) -> Floats:
        return np.array([quadratic.value(point) - point[quadratic.column] for quadratic in self.all])

    def prices(self, duals: Floats, reduced_costs: Floats) -> Floats:
        """What an LP would gain for each unit by which a quadratic were smaller. Notes the tangents that it used."""
        self._rounds += 1
        on_cuts, prices = duals[self._program.fixed_count :], []
        for quadratic, held, walls in zip(self.all, self._last_used, self._walls):
            held.update({cut: self._rounds for cut in held if on_cuts[cut]})
            prices.append(on_cuts[[*held, *walls]].sum() + max(reduced_costs[quadratic.column], 0.0))
        return np.array(prices)

    @property
    def rows(self) -> Ints:
        cuts = [cut for own in (*self._last_used, *self._walls) for cut in own]
        return self._program.fixed_count + np.array(cuts, dtype=int)

    def separate(self, point: Floats, least: float = 0.1 * tol.LP_FEASIBILITY) -> int:
        """Adds a tangent wherever it would cut the point off by more than `least`, and returns how many."""
        return sum(self.touch(k, point, least) for k in np.flatnonzero(self.misses(point) > least).tolist())

    def cuts_off(self, point: Floats, k: int) -> bool:
        """Whether the newest tangent of a quadratic does."""
        program, held = self._program, self._last_used[k]
        if not held:
            return False
        cut = next(reversed(held))
        level = program.cut_entries[cut] @ point[program.cut_columns[cut]]
        return bool(level < program.row_lower[program.fixed_count + cut] - 10 * tol.LP_FEASIBILITY)

    def touch(self, k: int, point: Floats, least: float = -math.inf, target: Floats | None = None) -> bool:
        quadratic, held, program = self.all[k], self._last_used[k], self._program
        if (tangent := quadratic.tangent(point, *self._bounds, target)) is None:
            return False
        entries, side = tangent
        if entries @ point[quadratic.columns] + side - point[quadratic.column] <= least:
            return False
        if len(held) < min(_FEWEST_KEPT + 2 * len(entries), _MOST_KEPT):
            cut = program.add_cuts([("tangent", len(program.cut_sizes), [quadratic.column, *quadratic.columns])])
        else:
            del held[cut := min(held, key=held.__getitem__)]
        program.set_cuts(cut, np.concatenate([[side, math.inf, 1.0], -entries])[None])
        held[cut] = self._rounds
        return True

    def wall_in(self) -> None:
        """Bounds the variables that have no near bounds by the quadratic's own size.

        Tangents near the optimum cannot do that, since the least error in one leaves the LP a ray.
        """
        for quadratic, walls in zip(self.all, self._walls):
            is_far = np.maximum(-self._bounds[0], self._bounds[1])[quadratic.columns] > tol.LOOSE_BOUND
            if quadratic.deficit is not None or not is_far.any():
                continue
            # A norm is at least each unit multiple u of its residuals, and a square at least 2 u - 1.
            rows, constants = _unit_multiples(quadratic, is_far)
            factor, drop = (1.0, 0.0) if quadratic.is_root else (2.0, 1.0)
            spans = [slice(*rows.indptr[i : i + 2]) for i in range(len(constants)) for _ in range(2)]
            columns = ([quadratic.column, *quadratic.columns[rows.indices[span]]] for span in spans)
            count = len(self._program.cut_sizes)
            first = self._program.add_cuts([("wall", count + k, own) for k, own in enumerate(columns)])
            for k, span in enumerate(spans):
                slope = factor * (-1) ** k
                side = slope * constants[k // 2] - drop
                self._program.set_cuts(first + k, [(side, math.inf, 1.0, *(-slope * rows.data[span]))])
            walls += range(first, first + len(spans))


def _unit_multiples(quadratic: Quadratic, is_far: np.ndarray) -> tuple[sp.csr_array, Floats]:
    """Of the residuals. If F is dense and can be inverted, each holds one variable; otherwise they are its rows."""
    matrix, (height, width) = quadratic.matrix, quadratic.matrix.shape
    if not sp.issparse(matrix) and height >= width and np.linalg.cond(matrix) < _WORST_CONDITION:
        inverse = np.linalg.pinv(matrix)[is_far]
        sizes = (1 - _AXIS_SLACK) / np.linalg.norm(inverse, axis=1)
        rows = sp.csr_array((sizes, np.flatnonzero(is_far), np.arange(len(sizes) + 1)), shape=(len(sizes), width))
        return rows, sizes * (inverse @ quadratic.constant)
    used = np.flatnonzero(abs(matrix) @ (1.0 * is_far))
    return sp.csr_array(matrix[used]), quadratic.constant[used]
