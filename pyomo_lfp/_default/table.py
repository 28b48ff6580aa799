"""Every part of the default method, with the conditions under which the search calls it.

Within a kind, parts run in the order of this table. A part decides only how much effort one call gets, and hands a
node on where its numbers fail. `docs/parts.md` says what each part does and what it is worth.
"""

from __future__ import annotations

from collections.abc import Callable
from enum import Enum
from typing import Any, NamedTuple

from .._parts import projection
from .._parts.blocks.search import BranchAndPrice, has_plain_quotients
from .._parts.branching.blind import BlindBranching
from .._parts.branching.count import CountBranching, has_binary_denominators
from .._parts.branching.empty_pools import EmptyPoolBranching
from .._parts.branching.integer import IntegerBranching
from .._parts.branching.largest_error import LargestErrorBranching
from .._parts.branching.last_resort import LastResortBranching
from .._parts.branching.refinement import EarlyRefinement, Refinement
from .._parts.components.search import IndependentParts
from .._parts.components.splitting import has_independent_parts
from .._parts.convex.dinkelbach import StepsOnTangents, is_one_ratio_over_curves
from .._parts.convex.newton import NewtonSteps
from .._parts.enumerator import can_enumerate
from .._parts.heuristics.descent import DescentHeuristic
from .._parts.heuristics.exchange import Exchange, can_exchange
from .._parts.heuristics.fixed_factors import FixedFactors
from .._parts.heuristics.gradient_mips import GradientMips
from .._parts.heuristics.polishing import Polishing
from .._parts.heuristics.rounding import Rounding
from .._parts.heuristics.snapping import Snapping
from .._parts.heuristics.unbounded_ray import UnboundedRay
from .._parts.output_space.aggregation import AGGREGATED_RELAXATION
from .._parts.output_space.search import OutputSpace, has_one_sided_outputs
from .._parts.output_space.waves import Waves
from .._parts.propagators.ceilings import Ceilings
from .._parts.propagators.enumeration import Enumeration
from .._parts.propagators.obbt import Obbt
from .._parts.propagators.open_ranges import OpenRanges
from .._parts.propagators.reduced_costs import ReducedCostFixing
from .._parts.propagators.zero_denominators import ZeroDenominators
from .._parts.quadratic_bound.relaxator import QuadraticBound, is_small_and_bounded
from .._parts.reciprocals.formulation import has_binary_ratios
from .._parts.reciprocals.relaxator import Reciprocals
from .._parts.reciprocals.symmetry import SYMMETRY_BREAKING
from .._parts.relaxators.binary_products import BINARY_PRODUCTS, has_binary_ratios_in_rows
from .._parts.relaxators.min_max import IDLE_PIECES, MinMax, is_min_max
from .._parts.relaxators.piecewise_mip import PiecewiseMip
from .._parts.relaxators.single_ratio import BUDGET_FIRST, CHARNES_COOPER, STORED_BASES, SingleRatio, is_single_ratio
from .._parts.runaway import Runaway, has_open_denominators
from .._parts.separators.tangents import Tangents
from .._parts.shares.search import DIVING, SaturatingShares
from .._parts.shares.shares import is_capture
from .._parts.variable_space.search import VariableSpace, has_few_variables
from .._reductions.presolve.presolved import Presolved
from .._search.context import Context
from .._search.settings import WORKERS
from .._spatial.node import NodeState
from .._spatial.protocols import Parts, Scheduled
from .._spatial.relaxation.perspective import PERSPECTIVE
from .._spatial.relaxation.shared import SHARED_DENOMINATORS
from .._spatial.workspace import Workspace
from . import integers, timing, worth

PRESOLVE = "presolve"


class Kind(Enum):
    """Each value says when the search turns to the parts of that kind."""

    STAGE = "in every solve that needs it, and it cannot be switched off"
    PIPELINE = "around the search"
    ROOT_RELAXATOR = "at the root, which it may close, bound or divide"
    STEP = "within the part that owns it"
    REFORMULATION = "before the node loop, which then works in its variables"
    MONITOR = "between nodes"
    PROPAGATOR = "before each relaxation, and before branching"
    NODE_SOLVER = "in place of a relaxation's rounds of cuts"
    STABILISER = "after each LP that misses a quadratic"
    SEPARATOR = "after each LP that misses a curve"
    HEURISTIC = "after each relaxation"
    RELAXATOR = "after the step rule has chosen"
    BRANCHING_RULE = "once tightening is spent, until one divides the node"


def _always(*_: Any) -> bool:
    return True


