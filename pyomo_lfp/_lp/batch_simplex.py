"""The dual simplex method on thousands of tiny LPs at once, where one call of HiGHS would cost more than a solve.

A row `a` stands for `a @ [x, 1] >= 0`. A basis holds its rows themselves, so it stays dual feasible whatever valid
rows come later, and every iterate proves a bound. The LPs come in groups, which share their rows and their box.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._algebra import tolerances as tol
from .._algebra.arrays import Floats, Ints, Mask
from .._runtime.clock import Clock

_SMALLEST_PIVOT = 1e-7  # of the largest in its row
_PREFERENCE = 1e-11  # for large pivots among ties
_SLAB = 12  # LPs in one matrix product; in a larger one BLAS starts threads, which crawl on a busy machine
_STEP_WORK, _PIVOT_WORK = 1.2e-4, 4e-6  # in the clock's units
_ROW_ERROR = 64 * tol.EPSILON  # of a row's terms: covers how it was formed, and the sums here


class Bases(NamedTuple):
    """The leading axes are the group and the LP in it."""

    rows: Floats
    edges: Floats
    """For each row, the move that loosens it by one and keeps the others tight, and last that move's cost."""
    points: Floats
    """With a final 1."""

    @classmethod
    def at_corners(cls, costs: Floats, lower: Floats, upper: Floats) -> Bases:
        """One group, each LP at the corner of the box that is best for it."""
        signs, identity = np.where(costs >= 0, 1.0, -1.0), np.eye(costs.shape[1])
        corners, axes = np.where(signs > 0, lower, upper), signs[:, :, None] * identity
        rows, edges = (np.dstack([axes, last]) for last in (-signs * corners, signs * costs))
        return cls(rows, edges, np.column_stack([corners, np.ones(len(costs))]))

    @classmethod
    def stacked(cls, groups: Sequence[Bases]) -> Bases:
        return cls(*(np.stack(parts) for parts in zip(*groups)))

    def group(self, k: int) -> Bases:
        return Bases(self.rows[k], self.edges[k], self.points[k])


class Groups(NamedTuple):
    common_rows: Floats
    own_rows: Floats
    lower: Floats
    upper: Floats
    tolerances: Floats
    """For each group, the violation that is not worth a pivot."""

    def take(self, which: Sequence[int]) -> Groups:
        return Groups(self.common_rows, *(part[list(which)] for part in self[1:]))


def box_rows(lower: Floats, upper: Floats) -> Floats:
    """For each group."""
    identity = np.broadcast_to(np.eye(lower.shape[1]), (*lower.shape, lower.shape[1]))
    return np.hstack([np.dstack([identity, -lower]), np.dstack([-identity, upper])])


def pivot(bases: Bases, groups: Groups, clock: Clock, most_steps: int, least_busy: float = 0.0) -> Mask:
    """Works in place, until no more than a share of the LPs have a violated row. Says which groups are proved empty."""
    (count, size, n), points = bases.rows.shape[:3], bases.points
    rows, edges, flat = bases.rows.reshape(-1, n, n + 1), bases.edges.reshape(-1, n, n + 1), points.reshape(-1, n + 1)
    common, own = np.ascontiguousarray(groups.common_rows.T), np.ascontiguousarray(groups.own_rows.transpose(0, 2, 1))
    busy, owners, is_empty = np.arange(count * size), np.repeat(np.arange(count), size), np.zeros(count, dtype=bool)
    for _ in range(most_steps):
        clock.work += _STEP_WORK + _PIVOT_WORK * len(busy)
        slabs = flat[np.resize(busy, (-(-len(busy) // _SLAB), _SLAB))]
        level, worst = _lowest((slabs @ common).reshape(-1, common.shape[1])[: len(busy)])
        own_level, own_worst = _lowest((points @ own).reshape(len(flat), -1)[busy])
        going = np.flatnonzero(
            (np.minimum(level, own_level) < -groups.tolerances[owners[busy]]) & ~is_empty[owners[busy]]
        )
        if len(going) <= least_busy * len(flat):
            break
        busy, is_own, level = busy[going], (own_level < level)[going, None], np.minimum(level, own_level)[going]
        entering = np.where(is_own, groups.own_rows[owners[busy], own_worst[going]], groups.common_rows[worst[going]])
        moves = edges[busy]
        rates = (moves[:, :, :n] @ entering[:, :n, None])[:, :, 0]
        is_usable = rates > _SMALLEST_PIVOT * np.abs(rates).max(axis=1, keepdims=True)
        steps = (np.maximum(moves[:, :, n], 0.0) + _PREFERENCE) / np.where(is_usable, rates, 1.0)
        step, leaving = _lowest(np.where(is_usable, steps, np.inf))
        if (is_stuck := ~np.isfinite(step)).any():
            stuck = owners[busy[is_stuck]]
            proofs = _is_ray(
                entering[is_stuck], rates[is_stuck], rows[busy[is_stuck]], groups.lower[stuck], groups.upper[stuck]
            )
            is_empty[stuck[proofs]] = True
            going = np.flatnonzero(~is_stuck)
            busy, leaving, level = busy[going], leaving[going], level[going]
            entering, moves, rates = entering[going], moves[going], rates[going]
        here = np.arange(len(busy))
        edge = moves[here, leaving] / rates[here, leaving, None]
        moves -= np.einsum("lk,lj->lkj", rates, edge)
        moves[here, leaving] = edge
        edges[busy], rows[busy, leaving] = moves, entering
        flat[busy, :n] -= level[:, None] * edge[:, :n]
    return is_empty


def _lowest(table: Floats) -> tuple[Floats, Ints]:
    places = table.argmin(axis=1)
    return table[np.arange(len(table)), places], places


def _is_ray(violated: Floats, rates: Floats, rows: Floats, lower: Floats, upper: Floats) -> Mask:
    """Whether each violated row, with the rows of its basis, rules out the whole box."""
    weights = np.maximum(-rates, 0.0)[:, None]
    total, terms = violated + (weights @ rows)[:, 0], np.abs(violated) + (weights @ np.abs(rows))[:, 0]
    return _least(-total, terms, lower, upper) > 0


def safe_bounds(bases: Bases, groups: Groups, costs: Floats) -> Floats:
    """On `costs`, which need not be those that the bases were made for. A poor basis gives a weak bound."""
    duals = np.maximum(bases.edges[..., -1], 0.0)[..., None, :]
    reduced, terms = -(duals @ bases.rows)[..., 0, :], (duals @ np.abs(bases.rows))[..., 0, :]
    reduced[..., :-1] += costs
    terms[..., :-1] += np.abs(costs)
    return np.nan_to_num(
        _least(reduced, terms, groups.lower[:, None], groups.upper[:, None]),
        nan=-np.inf,
        posinf=-np.inf,
        neginf=-np.inf,
    )


def _least(functions: Floats, terms: Floats, lower: Floats, upper: Floats) -> Floats:
    """Of affine functions over a box, given the sizes of the terms that each coefficient was summed from."""
    slopes, reach = functions[..., :-1], np.maximum(np.abs(lower), np.abs(upper))
    ends = np.minimum(slopes * lower, slopes * upper) - _ROW_ERROR * terms[..., :-1] * reach
    return ends.sum(axis=-1) + functions[..., -1] - _ROW_ERROR * terms[..., -1]
