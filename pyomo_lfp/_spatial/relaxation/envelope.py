"""The default method's relaxation: one box for each ratio, kept in step with the rows of an LP."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Sequence

import numpy as np

from ..._algebra import tolerances as tol
from ..._algebra.affine import Affine
from ..._algebra.arrays import Floats, Mask
from ..._bounds.rests import find_rests
from ..._local.lifting import lift
from ..._lp.program import Cut, CutPlace, Program
from ..._reductions.presolve.presolved import Presolved
from ..._runtime.clock import Clock
from .box import Box, row_names, rows
from .curve import convex_ratios, find_curves
from .perspective import PERSPECTIVE, in_perspective, while_running
from .quadratic_cuts import QuadraticCuts
from .shaped import Shaped
from .shared import SHARED_DENOMINATORS, SharedDenominators
from .walls import wall_in

COUNT_BRANCHING = "count branching"
# One curve keeps this many tangents, and the next replaces the one that has been idle longest.
_MOST_TANGENTS = 60
# Tangents closer than this share of their distance from the curve's edge would make the basis singular.
_SPACING = 1e-7
# Before a MIP, an integer's curve gets chords this many steps from the point, where the MIP is likely to go.
_STEPS = (-2, -1, 0, 1, 2)
# Any other curve gets tangents at these multiples of the point, which are densest near it.
_SURROUNDINGS = (1.07 ** np.array([-9, -5, -2.5, -1, 0, 1, 2.5, 5, 9])).tolist()


class Envelope:
    def __init__(
        self,
        presolved: Presolved,
        has_lazy_rows: bool = False,
        uses: Callable[[str], bool] = lambda part: False,
        clock: Clock | None = None,
    ) -> None:
        self._clock = clock = clock or Clock()
        self.presolved, core = presolved, presolved.core
        self.has_lazy_rows = has_lazy_rows
        """If so, some separator stands for rows of the problem, and must see every point."""
        self.curves = find_curves(core)
        self.shared = SharedDenominators(core.denominators if uses(SHARED_DENOMINATORS) else None)
        layout = lift(presolved, uses(COUNT_BRANCHING))
        switched = [i for i in self.curves if not core.is_shaped[i]] if uses(PERSPECTIVE) else []
        self._rests = find_rests(core.numerators, core.denominators, presolved.linear, core.integer, switched, clock)
        layout.has_cuts_on_x = has_lazy_rows or bool(core.quadratics or self._rests)
        self.y, self.z, self.r = (layout.outputs[name] for name in "yzr")
        self.total = layout.outputs["total"][0]
        self.count = layout.outputs.get("count", range(0))
        self._z_noise = presolved.z_noise.tolist()
        self._two_sided: list[bool] = presolved.two_sided.tolist()
        self._first_row = [
            layout.reserve(["chord"] if i in self.curves else row_names(two_sided), i, self._columns(i))
            for i, two_sided in clock.each(enumerate(self._two_sided))
        ]
        self.box_row_count = len(layout.cuts)
        """The first cuts are those of the boxes. Every later one holds at all nodes."""
        walls = wall_in(layout, presolved)
        self.program = Program(layout, presolved.implied)
        self.program.imply(self.y, *core.numerators.intervals(*presolved.implied))
        self.program.imply(self.count, np.zeros(len(self.count)), np.full(len(self.count), core.variable_count))
        self.quadratics = QuadraticCuts(presolved, self.program, walls, clock)
        self.is_convex = convex_ratios(self.curves, presolved.two_sided)
        self._tangents: dict[int, dict[int, float]] = {
            i: {} for i, curve in self.curves.items() if curve.strength > 0 or (curve.strength and self._two_sided[i])
        }
        self._cut_last_used: dict[int, int] = {}
        self._rounds = 0
        self._linear_range = Affine.of_vector(core.cost, core.offset).intervals(*presolved.implied)
        self.boxes = [Box(math.nan, math.nan, math.nan, math.nan)] * core.ratio_count
        ranges = presolved.r_low, presolved.r_high, presolved.z_low, presolved.z_high
        for i, ends in clock.each(enumerate(zip(*(ends.tolist() for ends in ranges)))):
            box = Box(*ends)
            self._write(i, self.curves[i].fitted(box) if i in self.curves else box.reshifted())
        highest = self._linear_range[1] + sum(w * box.r_high for w, box in zip(core.weights, self.boxes) if w > 0)
        if core.weights.min(initial=0.0) >= 0:
            self.program.imply(
                layout.outputs["total"], np.array([self.interval_bound()]), highest + 1e-9 * (1 + abs(highest))
            )

    @property
    def has_only_secants(self) -> bool:
        """It says whether the problem is convex, and each integer has a curve with exact chords at whole numbers."""
        stepped = sum(curve.step > 0 for curve in self.curves.values())
        return bool(self.is_convex.all()) and 0 < self.presolved.core.integer.sum() <= stepped

    def load(self, boxes: Sequence[Box]) -> bool:
        """Says whether every box holds a point."""
        is_alive = all(box is self.boxes[i] or self._set_alone(i, box) for i, box in enumerate(boxes))
        return is_alive and all(map(self._share, self.shared.families))

    def set_box(self, i: int, box: Box) -> bool:
        """Says whether the box holds any point."""
        old, family = self.boxes[i], self.shared.family(i)
        return self._set_alone(i, box) and (len(family) == 1 or self.boxes[i][2:4] == old[2:4] or self._share(family))

    def _share(self, family: list[int]) -> bool:
        return all(self._set_alone(i, box) for i, box in self.shared.narrowed(family, self.boxes))

    def _set_alone(self, i: int, box: Box) -> bool:
        box = self.curves[i].fitted(box) if i in self.curves else box.propagated()
        if box.is_empty or box.z_high <= self._z_noise[i]:
            return False
        self._write(i, box)
        return True

    def set_cutoff(self, cutoff: float) -> None:
        if self.program.upper[self.total] != cutoff:
            self.program.set_bounds(self.total, -math.inf, cutoff)

    def interval_bound(self) -> float:
        weights = self.presolved.core.weights.tolist()
        terms = [w * (box.r_low if w > 0 else box.r_high) for w, box in zip(weights, self.boxes) if w]
        terms.append(float(self._linear_range[0][0]))
        return sum(terms) - (len(terms) + 1) * tol.EPSILON * sum(map(abs, terms))

    def ratios(self, point: Floats) -> Floats:
        """Returns what each r should be."""
        y, z = point[self.y.start : self.z.stop].reshape(2, -1)
        ratios = self.presolved.core.quotients(y, np.maximum(z, tol.ZERO_DENOMINATOR))
        return np.clip(ratios, -tol.INFINITE, tol.INFINITE) if self.presolved.core.has_shapes else ratios

    def misses(self, point: Floats) -> Floats:
        """Returns how far each r is from y / z on the sides that matter, or where z is zero the width of its range."""
        z, r = point[self.z.start : self.r.stop].reshape(2, -1)
        misses = self.ratios(point) - r
        misses = np.where(self.presolved.two_sided, np.abs(misses), np.maximum(misses, 0.0))
        for i in (z <= tol.ZERO_DENOMINATOR).nonzero()[0]:
            misses[i] = min(self.boxes[i].r_high - self.boxes[i].r_low, tol.FARTHEST)
        return misses

    def on_tangent_side(self, point: Floats) -> Mask:
        """Returns the curves whose miss at this point more tangents would cure."""
        curable = self.is_convex.copy()
        for i in self._tangents:
            curve = self.curves[i]
            curable[i] |= (curve.at(point[self.z[i]]) - point[self.r[i]]) * curve.strength > 0
        return curable

    def seed_tangents(self) -> None:
        curves = self._clock.each(self._tangents)
        self._add_tangents((i, z) for i in curves for z in self.curves[i].first_points(self.boxes[i]))

    def reach_further(self) -> bool:
        """Adds tangents beyond the last ones, for an LP that is unbounded. Says whether there were any to add."""
        places = []
        for i, held in self._tangents.items():
            if isinstance(curve := self.curves[i], Shaped) and self.boxes[i].z_high > tol.HUGE_BOUND:
                places += [(i, z) for z in curve.point_beyond(max(held.values(), default=self.boxes[i].z_low))]
        return self._add_tangents(places) > 0

    def lifted(self, x: Floats) -> Floats:
        """Returns x as a point of the LP, with every ratio exact."""
        core = self.presolved.core
        counts = [x[np.unique(core.denominators.matrix.indices)].sum()] * len(self.count)
        outputs = core.numerators(x), core.denominators(x), core.ratios(x), [core.objective(x)]
        return np.concatenate([x, counts, *outputs])

    def separate(self, point: Floats, duals: Floats | None, least: Floats) -> int:
        """Adds tangents to the curves that the point misses by more than `least`, and returns how many."""
        self._rounds += 1
        if duals is not None and self._tangents:
            used = duals[self.program.fixed_count :].nonzero()[0].tolist()
            self._cut_last_used.update(dict.fromkeys(used, self._rounds))
        places: list[tuple[int, float]] = []
        for i in self._tangents:
            curve, (share, z, r) = self.curves[i], self._running(i, point)
            if share * (curve.at(z) - r) * math.copysign(1.0, curve.strength) > least[i]:
                places.append((i, curve.separating_point(z, r)))
        return self._add_tangents(places) + self.quadratics.separate(point)

    def surround(self, point: Floats) -> None:
        """Adds tangents around a point. Before a MIP they are cheap, and each one missing may cost another MIP."""
        places: list[tuple[int, float]] = []
        for i in self._tangents:
            z, step = self._running(i, point)[1], self.curves[i].step
            places += [(i, z + k * step) for k in _STEPS] if step else [(i, z * factor) for factor in _SURROUNDINGS]
        self._add_tangents(places)

    def _running(self, i: int, point: Floats) -> tuple[float, float, float]:
        z, r = float(point[self.z[i]]), float(point[self.r[i]])
        if (rest := self._rests.get(i)) is None:
            return 1.0, z, r
        share, z_running, r_running = while_running(self.curves[i], rest, float(point[rest.column]), z, r)
        return (share, z_running, r_running) if z_running > tol.ZERO_DENOMINATOR else (1.0, z, r)

    def _add_tangents(self, places: Iterable[tuple[int, float]]) -> int:
        fresh: list[CutPlace] = []
        table: list[Cut] = []
        added = 0
        for i, near in places:
            held, z = self._tangents[i], self.curves[i].touching_point(near)
            spacing = _SPACING * (z - self.curves[i].edge)
            if not tol.ZERO_DENOMINATOR < z < tol.FARTHEST or any(abs(z - old) <= spacing for old in held.values()):
                continue
            added, tangent, columns = added + 1, self.curves[i].tangent(z), self._columns(i)
            if rest := self._rests.get(i):
                tangent, columns = in_perspective(tangent, self.curves[i], rest), (rest.column, *columns[1:])
            if len(held) < _MOST_TANGENTS:
                cut = len(self.program.cut_entries) + len(fresh)
                fresh.append(("tangent", cut, columns))
                table.append(tangent)
            else:
                cut = min(held, key=lambda old: self._cut_last_used.get(old, 0))
                if cut >= len(self.program.cut_entries):
                    continue
                self.program.set_cuts(cut, [tangent])
            held[cut], self._cut_last_used[cut] = z, self._rounds
        if fresh:
            self.program.set_cuts(self.program.add_cuts(fresh), table)
        return added

    def _columns(self, i: int) -> tuple[int, int, int]:
        return self.y[i], self.z[i], self.r[i]

    def _write(self, i: int, box: Box) -> None:
        self.boxes[i] = box
        self.program.set_bounds(self.r[i], box.r_low, box.r_high)
        self.program.set_bounds(self.z[i], box.z_low, box.z_high)
        if i not in self.curves:
            self.program.set_cuts(self._first_row[i], rows(box, self._two_sided[i]))
        elif not self.is_convex[i]:
            self.program.set_cuts(self._first_row[i], [self.curves[i].chord(box)])
