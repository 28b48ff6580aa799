"""The objective as a sum of ratios, their absolute values and their squares, over the few variables that are free.

A helper that stands for the larger of two multiples of one ratio gives an absolute value, as `max(u, v)` is
`(u + v) / 2 + |u - v| / 2`. A helper that names a ratio under a square gives a square. Equations are solved for some of
the variables, whose bounds then become rows. A box holds a bound exactly and a row only roughly, so the variables to
solve for are those that a good point leaves far from their bounds.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import scipy.linalg

from ..._algebra.affine import Affine, Polyhedron
from ..._algebra.arrays import Floats, Ints, Mask, with_column
from ..._problem.problem import Problem
from ..._problem.shapes import Function
from ..._reductions.presolve.presolved import Presolved

# The boxes grow exponentially with the free variables, and with more than this the spatial search is quicker.
MOST_VARIABLES = 10
# Equations are solved densely, so there may be this many variables before that.
_MOST_BEFORE_EQUATIONS = 200
# Up to this condition, the solution of the equations is right to about 1e-12.
_WORST_CONDITION = 1e4
# A variable at its bound is solved for only if its entries are this many times better as pivots.
_RELUCTANCE = 30.0
# A helper's bound may seem to cut this far into its range by rounding alone.
_ROOM = 1e-9


class Helpers(NamedTuple):
    """Each row ties a helper to `slope * ratio + constant`: from below, or else exactly."""

    columns: Ints
    ratios: Ints
    slopes: Floats
    constants: Floats
    is_exact: Mask


@dataclass(frozen=True, eq=False)
class Terms:
    """Functions of the free variables u are rows of a table, whose last column is the constant."""

    numerators: Floats
    denominators: Floats
    weights: Floats
    ranges: Floats
    """They are the least and the greatest value of each ratio."""
    absolute: slice
    squared: slice
    cost: Floats
    rows: Floats
    """None may be positive."""
    free: Ints
    """They are the columns that u stands for."""
    spread: Floats
    """It gives the `used` columns as functions of u."""
    used: Ints
    helpers: Helpers

    def values(self, points: Floats) -> Floats:
        """Returns the objective at each point, or infinity outside the ratios' domain."""
        z = at(self.denominators, points)
        r = at(self.numerators, points) / np.where(z > 0, z, 1.0)
        r[:, self.absolute], r[:, self.squared] = np.abs(r[:, self.absolute]), r[:, self.squared] ** 2
        return np.where(np.all(z > 0, axis=1), r @ self.weights + at(self.cost[None], points)[:, 0], np.inf)

    def whole_point(self, core: Problem, u: Floats, rest: Floats) -> Floats:
        """`rest` gives the columns that nothing depends on."""
        x, helpers = rest.copy(), self.helpers
        x[self.used] = at(self.spread, u[None])[0]
        x[helpers.columns] = -np.inf
        ratios = core.numerators.take(helpers.ratios)(x) / core.denominators.take(helpers.ratios)(x)
        np.maximum.at(x, helpers.columns, helpers.slopes * ratios + helpers.constants)
        return x


def at(table: Floats, points: Floats) -> Floats:
    return points @ table[:, :-1].T + table[:, -1]


def find_terms(presolved: Presolved, free: Ints | None = None) -> Terms | None:
    """Returns None unless the whole problem has this form. `free` chooses the columns that are not solved for."""
    core, linear = presolved.core, presolved.linear
    if (
        core.quadratics
        or core.has_integers
        or core.floor > -np.inf
        or not core.ratio_count
        or np.any(presolved.z_low <= 0)
    ):
        return None
    if (helpers := _helpers(presolved)) is None:
        return None
    is_other = ~np.isin(np.arange(core.variable_count), helpers.columns)
    used = np.flatnonzero(is_other & (linear.lower < linear.upper))
    if not 0 < len(used) <= _MOST_BEFORE_EQUATIONS or (mixed := _mixtures(presolved, helpers)) is None:
        return None
    fixed = np.where(is_other & (linear.lower == linear.upper), linear.lower, 0.0)

    def table(functions: Affine) -> Floats:
        return with_column(functions.matrix[:, used], functions(fixed)).toarray()

    is_equation = linear.row_lower == linear.row_upper
    if len(used) - is_equation.sum() > MOST_VARIABLES:
        return None
    equations = table(Affine(linear.matrix, -linear.row_upper).take(np.flatnonzero(is_equation)))
    free = _free_places(equations[:, :-1]) if free is None else np.searchsorted(used, free)
    if not len(free) or (spread := _solved(equations, free)) is None:
        return None
    onto = np.vstack([spread, np.eye(len(free) + 1)[-1]])
    (ratios, slopes, constants, weights), counts, offset = mixed
    numerators, denominators = (table(part.take(ratios)) @ onto for part in (core.numerators, core.denominators))
    with np.errstate(invalid="ignore"):
        ranges = np.sort(slopes * np.array([presolved.r_low[ratios], presolved.r_high[ratios]]), axis=0) + constants
    cost = table(Affine.of_vector(core.cost * is_other, core.offset + offset))[0] @ onto
    sides = _sides(linear, table(Affine(linear.matrix, np.zeros(len(is_equation)))), used, free)
    first, second = np.cumsum(counts[:2]).tolist()
    numerators = slopes[:, None] * numerators + constants[:, None] * denominators
    absolute, squared = slice(first, second), slice(second, None)
    return Terms(
        numerators,
        denominators,
        weights,
        ranges,
        absolute,
        squared,
        cost,
        sides @ onto,
        used[free],
        spread,
        used,
        helpers,
    )


