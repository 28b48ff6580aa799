"""The table's conditions on where a part pays, and on when a root relaxator gives up after a trial."""

from __future__ import annotations

import math

import numpy as np

from .._algebra.arrays import row_reduce
from .._lp.restart_engine import is_large, is_wide
from .._parts.blocks.search import BlockTrial
from .._parts.convex.dinkelbach import is_one_ratio_over_curves
from .._parts.output_space.image import output_count
from .._parts.output_space.search import OutputTrial, has_one_sided_outputs
from .._parts.reciprocals.formulation import supports
from .._parts.reciprocals.relaxator import ReciprocalTrial
from .._parts.relaxators.min_max import is_min_max
from .._parts.relaxators.single_ratio import is_single_ratio
from .._parts.variable_space.terms import find_terms
from .._reductions.presolve.presolved import Presolved
from .._search.context import Context
from .._spatial.relaxation.curve import is_convex

# On an open region the plain search solves cone LPs afresh, which is slow from this many rows on.
_FEWEST_OPEN_ROWS = 100
# Beyond twenty ratios and a linear term, cuts on the outputs describe the large LP too slowly.
_MOST_OUTPUTS = 41
# On a wide LP the plain search prices columns too, and needs far fewer LPs once there are more outputs than this.
_MOST_OUTPUTS_IF_WIDE = 7
# With three ratios, the search in output space pays if a cold LP costs this much work.
_CHEAP_LP = 0.005
# Its tree grows fast with the ratios, so each further one, up to six, raises that work by this factor.
_GROWTH_PER_RATIO = 1.8
# Below this, scaling has misjudged the optimum, and only the search in output space has units of its own.
_SMALLEST_OBJECTIVE = 1e-3
# A MIP sees a quadratic only through tangents, and one in more variables than this would need too many.
_MOST_DIRECTIONS = 4
# With more variables than this in a quadratic, an LP with a row for each of their bounds takes seconds.
_WIDE_QUADRATIC = 2000
# The errors of the expansions in variable space cancel only in a sum of this many ratios.
_FEWEST_TERMS = 12
# That search grows with the variables as the plain one does with the ratios, so each needs this many ratios.
_TERMS_PER_VARIABLE = 4
# Reciprocal lifting has a column for each binary of each ratio, so a usual binary may be in this share of them.
_MOST_OVERLAP = 0.5
# Its MIP is larger than the envelope's, and is worth solving if it leaves this share of the envelope's gap.
_MOST_GAP_LEFT = 0.5
# With fewer ratios than this, splitting their boxes one by one is quick enough.
_FEWEST_RATIOS = 4
# With fewer binaries than this, enumeration beats a split on their count.
_FEWEST_BINARIES = 20
# A count says little of a denominator that holds less than this share of the binaries.
_LEAST_FILL = 0.7
# Denominators that range over less than this factor are relaxed well enough without a count.
_LEAST_SPREAD = 20.0
# With fewer ratios than this in a tiny problem, one search is over before several solves have started.
_FEWEST_RATIOS_APART = 6
# A problem is tiny if its rows have fewer entries than this.
_FEWEST_ENTRIES_APART = 300
# With fewer blocks than this, the node loop's boxes shrink faster than prices converge.
_FEWEST_BLOCKS = 8
# A block with copies of more of the other ratios' variables than this has too little to itself.
_MOST_COPIES = 30
# With more ties than this for each block, the master is the large LP again, and far slower.
_MOST_TIES_PER_BLOCK = 40
# A root whose gap is this share of the objective's terms shows that the envelope over a block is itself weak.
_WEAK_ENVELOPE = 0.25
# The node loop can finish from narrow ranges with up to this many ratios. With more, one round of its LPs is too slow.
_MOST_RATIOS_FOR_LOOP = 40
# Fewer nodes than this say too little of how fast branch and price closes its gap.
_FEWEST_NODES_TO_JUDGE = 20


def is_large_lp(presolved: Presolved) -> bool:
    return is_large(presolved.linear)


def has_few_directions(presolved: Presolved) -> bool:
    return all(len(quadratic.columns) <= _MOST_DIRECTIONS for quadratic in presolved.core.quadratics)


def is_nonconvex_in_few_directions(presolved: Presolved) -> bool:
    return has_few_directions(presolved) and not is_convex(presolved)


def is_no_ratio_over_a_wide_quadratic(presolved: Presolved) -> bool:
    """Dinkelbach's steps need no range for such a ratio, and the LP that finds one would be slow."""
    has_wide_one = any(len(quadratic.columns) > _WIDE_QUADRATIC for quadratic in presolved.core.quadratics)
    return not (has_wide_one and is_one_ratio_over_curves(presolved))


