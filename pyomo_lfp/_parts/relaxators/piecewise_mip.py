"""Leaves the integers to the MIP solver, in one MIP that also branches on the ratios.

The MIP holds the envelope, the rows of `piecewise.py` for each nonconvex ratio, and tangents for the convex ones. If
it has no point below the cutoff, the node is closed. If it has one, that point's integers are fixed, which makes the
MIP cheap, and the rows are refined until they are right for that choice. Only then is the whole MIP solved again. With
convex ratios alone this is the outer approximation of Duran and Grossmann (1986).
"""

from __future__ import annotations

import math
from collections import defaultdict

import numpy as np

from ..._algebra.affine import Polyhedron
from ..._algebra.arrays import Floats, Ints
from ..._lp.mip import MipAnswer, MipEffort, MipListener
from ..._spatial.node import NodeState, Region, Step
from ..._spatial.workspace import Part, Workspace
from ..reciprocals.symmetry import SYMMETRY_BREAKING, spare_binaries
from .binary_products import BINARY_PRODUCTS, add_products, over_binaries
from .piecewise import PiecewiseRows

# This many of a MIP's points get knots, since the next MIP would find them again.
_POINTS_REFINED = 4
# One choice of integers gets this many cheap MIPs, which usually settle it.
_MOST_SETTLING_MIPS = 12
# A MIP with a point below the cutoff must be solved again, so it ends once it has had this many nodes.
_FIRST_PATIENCE = 150.0
# Each further MIP is this many times as patient, so that one of them finishes.
_PATIENCE_GROWTH = 2.0
# After this many MIPs whose points are all false, every ratio gets more pieces.
_MISSES_PER_FINENESS = 2
# It gets at most this many times as many as at first, beyond which a split does better.
_FINEST = 3
# If open boxes hold this share of the error at a point, only a split can help.
_OPEN_SHARE = 0.1
# A node in which one ratio needs more knots than this is split.
_MOST_KNOTS = 40
_NO_COLUMNS = np.zeros(0, dtype=int)


