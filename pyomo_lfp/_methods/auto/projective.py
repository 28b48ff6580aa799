"""Brings infinity near, for ratios that run off to it together.

With x = v / t and the mean denominator held at 1, each ratio keeps its value and every denominator is bounded.
Boxes around a single ratio cannot do that: far out, they lose sight of how one denominator compares with another.
"""

from __future__ import annotations

from typing import Any

import numpy as np
import scipy.sparse as sp

from ..._clock import Clock
from ..._lp.homogeneous import cone_over
from ..._presolve.domain import Domain
from ..._presolve.signs import orient
from ..._problem import Affine, Floats, Problem
from ..._search.record import Record


def suits_projection(domain: Domain) -> bool:
    """A ratio or a linear term that lacks one of the open variables would be 0/0 at infinity, which is no gain."""
    core = domain.core
    if core.has_integers or domain.has_curved_rows or core.cost.any() or not np.isinf(domain.z_high).any():
        return False
    uses = (abs(core.numerators.matrix) + abs(core.denominators.matrix)).sign()
    users = uses.sum(axis=0)[np.isinf(domain.implied).any(axis=0)]
    return bool(np.all((users == 0) | (users == core.ratio_count)))


def projected(domain: Domain, clock: Clock) -> Domain:
    """The last variable is t. It is the denominator of one more ratio, with no weight, so that t = 0 is excluded."""
    core, p, n = domain.core, domain.core.ratio_count, domain.core.variable_count

    def homogeneous(functions: Affine, last: float) -> Affine:
        blocks = [[functions.matrix, sp.csr_array(functions.constant[:, None])], [None, sp.csr_array([[last]])]]
        return Affine(sp.block_array(blocks, format="csr"), np.zeros(p + 1))

    tops, bottoms = homogeneous(core.numerators, 0.0), homogeneous(core.denominators, 1.0)
    mean = Affine.of_vector(np.append(np.full(p, 1 / p), 0.0) @ bottoms.matrix)
    region = cone_over(domain.linear).with_rows(mean.matrix, np.ones(1), np.ones(1))
    rows = len(region.row_lower)
    problem = Problem(
        region,
        integer=np.zeros(n + 1, dtype=bool),
        cost=np.zeros(n + 1),
        offset=core.offset,
        weights=np.append(core.weights, 0.0),
        numerators=tops,
        denominators=bottoms,
        row_weights=sp.csr_array((rows, p + 1)),
        objective_unit=core.objective_unit,
        denominator_units=np.ones(p + 1),
        row_units=np.ones(rows),
        floor=core.floor,
    )
    return Domain.of(orient(problem, clock))


class ProjectedRecord:
    """A record as the search in (v, t) sees it. Points are judged in x, where the tolerances are promised."""

    wants_boxes = False

    def __init__(self, record: Record, source: Domain, problem: Problem) -> None:
        self._record, self._denominators, self.problem = record, source.core.denominators, problem
        self._source_point: Floats | None = None
        self._point: Floats | None = None

    def __getattr__(self, name: str) -> Any:
        return getattr(self._record, name)

    @property
    def point(self) -> Floats | None:
        x = self._record.point
        if x is not None and x is not self._source_point:
            self._source_point, self._point = x, np.append(x, 1.0) / self._denominators(x).mean()
        return self._point

    def offer(self, point: Floats) -> bool:
        n = self.problem.variable_count - 1
        return bool(point[n] > 0) and self._record.offer(point[:n] / point[n])
