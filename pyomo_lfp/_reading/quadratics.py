"""Finds the convex quadratics among the products and squares of one sum.

Terms that share variables form a group. Squares with weights of one sign are their own factors. Any other group is
expanded, scaled to a unit diagonal, and factored by its eigenvectors. Squares that hardly overlap are left alone, as a
curve for each is the stronger relaxation.
"""

from __future__ import annotations

from array import array
from collections.abc import Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import scipy.linalg
import scipy.sparse as sp
from pyomo.core.expr import numeric_expr as ex
from scipy.sparse.csgraph import connected_components

from .._problem import Affine, Floats, Ints, Mask, Sparse, row_reduce, scaled, with_column
from .._quadratics import Quadratic
from .constants import NOT_FINITE, Constants
from .errors import BadTerm
from .linear import Columns, Linear, LinearStack

_NOISE = 1e-13  # of the largest eigenvalue
_ROUNDED = 1e-4  # likewise; a negative one up to this may come from data that were rounded
_MOST_VARIABLES, _MOST_SQUARES = 5000, 12
_FEWEST_SQUARES, _OVERLAP = 10, 3
_INDEFINITE = (
    "it is a quadratic form that is neither convex nor concave: scaled to a unit diagonal, its eigenvalues range from "
    "{:.3g} to {:.3g}. If it is a covariance, correct the data, or use a general nonlinear solver"
)
_TOO_LARGE = f"it multiplies more than {_MOST_VARIABLES} variables with one another. Write it as a sum of squares"


class PlainProducts(NamedTuple):
    """Terms of the form `weight * (x + a) * (y + b)`, of which a covariance matrix has very many."""

    nodes: list[Any]
    weights: Floats
    columns: Ints
    shifts: Floats
    """There are two columns and two shifts for each."""


def plain_products(terms: Sequence[Any], columns: Columns, constants: Constants) -> tuple[PlainProducts, list[Any]]:
    """Also returns the other terms."""
    nodes, others, weights, shifts, variables = [], [], array("d"), array("d"), list[Any]()
    for term in terms:
        if term.__class__ is ex.ProductExpression:
            (left, right), weight = term.args, 1.0
            if right.__class__ is ex.ProductExpression and (number := constants.value(left)) is not None:
                (left, right), weight = right.args, number
            if (first := _plain_factor(left, constants)) and (second := _plain_factor(right, constants)):
                if weight := weight * first[0] * second[0]:
                    nodes.append(term)
                    weights.append(weight)
                    variables += first[1], second[1]
                    shifts.extend((first[2], second[2]))
                continue
        others.append(term)
    pairs = columns.numbers(variables).reshape(-1, 2), np.array(shifts).reshape(-1, 2)
    return PlainProducts(nodes, np.array(weights), *pairs), others


