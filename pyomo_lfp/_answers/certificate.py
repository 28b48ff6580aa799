"""What LPs can say of a conflict, so that few whole solves are needed.

A limit on one ratio joins the rows multiplied out, together with whatever gives its denominator a sign.

A basic certificate y of the rows `A x >= b` has `y A = 0` and `y b = 1`, and its rows have no other dependency. So
without row k the others can all be met exactly, at a point with `A x = b - e_k / y_k`. A ratio is at its limit there,
unless its denominator is zero. That is `w (b - e_k / y_k) + z_0` at the shortest such point, where w solves `w A = z`
by least squares. So one linear system for each denominator shows, for every row at once, that it is needed.
"""

from __future__ import annotations

import math
from collections.abc import Collection, Iterator
from dataclasses import replace
from itertools import compress
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from .._algebra.affine import Affine, Polyhedron
from .._algebra.arrays import Floats, Ints, Mask, row_reduce, scaled, stacked_rows
from .._algebra.least_squares import least_squares
from .._lp.farkas import Support, farkas_support
from .._problem.problem import Problem
from .._reading.reader import Reading
from .._reductions.rewrites.draft import DENOMINATOR, Draft, atom
from .._reductions.rewrites.ranges import Ranges
from .._runtime.clock import Clock
from .subsets import SIDES, Key, Member, bounds_of

_CLEARANCE = 1e-6  # of a denominator's largest coefficient
_CLEAR_SHARE = 1e-4  # of the terms of a denominator, which least squares give to far more digits
_PLAIN_SIZE = 1e3  # a column whose entries are within this factor of 1 keeps its unit, as an LP copes with it
_TRUSTED_SIZE = 1e6  # with an entry further from 1 than this factor, an LP's vertex is no proof of minimality


class Suspects(NamedTuple):
    members: list[Member]
    needed: Collection[Key] = ()
    """If the members do conflict, the others have a point without any one of these."""


