"""Turns the root of names for convex quadratics, as in `sqrt(variance + 0.01)`, into the norm that it would be inline.

With the names written out, the argument is `|F x + f|² + g·x + c`, where F stacks the factors of all its terms. If
`F'v = g / 2` has a solution, that is `|F x + f + v|² + c - v·(2 f + v)`, and a norm unless this constant is negative.
"""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Collection
from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from ..._algebra import tolerances as tol
from ..._algebra.affine import Affine
from ..._algebra.arrays import Floats
from ..._algebra.least_squares import least_squares
from ..._algebra.rounding import settled
from ..._problem.problem import Problem
from ..._problem.quadratics import Quadratic, typed_centre
from ..._runtime.clock import Clock
from .extras import Definition, Extras, Kind
from .named_quadratics import ROOT, Name, convex_terms, find_names

_OUT_OF_RANGE = 1e-12  # of the slopes; the factors of a singular form are no more accurate than this
_COMPLETION_NOISE = 4 * tol.CANCELLED  # of the terms of the last constant, which have been through a factorisation


def with_norms(problem: Problem, extras: Extras, split: Collection[int], clock: Clock) -> Extras:
    """The roots in components whose ids are in `split` stay curves."""
    roots = [d for d in extras.definitions if d.shape == ROOT and id(d.source.component) not in split]
    if not (roots and (names := find_names(problem, extras, clock))):
        return extras
    writer = _Writer(problem, extras, names, clock)
    norms = {root.column: norm for root in roots if (norm := writer.norm(root))}
    # A norm may hold functions of the model's variables, such as shortfalls, and needs a level above theirs.
    is_raised = {column: writer.holds_functions(norm) for column, norm in norms.items()}
    lift, definitions = int(any(is_raised.values())), []
    for definition in extras.definitions:
        level = definition.level + lift * (definition.level > 1 or is_raised.get(definition.column, False))
        if norm := norms.get(definition.column):
            definition = Definition(Kind.QUADRATIC, norm.column, (), level, definition.source, quadratic=norm)
            definition = definition._replace(can_split=True, was_named=True)
        definitions.append(definition._replace(level=level))
    return replace(extras, definitions=definitions)


class _Writer:
    def __init__(self, problem: Problem, extras: Extras, names: dict[int, Name], clock: Clock) -> None:
        self._problem, self._extras, self._names, self._clock = problem, extras, names, clock
        self._terms = convex_terms(problem, extras)
        self._places = {column: place for place, column in enumerate(names)}
        self._functions = {definition.column: definition for definition in extras.definitions}

    def holds_functions(self, norm: Quadratic) -> bool:
        return not self._functions.keys().isdisjoint(norm.columns.tolist())

    def norm(self, root: Definition) -> Quadratic | None:
        """Returns None unless the root holds a name, and is a norm."""
        (row,), uses = root.arguments, self._problem.row_weights
        if uses.indptr[row] < uses.indptr[row + 1] or (written := self._written_out(row)) is None:
            return None
        entries, constant = written
        weights = {column: entries.pop(column) for column in list(entries) if column in self._terms}
        if not weights or min(weights.values()) < 0 or (stacked := self._stacked(weights)) is None:
            return None
        rows, deficit = stacked
        used = np.unique(rows.matrix.indices)
        inner = [self._functions[column] for column in used.tolist() if column in self._functions]
        if not np.isin(list(entries), used).all() or any(d.level > 1 or d.shape == ROOT for d in inner):
            return None
        rows, slopes = Affine(rows.matrix[:, used], rows.constant), np.zeros(len(used))
        slopes[np.searchsorted(used, list(entries))] = list(entries.values())
        if (completed := _completed(rows, slopes, constant, self._clock)) is None:
            return None
        own_deficit = np.array([deficit[column] for column in used.tolist()]) if deficit else None
        norm = Quadratic.of(used, completed.matrix, completed.constant, True, own_deficit, self._clock)
        squares = filter(None, (self._terms[column].quadratic for column in weights))
        centre = typed_centre(squares, self._problem.variable_count)[used]
        return replace(norm, column=root.column, centre=centre if centre.any() else None)

    def _row(self, row: int) -> Affine:
        matrix = self._problem.region.matrix
        span = slice(*matrix.indptr[row : row + 2])
        parts = matrix.data[span], matrix.indices[span], [0, span.stop - span.start]
        return Affine(sp.csr_array(parts, shape=(1, matrix.shape[1])), np.array([self._extras.constants[row]]))

    def _written_out(self, row: int) -> tuple[dict[int, float], float] | None:
        """Returns an argument's entries and its constant with no name left in them, or None if it had none."""
        argument = self._row(row)
        entries = dict(zip(argument.matrix.indices.tolist(), argument.matrix.data.tolist()))
        constant, waiting = float(argument.constant[0]), entries.keys() & self._names.keys()
        if not waiting:
            return None
        while waiting:
            self._clock.check()
            name = self._names[max(waiting, key=self._places.__getitem__)]
            waiting = (waiting - {name.column}) | (self._names.keys() & name.others.tolist())
            factor = entries.pop(name.column)
            constant = settled(constant + factor * name.constant, 2 * abs(constant))
            for column, entry in zip(name.others.tolist(), (factor * name.entries).tolist()):
                entries[column] = settled(entries.get(column, 0.0) + entry, 2 * abs(entry))
        return {column: entry for column, entry in entries.items() if entry}, constant

    def _stacked(self, weights: dict[int, float]) -> tuple[Affine, dict[int, float]] | None:
        """Returns the factors of a weighted sum of terms and its deficit, or None if a term is itself a norm."""
        blocks, deficit = [], defaultdict[int, float](float)
        for column, weight in weights.items():
            self._clock.check()
            definition = self._terms[column]
            if (square := definition.quadratic) is None:
                block = self._row(definition.arguments[0])
            elif square.is_root:
                return None
            else:
                block = square.over_all(self._problem.variable_count)
                for j, entry in () if square.deficit is None else zip(square.columns.tolist(), square.deficit.tolist()):
                    deficit[j] += weight * entry
            blocks.append(block.times(np.full(len(block), math.sqrt(weight))))
        return Affine.stacked(*blocks), deficit


def _completed(rows: Affine, slopes: Floats, constant: float, clock: Clock) -> Affine | None:
    """Returns functions whose squares add up to `|rows|² + slopes @ x + constant`, if there are any."""
    if slopes.any():
        sizes = np.sqrt((rows.matrix**2).sum(axis=0))
        misses = Affine(sp.csr_array(rows.matrix.T), -slopes / 2).times(1 / sizes)
        offsets = least_squares(misses, clock)
        if np.linalg.norm(misses(offsets)) > _OUT_OF_RANGE * np.linalg.norm(misses.constant):
            return None
        terms = abs(constant) + float(np.abs(offsets) @ (2 * np.abs(rows.constant) + np.abs(offsets)))
        constant -= float(offsets @ (2 * rows.constant + offsets))
        constant *= abs(constant) > _COMPLETION_NOISE * terms
        rows = Affine(rows.matrix, rows.constant + offsets)
    if constant < 0:
        return None
    return Affine.stacked(rows, Affine.of_vector(0 * slopes, math.sqrt(constant))) if constant else rows