def has_many_ratios(presolved: Presolved) -> bool:
    return presolved.core.ratio_count >= _FEWEST_RATIOS


def has_many_nonconvex_terms(presolved: Presolved) -> bool:
    terms = find_terms(presolved) if presolved.core.ratio_count >= _FEWEST_TERMS else None
    if terms is None or len(terms.weights) < max(_TERMS_PER_VARIABLE * len(terms.free), _FEWEST_TERMS):
        return False
    return not is_convex(presolved)


def rises_with_a_count(presolved: Presolved) -> bool:
    matrix = presolved.core.denominators.matrix
    if not (presolved.core.has_integers and has_many_ratios(presolved)) or np.any(matrix.data < 0):
        return False
    count = len(np.unique(matrix.indices))
    is_dense = count >= _FEWEST_BINARIES and matrix.nnz >= _LEAST_FILL * count * matrix.shape[0]
    return is_dense and bool(np.median(presolved.z_low / presolved.z_high) * _LEAST_SPREAD <= 1)


def shares_few_binaries(presolved: Presolved) -> bool:
    if not presolved.core.has_integers:
        return False
    pattern = supports(presolved)
    uses = np.bincount(pattern.indices)
    return bool(uses @ uses <= _MOST_OVERLAP * pattern.nnz * pattern.shape[0]) and not is_convex(presolved)


def gains_little_on_envelope(context: Context, trial: ReciprocalTrial) -> bool:
    value = context.incumbent.value
    return not value - trial.bound <= _MOST_GAP_LEFT * (value - trial.envelope_bound) < math.inf


def has_few_ratios_in_large_lp(presolved: Presolved) -> bool:
    is_open = presolved.linear.matrix.shape[0] >= _FEWEST_OPEN_ROWS and np.isinf(presolved.z_high).any()
    if not ((is_large_lp(presolved) or is_open) and has_one_sided_outputs(presolved)):
        return False
    if output_count(presolved.core) > (_MOST_OUTPUTS_IF_WIDE if is_wide(presolved.linear) else _MOST_OUTPUTS):
        return False
    return not (is_single_ratio(presolved) or is_convex(presolved) or is_min_max(presolved))


def plain_search_is_cheaper(context: Context, trial: OutputTrial) -> bool:
    """The plain search needs fewer LPs than the search in output space, but each is the large one."""
    core, best = context.presolved.core, context.incumbent.point
    if trial.has_aggregate:
        return False
    if context.presolved.has_curved_rows:
        # Few mixtures of vertices meet rows that hold ratios, so they would need several times as many LPs.
        return True
    if best is not None and core.objective_magnitude(best) < _SMALLEST_OBJECTIVE:
        return False
    return trial.lp_work < _CHEAP_LP * _GROWTH_PER_RATIO ** (min(core.ratio_count, 6) - 3)


def outweighs_a_solve_for_each_part(presolved: Presolved) -> bool:
    return presolved.core.ratio_count >= _FEWEST_RATIOS_APART or presolved.linear.matrix.nnz >= _FEWEST_ENTRIES_APART


def has_many_ratios_apart(presolved: Presolved) -> bool:
    """Says whether most of many ratios have variables of their own, and few that another ratio has too."""
    if presolved.core.ratio_count < _FEWEST_BLOCKS or presolved.core.has_curves:
        return False
    pattern = supports(presolved)
    is_shared = np.bincount(pattern.indices)[pattern.indices] > 1
    has_own = row_reduce(np.add, pattern, 1.0 * ~is_shared) > 0
    # A product's own column is tied to its factors by the balances, which prices would have to learn.
    has_own &= ~presolved.is_product
    return has_own.mean() > 0.5 and is_shared.sum() <= _MOST_COPIES * len(has_own) and not is_convex(presolved)


def plain_search_suits_blocks_better(context: Context, trial: BlockTrial) -> bool:
    """Prices relax the integers and need a point to prune by, and their error falls only as fast as the ranges do."""
    incumbent, count, bounds = context.incumbent, trial.decomposition.blocks.count, trial.bounds
    if not bounds:
        return len(trial.decomposition.ties.row_lower) > _MOST_TIES_PER_BLOCK * count
    if incumbent.point is None or context.presolved.core.has_integers:
        return True
    gap = incumbent.value - bounds[-1]
    if len(bounds) == 1:
        return gap > _WEAK_ENVELOPE * incumbent.problem.objective_magnitude(incumbent.point)
    if count > _MOST_RATIOS_FOR_LOOP or len(bounds) < _FEWEST_NODES_TO_JUDGE:
        return False
    # The second half of the nodes has cut the gap by some factor, and as many again must be able to close it.
    factor = gap / (incumbent.value - bounds[len(bounds) // 2])
    return gap * factor**2 > incumbent.gap
