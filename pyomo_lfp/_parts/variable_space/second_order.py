"""A bound over a box on the whole sum, with no LP, whose error is of second order in the box's width or less.

With `u = centre + h * d` and `|d| <= 1`, a ratio with value r and denominator z at the centre is exactly

    r + g d - (g d) (e d) + (g d) (e d)² / (1 + e d),    e = h * b / z,  g = h * (a - r b) / z.

The first- and second-order terms are summed over all ratios before they are bounded, so most of them cancel. An
absolute value is at least any multiple in [-1, 1] of its argument, and rows enter with any non-negative multipliers.
The quadratic is made convex by adding multiples of `d² - 1`, and bounded by its tangent near its least point.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..._algebra.arrays import Floats
from .hinge_duals import hinge_shares
from .terms import Terms, at

# This share of a sum's terms covers its rounding, and the solution of the equations too.
ROUNDING = 1e-12
# If a denominator changes by more than this share of its value at the centre, the ratio's own range stands in.
_WIDEST = 0.9
# Any touching point gives a valid plane, and this many sweeps find a good one.
_SWEEPS = 3
# A row's dual is at most this many times the objective's slope, so that the row can be a hinge.
_LARGEST_DUAL = 1e3


class Planes(NamedTuple):
    """For each box, `level + slope @ d` is below the objective at every feasible point."""

    level: Floats
    slope: Floats
    guess: Floats
    """It is a value of d that may be nearly best."""
    blame: Floats
    """It says for each variable how much its width costs the bound."""

    @property
    def least(self) -> Floats:
        return self.level - np.abs(self.slope).sum(axis=1)


def planes_below(terms: Terms, centres: Floats, h: Floats) -> Planes:
    a, b, absolute, squared = terms.numerators[:, :-1], terms.denominators[:, :-1], terms.absolute, terms.squared
    z, spans = at(terms.denominators, centres), h @ np.abs(b).T
    is_tame = spans < _WIDEST * z
    inverse = is_tame / np.where(is_tame, z, 1.0)
    r, e_size = at(terms.numerators, centres) * inverse, spans * inverse
    g = (a - r[:, :, None] * b) * inverse[:, :, None] * h[:, None]
    g_size = np.abs(g) @ np.ones(h.shape[1])

    on_r = terms.weights * is_tame
    on_r[:, squared] *= 2 * r[:, squared]
    level, slope = at(terms.cost[None], centres)[:, 0] + _wild_floors(terms, ~is_tame), terms.cost[:-1] * h
    kinks = on_r[:, absolute].copy()
    on_r[:, absolute] *= -1
    signs, duals, guess = _multipliers(terms, centres, h, slope + _summed(on_r, g), kinks, r, g)
    on_r[:, absolute] = kinks * signs
    level += (on_r * r).sum(axis=1) - r[:, squared] ** 2 @ terms.weights[squared]
    level += (duals * at(terms.rows, centres)).sum(axis=1)
    slope = slope + _summed(on_r, g) + duals @ terms.rows[:, :-1] * h

    half = (g * (on_r * inverse)[:, :, None]).transpose(0, 2, 1) @ b * h[:, None]
    form = -(half + half.transpose(0, 2, 1)) / 2
    if len(weights := terms.weights[squared]):
        stretch = weights / (1 + np.sign(weights) * e_size[:, squared]) ** 2
        form += (g[:, squared] * stretch[:, :, None]).transpose(0, 2, 1) @ g[:, squared]
    rests = np.abs(on_r) * g_size * e_size / (1 - e_size)
    reach = np.abs(centres) + h
    sizes = (
        (at(np.abs(terms.numerators), reach) + np.abs(r) * at(np.abs(terms.denominators), reach))
        * inverse
        / (1 - e_size) ** 2
    )
    size = (np.abs(on_r) * sizes).sum(axis=1) + (duals * at(np.abs(terms.rows), reach)).sum(axis=1)
    size += at(np.abs(terms.cost)[None], reach)[:, 0] + np.abs(form).sum(axis=(1, 2))
    size += (sizes * g_size)[:, squared] @ np.abs(terms.weights[squared])
    level -= (rests * e_size).sum(axis=1) + ROUNDING * size

    blame = (
        np.abs(form).sum(axis=2)
        + (rests * inverse) @ np.abs(b) * h
        + _summed(rests * e_size / (g_size + 1e-300), np.abs(g))
    )
    blame = np.where(is_tame.all(axis=1, keepdims=True), blame, (~is_tame / (spans + 1e-300)) @ np.abs(b) * h)
    height, tilt, least_at = _below_quadratic(level, slope, form)
    return Planes(height, tilt, least_at if guess is None else guess, blame)


def _summed(weights: Floats, vectors: Floats) -> Floats:
    return (weights[:, None] @ vectors)[:, 0]


def _wild_floors(terms: Terms, is_wild: np.ndarray) -> Floats:
    """Returns the least that the terms can be whose denominators change too much over the box."""
    low, high = terms.ranges.copy()
    for part, power in (terms.absolute, 1), (terms.squared, 2):
        ends = np.maximum(np.maximum(low[part], -high[part]), 0.0), np.maximum(-low[part], high[part])
        low[part], high[part] = ends[0] ** power, ends[1] ** power
    floors = terms.weights * np.where(terms.weights > 0, low, high)
    return np.where(is_wild, floors - ROUNDING * np.abs(floors), 0.0).sum(axis=1)


def _multipliers(
    terms: Terms, centres: Floats, h: Floats, slope: Floats, kinks: Floats, r: Floats, g: Floats
) -> tuple[Floats, Floats, Floats | None]:
    """Returns the linearised problem's signs of the absolute values, duals of the rows, and least point.

    `slope` has every absolute value falling. Those that keep their sign over every box need no multiplier.
    """
    r, g = r[:, terms.absolute], g[:, terms.absolute]
    levels, spans = at(terms.rows, centres), h @ np.abs(terms.rows[:, :-1]).T
    rows, signs, duals = np.flatnonzero(np.any(levels + spans > 0, axis=0)), np.sign(r), np.zeros(levels.shape)
    is_bent = np.any(np.abs(r) < np.abs(g).sum(axis=2), axis=0)
    if not (is_bent.any() or len(rows)):
        return signs, duals, None
    slope = slope + _summed(kinks * (1 + signs) * ~is_bent, g)
    doubled = 2 * kinks[:, is_bent]
    bent = doubled[:, :, None] * g[:, is_bent]
    scale = np.abs(slope).sum(axis=1) + np.abs(bent).sum(axis=(1, 2))
    most = _LARGEST_DUAL * scale[:, None] / (spans[:, rows] + np.abs(levels[:, rows]) + 1e-100)
    slopes = np.concatenate([bent, most[:, :, None] * terms.rows[rows, :-1] * h[:, None]], axis=1)
    with np.errstate(all="ignore"):
        shares, guess = hinge_shares(slope, np.hstack([doubled * r[:, is_bent], most * levels[:, rows]]), slopes)
    signs[:, is_bent], duals[:, rows] = 2 * shares[:, : bent.shape[1]] - 1, most * shares[:, bent.shape[1] :]
    return signs, duals, guess


def _below_quadratic(level: Floats, slope: Floats, form: Floats) -> tuple[Floats, Floats, Floats]:
    """Returns a plane below `level + slope @ d + d @ form @ d` over the unit box, and where it touches."""
    n = slope.shape[1]
    sizes = np.abs(form).sum(axis=2)
    roots = np.sqrt(sizes + 1e-6 * sizes.max(axis=1, keepdims=True) + 1e-200)
    least = np.linalg.eigvalsh(form / roots[:, :, None] / roots[:, None])[:, :1]
    shifts = (np.maximum(-least, 0.0) + ROUNDING) * roots**2
    form, d = form + shifts[:, :, None] * np.eye(n), np.zeros(slope.shape)
    for j in list(range(n)) * _SWEEPS:
        step = (slope[:, j] / 2 + np.einsum("ki,ki->k", form[:, j], d)) / form[:, j, j]
        d[:, j] = np.minimum(np.maximum(d[:, j] - step, -1.0), 1.0)
    bend = (form @ d[:, :, None])[:, :, 0]
    return level - shifts.sum(axis=1) - (bend * d).sum(axis=1), slope + 2 * bend, d
