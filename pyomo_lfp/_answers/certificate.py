"""What LPs can say of a conflict, so that few whole solves are needed.

A limit on one ratio joins the rows multiplied out, together with whatever gives its denominator a sign.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from .._algebra import tolerances as tol
from .._algebra.affine import Affine, Polyhedron
from .._algebra.arrays import Floats, Ints, row_reduce, scaled
from .._lp.farkas import farkas_support
from .._lp.program import Layout, Program
from .._lp.solver import Lp
from .._problem.problem import Problem
from .._reading.reader import Reading
from .._reductions.rewrites.draft import DENOMINATOR, Draft, atom
from .._reductions.rewrites.ranges import Ranges
from .._runtime.clock import Clock
from .subsets import SIDES, Member, bounds_of

_CLEARANCE = 1e-6  # of a denominator's largest coefficient
_PLAIN_SIZE = 1e3  # a column whose entries are within this factor of 1 keeps its unit, as an LP copes with it
_TRUSTED_SIZE = 1e6  # with an entry further from 1 than this factor, an LP's vertex is no proof of minimality


class Suspects(NamedTuple):
    members: list[Member]
    is_minimal: bool
    """If they do conflict."""


class LinearSystem:
    """The linear rows that always count, then those on one ratio multiplied out, then the denominators of those."""

    def __init__(self, reading: Reading, clock: Clock, signs: dict[int, float] | None = None) -> None:
        """`signs` are those of the denominators, by the constraint's id. Without them, no row holds a ratio."""
        self._reading, self._clock, problem, count = reading, clock, reading.problem, len(reading.constraints)
        is_plain = (np.diff(problem.row_weights.indptr) == 0) & (np.arange(len(problem.row_units)) < count)
        is_plain[reading.extras.optional_rows] = False
        self._owners: Ints = np.flatnonzero(is_plain)
        self._region = problem.region.take_rows(self._owners)
        self._units = _plain_units(problem)
        self._denominators: list[tuple[int, Affine]] = []
        for row, (i, weight) in _single_ratios(reading).items() if signs else ():
            if sign := (signs or {}).get(id(reading.constraints[row])):
                y, z = (
                    f.take(np.array([i])).times(np.array([sign])) for f in (problem.numerators, problem.denominators)
                )
                for way, side in (1.0, problem.region.row_lower[row]), (-1.0, problem.region.row_upper[row]):
                    if math.isfinite(side):
                        self._add(
                            row, (y.times(np.array([weight])) + z.times(np.array([-side]))).times(np.array([way]))
                        )
                self._add(row, _cleared(z, self._units))
                self._denominators.append((row, z))

    def _add(self, owner: int, function: Affine) -> None:
        self._region = self._region.with_rows(function.matrix, -function.constant, np.full(1, np.inf))
        self._owners = np.append(self._owners, owner)

    def _in_plain_units(self, region: Polyhedron) -> Polyhedron:
        matrix = scaled(region.matrix, columns=self._units)
        return replace(region, matrix=matrix, lower=region.lower / self._units, upper=region.upper / self._units)

    def suspects(self) -> Suspects | None:
        """None if the system has a point."""
        region = self._in_plain_units(self._region)
        if (support := farkas_support(region, self._clock)) is None:
            return None
        rows, ends = support
        owners, plain = set(self._owners[rows].tolist()), LinearSystem(self._reading, self._clock)
        crossed = [z for row, z in self._denominators if row in owners]
        for below in (_cleared(z.times(-np.ones(1)), self._units) for z in crossed):
            other_side = plain._region.with_rows(below.matrix, -below.constant, np.full(1, np.inf))
            if more := farkas_support(self._in_plain_units(other_side), self._clock):
                owners |= set(plain._owners[more[0][more[0] < len(plain._owners)]].tolist())
                ends |= more[1]
        reading, used = self._reading, self._region.matrix[rows].indices
        places = {id(variable): j for j, variable in reading.own_variables.items()}
        bounds = [m for m in bounds_of(reading) if ends[SIDES.index(m.side), places[id(m.component)]]]
        is_pure = all(j in reading.own_variables for j in used.tolist()) and not reading.problem.integer[used].any()
        sizes = np.abs(region.matrix[rows].data)
        is_pure &= bool(np.all((sizes >= 1 / _TRUSTED_SIZE) & (sizes <= _TRUSTED_SIZE)))
        members = [Member(reading.constraints[row]) for row in sorted(owners)] + bounds
        return Suspects(members, is_pure and not crossed)

    def needed(self) -> Iterator[Member]:
        """The members without which an LP finds a point that meets all the others as typed."""
        reading, problem, region = self._reading, self._reading.problem, self._in_plain_units(self._region)
        if reading.extras or len(reading.constraints) < len(problem.row_units):
            return
        layout = Layout(region.take_rows(np.arange(0)))
        levels = np.array(layout.define("level", Affine(region.matrix, np.zeros(len(self._owners)))))
        lp, nothing = Lp(Program(layout), self._clock), np.zeros(layout.width)
        whole = np.array([np.append(region.lower, region.row_lower), np.append(region.upper, region.row_upper)])
        places = {id(variable): j for j, variable in reading.own_variables.items()}
        for row, member in enumerate([*map(Member, reading.constraints), *bounds_of(reading)]):
            ends = whole.copy()
            if member.side is None:
                ends[:, levels[self._owners == row]] = [[-np.inf], [np.inf]]
            elif not member.component.is_binary():
                k = SIDES.index(member.side)
                ends[k, places[id(member.component)]] = (k - 0.5) * np.inf
            lp.program.set_many_bounds(range(layout.width), *ends)
            point = lp.minimize(nothing).point
            if point is not None and self._holds(np.clip(point, *ends)[: len(self._units)] * self._units, row):
                yield member

    def _holds(self, x: Floats, dropped: int) -> bool:
        problem = self._reading.problem
        # A row of tiny terms must hold in its own size, as it must in a solve.
        excesses = problem.excesses(x) - tol.ROW * np.minimum(problem.row_magnitudes(x), 1.0)
        excesses = np.delete(excesses, [dropped] * (dropped < len(problem.row_units)))
        is_whole = np.all(np.abs(x - np.round(x))[problem.integer] <= tol.LP_FEASIBILITY)
        return bool(is_whole and np.all(excesses <= 0) and not problem.vanishing_denominators(x).any())


def denominator_signs(reading: Reading, clock: Clock) -> dict[int, float]:
    """Of the constraints on one ratio, by their ids. The linear rows must have a point."""
    rows, draft = _single_ratios(reading), Draft(reading.problem, reading.extras, reading.row_allowances)
    if not rows:
        return {}
    lows, highs = Ranges(draft, clock).signed([atom(DENOMINATOR, i) for i, _ in rows.values()])
    signs = np.where(lows >= 0, 1.0, np.where(highs <= 0, -1.0, 0.0)).tolist()
    return {id(reading.constraints[row]): sign for row, sign in zip(rows, signs)}


def _single_ratios(reading: Reading) -> dict[int, tuple[int, float]]:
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
