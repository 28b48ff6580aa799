"""The work on one node: bound by the envelope, tighten under the cutoff, and branch only when that stops paying."""

from __future__ import annotations

import math
from functools import partial
from typing import Any

import numpy as np

from ... import _tolerances as tol
from ..._clock import Clock
from ..._lp.engine import EngineFactory
from ..._lp.solver import Answer, Lp
from ..._presolve.domain import Domain
from ..._problem import Floats
from ..._search.record import Record
from ..._search.tree import Node, Stalled
from .bounding import Bounder
from .branching import Region, split_blindly, split_cell
from .envelope import Envelope
from .experience import WORTHWHILE_ROUND, Step
from .horizon import Horizon
from .incumbents import LocalSearch
from .integers import Integers
from .sharing import Sharing
from .tightening import Tightener

# As shares of a node's gap: quick rounds go on while each closes the first, and full ones while each closes the second.
_QUICK_PROGRESS, _FULL_PROGRESS = 0.15, 0.25
_SPATIAL_SHARE = 0.5  # of a node's gap; with less error in the ratios, the integers are what keeps it open
_MOST_SETBACKS = 6
_SMALLEST_RANGE = 30 * tol.ZERO_DENOMINATOR  # of a denominator; below this the LPs see mostly noise
_DEEPEST_WITHOUT_BOUND = 50
_HEURISTIC_MIP_NODES = 200
_HEURISTICS_EVERY = 15
_FEWEST_TO_SHARE = 7  # ratios; with fewer, each process misses too many of the others' fresh ranges


