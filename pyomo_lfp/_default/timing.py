"""The table's conditions on when a part of the node loop is due. They are cheap, and change nothing."""

from __future__ import annotations

import math

import numpy as np

from .._algebra import tolerances as tol
from .._parts.branching.refinement import can_refine
from .._parts.heuristics.descent import DescentHeuristic
from .._parts.heuristics.exchange import Exchange
from .._parts.heuristics.gradient_mips import GradientMips
from .._parts.propagators.open_ranges import OpenRanges
from .._parts.quadratic_bound.quadratic import evaluation_work
from .._spatial.node import NodeState, Step
from .._spatial.workspace import Part

# A node is enumerated if its points times its rows and ratios are at most this many, which cost about one LP.
_MOST_VALUES = 400_000
# With more points than this, a split and its LPs prune them sooner.
_MOST_POINTS = 4096
# Successive LPs cost as much as the rest of a node, so once there is a point they get this share of all LPs.
_DESCENT_SHARE = 0.1
# A split on an integer moves the point little, so after such splits only one node in this many is rounded.
_ROUND_EVERY = 15
# The quadratic bound usually takes this many steps, and waits until the search has cost as much.
_QUADRATIC_STEPS = 400
# Its cubic terms are too large if the usual denominator ranges over more than this factor.
_WIDEST_FOR_QUADRATIC = 4.5
# The bands of a count cost some twenty nodes, which pays only where the gap is this share of the objective's terms.
_WEAK_ROOT = 0.5
# Early refinement solves a subproblem for each integer point, so they may be as many as those of this many binaries.
_FEW_BINARIES = 8
# Splits with no bound to go by end at this depth, as they would otherwise go on for ever.
_DEEPEST_BLIND = 50
# In a denominator's range that ends below this, the LPs see mostly noise.
_SMALLEST_RANGE = 30 * tol.ZERO_DENOMINATOR


def has_reduced_costs_and_gap(part: Part, state: NodeState) -> bool:
    has_gap = 0 <= part.space.incumbent.cutoff - state.answer.bound < math.inf
    return has_gap and state.answer.reduced_costs is not None and len(state.region.lower) > 0


