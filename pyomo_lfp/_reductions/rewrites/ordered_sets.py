"""Special ordered sets of types 1 and 2: a binary for each run of neighbours that may be other than zero."""

from __future__ import annotations

from .draft import Draft, total
from .ranges import Ranges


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
