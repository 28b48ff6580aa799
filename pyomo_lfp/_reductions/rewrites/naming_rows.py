"""Keeps only as much of each name's equation as the model needs.

Where the model pushes a name down, `name >= convex terms` is as good as the equation, and is convex. Where nothing
uses the name, as when its root has become a norm, the equation goes, and so do the terms that only it held. Either
way the problem is then as easy as with the terms inline. The name gets its true value on the way back.
"""

from __future__ import annotations

import copy
from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from ..._algebra.arrays import Floats, Ints, Mask
from ..._problem.problem import Problem
from ..._runtime.clock import Clock
from .draft import Draft
from .locks import find_locks
from .named_quadratics import Name, columns_under, convex_terms
from .ranges import Ranges


class NamingRows:
    """An optimistic analysis ignores a floor on the name of a quadratic, which no convex term could keep."""

    def __init__(self, draft: Draft, ranges: Ranges, names: dict[int, Name], is_optimistic: bool, clock: Clock) -> None:
        self._draft, self._ranges, self._is_optimistic, self._clock = draft, ranges, is_optimistic, clock
        self._names = list(names.values())
        self._columns = np.array(list(names), dtype=int)
        self._rows = np.array([name.row for name in self._names], dtype=int)
        self.restored: list[Name] = []
        """These names must be worked out afresh at a point of the rewritten problem, in this order."""
        self.unused: list[int] = []
        """These columns stood for terms that are gone."""
        self.is_exact = True
        """This is False if a bound was ignored."""
        if names:
            self._relax()

    def _relax(self) -> None:
        region, columns = self._draft.problem.region, self._columns
        is_convex = np.array([name.sign > 0 for name in self._names])
        has_quadratic = np.array([name.has_quadratic for name in self._names])
        low, high = self._values()
        down, up = high > region.upper[columns], low < region.lower[columns]
        if self._is_optimistic:
            is_ignored = np.where(is_convex, up, down) & (has_quadratic | self._is_under_a_norm())
            down, up = down & ~(is_ignored & ~is_convex), up & ~(is_ignored & is_convex)
            self.is_exact = not is_ignored.any()
        is_used = self._is_used(down | up)
        down, up = self._pressures(down, up)
        # Without its convex side, a quadratic that is pushed up would be refused, though its point may prove feasible.
        is_kept = np.where(is_convex, up, down) | (is_used & ~(down | up))
        is_one_sided = is_used & ~is_kept
        problem = self._with_sides(is_kept | (is_used & is_convex), is_kept | (is_used & ~is_convex))
        # A name keeps the range that its equation gave it, on which the sign of a denominator may rest.
        lower, upper, defines = region.lower.copy(), region.upper.copy(), problem.defined_columns.copy()
        own = columns[is_one_sided]
        lower[own], upper[own] = np.clip([low[is_one_sided], high[is_one_sided]], lower[own], upper[own])
        defines[self._rows[is_one_sided]] = own
        problem = replace(problem, defines=defines) if len(own) else problem
        self._draft.problem = problem.with_region(lower=lower, upper=upper)
        self.restored = [name for name, is_loose in zip(self._names, ~is_kept | has_quadratic) if is_loose]
        self._drop_unused_terms()

    def _values(self) -> tuple[Floats, Floats]:
        """Returns the range of each name's terms, whatever the bounds of the names."""
        region = self._draft.problem.region
        ends = np.array([region.lower, region.upper])
        for name in self._names:
            self._clock.check()
            ends[:, name.column] = np.sort(ends[:, name.others] * name.entries, axis=0).sum(axis=1) + name.constant
        return ends[0, self._columns], ends[1, self._columns]

    def _is_under_a_norm(self) -> Mask:
        """A root that became a norm has left its argument behind."""
        extras = self._draft.extras
        rows = np.array(sorted(extras.constants.keys() - extras.argument_rows()), dtype=int)
        is_held = np.zeros(self._draft.problem.variable_count, dtype=bool)
        is_held[self._draft.problem.region.matrix[rows].indices] = True
        return self._passed_down(is_held)

    def _in_use(self, ignored_rows: Ints) -> Mask:
        """Marks the columns in the objective, in a ratio, in a function or in a row that counts."""
        problem, extras = self._draft.problem, self._draft.extras
        counts = problem.region.has_side
        counts[[*extras.senses, *extras.argument_rows()]] = True
        counts[ignored_rows] = False
        is_held = (problem.cost != 0) | (1.0 * counts @ abs(problem.region.matrix) > 0)
        is_held[problem.numerators.matrix.indices] = is_held[problem.denominators.matrix.indices] = True
        for definition in extras.definitions:
            if definition.quadratic:
                is_held[columns_under(problem, definition)] = True
        return is_held

    def _is_used(self, is_bounded: Mask) -> Mask:
        is_held = self._in_use(self._rows)
        is_held[self._columns[is_bounded]] = True
        return self._passed_down(is_held)

    def _passed_down(self, is_held: Mask) -> Mask:
        """Marks the names that are held, directly or through other names."""
        for name in reversed(self._names):
            is_held[name.others] |= is_held[name.column]
        return is_held[self._columns]

    def _pressures(self, down: Mask, up: Mask) -> tuple[Mask, Mask]:
        """Adds to the pressure of their bounds that of the rest of the model, which each name passes to its terms."""
        trial, nowhere = copy.copy(self._draft), np.zeros(len(down), dtype=bool)
        trial.problem = self._with_sides(nowhere, nowhere)
        locks = find_locks(trial, self._ranges, self._is_optimistic)
        locks.down[self._columns] |= down
        locks.up[self._columns] |= up
        for name in reversed(self._names):
            is_down, is_up = locks.down[name.column], locks.up[name.column]
            locks.down[name.others] |= np.where(name.entries > 0, is_down, is_up)
            locks.up[name.others] |= np.where(name.entries > 0, is_up, is_down)
        return locks.down[self._columns], locks.up[self._columns]

    def _with_sides(self, is_held_up: Mask, is_held_down: Mask) -> Problem:
        region, rows = self._draft.problem.region, self._rows
        is_rising = sp.csr_array(region.matrix[rows][:, self._columns]).diagonal() > 0
        row_lower, row_upper = region.row_lower.copy(), region.row_upper.copy()
        row_lower[rows[~np.where(is_rising, is_held_up, is_held_down)]] = -np.inf
        row_upper[rows[~np.where(is_rising, is_held_down, is_held_up)]] = np.inf
        return self._draft.problem.with_region(row_lower=row_lower, row_upper=row_upper)

    def _drop_unused_terms(self) -> None:
        draft, is_held = self._draft, self._in_use(np.zeros(0, dtype=int))
        gone = {column for column in convex_terms(draft.problem, draft.extras) if not is_held[column]}
        self.unused = sorted(gone)
        draft.extras.definitions = [d for d in draft.extras.definitions if d.column not in gone]
        quadratics = tuple(quadratic for quadratic in draft.problem.quadratics if quadratic.column not in gone)
        draft.problem = replace(draft.problem, quadratics=quadratics)
