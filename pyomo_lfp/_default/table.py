"""Every part of the default method, with the conditions under which it runs. Nothing else chooses parts.

A part `takes` a problem if it can run on it, and `pays` if it is worth running there. Within a kind, parts run in the
order of this table. When a part that has been chosen is due is its own affair.
"""

from __future__ import annotations

from collections.abc import Callable
from enum import Enum
from typing import Any, NamedTuple

import numpy as np

from .._lp.restart_engine import is_large
from .._parts import projection
from .._parts.barycentric import search as barycentric
from .._parts.barycentric.quadratic_rounds import QUADRATIC_BOUND
from .._parts.barycentric.trial import can_slice, has_many_ratios
from .._parts.branching.blind import BlindBranching
from .._parts.branching.count import CountBranching, has_binary_denominators, rises_with_a_count
from .._parts.branching.integer import IntegerBranching
from .._parts.branching.largest_error import LargestErrorBranching
from .._parts.branching.last_resort import LastResortBranching
from .._parts.branching.refinement import EarlyRefinement, Refinement
from .._parts.enumerator import can_enumerate
from .._parts.heuristics.descent import DescentHeuristic
from .._parts.heuristics.exchange import Exchange, can_exchange
from .._parts.heuristics.gradient_mips import GradientMips
from .._parts.heuristics.polishing import Polishing
from .._parts.heuristics.rounding import Rounding
from .._parts.heuristics.snapping import Snapping
from .._parts.heuristics.unbounded_ray import UnboundedRay
from .._parts.output_space.aggregation import AGGREGATED_RELAXATION
from .._parts.output_space.first_order_cuts import FIRST_ORDER_CUTS
from .._parts.output_space.lifted_cuts import LIFTED_CUTS
from .._parts.output_space.search import OutputSpace, has_few_outputs, has_one_sided_outputs
from .._parts.output_space.waves import Waves
from .._parts.propagators.ceilings import Ceilings
from .._parts.propagators.enumeration import Enumeration
from .._parts.propagators.obbt import Obbt
from .._parts.propagators.open_ranges import OpenRanges
from .._parts.propagators.reduced_costs import ReducedCostFixing
from .._parts.propagators.zero_denominators import ZeroDenominators
from .._parts.reciprocals.formulation import has_binary_ratios
from .._parts.reciprocals.relaxator import Reciprocals, shares_few_binaries
from .._parts.reciprocals.symmetry import SYMMETRY_BREAKING
from .._parts.relaxators.min_max import MinMax, is_min_max
from .._parts.relaxators.piecewise_mip import PiecewiseMip
from .._parts.relaxators.single_ratio import BUDGET_FIRST, CHARNES_COOPER, STORED_BASES, SingleRatio, is_single_ratio
from .._parts.runaway import Runaway, has_open_denominators
from .._parts.separators.tangents import Tangents
from .._parts.shares import search as shares
from .._parts.shares.shares import is_capture
from .._parts.variable_space.search import VariableSpace, has_few_variables, has_many_terms
from .._reductions.presolve.presolved import Presolved
from .._search.context import Context
from .._spatial.protocols import Parts
from .._spatial.relaxation.curve import is_convex
from .._spatial.relaxation.levels import STEPS_ON_TANGENTS, is_one_ratio_over_curves
from .._spatial.relaxation.newton import NEWTON_STEPS
from .._spatial.workspace import Workspace

PRESOLVE, WORKERS = "presolve", "worker processes"
_FEWEST_OPEN_ROWS = 100  # on an open region the plain search needs cone LPs, which are solved afresh
_MOST_DIRECTIONS = 4
_WIDE_QUADRATIC = 2000  # variables; an LP with a row for each of their bounds takes seconds

Condition = Callable[[Presolved], bool]


class Kind(Enum):
    STAGE = "stage that cannot be switched off"
    TOOL = "tool that the search or another part asks for by name"
    ROOT_RELAXATOR = "relaxator that takes the root, and may give it children of its own"
    PROPAGATOR = "propagator"
    SEPARATOR = "separator"
    HEURISTIC = "heuristic"
    RELAXATOR = "relaxator"
    BRANCHING_RULE = "branching rule"


def _always(presolved: Presolved) -> bool:
    return True


class Entry(NamedTuple):
    name: str
    kind: Kind
    build: Any = None
    takes: Condition = _always
    pays: Condition = _always


def _part(kind: Kind, build: Any, takes: Condition = _always, pays: Condition = _always) -> Entry:
    return Entry(build.name, kind, build, takes, pays)


def _has_integers(presolved: Presolved) -> bool:
    return presolved.core.has_integers


def _suits_mip_solver(presolved: Presolved) -> bool:
    return presolved.core.has_integers and presolved.ratios_suit_mip


def _has_few_directions(presolved: Presolved) -> bool:
    """A MIP sees a quadratic only through tangents, and one in many variables would need too many."""
    return all(len(quadratic.columns) <= _MOST_DIRECTIONS for quadratic in presolved.core.quadratics)


def _is_no_ratio_over_a_wide_quadratic(presolved: Presolved) -> bool:
    """Dinkelbach's steps need no range for it, and the LP that finds one would have a row for each bound."""
    is_wide = any(len(quadratic.columns) > _WIDE_QUADRATIC for quadratic in presolved.core.quadratics)
    return not (is_wide and is_one_ratio_over_curves(presolved))


def _is_large(presolved: Presolved) -> bool:
    return is_large(presolved.linear)


