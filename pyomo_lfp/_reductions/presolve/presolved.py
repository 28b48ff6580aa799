"""The prepared problem that a method searches."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..._algebra import tolerances as tol
from ..._algebra.affine import Polyhedron
from ..._algebra.arrays import Floats, Ints, Mask, row_reduce, with_column, with_entries
from ..._lp.mip import has_wide_rows
from ..._problem.helpers import Helpers
from ..._problem.problem import Problem
from .shaped_curve import ShapedCurve
from .signs import Oriented

_MIP_FLOOR, _HIDDEN_TERM = 1e-5, 1e-7
_MOST_SUMS = 10
_LEAST_FLOOR = 10 * tol.ZERO_DENOMINATOR


@dataclass(frozen=True, eq=False)
class Presolved:
    """`problem` judges points. The feasible set is `linear` cut by the rows of `core`.

    `core` has only the rows that cannot be made linear, and only the ratios that still matter (`ratio_indices`).
    Its denominators are non-negative, and its numerators are signed so that a ratio that is not `two_sided` is
    never better for being larger.
    """

    problem: Problem
    core: Problem
    ratio_indices: Ints
    two_sided: Mask
    linear: Polyhedron
    implied: tuple[Floats, Floats]
    z_low: Floats
    z_high: Floats
    r_low: Floats
    r_high: Floats
    z_floor: Floats
    """The denominators' true least values. `z_low` is zero where they are too small for an LP to see."""

    @property
    def z_noise(self) -> Floats:
        """A denominator that stays below this is zero. None does that has a floor, such as a guard."""
        matrix, constant = self.core.denominators.matrix, self.core.denominators.constant
        smallest = np.minimum(row_reduce(np.minimum, matrix, np.abs(matrix.data)), np.where(constant, abs(constant), 1))
        return np.where(self.z_floor > 0, 0.0, tol.SMALLEST_DENOMINATOR * np.minimum(smallest, 1.0))

    @cached_property
    def has_hidden_terms(self) -> Mask:
        """The denominators that can be positive yet too small for an LP to see.

        Such a point lies very far out on the homogeneous cone, where bounds are not safe.
        """
        return (self.z_low == 0) & (self.z_noise < _HIDDEN_TERM * tol.SMALLEST_DENOMINATOR)

    @cached_property
    def ratios_suit_mip(self) -> bool:
        """Whether every term of every ratio is well above the MIP solver's tolerances, whose bound is not checked."""
        parts = (with_column(f.matrix, f.constant) for f in (self.core.numerators, self.core.denominators))
        return not any(map(has_wide_rows, parts)) and not np.any((self.z_floor > 0) & (self.z_floor < _MIP_FLOOR))

    @cached_property
    def suits_mip(self) -> bool:
        return self.ratios_suit_mip and not any(map(has_wide_rows, (self.linear.matrix, self.core.region.matrix)))

    @cached_property
    def limited_sums(self) -> list[tuple[Floats, float]]:
        """The first few rows that read `weights @ r <= side`, with no linear term and no negative weight."""
        region, uses, sums = self.core.region, self.core.row_weights, []
        for k in np.flatnonzero(np.diff(region.matrix.indptr) == 0)[:_MOST_SUMS].tolist():
            weights = uses[[k]].toarray()[0]
            sums += [(weights, float(region.row_upper[k])), (-weights, -float(region.row_lower[k]))]
        return [(weights, side) for weights, side in sums if side < np.inf and weights.min() >= 0]

    @cached_property
    def product_columns(self) -> Ints:
        return _product_columns(self.core)

    @property
    def is_product(self) -> Mask:
        return self.product_columns >= 0

    @cached_property
    def helpers(self) -> Helpers | None:
        return Helpers.of(self.problem)

    @property
    def has_curved_rows(self) -> bool:
        return len(self.core.row_units) > 0

    @property
    def has_plain_ratios(self) -> bool:
        """Whether every ratio is in the objective alone, and there is no curve or quadratic."""
        return not (self.has_curved_rows or self.core.has_curves)

    @property
    def is_binary(self) -> Mask:
        return self.core.integer & (self.linear.lower >= 0) & (self.linear.upper <= 1)

    @property
    def is_open(self) -> bool:
        """Whether a ratio may reach a zero denominator or infinity."""
        return bool(np.any(self.z_low == 0) or np.isinf(self.z_high).any() or np.isinf(self.r_high - self.r_low).any())

    @classmethod
    def of(cls, oriented: Oriented) -> Presolved:
        problem, enclosure = oriented.problem, oriented.enclosure
        core = problem.take_rows(np.flatnonzero(oriented.curved))
        r_low, r_high = enclosure.ratio_ranges(core.numerators, core.denominators, oriented.z_low, oriented.z_high)
        for i in np.flatnonzero(core.is_shaped).tolist():
            r_low[i], r_high[i] = ShapedCurve.of(core, i).range_over(oriented.z_low[i], oriented.z_high[i])
        implied = enclosure.lower, enclosure.upper
        if len(core.row_units):
            core = _without_slack_sides(core, implied, r_low, r_high)
            _narrow_products(core, implied, r_low, r_high)
        uses = core.row_weights.tocoo()
        capped, floored = np.isfinite(core.region.row_upper)[uses.row], np.isfinite(core.region.row_lower)[uses.row]
        wants_low, wants_high = core.weights > 0, core.weights < 0
        wants_low[uses.col[np.where(uses.data > 0, capped, floored)]] = True
        wants_high[uses.col[np.where(uses.data > 0, floored, capped)]] = True
        flip = wants_high & ~wants_low
        r_low, r_high = np.where(flip, -r_high, r_low), np.where(flip, -r_low, r_high)
        z_low = np.where(oriented.z_low > _LEAST_FLOOR, oriented.z_low, 0.0)
        live = np.flatnonzero(wants_low | wants_high | (z_low == 0))
        linear = oriented.linear
        if problem.has_integers:
            lower, upper = (np.where(problem.integer, *pair) for pair in zip(implied, (linear.lower, linear.upper)))
            linear = replace(linear, lower=lower, upper=upper)
        return cls(
            problem,
            core.with_signs(np.where(flip, -1.0, 1.0), np.ones(len(flip))).take_ratios(live),
            live,
            (wants_low & wants_high)[live],
            linear,
            implied,
            *(ends[live] for ends in (z_low, oriented.z_high, r_low, r_high, oriented.z_low)),
        )


