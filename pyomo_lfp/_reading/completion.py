"""Writes a sum of products of affine factors as `|F x + f|²` and an affine rest, without losing its digits.

Multiplied out about the origin, `(x - 1e6)² + 0.25` would be a difference of huge terms. So the sum is expanded about
the centre c at which its factors are least. With d = x - c, it is

    d'Q d + 2 h·d + value  =  |F d + v|² + value - |v|²,    where F'F = Q and F'v = h.

Only the factors' values at c enter h and the value, and those are as small as the typed terms are there. Q is scaled
to a unit diagonal, so no choice depends on the variables' units.

A product of two long factors would fill Q. Each such factor is therefore first taken as a variable of its own, which
keeps a factor model as sparse as it was typed.
"""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from .._algebra import tolerances as tol
from .._algebra.affine import Affine
from .._algebra.arrays import Floats, Sparse, row_reduce, scaled
from .._algebra.elimination import TooDense
from .._algebra.least_squares import least_squares
from .._algebra.products import cross_product
from .._algebra.rounding import all_settled
from .._algebra.semidefinite import Factors, Indefinite, factor_semidefinite
from .._runtime.clock import Clock
from .long_factors import with_long_factors_named

_ROUNDED = 1e-4  # of the largest eigenvalue; a negative one up to this may come from data that were rounded
_OUT_OF_RANGE = 1e-13  # of the terms of h; the factors of a singular Q are no more accurate than this
_MOST_GROWTH = 16  # of the terms, by completing a square; more would cost digits that the typed sum has
_MOST_PAIRS = 5000**2  # of variables in one product that is multiplied out; they take about a gigabyte
_MOST_MOVES = 3  # of the centre; each gains nearly all the digits that are missing


class Completed(NamedTuple):
    """The sum is `sign * (|matrix @ x + constant|² - deficit @ x²) + slopes @ x + level`."""

    matrix: Any
    constant: Floats
    deficit: Floats | None
    sign: float
    slopes: Floats
    level: float
    centre: Floats


class _Expansion(NamedTuple):
    """The sum about one centre, with the errors that rounding may have left."""

    centre: Floats
    half_gradient: Floats
    gradient_noise: Floats
    value: float
    terms: float
    """The absolute values of the terms of the value add up to this."""
    value_noise: float


def completed(
    weights: Floats, left: Affine, right: Affine, under_root: Affine | None, clock: Clock
) -> Completed | None:
    """Completes the squares of `weights @ (left * right)`. Raises `Indefinite` or `TooDense`.

    Under a root, the one function `under_root` is part of the sum, and no rest is allowed. Returns None if the sum
    is then no square, or if it multiplies a variable by others but not by itself.
    """
    if named := with_long_factors_named(left, right, clock):
        if found := _through_names(weights, *named, under_root, clock):
            return found
        if not np.all(weights @ left.matrix.multiply(right.matrix)):
            return None
        if (np.diff(left.matrix.indptr).astype(float) * np.diff(right.matrix.indptr)).max() > _MOST_PAIRS:
            raise TooDense
    return _Sum(weights, left, right, under_root, clock).completed()


def _through_names(
    weights: Floats, left: Affine, right: Affine, names: Affine, under_root: Affine | None, clock: Clock
) -> Completed | None:
    """Returns None unless the sum is convex or concave whatever values the names take."""
    width = names.matrix.shape[1]
    if under_root is not None:
        under_root = Affine.of_vector(np.append(under_root.vector(0), np.zeros(len(names))), under_root.constant[0])
    try:
        found = _Sum(weights, left, right, under_root, clock).completed()
    except Indefinite:
        return None
    if found is None or found.deficit is not None:
        return None
    meaning = Affine.stacked(Affine(sp.csr_array(sp.eye_array(width)), np.zeros(width)), names)
    rows = sp.csr_array(found.matrix)
    return found._replace(
        matrix=cross_product(sp.csr_array(rows.T), meaning.matrix, clock),
        constant=found.constant + rows @ meaning.constant,
        slopes=found.slopes @ meaning.matrix,
        level=found.level + float(found.slopes @ meaning.constant),
        centre=found.centre[:width],
    )