class LinearSystem:
    """The linear rows that always count, then those on one ratio multiplied out, then the denominators of those."""

    def __init__(
        self, reading: Reading, clock: Clock, given: Collection[Key], signs: dict[int, float] | None = None
    ) -> None:
        """`signs` are those of the denominators, by the constraint's id. Without them, no row holds a ratio."""
        self._given = given
        self._reading, self._clock, problem, count = reading, clock, reading.problem, len(reading.constraints)
        is_plain = (np.diff(problem.row_weights.indptr) == 0) & (np.arange(len(problem.row_units)) < count)
        is_plain[reading.extras.optional_rows] = False
        self.owners: Ints = np.flatnonzero(is_plain)
        self._region = problem.region.take_rows(self.owners)
        self.units = _plain_units(problem)
        self._plain_count = len(self.owners)
        self._denominators: dict[int, Affine] = {}
        self.clearing_rows: list[int] = []
        for row, (i, weight) in single_ratios(reading).items() if signs else ():
            if sign := (signs or {}).get(id(reading.constraints[row])):
                y, z = (
                    f.take(np.array([i])).times(np.array([sign])) for f in (problem.numerators, problem.denominators)
                )
                for way, side in (1.0, problem.region.row_lower[row]), (-1.0, problem.region.row_upper[row]):
                    if math.isfinite(side):
                        self._add(
                            row, (y.times(np.array([weight])) + z.times(np.array([-side]))).times(np.array([way]))
                        )
                self.clearing_rows.append(len(self.owners))
                self._add(row, _cleared(z, self.units))
                self._denominators[row] = z

    def _add(self, owner: int, function: Affine) -> None:
        self._region = self._region.with_rows(function.matrix, -function.constant, np.full(1, np.inf))
        self.owners = np.append(self.owners, owner)

    def _in_plain_units(self, region: Polyhedron) -> Polyhedron:
        matrix = scaled(region.matrix, columns=self.units)
        return replace(region, matrix=matrix, lower=region.lower / self.units, upper=region.upper / self.units)

    @property
    def region(self) -> Polyhedron:
        return self._in_plain_units(self._region)

    def suspects(self) -> Iterator[Suspects]:
        """Yields nothing if the system has a point. A second set adds what gives each denominator its sign."""
        region = self.region
        if (support := farkas_support(region, self._clock, self._prices(self.owners))) is None:
            return
        owners, ends = set(self.owners[support.rows].tolist()), support.ends
        yield Suspects(members := self._members(owners, ends), self._needed_by_basis(region, support, members))
        plain = self._region.take_rows(np.arange(self._plain_count))
        for row in owners & self._denominators.keys():
            below = _cleared(self._denominators[row].times(-np.ones(1)), self.units)
            other_side = self._in_plain_units(plain.with_rows(below.matrix, -below.constant, np.full(1, np.inf)))
            with_own = np.append(self.owners[: self._plain_count], row)
            if more := farkas_support(other_side, self._clock, self._prices(with_own)):
                owners, ends = owners | set(with_own[more.rows].tolist()), ends | more.ends
        if len(larger := self._members(owners, ends)) > len(members):
            yield Suspects(larger)

    def _prices(self, owners: Ints) -> tuple[Floats, Floats]:
        """Returns for each row and each bound 1, or 0 if it is given."""
        reading, of_bounds = self._reading, np.ones((2, len(self.units)))
        for j, variable in reading.own_variables.items() if self._given else ():
            of_bounds[:, j] = [Member(variable, side).key not in self._given for side in SIDES]
        return np.array([1.0 * (Member(reading.constraints[k]).key not in self._given) for k in owners]), of_bounds

    def _members(self, owners: set[int], ends: Mask) -> list[Member]:
        reading = self._reading
        places = {id(variable): j for j, variable in reading.own_variables.items()}
        bounds = [m for m in bounds_of(reading) if ends[SIDES.index(m.side), places[id(m.component)]]]
        return [Member(reading.constraints[row]) for row in sorted(owners)] + bounds

    def _needed_by_basis(self, region: Polyhedron, support: Support, members: list[Member]) -> set[Key]:
        """The basis says nothing of integers, of rewritten terms, or of given rows that it has not used."""
        reading, rows = self._reading, region.take_rows(support.rows)
        used, sizes = rows.matrix.indices, np.abs(rows.matrix.data)
        is_pure = all(j in reading.own_variables for j in used.tolist()) and not reading.problem.integer[used].any()
        is_trusted = np.all((sizes >= 1 / _TRUSTED_SIZE) & (sizes <= _TRUSTED_SIZE))
        if self._given or not (is_pure and is_trusted) or np.isin(support.rows, self.clearing_rows).any():
            return set()
        sides, columns = np.nonzero(support.ends)
        matrix = stacked_rows(rows.matrix, sp.eye_array(len(self.units), format="csr")[columns])
        multiples = np.append(support.of_rows, support.of_columns[columns])
        levels = np.append(
            np.where(support.of_rows > 0, rows.row_lower, rows.row_upper),
            np.array([region.lower, region.upper])[sides, columns],
        )
        owners, has_values = self.owners[support.rows], np.ones(len(multiples), dtype=bool)
        for k in (k for k, row in enumerate(owners.tolist()) if row in self._denominators):
            z = self._denominators[owners[k]]
            w = least_squares(Affine(sp.csr_array(matrix.T), -z.vector(0) * self.units), self._clock)
            steps, size = w / multiples, np.abs(w) @ np.abs(levels) + abs(z.constant[0])
            is_clear = np.abs(w @ levels + z.constant[0] - steps) > _CLEAR_SHARE * (size + np.abs(steps))
            has_values &= is_clear | (np.arange(len(multiples)) == k)
        keys = [Member(reading.constraints[row]).key for row in owners]
        keys += [Member(reading.variables[j], SIDES[side]).key for side, j in zip(sides, columns)]
        return set(compress(keys, has_values)) & {member.key for member in members}


def denominator_signs(reading: Reading, clock: Clock) -> dict[int, float]:
    """Of the constraints on one ratio, by their ids. The linear rows must have a point."""
    rows, draft = single_ratios(reading), Draft(reading.problem, reading.extras, reading.row_allowances)
    if not rows:
        return {}
    lows, highs = Ranges(draft, clock).signed([atom(DENOMINATOR, i) for i, _ in rows.values()])
    signs = np.where(lows >= 0, 1.0, np.where(highs <= 0, -1.0, 0.0)).tolist()
    return {id(reading.constraints[row]): sign for row, sign in zip(rows, signs)}


def single_ratios(reading: Reading) -> dict[int, tuple[int, float]]:
    rows = Draft(reading.problem, reading.extras, reading.row_allowances).single_ratio_rows()
    return {r: pair for r, pair in rows.items() if r < len(reading.constraints) and r not in reading.extras.conditions}


def _cleared(z: Affine, units: Floats) -> Affine:
    return Affine(z.matrix, z.constant - _CLEARANCE * np.abs(z.matrix.data * units[z.matrix.indices]).max(initial=1.0))


def _plain_units(problem: Problem) -> Floats:
    """Returns a power of two for each variable that brings its entries near 1. HiGHS would drop tiny ones."""
    parts = problem.region.matrix, problem.numerators.matrix, problem.denominators.matrix
    columns = sp.csr_array(sp.vstack(parts, format="csr").T)
    logs = np.log2(np.abs(np.where(columns.data == 0, 1.0, columns.data)))
    typical = row_reduce(np.add, columns, logs) / np.maximum(np.diff(columns.indptr), 1)
    return np.where(np.abs(typical) > math.log2(_PLAIN_SIZE), 2.0 ** -np.round(typical), 1.0)
