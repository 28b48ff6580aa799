"""The default method's relaxation: one cell for each ratio, kept in step with the rows of an LP."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence

import numpy as np

from .... import _tolerances as tol
from ...._local.lifting import lift
from ...._lp.program import Cut, CutPlace, Program
from ...._presolve.domain import Domain
from ...._problem import Affine, Floats, Mask
from .cell import Cell, row_names, rows
from .curve import convex_ratios, find_curves
from .perspective import find_switches

_MOST_TANGENTS = 60  # for one curve; the next replaces the one that has been idle longest
_STEPS = (-2, -1, 0, 1, 2)
_SURROUNDINGS = (1.07 ** np.array([-9, -5, -2.5, -1, 0, 1, 2.5, 5, 9])).tolist()


class Envelope:
    def __init__(self, domain: Domain, has_lazy_rows: bool = False) -> None:
        self.domain, core = domain, domain.core
        self.has_lazy_rows = has_lazy_rows
        """Whether some separator stands for rows of the problem, and so must see every point."""
        self.curves = find_curves(core)
        self._switches = find_switches(domain, self.curves)
        copied = sorted(
            {j for some in self._switches.values() for s in some for j in (s.binary, s.limited) if j is not None}
        )
        layout = lift(domain, copied)
        layout.has_cuts_on_x = has_lazy_rows
        self._copies = dict(zip(copied, layout.outputs.get("copy", ())))
        self.y, self.z, self.r = (layout.outputs[name] for name in "yzr")
        self.total = layout.outputs["total"][0]
        self._z_noise = domain.z_noise.tolist()
        self._two_sided: list[bool] = domain.two_sided.tolist()
        self._first_row = [
            layout.reserve(["chord"] if i in self.curves else row_names(two_sided), i, self._columns(i))
            for i, two_sided in enumerate(self._two_sided)
        ]
        self.program = Program(layout, domain.implied)
        self.program.imply(self.y, *core.numerators.intervals(*domain.implied))
        if copied:
            self.program.imply(layout.outputs["copy"], domain.implied[0][copied], domain.implied[1][copied])
        self.is_convex = convex_ratios(self.curves, domain.two_sided)
        self._tangents: dict[int, dict[int, float]] = {
            i: {} for i, curve in self.curves.items() if curve.strength > 0 or (curve.strength and self._two_sided[i])
        }
        self._cut_last_used: dict[int, int] = {}
        self._rounds = 0
        self._linear_range = Affine.of_vector(core.cost, core.offset).intervals(*domain.implied)
        self.cells = [Cell(math.nan, math.nan, math.nan, math.nan)] * core.ratio_count
        ranges = domain.r_low, domain.r_high, domain.z_low, domain.z_high
        for i, ends in enumerate(zip(*(ends.tolist() for ends in ranges))):
            cell = Cell(*ends)
            self._write(i, self.curves[i].fitted(cell) if i in self.curves else cell.reshifted())
        highest = self._linear_range[1] + sum(w * cell.r_high for w, cell in zip(core.weights, self.cells) if w > 0)
        if core.weights.min(initial=0.0) >= 0:
            self.program.imply(
                layout.outputs["total"], np.array([self.interval_bound()]), highest + 1e-9 * (1 + abs(highest))
            )

    def load(self, cells: Sequence[Cell]) -> bool:
        """Says whether every cell holds a point."""
        return all(cell is self.cells[i] or self.set_cell(i, cell) for i, cell in enumerate(cells))

    def set_cell(self, i: int, cell: Cell) -> bool:
        """Says whether the cell holds any point."""
        cell = self.curves[i].fitted(cell) if i in self.curves else cell.propagated()
        if cell.is_empty or cell.z_high <= self._z_noise[i]:
            return False
        self._write(i, cell)
        return True

    def set_cutoff(self, cutoff: float) -> None:
        if self.program.upper[self.total] != cutoff:
            self.program.set_bounds(self.total, -math.inf, cutoff)

    def interval_bound(self) -> float:
        weights = self.domain.core.weights.tolist()
        terms = [w * (cell.r_low if w > 0 else cell.r_high) for w, cell in zip(weights, self.cells) if w]
        terms.append(float(self._linear_range[0][0]))
        return sum(terms) - (len(terms) + 1) * tol.EPSILON * sum(map(abs, terms))

    def ratios(self, point: Floats) -> Floats:
        """What each r should be."""
        y, z = point[self.y.start : self.z.stop].reshape(2, -1)
        ratios = self.domain.core.quotients(y, np.maximum(z, tol.ZERO_DENOMINATOR))
        return np.clip(ratios, -tol.INFINITE, tol.INFINITE) if self.domain.core.has_shapes else ratios

    def misses(self, point: Floats) -> Floats:
        """How far each r is from y / z, on the sides that matter. Where z is zero, the width of r's range."""
        z, r = point[self.z.start : self.r.stop].reshape(2, -1)
        misses = self.ratios(point) - r
        misses = np.where(self.domain.two_sided, np.abs(misses), np.maximum(misses, 0.0))
        for i in (z <= tol.ZERO_DENOMINATOR).nonzero()[0]:
            misses[i] = min(self.cells[i].r_high - self.cells[i].r_low, tol.FARTHEST)
        return misses

    def on_tangent_side(self, point: Floats) -> Mask:
        """The curves whose miss at this point more tangents would cure."""
        curable = self.is_convex.copy()
        for i in self._tangents:
            curve = self.curves[i]
            curable[i] |= (curve.at(point[self.z[i]]) - point[self.r[i]]) * curve.strength > 0
        return curable

    def seed_tangents(self) -> None:
        self._add_tangents([(i, z) for i in self._tangents for z in self.curves[i].first_points(self.cells[i])])

    def separate(self, point: Floats, duals: Floats | None, least: Floats) -> int:
        """Adds tangents to the curves that the point misses by more than `least`, and returns how many."""
        self._rounds += 1
        if duals is not None and self._tangents:
            used = duals[self.program.fixed_count :].nonzero()[0].tolist()
            self._cut_last_used.update(dict.fromkeys(used, self._rounds))
        places: list[tuple[int, float]] = []
        for i in self._tangents:
            curve, z, r = self.curves[i], float(point[self.z[i]]), float(point[self.r[i]])
            if (curve.at(z) - r) * math.copysign(1.0, curve.strength) > least[i]:
                places.append((i, curve.separating_point(z, r)))
        return self._add_tangents(places)

    def surround(self, point: Floats) -> None:
        """Adds tangents around a point. Before a MIP they are cheap, and each one missing may cost another MIP."""
        places: list[tuple[int, float]] = []
        for i in self._tangents:
            z, step = float(point[self.z[i]]), self.curves[i].step
            places += [(i, z + k * step) for k in _STEPS] if step else [(i, z * factor) for factor in _SURROUNDINGS]
        self._add_tangents(places)

    def _add_tangents(self, places: list[tuple[int, float]]) -> int:
        fresh: list[CutPlace] = []
        table: list[Cut] = []
        added = 0
        for i, near in places:
            held, z = self._tangents[i], self.curves[i].touching_point(near)
            if not tol.ZERO_DENOMINATOR < z < tol.FARTHEST or any(abs(z - old) < 1e-7 * z for old in held.values()):
                continue
            added += 1
            cuts = [tangent := self.curves[i].tangent(z), *(s.lifted(tangent) for s in self._switches.get(i, ()))]
            if len(held) < _MOST_TANGENTS:
                cut = len(self.program.cut_entries) + len(fresh)
                fresh += [("tangent", cut + k, columns) for k, columns in enumerate(self._tangent_columns(i))]
                table += cuts
            else:
                cut = min(held, key=lambda first: max(self._cut_last_used.get(first + k, 0) for k in range(len(cuts))))
                self.program.set_cuts(cut, cuts)
            held[cut], self._cut_last_used[cut] = z, self._rounds
        if fresh:
            self.program.set_cuts(self.program.add_cuts(fresh), table)
        return added

    def _tangent_columns(self, i: int) -> Iterator[tuple[int, int, int]]:
        """Of a tangent, and of its perspective cuts."""
        yield self._columns(i)
        for switch in self._switches.get(i, ()):
            last = self.r[i] if switch.limited is None else self._copies[switch.limited]
            yield self._copies[switch.binary], self.z[i], last

    def _columns(self, i: int) -> tuple[int, int, int]:
        return self.y[i], self.z[i], self.r[i]

    def _write(self, i: int, cell: Cell) -> None:
        self.cells[i] = cell
        self.program.set_bounds(self.r[i], cell.r_low, cell.r_high)
        self.program.set_bounds(self.z[i], cell.z_low, cell.z_high)
        if i not in self.curves:
            self.program.set_cuts(self._first_row[i], rows(cell, self._two_sided[i]))
        elif not self.is_convex[i]:
            self.program.set_cuts(self._first_row[i], [self.curves[i].chord(cell)])