def roomiest_choice(presolved: Presolved, terms: Terms, x: Floats) -> Ints:
    """Returns the free columns that are left if the equations are solved for those with the most room at x."""
    linear, used = presolved.linear, terms.used
    equations = linear.matrix[linear.row_lower == linear.row_upper][:, used].toarray()
    room = np.minimum(np.minimum(x - linear.lower, linear.upper - x), 1 + np.abs(x))[used]
    return used[_free_places(equations * (np.maximum(room, 0.0) + (room.max() or 1.0) / _RELUCTANCE))]


def _helpers(presolved: Presolved) -> Helpers | None:
    """Every row with a ratio must tie it to a helper that is in no linear row, and whose bounds do not bind."""
    core, rows, uses = presolved.core, presolved.core.region, presolved.core.row_weights
    if np.any(np.diff(rows.matrix.indptr) != 1) or np.any(np.diff(uses.indptr) != 1):
        return None
    columns, entries, is_exact = rows.matrix.indices, rows.matrix.data, rows.row_lower == rows.row_upper
    sides, others = (
        np.where(entries > 0, *pair) for pair in ((rows.row_lower, rows.row_upper), (rows.row_upper, rows.row_lower))
    )
    plain = np.flatnonzero(~core.is_shaped)
    holders = Affine.stacked(core.numerators, core.denominators.take(plain)).matrix, presolved.linear.matrix
    if not np.all(np.isfinite(sides) & (is_exact | np.isinf(others))) or core.is_shaped[uses.indices].any():
        return None
    if any(np.isin(columns, matrix.indices).any() for matrix in holders):
        return None
    helpers = Helpers(columns, uses.indices, -uses.data / entries, sides / entries, is_exact)
    ends = np.array([presolved.r_low[uses.indices], presolved.r_high[uses.indices]])
    low, high = np.sort(helpers.slopes * ends, axis=0) + helpers.constants
    lower, upper = presolved.linear.lower[columns], presolved.linear.upper[columns]
    room = _ROOM * (1 + np.abs(helpers.constants))
    if np.any((upper < high - room) | (is_exact & (lower > low + room))):
        return None
    # Beside a single row, the helper's own bound is its other piece.
    lone = (
        np.flatnonzero((np.bincount(columns)[columns] == 1) & ~is_exact & np.isfinite(lower))
        if len(columns)
        else columns
    )
    floors = columns[lone], uses.indices[lone], 0.0 * lone, lower[lone], is_exact[lone]
    joined: Any = map(np.append, helpers, floors)
    return Helpers(*joined)


_Mixtures = tuple[Ints, Floats, Floats, Floats]
"""Ratios, slopes, constants and weights of terms in `slope * ratio + constant`."""


