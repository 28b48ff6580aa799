"""Shares in which each customer has a binary for each site, and weighs only the best few of those that are open.

No single binary can be switched on there with any gain. So the search keeps only the sites' own binaries, the openers,
and each customer takes the strongest pulls that they allow. If a customer's tangent is `a + c y`, with `y <= x` and at
most k of them, then for any `b >= 0` the share is also at most `a + k b + sum(max(c - b, 0) x)`.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..._algebra import tolerances as tol
from ..._algebra.affine import Polyhedron
from ..._algebra.arrays import Floats, Ints, Mask, row_reduce
from ..._reductions.presolve.presolved import Presolved
from .shares import Groups, Shares


class Openers:
    """It stands where the search takes `Shares`."""

    def __init__(self, shares: Shares, openers: Ints, most: Floats, linear: Polyhedron) -> None:
        """`linear` has no row on a customer's binary."""
        self.sites, places = np.unique(openers, return_inverse=True)
        self.signs, self.offset, self.linear, self._shares = np.ones(len(self.sites)), shares.offset, linear, shares
        self._places, self._most = places[shares.columns], np.minimum(most, shares.columns.shape[1])[:, None]
        self.groups = Groups(self._places, shares.demands, len(self.sites))

    def pattern(self, x: Floats) -> Floats:
        return x[self.sites]

    def gains(self, pattern: Floats) -> tuple[float, Floats]:
        shares, is_weighed = self._shares, self._weighed(pattern)
        totals = 1 + (shares.pulls * is_weighed).sum(axis=1, keepdims=True)
        weakest = np.where(is_weighed, shares.pulls, np.inf).min(axis=1, keepdims=True)
        rises = np.maximum(shares.pulls - np.where(is_weighed.sum(axis=1, keepdims=True) < self._most, 0, weakest), 0)
        added = shares.demands[:, None] * rises / (totals * (totals + rises))
        gains = np.bincount(self._places.ravel(), added.ravel(), len(pattern)).astype(float)
        return float(shares.demands @ (1 - 1 / totals[:, 0])), gains

    def tangents(self, pattern: Floats) -> tuple[Floats, Floats]:
        levels = np.clip(pattern, 0.0, 1.0)[self._places] * (self._shares.pulls > 0)
        room = self._most - np.cumsum(levels, axis=1)
        heights, slopes = self._shares.zone_tangents(np.clip(levels + room, 0.0, levels))
        last = (slopes * (room <= tol.LP_FEASIBILITY)).max(axis=1, keepdims=True)
        return self.groups.summed(heights + (self._most * last)[:, 0], np.maximum(slopes - last, 0.0))

    def completed(self, x: Floats) -> Floats:
        x, sites = x.copy(), self._shares.sites
        x[sites] = 0.0
        x[sites[self._shares.columns[self._weighed(self.pattern(x))]]] = 1.0
        return x

    def _weighed(self, pattern: Floats) -> Mask:
        is_open = (pattern[self._places] > 0.5) & (self._shares.pulls > 0)
        return is_open & (np.cumsum(is_open, axis=1) <= self._most)


def find_openers(presolved: Presolved, shares: Shares) -> Openers | None:
    """None unless each customer's binary is free of cost, and held only by its opener and by that customer's count."""
    linear, followers = presolved.linear, shares.sites
    (openers, links), (most, caps) = _links(presolved, shares), _caps(linear, shares)
    is_follower = np.isin(np.arange(len(linear.lower)), followers)
    is_own = abs(linear.matrix) @ is_follower > 0
    is_plain = (openers >= 0) & (shares.signs > 0) & (linear.lower[followers] == 0) & (linear.upper[followers] == 1)
    if not is_plain.all() or presolved.core.cost[followers].any() or np.any(is_own & ~links & ~caps):
        return None
    if np.count_nonzero(links) != len(followers) or np.count_nonzero(shares.pulls) != len(followers):
        return None
    rest = linear.take_rows(np.flatnonzero(~is_own))
    return Openers(shares, openers, most, replace(rest, upper=np.where(is_follower, 0.0, rest.upper)))


def _links(presolved: Presolved, shares: Shares) -> tuple[Ints, Mask]:
    """Each customer's binary's opener, or -1, and the rows that say so."""
    linear, matrix = presolved.linear, presolved.linear.matrix
    place, links = np.full(len(linear.lower), -1), np.zeros(matrix.shape[0], dtype=bool)
    place[shares.sites], openers = np.arange(len(shares.sites)), np.full(len(shares.sites), -1)
    for sign, sides in (1.0, linear.row_upper), (-1.0, linear.row_lower):
        rows = np.flatnonzero(
            (np.diff(matrix.indptr) == 2) & (sides == 0) & np.isinf(linear.row_upper - linear.row_lower)
        )
        pairs = matrix.indptr[rows, None] + np.arange(2)
        pairs = np.take_along_axis(pairs, np.argsort(sign * matrix.data[pairs], axis=1), axis=1)
        (above, below), (falling, rising) = matrix.indices[pairs].T, sign * matrix.data[pairs].T
        is_link = (rising <= -falling) & (rising > 0) & (place[below] >= 0) & (place[above] < 0)
        is_link &= presolved.is_binary[above]
        openers[place[below[is_link]]], links[rows[is_link]] = above[is_link], True
    return openers, links


def _caps(linear: Polyhedron, shares: Shares) -> tuple[Floats, Mask]:
    """How many sites each customer may weigh, and the rows that count all of one customer's binaries."""
    zone, matrix, (zones, slots) = np.full(len(linear.lower), -1.0), linear.matrix, np.nonzero(shares.pulls)
    zone[shares.sites[shares.columns[zones, slots]]] = zones
    first, last, least, most = (
        row_reduce(pick, matrix, entries, -1.0)
        for entries in (zone[matrix.indices], matrix.data)
        for pick in (np.minimum, np.maximum)
    )
    owners, counts = first.astype(int), np.full(len(shares.demands), np.inf)
    caps = (first == last) & (first >= 0) & (least == most) & (least > 0) & (linear.row_lower <= 0)
    caps &= (np.diff(matrix.indptr) == np.count_nonzero(shares.pulls, axis=1)[owners]) & (linear.row_upper >= most)
    np.minimum.at(counts, owners[caps], np.floor(linear.row_upper[caps] / most[caps] + tol.INTEGRALITY))
    return counts, caps