class PiecewiseMip(Part):
    name = "piecewise MIP"

    def __init__(self, space: Workspace) -> None:
        super().__init__(space)
        self._knots: dict[int, list[tuple[float, float]]] = defaultdict(list)
        self._is_exact = over_binaries(space.presolved) & space.context.uses(BINARY_PRODUCTS)
        self._has_pieces = not self._is_exact[space.nonconvex].all()
        # With no pieces the MIP is nearly exact, and one that finishes beats several that do not.
        self._patience, self._misses = _FIRST_PATIENCE if self._has_pieces else math.inf, 0
        self._settled: set[bytes] = set()

    def take_integers(self) -> list[Region] | None:
        return [self.space.root._replace(by_mip=True)]

    def relax(self, state: NodeState) -> None:
        assert state.point is not None
        space, node, point, incumbent = self.space, state.node, state.point, self.space.incumbent
        if space.envelope.curves and (answer := space.relaxation.solve(before_mip=True)).point is not None:
            state.raise_bound(answer.bound)
            point = answer.point
        is_exact = not space.envelope.boxes
        # Linearised rows lead the gradient MIPs to poor points.
        seeks_points = space.presolved.has_curved_rows and len(space.nonconvex) > 0
        while not (incumbent.prunes(node.bound) or self._errs_in_open_box(point)):
            value = incumbent.value
            if incumbent.point is not None:
                self._settle(incumbent.point, state)
            space.envelope.surround(point)
            listener = MipListener(lambda found: space.local.complete(found, state.region), state.raise_bound)
            effort = MipEffort(patience=math.inf if is_exact else self._patience, seeks_points=seeks_points)
            found = self._solve(point, effort, listener, self._spare_binaries(state))
            self._patience *= _PATIENCE_GROWTH
            state.raise_bound(found.bound)
            if not found.points or incumbent.prunes(node.bound):
                break
            point = found.points[0]
            was_refined = sum(map(self._refine, found.points[:_POINTS_REFINED])) > 0
            self._settle(point, state)
            incumbent.report_progress()
            if incumbent.value < value - incumbent.gap and len(space.nonconvex):
                return self._tighten_next(state, point)
            if is_exact and not (was_refined or incumbent.value < value):
                break
            is_exact, self._misses = not was_refined, self._misses + 1
        self._knots.clear()
        self._settled.clear()
        space.move_to(state, point)
        state.step = (
            Step.SPLIT_INTEGER if state.is_fractional and not self._errs_in_open_box(point) else Step.SPLIT_RATIO
        )

    def _errs_in_open_box(self, point: Floats) -> bool:
        """Such a box has no pieces, so only a split can help."""
        errors = self.space.relaxation.errors(point).by_branching
        is_open = np.isinf([box.z_high for box in self.space.envelope.boxes])
        return bool(errors[is_open].sum() > _OPEN_SHARE * errors.sum())

    def _tighten_next(self, state: NodeState, point: Floats) -> None:
        """A lower cutoff narrows the boxes, which makes the next MIP both tighter and smaller."""
        self.space.move_to(state, point)
        state.step, state.is_quick = Step.TIGHTEN, False

    def _solve(self, point: Floats, effort: MipEffort, listener: MipListener, spare: Ints = _NO_COLUMNS) -> MipAnswer:
        space, best = self.space, self.space.incumbent.point
        core, rows = (
            space.presolved.core,
            PiecewiseRows(space.envelope, min(1 + (self._misses + 1) // _MISSES_PER_FINENESS, _FINEST)),
        )
        x = point[: core.variable_count] if best is None else best
        with np.errstate(all="ignore"):
            centres = list(zip(np.nan_to_num(core.ratios(x)).tolist(), core.denominators(x).tolist()))
        for i in space.nonconvex.tolist():
            if self._is_exact[i]:
                add_products(rows, i)
            else:
                rows.add(i, centres[i], self._knots[i])

        def extended(region: Polyhedron) -> tuple[Polyhedron, Floats]:
            region, is_binary = rows.joined(region)
            region.upper[spare] = 0.0
            return region, is_binary

        return space.mip.minimize(effort, listener, extended)

    def _spare_binaries(self, state: NodeState) -> Ints:
        """Below the root a node need not hold the mirror images of its points."""
        context = self.space.context
        if (
            self._has_pieces
            or state.node.depth
            or not (context.uses(BINARY_PRODUCTS) and context.uses(SYMMETRY_BREAKING))
        ):
            return _NO_COLUMNS
        with context.clock.charged_to(SYMMETRY_BREAKING):
            return spare_binaries(context.presolved)

    def _refine(self, point: Floats) -> bool:
        """Adds tangents and knots at a point of the MIP, and says whether there were any to add."""
        space, envelope = self.space, self.space.envelope
        errors, has_changed = space.relaxation.errors(point).by_branching, space.relaxation.separate(point)
        for i in np.flatnonzero(errors > errors.max(initial=0.0) / 20).tolist():
            knot, knots = (float(point[envelope.r[i]]), float(point[envelope.z[i]])), self._knots[i]
            is_new = not any(np.allclose(knot, other, rtol=1e-7, atol=0.0) for other in knots)
            if is_new and len(knots) < _MOST_KNOTS and not envelope.boxes[i].is_open:
                knots.append(knot)
                has_changed = True
        return has_changed

    def _settle(self, point: Floats, state: NodeState) -> None:
        """Refines the rows until no point with this one's integers is left below the cutoff."""
        space, region = self.space, state.region
        values = np.round(point[space.relaxation.integers]) + 0.0
        if not self._has_pieces or values.tobytes() in self._settled:
            return
        self._settled.add(values.tobytes())
        if np.any((values < region.lower) | (values > region.upper)):
            return
        for _ in range(_MOST_SETTLING_MIPS):
            space.relaxation.bound_integers(values, values)
            try:
                found = self._solve(point, MipEffort(), MipListener(space.incumbent.offer))
            finally:
                space.relaxation.bound_integers(region.lower, region.upper)
            if not found.points or found.bound >= space.incumbent.cutoff:
                return
            space.local.run(found.points[0], values, values)
            if self._errs_in_open_box(found.points[0]) or not self._refine(found.points[0]):
                return
