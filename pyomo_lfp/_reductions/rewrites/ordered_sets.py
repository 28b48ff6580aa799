"""Special ordered sets of types 1 and 2: a binary for each run of neighbours that may be other than zero."""

from __future__ import annotations

import math

from ..._algebra.arrays import Floats
from ..._problem.problem import Problem
from .draft import Draft, total
from .extras import Extras
from .ranges import Ranges

# A member below this share of its range is what the LPs' rounding has left of zero.
_CRUMB = 1e-13


def rewrite_ordered_sets(draft: Draft, ranges: Ranges) -> None:
    sets = [ordered for ordered in draft.extras.ordered_sets if len(ordered.arguments) > ordered.width]
    members = [draft.argument(row) * sign for ordered in sets for row in ordered.arguments for sign in (1.0, -1.0)]
    sources = [ordered.source for ordered in sets for _ in range(2 * len(ordered.arguments))]
    limits = iter(zip(members, ranges.highs(members, sources).tolist()))
    for width, arguments, _ in sets:
        runs = [draft.add_binary() for _ in range(len(arguments) - width + 1)]
        draft.require(total(runs), 1.0, 1.0)
        for k in range(len(arguments)):
            for member, most in next(limits), next(limits):
                if most:
                    draft.require(member - total(runs[max(k - width + 1, 0) : k + 1]) * most, high=0.0)


def clear_crumbs(problem: Problem, extras: Extras, x: Floats) -> None:
    """Sets to exactly zero each member that only rounding keeps from it, since the set counts any other value."""
    region, matrix = problem.region, problem.region.matrix
    for row in (row for ordered in extras.ordered_sets for row in ordered.arguments):
        if matrix.indptr[row + 1] - matrix.indptr[row] == 1:
            j = matrix.indices[matrix.indptr[row]]
            zero = -extras.constants[row] / matrix.data[matrix.indptr[row]]
            is_crumb = abs(x[j] - zero) < _CRUMB * (region.upper[j] - region.lower[j]) < math.inf
            if is_crumb and region.lower[j] <= zero <= region.upper[j]:
                x[j] = zero
