"""Every part of the node loop, in the order in which it runs."""

from __future__ import annotations

from .branching.blind import BlindBranching
from .branching.integer import IntegerBranching
from .branching.largest_error import LargestErrorBranching
from .branching.last_resort import LastResortBranching
from .branching.refinement import EarlyRefinement, Refinement
from .heuristics.descent import DescentHeuristic
from .heuristics.exchange import Exchange
from .heuristics.polishing import Polishing
from .heuristics.rounding import Rounding
from .heuristics.snapping import Snapping
from .heuristics.unbounded_ray import UnboundedRay
from .parts import Parts, Separator
from .propagators.enumeration import Enumeration
from .propagators.obbt import Obbt
from .propagators.open_ranges import OpenRanges
from .propagators.reduced_costs import ReducedCostFixing
from .propagators.zero_denominators import ZeroDenominators
from .relaxators.outer_approximation import OuterApproximation
from .separators.tangents import Tangents
from .workspace import Workspace


def default_parts(space: Workspace) -> Parts:
    return Parts(
        propagators=[
            ReducedCostFixing(space),
            Enumeration(space),
            ZeroDenominators(space),
            Obbt(space),
            OpenRanges(space),
        ],
        separators=[Tangents(space)],
        heuristics=[
            UnboundedRay(space),
            DescentHeuristic(space),
            Rounding(space),
            Snapping(space),
            Exchange(space),
            Polishing(space),
        ],
        relaxators=[OuterApproximation(space)],
        branching_rules=[
            EarlyRefinement(space),
            IntegerBranching(space),
            BlindBranching(space),
            LargestErrorBranching(space),
            LastResortBranching(space),
            Refinement(space),
        ],
    )


def outer_parts(space: Workspace, missing_rows: Separator) -> Parts:
    """For a relaxation that lacks rows. Its own points prove nothing, so it has no heuristics."""
    parts = default_parts(space)
    return parts._replace(separators=[*parts.separators, missing_rows], heuristics=[])
