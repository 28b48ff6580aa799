"""Splits the denominator of the block that errs most, or a shared variable where many blocks err at once."""

from __future__ import annotations

import math

import numpy as np

from ..._algebra import tolerances as tol
from ..._algebra.arrays import Floats
from .decomposition import Decomposition
from .generation import BlockRegion, Bounding

# A shared variable is split if it is blamed for this many times the largest error, as a split cures only part of it.
_LEAST_BLAME = 1.0
# A split leaves at least this share of a range on each side.
_MARGIN = 0.1


def split(decomposition: Decomposition, state: Bounding) -> list[BlockRegion]:
    """Returns two regions that cover the node, or none if no split can gain."""
    mixture, errors, blocks = state.mixture, state.errors, decomposition.blocks
    if mixture is None or errors is None:
        return []
    region = state.region._replace(
        points=mixture.points, is_known=mixture.shares > 0, radius=min(2 * state.least_radius, state.region.radius)
    )
    errors = errors * _is_wide(region.ranges)
    if not errors.max() > 0:
        return []
    blame = _blame(decomposition, state) * _is_wide(region.shared)
    if blame.max(initial=0.0) > _LEAST_BLAME * errors.max():
        k = int(blame.argmax())
        value = mixture.point[decomposition.homes[decomposition.shared[k]]]
        return [region._replace(shared=half) for half in _halves(region.shared, k, value)]
    k, z = int(errors.argmax()), blocks.outputs(mixture.point[: blocks.width])[1]
    return [region._replace(ranges=half) for half in _halves(region.ranges, k, z[k])]


def _blame(decomposition: Decomposition, state: Bounding) -> Floats:
    """Shares each block's error between its shared variables, by what their spread in its mixture is worth."""
    mixture, blocks, count = state.mixture, decomposition.blocks, len(decomposition.homes)
    assert mixture is not None and state.errors is not None
    if not len(decomposition.shared):
        return np.zeros(0)
    point, variables = mixture.point[: blocks.width], decomposition.variables[: blocks.width]
    weights = decomposition.weights - mixture.prices @ decomposition.tie_weights
    rates = (
        np.abs(blocks.gradient(point, weights))
        + np.abs(state.region.prices @ decomposition.ties.matrix)[: blocks.width]
    )
    holders = np.bincount(variables, minlength=count)
    rates = np.bincount(variables, rates, count) / np.maximum(holders, 1) * (holders > 1)
    worth = rates[variables] * (mixture.shares[:, blocks.of_column] * np.abs(mixture.points - point)).sum(axis=0)
    totals = blocks.sums(worth)
    shares = worth * (state.errors / np.where(totals > 0, totals, 1.0))[blocks.of_column]
    return 1.0 * np.bincount(variables, shares, count)[decomposition.shared]


def _is_wide(ranges: Floats) -> Floats:
    return 1.0 * (ranges[1] - ranges[0] > tol.ROW * (1 + np.abs(ranges).min(axis=0)))


def _halves(ranges: Floats, k: int, value: float) -> list[Floats]:
    low, high = ranges[:, k]
    margin = _MARGIN * (high - low if high - low < math.inf else max(abs(value), tol.ROW))
    below, above = ranges.copy(), ranges.copy()
    below[1, k] = above[0, k] = min(max(value, low + margin), high - margin)
    return [below, above]