class Entry(NamedTuple):
    name: str
    kind: Kind
    build: Any = None
    takes: Callable[[Presolved], bool] = _always
    """It says whether the part can run on a problem."""
    pays: Callable[[Presolved], bool] = _always
    """It says whether the part is worth running there."""
    due: Callable[[Any, NodeState], bool] = _always
    """It says whether a part of the node loop runs at this moment."""
    gives_up: Callable[[Context, Any], bool] | None = None
    """It says, from a root relaxator's trial, whether that part passes the root on."""
    takes_integers: Callable[[Workspace, integers.Splits], bool] | None = None
    """It says whether the part takes the integers from our own tree, at the root or after some splits."""
    owner: str | None = None
    """It names the part within which a step runs."""


def _part(kind: Kind, build: Any, **conditions: Any) -> Entry:
    return Entry(build.name, kind, build, **conditions)


def _has_integers(presolved: Presolved) -> bool:
    return presolved.core.has_integers


def _has_products(presolved: Presolved) -> bool:
    return bool(presolved.is_product.any()) and not presolved.core.quadratics


def _suits_mip_solver(presolved: Presolved) -> bool:
    return presolved.core.has_integers and presolved.ratios_suit_mip


TABLE: list[Entry] = [
    Entry("reading", Kind.STAGE),
    Entry("rewriting", Kind.STAGE),
    Entry("building the relaxation", Kind.STAGE),
    Entry("LP relaxation", Kind.STAGE),
    Entry("polishing the answer", Kind.STAGE),
    Entry("checking the verdict", Kind.STAGE),
    Entry(PRESOLVE, Kind.PIPELINE),
    Entry(WORKERS, Kind.PIPELINE),
    _part(Kind.ROOT_RELAXATOR, SaturatingShares, takes=is_capture),
    Entry(DIVING, Kind.STEP, owner=SaturatingShares.name),
    _part(Kind.ROOT_RELAXATOR, SingleRatio, takes=is_single_ratio),
    Entry(STORED_BASES, Kind.STEP, owner=SingleRatio.name, pays=worth.is_large_lp),
    Entry(BUDGET_FIRST, Kind.STEP, owner=STORED_BASES),
    Entry(CHARNES_COOPER, Kind.STEP, owner=SingleRatio.name, takes=lambda p: not p.core.has_integers),
    _part(Kind.ROOT_RELAXATOR, MinMax, takes=is_min_max),
    Entry(IDLE_PIECES, Kind.STEP, owner=MinMax.name, takes=_has_integers),
    _part(
        Kind.ROOT_RELAXATOR, IndependentParts, takes=has_independent_parts, pays=worth.outweighs_a_solve_for_each_part
    ),
    _part(
        Kind.ROOT_RELAXATOR,
        Reciprocals,
        takes=has_binary_ratios,
        pays=worth.shares_few_binaries,
        gives_up=worth.gains_little_on_envelope,
    ),
    Entry(SYMMETRY_BREAKING, Kind.REFORMULATION, takes=_has_integers),
    _part(Kind.ROOT_RELAXATOR, VariableSpace, takes=has_few_variables, pays=worth.has_many_nonconvex_terms),
    _part(
        Kind.ROOT_RELAXATOR,
        BranchAndPrice,
        takes=has_plain_quotients,
        pays=worth.has_many_ratios_apart,
        gives_up=worth.plain_search_suits_blocks_better,
    ),
    _part(
        Kind.ROOT_RELAXATOR,
        OutputSpace,
        takes=has_one_sided_outputs,
        pays=worth.has_few_ratios_in_large_lp,
        gives_up=worth.plain_search_is_cheaper,
    ),
    Entry(AGGREGATED_RELAXATION, Kind.STEP, owner=OutputSpace.name),
    Entry(Waves.name, Kind.STEP, owner=OutputSpace.name),
    Entry(
        projection.NAME,
        Kind.REFORMULATION,
        takes=projection.can_project,
        pays=lambda p: not worth.has_few_ratios_in_large_lp(p),
    ),
    Entry(SHARED_DENOMINATORS, Kind.REFORMULATION),
    _part(Kind.MONITOR, Runaway, takes=has_open_denominators),
    _part(Kind.PROPAGATOR, ReducedCostFixing, takes=_has_integers, due=timing.has_reduced_costs_and_gap),
    _part(
        Kind.PROPAGATOR,
        Enumeration,
        takes=can_enumerate,
        due=timing.has_few_integer_points,
        takes_integers=integers.splits_do_not_move_bound,
    ),
    _part(Kind.PROPAGATOR, ZeroDenominators, due=timing.is_integral_on_open_region),
    _part(Kind.PROPAGATOR, Ceilings, takes=lambda p: p.is_open, due=timing.tightens_an_open_box),
    _part(Kind.PROPAGATOR, Obbt, due=timing.tightens_from_a_point),
    _part(
        Kind.PROPAGATOR,
        OpenRanges,
        pays=worth.is_no_ratio_over_a_wide_quadratic,
        due=timing.lacks_ranges_before_first_lp,
    ),
    _part(Kind.NODE_SOLVER, StepsOnTangents, takes=is_one_ratio_over_curves),
    _part(Kind.STABILISER, NewtonSteps, takes=lambda p: bool(p.core.quadratics)),
    _part(Kind.SEPARATOR, Tangents),
    Entry(PERSPECTIVE, Kind.STEP, owner=Tangents.name, takes=_has_integers),
    _part(Kind.HEURISTIC, UnboundedRay, due=timing.has_unbounded_relaxation),
    _part(Kind.HEURISTIC, FixedFactors, takes=_has_products, due=timing.has_integral_point),
    _part(Kind.HEURISTIC, DescentHeuristic, due=timing.has_new_continuous_point),
    _part(
        Kind.HEURISTIC,
        GradientMips,
        takes=_suits_mip_solver,
        pays=worth.is_nonconvex_in_few_directions,
        due=timing.precedes_first_mip,
    ),
    _part(Kind.HEURISTIC, Rounding, takes=_has_integers, due=timing.has_new_point_to_round),
    _part(Kind.HEURISTIC, Snapping, pays=lambda p: not p.suits_mip, due=timing.is_integral_after_rejections),
    _part(Kind.HEURISTIC, Exchange, takes=can_exchange, due=timing.has_new_incumbent),
    _part(Kind.HEURISTIC, Polishing, pays=lambda p: p.has_curved_rows, due=timing.has_unpolished_incumbent),
    _part(
        Kind.RELAXATOR,
        QuadraticBound,
        takes=is_small_and_bounded,
        pays=worth.has_many_ratios,
        due=timing.is_slow_on_narrow_denominators,
    ),
    _part(
        Kind.RELAXATOR,
        PiecewiseMip,
        takes=_suits_mip_solver,
        pays=worth.has_few_directions,
        due=timing.wants_mip,
        takes_integers=integers.rows_keep_gap_open,
    ),
    Entry(BINARY_PRODUCTS, Kind.STEP, owner=PiecewiseMip.name, takes=has_binary_ratios_in_rows),
    _part(
        Kind.BRANCHING_RULE,
        CountBranching,
        takes=has_binary_denominators,
        pays=worth.rises_with_a_count,
        due=timing.is_weak_root,
    ),
    _part(
        Kind.BRANCHING_RULE,
        EarlyRefinement,
        takes=_has_integers,
        pays=lambda p: not p.ratios_suit_mip,
        due=timing.can_refine_each_integer_point,
    ),
    _part(Kind.BRANCHING_RULE, IntegerBranching, takes=_has_integers, due=timing.wants_integer_split),
    _part(Kind.BRANCHING_RULE, BlindBranching, due=timing.has_no_bound_to_go_by),
    _part(Kind.BRANCHING_RULE, LargestErrorBranching, due=timing.wants_ratio_split),
    _part(Kind.BRANCHING_RULE, EmptyPoolBranching, takes=_has_products, due=timing.is_at_zero_denominator),
    _part(Kind.BRANCHING_RULE, LastResortBranching, due=timing.may_gain_by_any_split),
    _part(Kind.BRANCHING_RULE, Refinement, due=timing.can_be_refined),
]
SWITCHABLE = [entry.name for entry in TABLE if entry.kind is not Kind.STAGE]