def _plain_factor(node: Any, constants: Constants) -> tuple[float, Any, float] | None:
    """As a factor, a free variable and a shift."""
    kind, factor, shift = node.__class__, 1.0, 0.0
    if kind is ex.ProductExpression and (number := constants.value(node.args[0])) is not None:
        node, factor = node.args[1], number
        kind = node.__class__
    if kind is ex.LinearExpression and node.nargs() == 2 and (number := constants.value(node.args[1])) is not None:
        node, shift = node.args[0], number
    elif kind is ex.MonomialTermExpression:
        number, node = node.args
        factor *= number if number.__class__ is float else constants.value(number) or 0.0
    return None if getattr(node, "fixed", True) else (factor, node, shift)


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

    def __init__(self, columns: Columns) -> None:
        self._columns = columns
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
        nodes = [term[0] for term in self._single] + [node for plain, _ in self._plain for node in plain.nodes]
        factors = [term[1] for term in self._single] + [f for plain, f in self._plain for _ in plain.nodes]
        return [(nodes[k], factors[k]) for k in which.tolist()]

    def __len__(self) -> int:
        return len(self._single) + sum(len(plain.nodes) for plain, _ in self._plain)

    def quadratics(self, whole: Any, may_be_ratios: bool) -> list[Found]:
        """`may_be_ratios` says whether the sum is a whole row, in which a product could stand for a ratio."""
        if len(self) == 1:
            return []
        is_real, found = self._is_real[0] & self._is_real[1], []
        is_cross = is_real & ~self._is_square
        if not is_cross.any() and len(self) < _FEWEST_SQUARES:
            return []
        for group in self._groups(np.arange(len(self))):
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
    def _parts(self) -> tuple[Floats, Affine, Affine]:
        width, sides = len(self._columns.variables), []
        weights = np.concatenate([[term[1] for term in self._single], *(p.weights * f for p, f in self._plain)])
        for side in 0, 1:
            stack, own = LinearStack(), np.concatenate([[], *(p.columns[:, side] for p, _ in self._plain)]).astype(int)
            for term in self._single:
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
        rest = abs(sp.csr_array(scaled(left, factors) - right))
        sizes = row_reduce(np.maximum, right, np.abs(right.data))
        return np.where(row_reduce(np.maximum, rest, rest.data) <= 1e-15 * sizes, factors, np.nan)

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
        quadratic = Quadratic.of(used, rows.matrix[:, used], rows.constant, under_root is not None, None)
        return Found(quadratic, group, sign, Linear(), True)

    def _expanded(self, group: Ints, under_root: Linear | None, whole: Any, may_fail: bool) -> Found | None:
        weights, left, right = self._parts[0][group], *(side.take(group) for side in self._parts[1:])
        used = np.union1d(left.matrix.indices, right.matrix.indices)
        left_rows, right_rows = (with_column(side.matrix[:, used], side.constant) for side in (left, right))
        gram: Sparse = sp.csr_array(left_rows.T @ scaled(right_rows, weights))
        gram, count = sp.csr_array((gram + gram.T) / 2), len(used)
        # Products with one common factor, which may stand for a ratio, have fewer pairs than variables.
        is_real = self._is_real[0][group] & self._is_real[1][group]
        crosses = int(np.count_nonzero(is_real & ~self._is_square[group]))
        can_split = crosses < 2 * count
        diagonal = gram.diagonal()[:-1]
        sign = 1.0 if under_root is not None or diagonal.sum() >= 0 else -1.0
        is_used = abs(gram[:-1]) @ np.ones(count + 1) > 0
        if not np.all(diagonal[is_used]) or not is_used.any() or (count > _MOST_VARIABLES and may_fail and can_split):
            return None
        if count > _MOST_VARIABLES:
            raise BadTerm(whole, _TOO_LARGE)
        matrix, rest = sign * gram.toarray(), Linear()
        if under_root is None:
            rest = Linear.of(used, 2 * sign * matrix[-1, :-1], sign * float(matrix[-1, -1]))
            matrix[-1] = matrix[:, -1] = 0.0
        elif not np.isin(under_root.columns, used).all():
            return None
        else:
            matrix[-1, np.searchsorted(used, under_root.columns)] += np.array(under_root.coefficients) / 2
            matrix[:, -1], matrix[-1, -1] = matrix[-1].copy(), matrix[-1, -1] + under_root.constant
        if matrix[-1].any() and not matrix[-1, -1]:
            return None
        factors, deficit, least, most = _factored(matrix)
        if least >= -_ROUNDED * most and (deficit is None or not matrix[-1].any()):
            deficit = None if deficit is None else deficit[:-1]
            quadratic = Quadratic.of(used, factors[:, :-1], factors[:, -1], under_root is not None, deficit)
            return Found(
                quadratic,
                group,
                sign,
                rest,
                not crosses or (can_split and may_fail and under_root is None),
                crosses > 0,
            )
        if under_root is None and is_real.all() and not (may_fail and can_split):
            raise BadTerm(whole, _INDEFINITE.format(*sorted([sign * least, sign * most])))
        return None


def _factored(matrix: Floats) -> tuple[Floats, Floats | None, float, float]:
    """F and a deficit with `F'F - diag(deficit) = matrix`, and the least and greatest scaled eigenvalue."""
    used = np.flatnonzero(matrix.any(axis=0))
    sizes = np.sqrt(np.abs(np.diagonal(matrix)[used]))
    sizes[sizes == 0] = 1.0
    values, vectors = scipy.linalg.eigh(matrix[np.ix_(used, used)] / np.outer(sizes, sizes), check_finite=False)
    least, most, deficit = float(values[0]), float(values[-1]), None
    if least < -_NOISE * most:
        deficit, values = np.zeros(len(matrix)), values - least
        deficit[used] = -least * sizes**2
    kept = np.flatnonzero(values > _NOISE / 10 * most)
    factors = np.zeros((len(kept), len(matrix)))
    factors[:, used] = (vectors[:, kept] * np.sqrt(values[kept])).T * sizes
    return factors, deficit, least, most
