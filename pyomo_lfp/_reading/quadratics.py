"""Finds the convex quadratics among the products and squares of one sum.

Terms that share variables form a group. Squares with weights of one sign are their own factors. Any other group has
its squares completed. Squares that hardly overlap are left alone, as a curve for each is the stronger relaxation.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from .._algebra.affine import Affine
from .._algebra.arrays import Floats, Ints, Mask, row_reduce, scaled, with_column
from .._algebra.elimination import TooDense
from .._algebra.semidefinite import Indefinite
from .._problem.quadratics import Quadratic
from .._runtime.clock import Clock
from .completion import completed
from .constants import NOT_FINITE, STRIDE
from .errors import BadTerm
from .linear import Columns, Linear, LinearStack
from .plain_products import PlainProducts

_MOST_SQUARES = 12  # curves for one form; branching on more would hardly ever end
_MOST_IN_INDEFINITE = 12  # variables of a dense form that is taken product by product
_FEWEST_SQUARES = 10  # fewer are cheap as curves, however they overlap
_OVERLAP = 3  # variables in the average square, from which one convex term is quicker than curves
_SAME_ENTRY = 1e-15  # relative; the two factors of a square differ by a few roundings at most
_INDEFINITE = (
    "it is a quadratic form that is neither convex nor concave: scaled to a unit diagonal, its eigenvalues range from "
    "{:.3g} to {:.3g}{}. If it is a covariance, correct the data, or use a general nonlinear solver"
)
_TOO_DENSE = "its factors would tie many thousands of variables each to all the others. Write it as a sum of squares"


class Found(NamedTuple):
    """The terms in `members` add up to `sign * quadratic + rest`, or under a root to the quadratic's square."""

    quadratic: Quadratic
    members: Ints
    sign: float
    rest: Linear
    can_split: bool
    """Whether its terms might be rewritten one by one instead."""
    has_cross_terms: bool = False

    @property
    def can_be_squares(self) -> bool:
        """Whether a curve for each of its factors would be few enough to branch on."""
        return self.has_cross_terms and len(self.quadratic.columns) <= _MOST_SQUARES and self.quadratic.deficit is None

    def factors(self) -> list[Linear]:
        quadratic = self.quadratic
        return [Linear.of(quadratic.columns, *row) for row in zip(quadratic.matrix, quadratic.constant.tolist())]


