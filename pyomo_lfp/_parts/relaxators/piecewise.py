"""Piecewise linear rows for a ratio, whose error is quadratic in the width of a piece.

About a centre (r0, z0), let a and b be the steps in r and z as shares of their ranges R and Z, u = a + b and v = a - b.
Then `r z = z0 r + r0 z - r0 z0 + R Z (u² - v²) / 4`. The row `y <= r z` needs u² from above and v² from below. Tangents
give the second, so only u needs chords, and binaries to choose among them. For `y >= r z` the two change places. The
pieces grow geometrically from the centre, and also end at each earlier point that the rows got wrong.

A curve that is held on its concave side gets chords in z itself.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence

import numpy as np
import scipy.sparse as sp

from ..._algebra import tolerances as tol
from ..._algebra.affine import Polyhedron
from ..._algebra.arrays import Floats
from ..._spatial.relaxation.envelope import Envelope

# Each piece is this many times as wide as the last. They grow fast, as each costs a binary.
_CHORD_GROWTH = 4.0
# Tangents cost only rows, so their spacing grows by this smaller factor.
_TANGENT_GROWTH = 2.0
# The first piece is this wide in u or v, which span 2. Knots refine it where that is needed.
_FIRST_PIECE = 0.2
# The first tangent lies this far from the centre, where the proof needs the most accuracy.
_FIRST_TANGENT = 0.01
# A narrower piece than this would be lost in the MIP solver's tolerances.
_NARROWEST = 2e-5
# Where the envelope errs by less than this, the pieces' entries are at the MIP solver's tolerance, and mislead it.
_SMALLEST_ERROR = 10 * tol.MIP_FEASIBILITY
# A side gives way by this for each tiny term, which is more than the MIP solver may drop of it.
_OUTWARDS = 2e-9

Terms = list[tuple[int, float]]


class PiecewiseRows:
    """Collects new columns and rows beside those of the envelope's LP."""

    def __init__(self, envelope: Envelope, fineness: int = 1) -> None:
        """There are about `fineness` times as many pieces as at first."""
        self._pieces = _FIRST_PIECE / fineness, _CHORD_GROWTH ** (1 / fineness)
        self.envelope, self._width = envelope, envelope.program.width
        self._columns: list[tuple[float, float, bool]] = []
        self._rows: list[tuple[float, Terms, float]] = []

    def add(self, i: int, centre: tuple[float, float], knots: Sequence[tuple[float, float]]) -> None:
        """The centre and the knots are values of (r, z). A box that is open or flat gets no rows."""
        envelope, box = self.envelope, self.envelope.boxes[i]
        r_width, z_width = box.r_high - box.r_low, box.z_high - box.z_low
        if box.is_open or z_width <= tol.LP_AGREEMENT * box.z_high or r_width <= tol.LP_FEASIBILITY:
            return
        r0, z0 = min(max(centre[0], box.r_low), box.r_high), min(max(centre[1], box.z_low), box.z_high)
        if i in envelope.curves:
            return self._add_curve(i, z0, [z for _, z in knots])
        y, z, r, size = envelope.y[i], envelope.z[i], envelope.r[i], r_width * z_width / (4 * z0)
        if size < _SMALLEST_ERROR:
            return
        steps = (np.array([(box.r_low, box.z_low), (box.r_high, box.z_high), *knots]) - (r0, z0)) / (r_width, z_width)
        diagonals = []
        for sign in 1.0, -1.0:
            low, high = steps[0, 0] + min(sign * steps[:2, 1]), steps[1, 0] + max(sign * steps[:2, 1])
            column = self.column(low - _NARROWEST, high + _NARROWEST)
            self._equation(
                [(r, 1.0), (z, sign * r_width / z_width), (column, -r_width)], r0 + sign * z0 * r_width / z_width
            )
            diagonals.append((column, (low - _NARROWEST, high + _NARROWEST, steps[2:, 0] + sign * steps[2:, 1])))
        for side in (1.0, -1.0) if envelope.presolved.two_sided[i] else (1.0,):
            (above, chords), (below, tangents) = diagonals[:: int(side)]
            breaks = _spread(*chords, *self._pieces)
            first, rises = self._chords([(above, 1.0)], 0.0, breaks, size * breaks**2)
            square = self.column(0.0, math.inf)
            for at in _spread(*tangents, _FIRST_TANGENT, _TANGENT_GROWTH).tolist():
                self.at_most([(below, 2 * size * at), (square, -1.0)], size * at * at)
            linear = [(y, side / z0), (r, -side), (z, -side * r0 / z0), (square, 1.0)]
            self.at_most(linear + [(column, -rise) for column, rise in rises], first - side * r0)

    def joined(self, region: Polyhedron) -> tuple[Polyhedron, Floats]:
        """Returns the envelope's region with all that has been added, and which of the new columns are binary."""
        lower, upper, is_binary = np.array(self._columns, dtype=float).reshape(-1, 3).T
        region = region.with_columns(len(lower))
        region.lower[self._width :], region.upper[self._width :] = lower, upper
        columns, entries = np.array([term for _, terms, _ in self._rows for term in terms]).reshape(-1, 2).T
        starts = np.cumsum([0, *(len(terms) for _, terms, _ in self._rows)])
        matrix = sp.csr_array((entries, columns.astype(int), starts), shape=(len(self._rows), len(region.lower)))
        matrix.eliminate_zeros()
        sides = np.array([(low, high) for low, _, high in self._rows]).reshape(-1, 2).T
        return region.with_rows(matrix, *sides), is_binary

    def _add_curve(self, i: int, z0: float, knots: list[float]) -> None:
        envelope, box, curve = self.envelope, self.envelope.boxes[i], self.envelope.curves[i]
        width, side = box.z_high - box.z_low, math.copysign(1.0, curve.strength)
        shares = (np.array([box.z_low, box.z_high, *knots]) - z0) / width
        breaks = _spread(shares[0], shares[1], shares[2:], *self._pieces) * width
        values = side * np.array([curve.at(z0 + step) for step in breaks.tolist()])
        if np.abs(values).max() < tol.HUGE_BOUND:
            first, rises = self._chords([(envelope.z[i], 1.0)], -z0, breaks, values)
            self.at_most([(envelope.r[i], side), *((column, -rise) for column, rise in rises)], first)

    def _chords(self, terms: Terms, constant: float, breaks: Floats, values: Floats) -> tuple[float, Terms]:
        """Adds the broken line through the values, in the incremental form: a piece fills once the last is full."""
        fills = [self.column(0.0, 1.0) for _ in breaks[1:]]
        for earlier, later in itertools.pairwise(fills):
            is_full = self.column(0.0, 1.0, is_binary=True)
            self._rows += [(-math.inf, [(a, 1.0), (b, -1.0)], 0.0) for a, b in ((later, is_full), (is_full, earlier))]
        self._equation(terms + list(zip(fills, (-np.diff(breaks)).tolist())), breaks[0] - constant)
        return float(values[0]), list(zip(fills, np.diff(values).tolist()))

    def column(self, low: float, high: float, is_binary: bool = False) -> int:
        self._columns.append((low, high, is_binary))
        return self._width + len(self._columns) - 1

    def _equation(self, terms: Terms, side: float) -> None:
        self._rows.append((side, terms, side))

    def at_most(self, terms: Terms, side: float) -> None:
        tiny = sum(abs(entry) < _OUTWARDS for _, entry in terms)
        rounding = 64 * tol.EPSILON * (abs(side) + sum(abs(entry) for _, entry in terms))
        self._rows.append((-math.inf, terms, side + tiny * _OUTWARDS + rounding))


def _spread(low: float, high: float, knots: Floats, first: float, growth: float) -> Floats:
    """Returns the ends, zero, the knots, and steps that grow from zero, with none too near to another."""
    steps = first * growth ** np.arange(math.ceil(math.log(2 / first, growth)))
    inner = np.concatenate([[0.0], knots, steps, -steps])
    points = [low, high]
    for k, at in enumerate(inner.tolist()):
        room = _NARROWEST if k <= len(knots) else 0.2 * abs(at)
        if low < at < high and min(abs(at - other) for other in points) > room:
            points.append(at)
    return np.sort(points)