class Chosen:
    """It holds the names of the parts that may run on a problem. Each is judged when it is first asked for."""

    def __init__(self, context: Context) -> None:
        self._switches, self._presolved = context.switches, context.presolved
        self._entries, self._known = {entry.name: entry for entry in TABLE}, dict[object, bool]()

    def __contains__(self, name: object) -> bool:
        if name not in self._known:
            self._known[name] = name in self._entries and self._may_run(self._entries[str(name)])
        return self._known[name]

    def _may_run(self, entry: Entry) -> bool:
        (disabled, forced), presolved = self._switches, self._presolved
        is_allowed = entry.name not in disabled and (entry.owner is None or entry.owner in self)
        return bool(is_allowed and (entry.name in forced or entry.pays(presolved)) and entry.takes(presolved))


def chosen_entries(context: Context, kind: Kind | None = None) -> list[Entry]:
    return [entry for entry in TABLE if kind in (None, entry.kind) and context.uses(entry.name)]


def node_parts(space: Workspace) -> Parts:
    def built(kind: Kind) -> list[Any]:
        return [entry.build(space) for entry in chosen_entries(space.context, kind)]

    def scheduled(kind: Kind) -> Scheduled[Any]:
        return Scheduled([(entry.build(space), entry.due) for entry in chosen_entries(space.context, kind)])

    return Parts(
        built(Kind.NODE_SOLVER),
        built(Kind.STABILISER),
        built(Kind.SEPARATOR),
        scheduled(Kind.PROPAGATOR),
        scheduled(Kind.HEURISTIC),
        scheduled(Kind.RELAXATOR),
        scheduled(Kind.BRANCHING_RULE),
    )