class Products:
    """Each is `factor * node`, where the node is `size * left * right`."""

    def __init__(self, columns: Columns, clock: Clock) -> None:
        self._columns, self._clock = columns, clock
        self._single: list[tuple[Any, float, Linear, Linear]] = []
        self._plain: list[tuple[PlainProducts, float]] = []

    def __bool__(self) -> bool:
        return bool(self._single or self._plain)

    def add(self, node: Any, factor: float, left: Linear, right: Linear) -> None:
        self._single.append((node, factor, left, right))

    def add_plain(self, products: PlainProducts, factor: float) -> None:
        if factor and products.nodes:
            self._plain.append((products, factor))

    def terms(self, which: Ints) -> list[tuple[Any, float]]:
        """Each node, with its factor."""
        nodes, factors = self._typed
        return [(nodes[k], factors[k]) for k in which.tolist()]

    def changed(self, which: Ints, change: Callable[[Linear], Linear]) -> Products | None:
        """Returns some of the terms with other factors of the same values, or None if no factor changes."""
        products, has_changed = Products(self._columns, self._clock), False
        weights, *sides = self._parts
        for k, (node, factor) in self._clock.each(zip(which.tolist(), self.terms(which))):
            typed = [_row(side, k) for side in sides]
            left, right = map(change, typed)
            has_changed |= left is not typed[0] or right is not typed[1]
            products.add(node, factor, left.times(weights[k] / factor), right)
        return products if has_changed else None

    def __len__(self) -> int:
        return len(self._single) + sum(len(plain.nodes) for plain, _ in self._plain)

    def quadratics(self, whole: Any, may_be_ratios: bool) -> list[Found]:
        """`may_be_ratios` says whether the sum is a whole row, in which a product could stand for a ratio."""
        if len(self) == 1 and (self._plain or self._single[0][2].columns != self._single[0][3].columns):
            return []
        is_real, found = self._is_real[0] & self._is_real[1], []
        is_cross = is_real & ~self._is_square
        if not is_cross.any() and len(self) < _FEWEST_SQUARES:
            return []
        for group in self._groups(np.arange(len(self))):
            self._clock.check()
            if not is_cross[group].any():
                if is_real[group].all() and self._overlap(group) and (squares := self._of_squares(group, None)):
                    found.append(squares)
            elif not is_real[group].all() and (mixed := self._expanded(group, None, whole, True)):
                found.append(mixed)
            else:
                parts = (part for part in self._groups(group[is_real[group]]) if is_cross[part].any())
                found += filter(None, (self._expanded(part, None, whole, may_be_ratios) for part in parts))
        return found

    def norm(self, rest: Linear, whole: Any) -> Found | None:
        """If all the terms and `rest` together are the square of one."""
        every = np.arange(len(self))
        if self._is_square.all() and not rest.columns and rest.constant >= 0:
            return self._of_squares(every, rest.constant)
        return self._expanded(every, rest, whole, True)

    @cached_property
    def _typed(self) -> tuple[list[Any], list[float]]:
        nodes, factors = [term[0] for term in self._single], [term[1] for term in self._single]
        for plain, factor in self._plain:
            nodes += plain.nodes
            factors += [factor] * len(plain.nodes)
        return nodes, factors

    @cached_property
    def _parts(self) -> tuple[Floats, Affine, Affine]:
        width, sides = len(self._columns.variables), []
        weights = np.concatenate([[term[1] for term in self._single], *(p.weights * f for p, f in self._plain)])
        for side in 0, 1:
            stack, own = LinearStack(), np.concatenate([[], *(p.columns[:, side] for p, _ in self._plain)]).astype(int)
            for count, term in enumerate(self._single):
                if not count % STRIDE:
                    self._clock.check()
                stack.append(term[3] if side else term[2])
            shifts = np.concatenate([[], *(p.shifts[:, side] for p, _ in self._plain)])
            plain = sp.csr_array((np.ones(len(own)), own, np.arange(len(own) + 1)), shape=(len(own), width))
            sides.append(Affine.stacked(stack.affine(width), Affine(plain, shifts)))
        for k in np.flatnonzero(~np.isfinite(weights + sum(side(np.ones(width)) * 0 for side in sides)))[:1]:
            raise BadTerm(self.terms(np.array([k]))[0][0], NOT_FINITE)
        return weights, sides[0], sides[1]

    @cached_property
    def _multiples(self) -> Floats:
        """What the right factor is of the left one, or NaN."""
        left, right = (with_column(side.matrix, side.constant) for side in self._parts[1:])
        factors = right.data[right.indptr[:-1]] / left.data[left.indptr[:-1]]
        # Each entry is judged by its own size, as the variables may have very different units.
        excess = sp.csr_array(abs(scaled(left, factors) - right) - _SAME_ENTRY * abs(right))
        return np.where(row_reduce(np.maximum, excess, excess.data) <= 0, factors, np.nan)

    @property
    def _is_square(self) -> Mask:
        return ~np.isnan(self._multiples)

    @cached_property
    def _is_real(self) -> list[Mask]:
        """For each side, the factors that hold more than integers."""
        matrices, is_real = [side.matrix for side in self._parts[1:]], np.zeros(self._parts[1].matrix.shape[1])
        used = np.unique(np.concatenate([matrix.indices for matrix in matrices]))
        is_real[used] = [not self._columns.is_integer(j) for j in used.tolist()]
        return [abs(matrix) @ is_real > 0 for matrix in matrices]

    def _groups(self, which: Ints) -> list[Ints]:
        self._clock.check()
        holds = sp.csr_array(abs(self._parts[1].matrix[which]) + abs(self._parts[2].matrix[which]))
        used, places = np.unique(holds.indices, return_inverse=True)
        firsts = np.repeat(places[holds.indptr[:-1]], np.diff(holds.indptr))
        links = sp.csr_array((np.ones(len(places)), (firsts, places)), shape=(len(used), len(used)))
        labels = connected_components(links, directed=False)[1][places[holds.indptr[:-1]]]
        order = np.argsort(labels, kind="stable")
        return np.split(which[order], np.flatnonzero(np.diff(labels[order])) + 1)

    def _overlap(self, group: Ints) -> bool:
        lengths = np.diff(self._parts[1].matrix.indptr)[group] if len(group) >= _FEWEST_SQUARES else np.zeros(1)
        return bool(lengths.mean() >= _OVERLAP)

    def _of_squares(self, group: Ints, under_root: float | None) -> Found | None:
        weights = self._parts[0][group] * self._multiples[group]
        sign = 1.0 if under_root is not None else float(np.sign(weights[0]))
        if not np.all(sign * weights > 0):
            return None
        rows = self._parts[1].take(group).times(np.sqrt(sign * weights))
        if under_root:
            rows = Affine.stacked(rows, Affine.of_vector(np.zeros(rows.matrix.shape[1]), np.sqrt(under_root)))
        used = np.unique(rows.matrix.indices)
        quadratic = Quadratic.of(used, rows.matrix[:, used], rows.constant, under_root is not None, None, self._clock)
        return Found(quadratic, group, sign, Linear(), True)

    def _expanded(self, group: Ints, under_root: Linear | None, whole: Any, may_fail: bool) -> Found | None:
        weights, left, right = self._parts[0][group], *(side.take(group) for side in self._parts[1:])
        used = np.union1d(left.matrix.indices, right.matrix.indices)
        left, right = (Affine(side.matrix[:, used], side.constant) for side in (left, right))
        is_real = self._is_real[0][group] & self._is_real[1][group]
        crosses = int(np.count_nonzero(is_real & ~self._is_square[group]))
        # Products with one common factor, which may stand for a ratio, have fewer pairs than variables.
        is_sparse = crosses < 2 * len(used)
        has_other_reading = is_sparse and (may_fail or len(used) > _MOST_SQUARES)
        linear = None
        if under_root is not None:
            if not np.isin(under_root.columns, used).all():
                return None
            slopes = np.zeros(len(used))
            slopes[np.searchsorted(used, under_root.columns)] = under_root.coefficients
            linear = Affine.of_vector(slopes, under_root.constant)
        try:
            square = completed(weights, left, right, linear, self._clock)
        except TooDense:
            if is_sparse:
                return None
            raise BadTerm(whole, _TOO_DENSE) from None
        except Indefinite as fault:
            if under_root is not None or is_sparse or not is_real.all() or not _is_like_a_covariance(left, right):
                return None
            ends = sorted([fault.least, fault.most])
            raise BadTerm(whole, _INDEFINITE.format(*ends, "" if fault.is_exact else " or beyond")) from None
        if square is None:
            return None
        is_root = under_root is not None
        quadratic = Quadratic.of(used, square.matrix, square.constant, is_root, square.deficit, self._clock)
        quadratic = replace(quadratic, centre=square.centre if square.centre.any() else None)
        rest = Linear.of(used, square.slopes, square.level)
        can_split = not crosses or (has_other_reading and not is_root)
        return Found(quadratic, group, square.sign, rest, can_split, crosses > 0)


def _row(functions: Affine, k: int) -> Linear:
    matrix, span = functions.matrix, slice(*functions.matrix.indptr[k : k + 2])
    return Linear.of(matrix.indices[span], matrix.data[span], float(functions.constant[k]))


def _is_like_a_covariance(left: Affine, right: Affine) -> bool:
    """Says whether a dense form squares each of its variables, and has more than its products could be searched in."""
    is_squared = abs(left.matrix).multiply(abs(right.matrix)).sum(axis=0) > 0
    return len(is_squared) > _MOST_IN_INDEFINITE and bool(is_squared.all())
