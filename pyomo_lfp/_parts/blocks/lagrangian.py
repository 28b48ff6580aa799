"""The problem with its ties priced into the objective, which leaves each block to itself.

For any prices, the ties' sides at those prices plus each block's least value is a bound. The best prices give the
convex envelope of each ratio over its own block, which with m ties has no error in all but m blocks.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..._algebra import tolerances as tol
from ..._algebra.arrays import Floats
from ..._lp.safe_bound import least_column_terms
from .decomposition import Decomposition


class Priced(NamedTuple):
    """The second rows of the weights and the costs say how many times ε each may be off by rounding."""

    prices: Floats
    weights: Floats
    costs: Floats
    """They are those of the blocks' columns."""
    terms: Floats
    """Their sum is a bound on all that lies in no block."""


class Lagrangian:
    def __init__(self, decomposition: Decomposition) -> None:
        self._decomposition = decomposition
        self._by_column = decomposition.ties.matrix.T.tocsr()
        self._by_block = decomposition.tie_weights.T.tocsr()
        self._absolute = abs(self._by_column), abs(self._by_block)
        self._roundings = tuple(np.diff(part.indptr) + 1 for part in self._absolute)

    def at(self, prices: Floats, reach: Floats, near: Floats | None) -> Priced:
        """`reach` holds the bounds of all columns, and the point `near` sets the scale of those that have none."""
        decomposition, ties, width = self._decomposition, self._decomposition.ties, self._decomposition.blocks.width
        sides = np.where(prices > 0, ties.row_lower, ties.row_upper)
        prices, sides = np.where(np.isfinite(sides), [prices, sides], 0.0)
        costs, weights = decomposition.cost - self._by_column @ prices, self.weights_at(prices)
        cost_sizes = np.abs(decomposition.cost) + self._absolute[0] @ np.abs(prices)
        weight_sizes = np.abs(decomposition.weights) + self._absolute[1] @ np.abs(prices)
        rounding = (self._roundings[0][width:].max(initial=0) + 2) * tol.EPSILON
        near = None if near is None else near[width:]
        own = least_column_terms(costs[width:], cost_sizes[width:], rounding, reach[:, width:], near)
        return Priced(
            prices,
            np.array([weights, weight_sizes * self._roundings[1]]),
            np.array([costs, cost_sizes * self._roundings[0]])[:, :width],
            np.concatenate([own, prices * sides, [decomposition.offset]]),
        )

    def weights_at(self, prices: Floats) -> Floats:
        return self._decomposition.weights - self._by_block @ prices