class NodeSearch:
    def __init__(self, domain: Domain, record: Record, clock: Clock, engine: EngineFactory) -> None:
        self._domain, self._record, self._clock = domain, record, clock
        self._envelope = envelope = Envelope(domain)
        envelope.seed_tangents()
        self._lp = lp = Lp(envelope.program, clock, engine)
        self._bounder, self._tightener = Bounder(envelope, lp, record), Tightener(envelope, lp, record)
        self._horizon, self._local = Horizon(envelope, record, clock), LocalSearch(domain, record, clock)
        self._integers = Integers(envelope, self._bounder, self._local, record, clock)
        self.sharing = Sharing(envelope, self._tightener, self._integers)
        self._nonconvex = np.flatnonzero(~envelope.is_convex)
        self._root_cells = tuple(envelope.cells)
        bounds = domain.linear.lower[self._integers.columns], domain.linear.upper[self._integers.columns]
        self.root = Region(self._root_cells, *bounds, by_mip=not len(self._nonconvex))
        self.integer_branches = self._since_heuristics = 0
        self._experience = self._integers.experience

    @property
    def lp_count(self) -> int:
        return self._lp.count

    @property
    def mip_work(self) -> float:
        return self._integers.mip_work

    def expand(self, node: Node, helpers: Any) -> list[Node]:
        record, envelope, integers = self._record, self._envelope, self._integers
        if node.region is None:
            node.region = self.root
        region: Region = node.region
        if not region.is_resumed:
            record.count_node()
            self._tightener.forget()
        integers.load(region)
        before, gap = node.bound, record.cutoff - node.bound
        is_alive = envelope.load(region.cells) and self._close_open_cells(node)
        children = self._work_on(node, region, helpers) if is_alive else []
        if region.origin and not region.is_resumed and 0 < gap < math.inf:
            share = (node.bound - before) / gap if children else 1.0
            self._experience.note(region.origin.step, share)
            if region.origin.step is Step.SPLIT_INTEGER:
                self._experience.note_pseudocost(region.origin, share * gap)
        return children

    def _work_on(self, node: Node, region: Region, helpers: Any) -> list[Node]:
        record, envelope, integers, experience = self._record, self._envelope, self._integers, self._experience
        is_first, is_quick, previous, was_fractional = not region.is_resumed, True, -math.inf, False
        may_raise_floors = is_first
        while True:
            answer = self._bounder.solve()
            node.bound = max(node.bound, answer.bound, envelope.interval_bound())
            self._note_box()
            if self._is_closed(node):
                return []
            if answer.point is None or node.bound == -math.inf:
                return self._without_point(node, region, answer)
            point, duals = answer.point, answer.duals
            region = integers.narrowed(region, answer) if len(integers.columns) else region
            if is_first:
                self._seek_incumbents(node, region, point)
            self._local.polish()
            if self._is_closed(node):
                return []
            record.on_progress()
            errors = self._bounder.errors(point, duals).by_branching
            is_fractional = bool(self._bounder.fractionality(point).any())
            progress = 1.0 if previous == -math.inf else (node.bound - previous) / (record.cutoff - previous)
            if was_fractional and record.point is not None:
                experience.note(Step.TIGHTEN, progress)
            is_spent = not is_quick and not progress >= _FULL_PROGRESS
            if is_fractional:
                is_linear = errors.sum() < _SPATIAL_SHARE * min(record.cutoff - node.bound, 0.1 * (1 + abs(node.bound)))
                is_spent = is_spent or (not experience.should_tighten() if is_first else progress < WORTHWHILE_ROUND)
                if region.by_mip and (is_linear or is_spent):
                    point = integers.bound_by_mip(node, region, point)
                    if self._is_closed(node):
                        return []
                    errors = self._bounder.errors(point).by_branching
                    is_fractional = bool(self._bounder.fractionality(point).any())
                    if is_fractional:
                        return self._children(node, integers.split(self._current(region), point))
                    if errors.any() and may_raise_floors:
                        may_raise_floors = is_spent = False
                        if not integers.raise_floors(np.flatnonzero(errors > errors.mean() / 4).tolist(), point):
                            return []
                elif is_linear or (is_spent and experience.should_split_integer()):
                    self.integer_branches += 1
                    return self._children(node, integers.split(self._current(region), point))
            at_zero = np.any(point[envelope.z] <= tol.ZERO_DENOMINATOR)
            if not is_fractional and (at_zero or (is_first and self._domain.is_open)):
                if not self._horizon.approach(point):
                    return self._children(node, integers.split(self._current(region), point))
                self._local.head_for_edges()
                if self._is_closed(node):
                    return []
            if is_spent or not errors.any():
                return self._split(node, region, point, errors)
            if self._clock.wants_pause and not is_first:
                return [Node(node.bound, self._current(region)._replace(is_resumed=True), node.depth)]
            is_first, is_quick, previous, was_fractional = False, progress >= _QUICK_PROGRESS, node.bound, is_fractional
            order = self._nonconvex[np.argsort(-errors[self._nonconvex], kind="stable")].tolist()
            if is_fractional:  # a ratio that is exact here has often been switched off
                order = [i for i in order if errors[i] > 1e-3 * errors.mean()]
            if not self._tighten(region, order, point, is_quick, helpers):
                return []

    def _tighten(self, region: Region, order: list[int], point: Floats, is_quick: bool, helpers: Any) -> bool:
        envelope = self._envelope
        if helpers is None or len(order) < _FEWEST_TO_SHARE:
            is_alive = self._tightener.run(order, point, is_quick)
        else:
            is_alive = self.sharing.run(helpers, region, order, point, is_quick)
        opened = [i for i in order if envelope.cells[i].is_open and i not in envelope.curves]
        return is_alive and self._horizon.bound_ratios(opened)

    def _close_open_cells(self, node: Node) -> bool:
        """Finds what ranges there are for cells that have none. Says whether anything is left of the node."""
        envelope = self._envelope
        unknown = [i for i in self._nonconvex.tolist() if envelope.cells[i].is_open]
        # With no bound there may be a pole, beside which a cutoff would leave a sliver that looks empty.
        if unknown and not self._tightener.run(unknown, None, False, uses_cutoff=node.bound > -math.inf):
            return False
        return self._horizon.bound_ratios(i for i in unknown if envelope.cells[i].is_open and i not in envelope.curves)

    def _is_closed(self, node: Node) -> bool:
        if not self._record.prunes(node.bound):
            return False
        self._local.polish()
        return True

    def _seek_incumbents(self, node: Node, region: Region, point: Floats) -> None:
        integers, record = self._integers, self._record
        if not len(integers.columns):
            self._local.run(point, region.lower, region.upper)
        elif len(self._envelope.cells) and self._is_time_for_heuristics(region, point):
            if not self._domain.has_curved_rows and len(self._nonconvex):
                point = self._local.run(point, region.lower, region.upper)
            integers.complete(point, region)
            if record.point is None and not region.by_mip:
                found = integers.solve_relaxation(node.bound, True, _HEURISTIC_MIP_NODES)
                integers.learn_from(found, region)
                # A bound that the LPs cannot reach would hide what each later step gains.
                if found.bound >= record.cutoff:
                    node.bound = max(node.bound, found.bound)

    def _is_time_for_heuristics(self, region: Region, point: Floats) -> bool:
        """Branching on an integer moves the point too little to make a search at every node worth its LPs."""
        if region.origin and region.origin.step is Step.SPLIT_INTEGER and self._bounder.fractionality(point).any():
            self._since_heuristics += 1
            return self._since_heuristics % _HEURISTICS_EVERY == 0
        return True

    def _without_point(self, node: Node, region: Region, answer: Answer) -> list[Node]:
        """The relaxation is unbounded, or the LP has failed."""
        envelope, region = self._envelope, self._current(region)
        if answer.point is None and not answer.unbounded:
            return self._setback(node, [region])
        start = self._bounder.solve(np.zeros(envelope.program.width))
        points = [] if start.point is None else [start.point]
        if points and len(self._integers.columns):
            bound, points = self._integers.find_any()[:2]
            start = Answer(bound)
        if start.infeasible:
            return []
        for point in points[:1]:
            self._horizon.seek_unbounded(point)
            if self._is_closed(node):
                return []
            if np.any(point[envelope.z] <= tol.ZERO_DENOMINATOR) and not self._horizon.approach(point):
                return self._children(node, self._integers.split(region, point))
        ratios = self._nonconvex.tolist()
        splits = [partial(self._split_blindly, region, i, turn) for turn in (0, 1) for i in ratios]
        if points and np.isfinite(region.upper - region.lower).all():
            splits.append(partial(self._integers.split, region, points[0]))
        for k in range(len(splits) if node.depth < _DEEPEST_WITHOUT_BOUND else 0):
            if children := splits[(node.depth + k) % len(splits)]():
                return self._children(node, children)
        raise Stalled

    def _split_blindly(self, region: Region, i: int, turn: int) -> list[Region]:
        return region.with_cells(i, split_blindly(region.cells[i], 1 if i in self._envelope.curves else turn))

    def _split(self, node: Node, region: Region, point: Floats, errors: Floats) -> list[Node]:
        envelope, region = self._envelope, self._current(region)
        if node.depth == 0:
            self._root_cells = region.cells
        children: list[Region] = []
        for i in np.argsort(-errors, kind="stable")[: np.count_nonzero(errors)].tolist():
            y, z = float(point[envelope.y[i]]), float(point[envelope.z[i]])
            if children := region.with_cells(
                i, split_cell(region.cells[i], self._root_cells[i], y, z, i in envelope.curves)
            ):
                break
        is_resolvable = all(cell.z_high > _SMALLEST_RANGE for cell in region.cells)
        if children and is_resolvable and errors.sum() > 1e-3 * min(self._record.gap, tol.ROW):
            return self._children(node, children)
        # The point looks right and yet the node is open: it was rejected, or the safe bound fell short.
        if len(self._integers.columns):
            self._integers.complete(point, region)
        else:
            self._local.run(point, region.lower, region.upper)
        if self._is_closed(node):
            return []
        on_integer = self._integers.split(region, point)
        if on_integer and np.isfinite(region.upper - region.lower).all():
            return self._children(node, on_integer)
        return self._setback(node, on_integer or children or [region])

    def _setback(self, node: Node, regions: list[Region]) -> list[Node]:
        if regions[0].setbacks >= _MOST_SETBACKS:
            raise Stalled
        return self._children(node, [region._replace(setbacks=region.setbacks + 1) for region in regions])

    def _children(self, node: Node, regions: list[Region]) -> list[Node]:
        return [Node(node.bound, region, node.depth + 1) for region in regions]

    def _current(self, region: Region) -> Region:
        return region._replace(cells=tuple(self._envelope.cells), is_resumed=False)

    def _note_box(self) -> None:
        if self._record.wants_boxes:
            ends = np.reshape([cell[2:4] for cell in self._envelope.cells], (-1, 2)).T
            self._record.note_box(self._domain.ratio_indices, ends)