def has_few_integer_points(part: Part, state: NodeState) -> bool:
    problem = part.space.presolved.problem
    most = min(_MOST_POINTS, max(_MOST_VALUES // (len(problem.row_units) + 2 * problem.ratio_count + 1), 1))
    return state.rounds > 0 and state.region.binary_digits <= math.log2(most)


def is_integral_on_open_region(part: Part, state: NodeState) -> bool:
    """It holds at a zero denominator, and at a node's first point where the region has an edge."""
    if state.point is None or state.is_fractional:
        return False
    is_at_zero = is_at_zero_denominator(part, state)
    if is_at_zero or not state.is_first or state.step is Step.SPLIT_BLINDLY:
        return is_at_zero
    presolved = part.space.presolved
    return bool(np.any(presolved.z_low == 0) or np.isinf(presolved.z_high).any() or np.isinf(presolved.r_low).any())


def tightens_an_open_box(part: Part, state: NodeState) -> bool:
    return state.step is Step.TIGHTEN and any(box.is_open for box in part.space.envelope.boxes)


def tightens_from_a_point(part: Part, state: NodeState) -> bool:
    return state.step is Step.TIGHTEN and state.point is not None


def lacks_ranges_before_first_lp(part: OpenRanges, state: NodeState) -> bool:
    return not state.rounds and bool(part.open_ratios())


def has_unbounded_relaxation(part: Part, state: NodeState) -> bool:
    return state.point is None and (state.answer.unbounded or state.answer.point is not None)


def has_integral_point(part: Part, state: NodeState) -> bool:
    return state.point is not None and not state.is_fractional


def has_new_continuous_point(part: DescentHeuristic, state: NodeState) -> bool:
    """It holds at a node's first point, and at one that looks exact and yet leaves the node open."""
    if state.point is None or len(state.region.lower) or state.node.bound == -math.inf:
        return False
    space = part.space
    is_dear = not space.presolved.has_plain_ratios and space.incumbent.point is not None
    is_affordable = not is_dear or part.lp_count <= _DESCENT_SHARE * space.clock.lp_count
    return (state.is_first and is_affordable) or space.looks_exact(state)


def precedes_first_mip(part: GradientMips, state: NodeState) -> bool:
    return state.region.by_mip and state.point is not None and not part.has_run


def has_new_point_to_round(part: Part, state: NodeState) -> bool:
    if state.point is None or not len(state.region.lower) or state.node.bound == -math.inf:
        return False
    if not state.is_fractional:
        return state.is_first or part.space.looks_exact(state)
    follows_integer_split = state.region.origin is not None and state.region.origin.step is Step.SPLIT_INTEGER
    return state.is_first and (not follows_integer_split or part.space.clock.nodes % _ROUND_EVERY == 0)


def is_integral_after_rejections(part: Part, state: NodeState) -> bool:
    return state.point is not None and not state.is_fractional and bool(part.space.incumbent.shared.rejected)


def has_new_incumbent(part: Exchange, state: NodeState) -> bool:
    return part.space.incumbent.point is not None and part.space.incumbent.point is not part.last_point


def has_unpolished_incumbent(part: Part, state: NodeState) -> bool:
    return not part.space.local.is_polished


def is_slow_on_narrow_denominators(part: Part, state: NodeState) -> bool:
    space, presolved = part.space, part.space.presolved
    if space.incumbent.point is None or state.node.bound == -math.inf or space.envelope.has_lazy_rows:
        return False
    if space.context.forces(part.name):
        return True
    head_start = _QUADRATIC_STEPS * evaluation_work(presolved.core.variable_count, len(presolved.linear.row_lower))
    if space.clock.work - space.work_at_start < head_start:
        return False
    return bool(np.median(presolved.z_high / presolved.z_low) < _WIDEST_FOR_QUADRATIC)


def wants_mip(part: Part, state: NodeState) -> bool:
    return state.step is Step.SOLVE_MIP


def is_weak_root(part: Part, state: NodeState) -> bool:
    incumbent = part.space.incumbent
    if state.node.depth or state.region.by_mip:
        return False
    if incumbent.point is None or part.space.context.forces(part.name):
        return True
    return incumbent.value - state.node.bound > _WEAK_ROOT * incumbent.problem.objective_magnitude(incumbent.point)


def can_refine_each_integer_point(part: Part, state: NodeState) -> bool:
    is_few = state.region.binary_digits <= _FEW_BINARIES and not state.region.was_refined
    return is_few and not part.space.context.depth and can_refine(part.space, state)


def wants_integer_split(part: Part, state: NodeState) -> bool:
    return state.step is Step.SPLIT_INTEGER


def has_no_bound_to_go_by(part: Part, state: NodeState) -> bool:
    return state.step is Step.SPLIT_BLINDLY and not state.has_failed and state.node.depth < _DEEPEST_BLIND


def wants_ratio_split(part: Part, state: NodeState) -> bool:
    if state.step is not Step.SPLIT_RATIO or part.space.looks_exact(state):
        return False
    return all(box.z_high > _SMALLEST_RANGE for box in state.region.boxes)


def is_at_zero_denominator(part: Part, state: NodeState) -> bool:
    if state.point is None or state.is_fractional:
        return False
    return bool(np.any(state.point[part.space.envelope.z] <= tol.ZERO_DENOMINATOR))


def may_gain_by_any_split(part: Part, state: NodeState) -> bool:
    return state.step is not Step.SPLIT_BLINDLY or state.has_failed or state.region.has_bounded_integers


def can_be_refined(part: Part, state: NodeState) -> bool:
    return can_refine(part.space, state)
