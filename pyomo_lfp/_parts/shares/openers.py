"""Shares in which each customer has a binary for each site, and weighs only the best few of those that are open.

No single binary can be switched on there with any gain. So the greedy search chooses the sites' own binaries, the
openers, and each customer takes the strongest pulls that they allow.
"""

from __future__ import annotations

import numpy as np

from ... import _tolerances as tol
from ..._problem import Floats, Ints, Polyhedron, row_reduce
from ..._reductions.presolve.presolved import Presolved
from .shares import Shares


class Openers:
    """It stands where the greedy search takes `Shares`."""

    def __init__(self, linear: Polyhedron, shares: Shares, openers: Ints) -> None:
        self.sites, places = np.unique(openers, return_inverse=True)
        self.signs, self.followers, self._shares = np.ones(len(self.sites)), shares.sites, shares
        self._places, self._most = places[shares.columns], _most_weighed(linear, shares)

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

    def completed(self, x: Floats) -> Floats:
        x, sites = x.copy(), self._shares.sites
        x[sites] = 0.0
        x[sites[self._shares.columns[self._weighed(self.pattern(x))]]] = 1.0
        return x

    def _weighed(self, pattern: Floats) -> np.ndarray:
        is_open = (pattern[self._places] > 0.5) & (self._shares.pulls > 0)
        return is_open & (np.cumsum(is_open, axis=1) <= self._most)


def find_openers(presolved: Presolved, shares: Shares) -> Openers | None:
    """None unless each site has a row that holds it below one binary that is no site."""
    linear, matrix = presolved.linear, presolved.linear.matrix
    place = np.full(len(linear.lower), -1)
    place[shares.sites], openers = np.arange(len(shares.sites)), np.full(len(shares.sites), -1)
    for sign, sides in (1.0, linear.row_upper), (-1.0, linear.row_lower):
        pairs = matrix.indptr[:-1][(np.diff(matrix.indptr) == 2) & (sides == 0)][:, None] + np.arange(2)
        pairs = np.take_along_axis(pairs, np.argsort(sign * matrix.data[pairs], axis=1), axis=1)
        (above, below), (falling, rising) = matrix.indices[pairs].T, sign * matrix.data[pairs].T
        is_link = (rising <= -falling) & (rising > 0) & (place[below] >= 0) & (place[above] < 0)
        is_link &= presolved.is_binary[above]
        openers[place[below[is_link]]] = above[is_link]
    return Openers(linear, shares, openers) if np.all(openers >= 0) and np.all(shares.signs > 0) else None


def _most_weighed(linear: Polyhedron, shares: Shares) -> Floats:
    """For each customer, by the rows that count only that customer's binaries."""
    zone, matrix, (zones, slots) = np.full(len(linear.lower), -1.0), linear.matrix, np.nonzero(shares.pulls)
    zone[shares.sites[shares.columns[zones, slots]]] = zones
    first, last, least, most = (
        row_reduce(pick, matrix, entries, -1.0)
        for entries in (zone[matrix.indices], matrix.data)
        for pick in (np.minimum, np.maximum)
    )
    rows = np.flatnonzero((first == last) & (first >= 0) & (least > 0))
    counts = np.full(len(shares.demands), np.inf)
    np.minimum.at(counts, first[rows].astype(int), np.floor(linear.row_upper[rows] / most[rows] + tol.INTEGRALITY))
    return counts[:, None]
