"""Bisects boxes of the free variables, hundreds at a time. A node of the tree holds boxes with similar bounds."""

from __future__ import annotations

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..._algebra import tolerances as tol
from ..._algebra.arrays import Floats, Ints
from ..._local.frank_wolfe import FrankWolfe
from ..._reductions.presolve.presolved import Presolved
from ..._search.debug_solution import is_within
from ..._search.tree import Node, Tree
from ..._spatial.protocols import RootRelaxator
from .second_order import ROUNDING, Planes, planes_below
from .terms import Terms, at, find_terms, roomiest_choice

# A batch holds this many numbers, so that it stays in the processor's cache.
_ENTRIES = 200_000
# It holds at most this many boxes, since more would be bounded in vain as the cutoff falls.
_MOST_BOXES = 1024
# A batch is kept as this many nodes, so that the best boxes of several batches can meet.
_NODES = 4
# Each number of a batch costs this much work, by a fit to timings.
_WORK_PER_ENTRY = 3e-8
# A box that its bound has cut down to this share of its volume is bounded again before it is split.
_SHRUNK = 0.3
# A variable's width counts this much beside the harm that it does, so that every one is split in the end.
_WIDTH_WEIGHT = 0.1
# A box below this share of the root's width is a point, up to rounding.
_NARROWEST = 1e-11
# The descent that chooses the free variables ends once a step promises less than this.
_ROUGHLY = 1e-4


class Boxes(NamedTuple):
    lower: Floats
    upper: Floats
    bounds: Floats


class Batch(NamedTuple):
    free: Ints
    """The boxes are over these columns, which a worker must not choose afresh."""
    boxes: Boxes


def has_few_variables(presolved: Presolved) -> bool:
    return find_terms(presolved) is not None