def _needs_a_tree_on_a_large_lp(presolved: Presolved) -> bool:
    is_open = presolved.linear.matrix.shape[0] >= _FEWEST_OPEN_ROWS and np.isinf(presolved.z_high).any()
    if not ((_is_large(presolved) or is_open) and has_few_outputs(presolved)):
        return False
    return not (is_single_ratio(presolved) or is_convex(presolved) or is_min_max(presolved))


def _has_many_nonconvex_terms(presolved: Presolved) -> bool:
    return has_many_terms(presolved) and not is_convex(presolved)


def _needs_a_tree_on_few_shared_binaries(presolved: Presolved) -> bool:
    return shares_few_binaries(presolved) and not is_convex(presolved)


_STAGES = "reading", "rewriting", "building the relaxation", "LP relaxation", "checking the verdict"

TABLE: list[Entry] = [
    *(Entry(name, Kind.STAGE) for name in _STAGES),
    Entry(PRESOLVE, Kind.TOOL),
    Entry(WORKERS, Kind.TOOL),
    _part(Kind.ROOT_RELAXATOR, shares.SaturatingShares, is_capture),
    Entry(shares.GREEDY_SWAPS, Kind.TOOL),
    Entry(shares.DIVING, Kind.TOOL),
    Entry(shares.OPENERS, Kind.TOOL),
    _part(Kind.ROOT_RELAXATOR, SingleRatio, is_single_ratio),
    Entry(STORED_BASES, Kind.TOOL, pays=_is_large),
    Entry(BUDGET_FIRST, Kind.TOOL),
    Entry(CHARNES_COOPER, Kind.TOOL),
    _part(Kind.ROOT_RELAXATOR, MinMax, is_min_max),
    _part(Kind.ROOT_RELAXATOR, Reciprocals, has_binary_ratios, _needs_a_tree_on_few_shared_binaries),
    Entry(SYMMETRY_BREAKING, Kind.TOOL),
    _part(Kind.ROOT_RELAXATOR, VariableSpace, has_few_variables, _has_many_nonconvex_terms),
    _part(Kind.ROOT_RELAXATOR, OutputSpace, has_one_sided_outputs, _needs_a_tree_on_a_large_lp),
    Entry(AGGREGATED_RELAXATION, Kind.TOOL),
    Entry(LIFTED_CUTS, Kind.TOOL),
    Entry(FIRST_ORDER_CUTS, Kind.TOOL),
    Entry(Waves.name, Kind.TOOL),
    Entry(projection.NAME, Kind.TOOL, takes=projection.can_project, pays=lambda p: not _needs_a_tree_on_a_large_lp(p)),
    Entry(barycentric.NAME, Kind.TOOL, takes=can_slice, pays=has_many_ratios),
    Entry(QUADRATIC_BOUND, Kind.TOOL),
    Entry(Runaway.name, Kind.TOOL, takes=has_open_denominators),
    Entry(STEPS_ON_TANGENTS, Kind.TOOL, takes=is_one_ratio_over_curves),
    Entry(NEWTON_STEPS, Kind.TOOL, takes=lambda p: bool(p.core.quadratics)),
    _part(Kind.PROPAGATOR, ReducedCostFixing, _has_integers),
    _part(Kind.PROPAGATOR, Enumeration, can_enumerate),
    _part(Kind.PROPAGATOR, ZeroDenominators),
    _part(Kind.PROPAGATOR, Ceilings, lambda p: p.is_open),
    _part(Kind.PROPAGATOR, Obbt),
    _part(Kind.PROPAGATOR, OpenRanges, pays=_is_no_ratio_over_a_wide_quadratic),
    _part(Kind.SEPARATOR, Tangents),
    _part(Kind.HEURISTIC, UnboundedRay),
    _part(Kind.HEURISTIC, DescentHeuristic),
    _part(Kind.HEURISTIC, GradientMips, _suits_mip_solver, lambda p: _has_few_directions(p) and not is_convex(p)),
    _part(Kind.HEURISTIC, Rounding, _has_integers),
    _part(Kind.HEURISTIC, Snapping, pays=lambda p: not p.suits_mip),
    _part(Kind.HEURISTIC, Exchange, can_exchange),
    _part(Kind.HEURISTIC, Polishing),
    _part(Kind.RELAXATOR, PiecewiseMip, _suits_mip_solver, _has_few_directions),
    _part(Kind.BRANCHING_RULE, CountBranching, has_binary_denominators, rises_with_a_count),
    _part(Kind.BRANCHING_RULE, EarlyRefinement, _has_integers, lambda p: not p.ratios_suit_mip),
    _part(Kind.BRANCHING_RULE, IntegerBranching, _has_integers),
    _part(Kind.BRANCHING_RULE, BlindBranching),
    _part(Kind.BRANCHING_RULE, LargestErrorBranching),
    _part(Kind.BRANCHING_RULE, LastResortBranching),
    _part(Kind.BRANCHING_RULE, Refinement),
]
SWITCHABLE = [entry.name for entry in TABLE if entry.kind is not Kind.STAGE]


def choose(context: Context) -> frozenset[str]:
    (disabled, forced), presolved = context.switches, context.presolved
    return frozenset(
        name
        for name, _, _, takes, pays in TABLE
        if name not in disabled and (name in forced or pays(presolved)) and takes(presolved)
    )


def chosen_entries(context: Context, kind: Kind) -> list[Entry]:
    return [entry for entry in TABLE if entry.kind is kind and context.uses(entry.name)]


def node_parts(space: Workspace) -> Parts:
    kinds = Kind.PROPAGATOR, Kind.SEPARATOR, Kind.HEURISTIC, Kind.RELAXATOR, Kind.BRANCHING_RULE
    return Parts(*([entry.build(space) for entry in chosen_entries(space.context, kind)] for kind in kinds))