def _product_columns(core: Problem) -> Ints:
    """Returns for each ratio the product that it stands for, or -1. Its row defines that column of its numerator."""
    uses, defined, columns = core.row_weights, core.defined_columns, np.full(core.ratio_count, -1)
    if len(rows := np.flatnonzero((np.diff(uses.indptr) == 1) & (defined >= 0))):
        ratios = uses.indices[uses.indptr[rows]]
        is_product = np.asarray(core.numerators.matrix[ratios, defined[rows]]).ravel() != 0
        columns[ratios[is_product]] = defined[rows[is_product]]
    return columns


def _narrow_products(core: Problem, box: tuple[Floats, Floats], r_low: Floats, r_high: Floats) -> None:
    """Narrows the range of each product's ratio, in place, to that of the factor which it is held to."""
    uses = core.row_weights
    rows = np.flatnonzero((np.diff(uses.indptr) == 1) & (abs(uses) @ (1.0 * (_product_columns(core) >= 0)) > 0))
    if not len(rows):
        return
    ratios, weights = uses.indices[uses.indptr[rows]], uses.data[uses.indptr[rows]]
    low, high = core.rows.take(rows).intervals(*box)
    sides = np.array([core.region.row_lower[rows], core.region.row_upper[rows]])
    # A point may miss a row by the tolerance.
    slack = np.outer([-1, 1], np.ones(len(rows))) * tol.ROW * (1 + np.abs(sides) + np.abs([high, low]))
    ends = np.sort((sides - [high, low] + slack) / weights, axis=0)
    least, most = r_low.copy(), r_high.copy()
    np.maximum.at(least, ratios, ends[0])
    np.minimum.at(most, ratios, ends[1])
    is_open = least < most
    r_low[is_open], r_high[is_open] = least[is_open], most[is_open]


def _without_slack_sides(core: Problem, box: tuple[Floats, Floats], r_low: Floats, r_high: Floats) -> Problem:
    low, high = core.rows.intervals(*box)
    weights = core.row_weights
    rising, falling = (with_entries(weights, part(weights.data, 0)).copy() for part in (np.maximum, np.minimum))
    rising.eliminate_zeros()
    falling.eliminate_zeros()
    row_lower = np.where(
        low + rising @ r_low + falling @ r_high >= core.region.row_lower, -np.inf, core.region.row_lower
    )
    row_upper = np.where(
        high + rising @ r_high + falling @ r_low <= core.region.row_upper, np.inf, core.region.row_upper
    )
    core = replace(core, region=replace(core.region, row_lower=row_lower, row_upper=row_upper))
    return core.take_rows(np.flatnonzero(np.isfinite(row_lower) | np.isfinite(row_upper)))