class VariableSpace(RootRelaxator):
    name, structure = "search in variable space", "many ratios in few variables"
    region_types = (Batch,)
    _has_failed = False
    _free: Ints | None = None

    def relax_root(self, node: Node) -> list[Node] | None:
        if node.depth:
            return None
        self._free = self._choose_free_columns()
        if not np.isfinite(self._root).all():
            return None
        return [Node(node.bound, Batch(self._free, Boxes(self._root[:1], self._root[1:], np.array([node.bound]))))]

    def batch_size(self, node: Node) -> int:
        return _NODES

    def expand_batch(self, nodes: list[Node]) -> list[Node]:
        """If a box gets too small to split, the whole problem goes to the node loop."""
        self._free = nodes[0].region.free
        terms, clock = self._terms, self._context.clock
        clock.count_node()
        boxes = self._alive(Boxes(*(np.concatenate(parts) for parts in zip(*(node.region.boxes for node in nodes)))))
        boxes = _within_rows(terms, boxes)
        is_point = np.all(boxes.upper - boxes.lower <= _NARROWEST * (self._root[1] - self._root[0]), axis=1)
        if len(self._children(Boxes(*(part[is_point] for part in boxes))).bounds):
            self._has_failed = True
            return [Node(min(node.bound for node in nodes), None, 1)]
        boxes = self._children(Boxes(*(part[~is_point] for part in boxes)))
        clock.work += _WORK_PER_ENTRY * len(boxes.bounds) * terms.numerators.size
        size = max(min(_ENTRIES // (terms.numerators.size + terms.rows.size), _MOST_BOXES) // _NODES, 1)
        order, depth = np.argsort(boxes.bounds, kind="stable"), nodes[0].depth + 1
        groups = (order[first : first + size] for first in range(0, len(order), size))
        batches = (Batch(terms.free, Boxes(*(part[own] for part in boxes))) for own in groups)
        return [Node(float(batch.boxes.bounds[0]), batch, depth) for batch in batches]

    def may_hold_solution(self, node: Node) -> bool:
        debug = self._context.debug
        assert debug is not None
        x, boxes = debug.point[node.region.free], zip(*node.region.boxes)
        return any(debug.is_above(bound) and is_within(lower, x, upper) for lower, upper, bound in boxes)

    def review(self, tree: Tree) -> None:
        if self._has_failed:
            self._has_failed = False
            tree.restart([Node(tree.open_bound, None, 1)])

    def _choose_free_columns(self) -> Ints:
        context, presolved, terms = self._context, self._context.presolved, find_terms(self._context.presolved)
        assert terms is not None
        if len(terms.free) == len(terms.used) or not presolved.has_plain_ratios:
            return terms.free
        descent = FrankWolfe(presolved, context.clock)
        if (x := descent.lp.minimize(np.zeros(presolved.core.variable_count)).point) is None:
            return terms.free
        context.incumbent.offer(x := descent.run(x, _ROUGHLY))
        free = roomiest_choice(presolved, terms, x)
        return free if find_terms(presolved, free) else terms.free

    def _children(self, boxes: Boxes) -> Boxes:
        return self._alive(self._bounded_and_split(boxes)) if len(boxes.bounds) else boxes

    def _bounded_and_split(self, boxes: Boxes) -> Boxes:
        centres = (boxes.lower + boxes.upper) / 2
        h = np.maximum(boxes.upper - centres, centres - boxes.lower) * (1 + 2 * tol.EPSILON)
        planes = planes_below(self._terms, centres, h)
        bounds = np.fmax(boxes.bounds, planes.least)
        best = np.argsort(bounds)[: len(bounds) // 4 + 4]
        self._offer(np.clip(centres + h * planes.guess, boxes.lower, boxes.upper)[best])
        low, high = self._below_cutoff(planes)
        slack = 4 * tol.EPSILON * (np.abs(centres) + h)
        lower, upper = (
            np.maximum(boxes.lower, centres + h * low - slack),
            np.minimum(boxes.upper, centres + h * high + slack),
        )
        kept, widths = (high - low) / 2, (upper - lower) / np.maximum(self._root[1] - self._root[0], 1e-300)
        blame = _relative(planes.blame) * kept + _WIDTH_WEIGHT * _relative(widths)
        split = np.flatnonzero((kept.prod(axis=1) > _SHRUNK) & (bounds < self._context.incumbent.cutoff))
        axes, far_lower, far_upper = blame[split].argmax(axis=1), lower[split], upper[split]
        far_lower[np.arange(len(split)), axes] = upper[split, axes] = (lower[split, axes] + upper[split, axes]) / 2
        return Boxes(np.vstack([lower, far_lower]), np.vstack([upper, far_upper]), np.append(bounds, bounds[split]))

    def _below_cutoff(self, planes: Planes) -> tuple[Floats, Floats]:
        """Returns the range of d over which each plane is below the cutoff."""
        incumbent = self._context.incumbent
        incumbent.discard(incumbent.cutoff)
        with np.errstate(all="ignore"):
            room = np.maximum(incumbent.cutoff - planes.least, 0.0)[:, None] / np.abs(planes.slope)
        room = np.fmin(room * (1 + ROUNDING) + ROUNDING, 2.0)
        return np.where(planes.slope < 0, 1 - room, -1.0), np.where(planes.slope > 0, room - 1, 1.0)

    def _offer(self, points: Floats) -> None:
        terms, incumbent, presolved = self._terms, self._context.incumbent, self._context.presolved
        points = points[np.all(at(terms.rows, points) <= tol.LP_FEASIBILITY, axis=1)]
        if len(points) and (values := terms.values(points)).min() < incumbent.value:
            rest = np.clip(0.0, presolved.linear.lower, presolved.linear.upper)
            incumbent.offer(terms.whole_point(presolved.core, points[values.argmin()], rest))

    def _alive(self, boxes: Boxes) -> Boxes:
        is_alive = boxes.bounds < self._context.incumbent.cutoff
        self._context.incumbent.discard(float(boxes.bounds[~is_alive].min(initial=math.inf)))
        return Boxes(*(part[is_alive] for part in boxes))

    @cached_property
    def _terms(self) -> Terms:
        terms = find_terms(self._context.presolved, self._free)
        assert terms is not None
        return terms

    @cached_property
    def _root(self) -> Floats:
        """It holds the free variables' lower and upper bounds, by LPs where the rows must give them together."""
        context, free = self._context, self._terms.free
        ends = np.array(context.presolved.implied)[:, free]
        if np.isinf(ends).any():
            lp = context.lp_over_linear()
            for side, j in zip(*np.nonzero(np.isinf(ends))):
                sign = 1.0 - 2 * side
                ends[side, j] = sign * lp.minimize(lp.program.unit_cost(free[j], sign)).bound
        return ends


def _relative(sizes: Floats) -> Floats:
    return sizes / (sizes.max(axis=1, keepdims=True) + 1e-300)


def _within_rows(terms: Terms, boxes: Boxes) -> Boxes:
    """Cuts each box down to what each row allows by itself, and drops the empty ones."""
    if not len(terms.rows):
        return boxes
    (lower, upper, bounds), entries = boxes, terms.rows[:, :-1]
    least = lower @ np.maximum(entries, 0).T + upper @ np.minimum(entries, 0).T + terms.rows[:, -1]
    room = ROUNDING * at(np.abs(terms.rows), np.maximum(-lower, upper)) - least
    with np.errstate(all="ignore"):
        steps = room[:, :, None] / np.abs(entries)
    ups, downs = (np.where(sign * entries > 0, steps, np.inf).min(axis=1) for sign in (1.0, -1.0))
    lower, upper = np.maximum(lower, upper - downs), np.minimum(upper, lower + ups)
    is_alive = np.all(room >= 0, axis=1) & np.all(lower <= upper, axis=1)
    return Boxes(lower[is_alive], upper[is_alive], bounds[is_alive])
