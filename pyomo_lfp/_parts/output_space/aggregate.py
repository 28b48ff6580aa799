"""A small LP that stands in for the large one inside the tree."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from ..._algebra.affine import Affine, Polyhedron
from ..._algebra.arrays import Floats, scaled, widened
from ..._algebra.rounding import settled_product
from ..._problem.problem import Problem
from .image import Image


class Aggregate(NamedTuple):
    """Whatever values the large LP's outputs can take, these `outputs` take somewhere in this `region`."""

    region: Polyhedron
    outputs: Affine


def small_problem(image: Image, aggregate: Aggregate | None, lower: Floats, upper: Floats, units: Floats) -> Problem:
    """The first variables are the outputs, in `units`, and any others are the aggregate's.

    The first linear rows tie the two together, one for each output.
    """
    count, values = len(units), sp.csr_array(np.diag(units))
    if aggregate is None:
        return image.problem(values, lower / units, upper / units, units)
    region, width = aggregate.region, count + len(aggregate.region.lower)
    bounds = np.append(lower / units, region.lower), np.append(upper / units, region.upper)
    ties = sp.hstack([sp.eye_array(count), -scaled(aggregate.outputs.matrix, 1 / units)], format="csr")
    constants = aggregate.outputs.constant / units
    problem = image.problem(widened(values, width), *bounds, units).with_rows(sp.csr_array(ties), constants, constants)
    return problem.with_rows(widened(region.matrix, width, count), region.row_lower, region.row_upper)


def without_doubletons(aggregate: Aggregate) -> Aggregate:
    """Where an equation ties two variables and nothing else, one of them stands for both."""
    region, matrix = aggregate.region, aggregate.region.matrix
    rows = np.flatnonzero((np.diff(matrix.indptr) == 2) & (region.row_lower == region.row_upper))
    places = matrix.indptr[rows, None] + np.arange(2)
    (gone, kept), (on_gone, on_kept) = matrix.indices[places].T, matrix.data[places].T
    # Only equal sizes and no side, so that the step is exact, and no variable twice.
    uses = np.bincount(np.append(gone, kept), minlength=matrix.shape[1])
    is_exact = (np.abs(np.frexp(on_gone)[0]) == np.abs(np.frexp(on_kept)[0])) & (region.row_lower[rows] == 0)
    chosen = is_exact & (uses[gone] == 1) & (uses[kept] == 1)
    rows, gone, kept, factors = rows[chosen], gone[chosen], kept[chosen], -on_kept[chosen] / on_gone[chosen]
    lower, upper, left = region.lower.copy(), region.upper.copy(), np.delete(np.arange(len(uses)), gone)
    ends = np.sort([region.lower[gone] / factors, region.upper[gone] / factors], axis=0)
    lower[kept], upper[kept] = np.maximum(lower[kept], ends[0]), np.minimum(upper[kept], ends[1])
    entries, positions = np.append(np.ones(len(left)), factors), np.searchsorted(left, np.append(left, kept))
    spread = sp.csr_array((entries, (np.append(left, gone), positions)), shape=(len(uses), len(left)))
    region = region.take_rows(np.delete(np.arange(matrix.shape[0]), rows))
    region = replace(region, matrix=settled_product(region.matrix, spread), lower=lower[left], upper=upper[left])
    outputs = Affine(settled_product(aggregate.outputs.matrix, spread), aggregate.outputs.constant)
    return Aggregate(region, outputs)
