"""The barycentric search, for many ratios or wide denominators on a bounded region: the work on one piece.

A box around one ratio forgets which of its points the region allows. Here each ratio is bounded by its convex envelope
over the piece's whole polytope (`slice_planes.py`). The planes narrow the denominators, which raises the next planes.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import partial

import numpy as np

from ..._algebra.affine import Affine
from ..._algebra.arrays import Floats
from ..._search.context import Context
from ..._search.tree import Node, Stalled
from ..._spatial.node import Region
from ..._spatial.node_loop import NodeLoop
from ..._spatial.relaxation.box import Box
from ..branching.splits import split_z
from .frame import Frame
from .piece import Piece
from .polytope import Closed, Polytope
from .quadratic_rounds import QUADRATIC_BOUND, bound_in_rounds, suits_quadratic_bound
from .simplex import Simplex, Unsuitable
from .slicer import Slicer

NAME = "barycentric search"
_ROUND_PROGRESS = 0.3  # the share of the gap that a round must close to be followed by another
_FIRST_BOX_WIDTH, _BOX_WIDTH_STEP = 0.7, 0.5
_BOXES_KEEP = 3  # they keep a narrow piece if their gap is at most this many times ours, as their nodes are cheaper
_FAILURE_COST = 10  # times the work of a quadratic bound or a try that fails must go into other things before the next
_LEAST_WIDTH_TO_SPLIT = 0.25  # of the median


class BarycentricSearch:
    def __init__(self, context: Context, simplex: Simplex, mean: Affine | None, boxes: NodeLoop) -> None:
        """`mean` is that of the projection in which the `boxes` lie."""
        self._context, self._boxes, self._frame = context, boxes, Frame(context.presolved, simplex, mean)
        self.simplex = simplex
        self._next_rounds = self._next_try = 0.0

    def piece_around(self, regions: Sequence[Region]) -> Piece:
        ends, error = np.array([[box[2:4] for box in region.boxes] for region in regions]), self._frame.scale_error
        low, high = ends[..., 0].min(axis=0) * (1 - error), ends[..., 1].max(axis=0) * (1 + error)
        return Piece(self.simplex, low, high, np.zeros((0, len(self._frame.linear))), _FIRST_BOX_WIDTH)

    def expand(self, node: Node[Piece]) -> list[Node]:
        """The children are pieces, or regions of the spatial search."""
        self._context.clock.count_node()
        try:
            with np.errstate(all="ignore"):
                return self._process(node)
        except Closed:
            return []
        except Unsuitable:
            return [Node(node.bound, self._region(node.region), node.depth)]

    def _process(self, node: Node[Piece]) -> list[Node]:
        context, frame = self._context, self._frame
        polytope, shares = self._slice(node)
        with self._context.clock.charged_to(NAME):
            centre = polytope.descend(shares)
            if centre is not None and context.incumbent.offer(frame.point(centre)):
                self._boxes.space.local.polish()
        self._raise(node, node.bound)
        is_due = context.uses(QUADRATIC_BOUND) and context.clock.work >= self._next_rounds
        if centre is not None and is_due and suits_quadratic_bound(frame, node.region):
            self._bound_quadratically(node, centre)
        is_narrow, before = node.region.widths.mean() < node.region.box_width, context.clock.work
        if is_narrow or (node.depth and before >= self._next_try):
            if children := self._try_boxes(node, shares, _BOXES_KEEP if is_narrow else 1.0):
                return children
            self._next_try = context.clock.work + _FAILURE_COST * (context.clock.work - before)
        return self._split(node, shares)

    def _slice(self, node: Node[Piece]) -> tuple[Polytope, Floats]:
        """In rounds, as each plane narrows the ranges, and narrower ranges raise the next plane."""
        context = self._context
        while True:
            gap = self._gap(node)
            with self._context.clock.charged_to(NAME):
                polytope = Polytope(context, self._frame, node.region)
                node.region = piece = polytope.narrowed()
            with self._context.clock.charged_to(NAME):
                slicer = Slicer(self._frame, piece, context.incumbent.cutoff, context.clock)
                node.region = slicer.run(node.bound if piece.multipliers else -math.inf, partial(self._raise, node))
            if not node.depth:
                own_gap = context.incumbent.cutoff - node.region.planes.min(axis=1).max()
                node.region = node.region._replace(gap_per_width=own_gap / max(piece.widths.mean(), 1e-9))
            if piece.multipliers and self._gap(node) > (1 - _ROUND_PROGRESS) * gap:
                return polytope, slicer.shares

    def _bound_quadratically(self, node: Node[Piece], centre: Floats) -> None:
        clock, before = self._context.clock, self._context.clock.work
        with self._context.clock.charged_to(QUADRATIC_BOUND):
            bound_in_rounds(self._context, self._frame, node, centre, partial(self._raise, node))
        self._next_rounds = clock.work + _FAILURE_COST * (clock.work - before)

    def _try_boxes(self, node: Node[Piece], shares: Floats, allowance: float) -> list[Node]:
        """The spatial search's children, if its gap is within the allowance times ours."""
        piece = node.region
        trial = Node(-math.inf, self._region(piece, shares))
        try:
            with self._context.clock.without_pause():
                children = self._boxes.expand(trial)
        except Stalled:
            children = [trial]
        if not children:
            raise Closed
        is_kept = self._gap(trial) < allowance * self._gap(node)
        self._raise(node, trial.bound)
        if is_kept:
            return [Node(node.bound, child.region, child.depth) for child in children]
        around = self.piece_around([child.region for child in children])
        low, high = np.maximum(piece.z_low, around.z_low), np.minimum(piece.z_high, around.z_high)
        if np.any(low > high):
            raise Closed
        width = float(piece.widths.mean())
        box_width = _BOX_WIDTH_STEP * width if width < piece.box_width else piece.box_width
        node.region = piece._replace(z_low=low, z_high=high, box_width=box_width)
        return []

    def _region(self, piece: Piece, shares: Floats | None = None) -> Region:
        """For the spatial search, which cannot use the planes. With a point to start from, they narrow the ratios."""
        frame, root, weights = self._frame, self._boxes.space.root, self._context.presolved.core.weights
        ends = np.array([box[:4] for box in root.boxes]).T
        ends[2:] = np.clip([piece.z_low * (1 - frame.scale_error), piece.z_high * (1 + frame.scale_error)], *ends[2:])
        if shares is not None:
            with self._context.clock.charged_to(NAME):
                polytope, guesses = Polytope(self._context, frame, piece), piece.ratios(frame, shares)
                ends[0] = np.maximum(ends[0], polytope.ratio_floors(guesses) / weights)
                ends[1] = np.minimum(ends[1], -polytope.ratio_floors(-guesses, -1.0) / weights)
        return root._replace(boxes=tuple(Box(*own) for own in ends.T.tolist()))

    def _split(self, node: Node[Piece], shares: Floats) -> list[Node]:
        piece, widths = node.region, node.region.widths
        assert piece.losses is not None
        i = int(np.where(widths >= _LEAST_WIDTH_TO_SPLIT * np.median(widths), piece.losses * widths, -np.inf).argmax())
        halves = split_z(Box(0.0, 0.0, piece.z_low[i], piece.z_high[i]), float(self._frame.z.at[i] @ shares))
        if not halves:
            raise Unsuitable
        return [Node(node.bound, piece.with_range(i, half.z_low, half.z_high), node.depth + 1) for half in halves]

    def _gap(self, node: Node) -> float:
        return self._context.incumbent.cutoff - node.bound

    def _raise(self, node: Node, bound: float) -> None:
        node.bound = max(node.bound, bound)
        self._context.incumbent.report_progress()
        if self._context.incumbent.prunes(node.bound):
            raise Closed