def _mixtures(presolved: Presolved, helpers: Helpers) -> tuple[_Mixtures, list[int], float] | None:
    """Returns the plain, the absolute and the squared terms, how many there are of each, and a constant."""
    core = presolved.core
    below = np.flatnonzero(~helpers.is_exact)
    below = below[np.argsort(helpers.columns[below], kind="stable")]
    counts = np.bincount(helpers.columns, minlength=core.variable_count)[helpers.columns]
    if np.any(counts != np.where(helpers.is_exact, 1, 2)) or len(below) % 2:
        return None
    one, other = below[::2], below[1::2]
    costs, held = core.cost[helpers.columns[one]], helpers.ratios[one]
    slopes, constants = ((part[one] - part[other]) / 2 for part in (helpers.slopes, helpers.constants))
    if np.any((held != helpers.ratios[other]) | (costs <= 0) | (helpers.slopes[one] * helpers.slopes[other] > 0)):
        return None
    kinks = helpers.constants[one] - helpers.slopes[one] * constants / slopes
    lowest = np.maximum(kinks, np.max([_least(presolved, helpers, side) for side in (one, other)], axis=0))
    if np.any(presolved.linear.lower[helpers.columns[one]] > lowest + _ROOM * (1 + np.abs(lowest))):
        return None
    if (squares := _squares(core, helpers)) is None:
        return None
    shares = core.cost[helpers.columns] / counts
    weights = core.weights * ~core.is_shaped + np.bincount(helpers.ratios, shares * helpers.slopes, core.ratio_count)
    plain = np.flatnonzero(weights)
    groups = (plain, 1 + 0.0 * plain, 0.0 * plain, weights[plain]), (held, slopes, constants, costs), squares
    joined: Any = tuple(np.concatenate(parts) for parts in zip(*groups))
    return joined, [len(g[0]) for g in groups], float(shares @ helpers.constants)


def _least(presolved: Presolved, helpers: Helpers, rows: Ints) -> Floats:
    slopes, ratios = helpers.slopes[rows], helpers.ratios[rows]
    ends = np.where(slopes > 0, presolved.r_low[ratios], presolved.r_high[ratios])
    return slopes * np.where(slopes == 0, 0.0, ends) + helpers.constants[rows]


def _squares(core: Problem, helpers: Helpers) -> _Mixtures | None:
    shaped = np.flatnonzero(core.is_shaped)
    functions, exponents, shifts, heights = np.zeros((4, 0)) if core.shapes is None else core.shapes[shaped].T
    bases, units = core.denominators.take(shaped), core.denominator_units[shaped]
    row_of = np.full(core.variable_count, -1)
    row_of[helpers.columns[helpers.is_exact]] = np.flatnonzero(helpers.is_exact)
    rows = row_of[bases.matrix.indices]
    if np.any(np.diff(bases.matrix.indptr) != 1) or np.any(
        (functions != Function.POWER) | (exponents != 2) | (rows < 0)
    ):
        return None
    factors, weights = units * bases.matrix.data, core.weights[shaped] * core.numerators.constant[shaped] * units
    weights = weights * heights
    constants = factors * helpers.constants[rows] + units * bases.constant - shifts
    return helpers.ratios[rows], factors * helpers.slopes[rows], constants, weights


def _free_places(matrix: Floats) -> Ints:
    """Returns the columns that are left once the best pivots have been taken."""
    count, width = matrix.shape
    return np.sort(scipy.linalg.qr(matrix, mode="r", pivoting=True)[1][count:]) if count else np.arange(width)


def _solved(equations: Floats, free: Ints) -> Floats | None:
    """Returns each column in terms of the free ones, or None if the equations are nearly dependent in the others."""
    count, width = len(equations), equations.shape[1] - 1
    basic = np.delete(np.arange(width), free)
    spread = np.zeros((width, len(free) + 1))
    spread[free, np.arange(len(free))] = 1.0
    if count:
        if not np.linalg.cond(equations[:, basic]) < _WORST_CONDITION:
            return None
        spread[basic] = -np.linalg.solve(equations[:, basic], equations[:, [*free, -1]])
    return spread


def _sides(linear: Polyhedron, bodies: Floats, used: Ints, free: Ints) -> Floats:
    """Returns the inequalities, and the bounds of the columns solved for, as functions that may not be positive."""
    basic, is_inequality = np.delete(np.arange(len(used)), free), linear.row_lower < linear.row_upper
    bodies = np.vstack([bodies[is_inequality], np.eye(len(used) + 1)[basic]])
    tables = []
    for sign, of_rows, of_columns in (1.0, linear.row_upper, linear.upper), (-1.0, linear.row_lower, linear.lower):
        sides = np.append(of_rows[is_inequality], of_columns[used[basic]])
        tables.append(sign * bodies[np.isfinite(sides)])
        tables[-1][:, -1] -= sign * sides[np.isfinite(sides)]
    return np.vstack(tables)
