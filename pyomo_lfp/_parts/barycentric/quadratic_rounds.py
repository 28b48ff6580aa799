"""Closes a piece whose objective is nearly flat, by quadratic bounds. Each cuts the piece down for the next."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from ..._algebra.arrays import Floats
from ..._search.context import Context
from ..._search.tree import Node
from .frame import Frame
from .piece import Piece
from .polytope import Polytope
from .quadratic import Quadratic

QUADRATIC_BOUND = "quadratic bound"
_MOST_SLACKS = 400  # each step finds the eigenvalues of a matrix of nearly this order
_WIDEST = 1.2  # mean width; beyond it the cubic terms are too large
_ROUND = 15  # by which each bound aims to divide the gap
_TILT = 0.5  # the share of the tangent's slope that a round's plane keeps, to cut with
_LAST_ROUND = 100


def suits_quadratic_bound(frame: Frame, piece: Piece) -> bool:
    return len(frame.linear) + len(frame.rows.error) < _MOST_SLACKS and piece.widths.mean() < _WIDEST


def bound_in_rounds(
    context: Context, frame: Frame, node: Node[Piece], centre: Floats, on_bound: Callable[[float], None]
) -> None:
    """From a local optimum of the piece, for as long as each round halves the gap."""
    incumbent, piece, cutoff = context.incumbent, node.region, context.incumbent.cutoff
    assert incumbent.point is not None and piece.multipliers is not None
    best = frame.shares(incumbent.point)
    if np.array_equal(piece.denominators(frame, best), frame.z.at @ best):
        centre = best
    if not np.all(frame.z.at @ centre > piece.z_low / 2):
        return
    used = np.arange(len(frame.rows.error))
    if node.depth:
        used = np.union1d(used, piece.multipliers.rows)
    quadratic = Quadratic(frame, centre, piece.rows(frame, cutoff).take(used), context.clock)
    polytope, room = Polytope(context, frame, piece), quadratic.value - cutoff
    while True:
        gap, falls = cutoff - node.bound, quadratic.levels - polytope.ratio_floors(quadratic.levels)
        is_last = gap < _LAST_ROUND * room
        plane = quadratic.plane(falls, 0.9 * room, 0.0) if is_last else quadratic.plane(falls, gap / _ROUND, _TILT)
        if plane is None:
            return
        node.region = node.region.with_plane(plane)
        polytope = Polytope(context, frame, node.region)
        on_bound(polytope.least(plane - cutoff).bound + cutoff)
        if cutoff - node.bound > gap / 2:
            return