class _Sum:
    def __init__(self, weights: Floats, left: Affine, right: Affine, under_root: Affine | None, clock: Clock) -> None:
        self._left, self._right, self._clock = left, right, clock
        self._is_root = under_root is not None
        self._linear = Affine.of_vector(np.zeros(left.matrix.shape[1])) if under_root is None else under_root
        gram = cross_product(left.matrix, scaled(right.matrix, weights), clock)
        diagonal = gram.diagonal()
        self._sign = 1.0 if self._is_root or np.sign(diagonal).sum() >= 0 else -1.0
        self._weights = self._sign * weights
        self._gram: Sparse = sp.csr_array((gram + gram.T) * (self._sign / 2))
        self._gram.eliminate_zeros()
        self._used = np.flatnonzero(np.diff(self._gram.indptr))
        self._sizes = np.sqrt(np.abs(diagonal[self._used]))

    def completed(self) -> Completed | None:
        used, sizes = self._used, self._sizes
        if not (len(used) and sizes.all()):
            return None
        gram = self._gram if len(used) == self._gram.shape[0] else self._gram[used][:, used]
        try:
            factors = factor_semidefinite(scaled(gram, 1 / sizes, 1 / sizes), _ROUNDED, self._clock)
        except Indefinite as fault:
            raise Indefinite(self._sign * fault.least, self._sign * fault.most, fault.is_exact) from None
        at = self._about(np.zeros(self._gram.shape[0]))
        if at.terms > abs(self._linear.constant[0]):
            # A product such as `x * (x - 1e6)` is smaller at the origin than anywhere between its factors' zeros.
            typed = self._about(self._typed_centre())
            at = typed if typed.terms < at.terms else at
        return self._as_norm(factors, at) if self._is_root else self._with_rest(factors, at)

    def _typed_centre(self) -> Floats:
        """The two factors of each product count alike, however its weight was shared between them."""
        units = np.ones(self._gram.shape[0])
        units[self._used] = 1 / self._sizes
        left, right = (
            np.sqrt(row_reduce(np.add, side.matrix, scaled(side.matrix, columns=units).data ** 2))
            for side in (self._left, self._right)
        )
        weights = np.abs(self._weights)
        factors = self._left.times(np.sqrt(weights * right / left)), self._right.times(np.sqrt(weights * left / right))
        return least_squares(Affine.stacked(*factors), self._clock)

    def _about(self, centre: Floats) -> _Expansion:
        self._clock.check()
        weights, wide = self._weights, centre.astype(np.longdouble)
        (left, left_noise), (right, right_noise) = (_values(side, wide) for side in (self._left, self._right))
        left_sizes, right_sizes = np.abs(weights * left).astype(float), np.abs(weights * right).astype(float)
        slopes = self._linear.vector(0)
        gradient = (weights * right) @ self._left.matrix + (weights * left) @ self._right.matrix + slopes
        gradient_noise = _OUT_OF_RANGE * np.abs(slopes)
        for side, sizes, errors in (self._left, right_sizes, right_noise), (self._right, left_sizes, left_noise):
            gradient_noise += (_OUT_OF_RANGE * sizes + np.abs(weights) * errors) @ abs(side.matrix)
        value = float((weights * left) @ right + slopes @ wide + self._linear.constant[0])
        terms = float(left_sizes @ np.abs(right) + self._linear.magnitudes(centre)[0])
        noise = tol.EPSILON * terms + float(left_sizes @ right_noise + right_sizes @ left_noise)
        return _Expansion(centre, gradient.astype(float) / 2, gradient_noise, value, terms, noise)

    def _offsets(self, factors: Factors, at: _Expansion) -> Floats | None:
        """Returns the v with `F'v = h`, or None if the sum has a slope along which it does not curve."""
        wanted, noise = (part[self._used] / self._sizes for part in (at.half_gradient, at.gradient_noise))
        if np.any(np.delete(np.abs(at.half_gradient) > at.gradient_noise, self._used)):
            return None
        if not wanted.any():
            return np.zeros(factors.matrix.shape[0])
        offsets = factors.solve_transposed(wanted)
        is_regular = len(offsets) == len(wanted)
        is_met = is_regular or np.linalg.norm(offsets @ factors.matrix - wanted) <= np.linalg.norm(noise)
        return offsets if is_met else None

    def _with_rest(self, factors: Factors, at: _Expansion) -> Completed:
        offsets = None if factors.shift else self._offsets(factors, at)
        if offsets is not None and offsets @ offsets <= _MOST_GROWTH * at.terms:
            slopes: Floats = np.zeros(len(at.centre))
            level = at.value - float(offsets @ offsets)
            level *= abs(level) > at.value_noise + tol.CANCELLED * float(offsets @ offsets)
        else:
            offsets, slopes = np.zeros(factors.matrix.shape[0]), 2 * at.half_gradient
            level = at.value - float(slopes @ at.centre)
        matrix, constant, deficit = self._unscaled(factors, at.centre, offsets)
        if deficit is not None:
            # The deficit belongs about the centre, but a quadratic measures it from the origin.
            slopes, level = slopes + 2 * deficit * at.centre, level - float(deficit @ at.centre**2)
        return Completed(matrix, constant, deficit, self._sign, self._sign * slopes, self._sign * level, at.centre)

    def _as_norm(self, factors: Factors, at: _Expansion) -> Completed | None:
        if factors.shift and (at.centre.any() or at.half_gradient.any()):
            return None
        offsets = self._offsets(factors, at)
        for _ in range(_MOST_MOVES):
            # The least value must not be a difference of larger numbers, so the centre moves to where it is taken.
            if offsets is None or offsets @ offsets <= max(abs(at.value) / 2, at.value_noise):
                break
            centre = at.centre.copy()
            centre[self._used] -= factors.solve(offsets) / self._sizes
            at = self._about(centre)
            offsets = self._offsets(factors, at)
        if (
            offsets is None
            or (least := at.value - float(offsets @ offsets)) < -at.value_noise - tol.CANCELLED * at.terms
        ):
            return None
        matrix, constant, deficit = self._unscaled(factors, at.centre, offsets)
        if least > at.value_noise:
            matrix = sp.vstack([matrix, sp.csr_array((1, len(at.centre)))], format="csr")
            constant = np.append(constant, math.sqrt(least))
        return Completed(matrix, constant, deficit, 1.0, np.zeros(len(at.centre)), 0.0, at.centre)

    def _unscaled(self, factors: Factors, centre: Floats, offsets: Floats) -> tuple[Sparse, Floats, Floats | None]:
        """Returns F, f and the deficit, over all the variables and in their own units."""
        rows = scaled(sp.csr_array(factors.matrix), columns=self._sizes)
        matrix = sp.csr_array((rows.data, self._used[rows.indices], rows.indptr), shape=(len(offsets), len(centre)))
        deficit = np.zeros(len(centre))
        deficit[self._used] = factors.shift * self._sizes**2
        constant = (offsets - matrix @ centre.astype(np.longdouble)).astype(float)
        return matrix, constant, deficit if factors.shift else None


def _values(factors: Affine, centre: Any) -> tuple[Any, Floats]:
    """Returns the factors' values in extended precision, and their noise. One that all but vanishes is exactly zero."""
    values, sizes = factors(centre), factors.magnitudes(centre.astype(float))
    return all_settled(values, sizes), tol.EPSILON * sizes * (values != 0)
