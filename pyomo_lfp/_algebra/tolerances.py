"""Every numerical tolerance. Unless noted, each applies to the scaled problem, whose data are near 1."""

EPSILON = 2.0**-52

CANCELLED = 8 * EPSILON
"""A sum below this share of its terms is what rounding leaves of zero. In any units."""

INFINITE = 1e20
"""A bound or a side from here on is none, as for every LP solver. In the user's units."""

ROW_PROMISE = 1e-6
"""How far a returned point may violate a row, in the user's units."""

NO_PROMISE = 1e-100
"""The unit of a row that defines a curve's helper, which the user never sees."""

ROW = 1e-8
"""How far a returned point may violate a scaled row."""

ROW_ROUNDING = 1e-14
"""A violation below this share of a row's terms is rounding error, which no point can avoid."""

FAR_POINT = 1e6
"""Beyond this, a row may seem to hold only because of the order in which it was summed."""

INTEGRALITY = 1e-6
"""An LP value this near an integer is not branched on. Returned points are exactly integral."""

LP_FEASIBILITY = 1e-9
"""HiGHS's primal and dual tolerances, and the threshold at which a row or column joins the working set."""

MIP_FEASIBILITY = 1e-8

LP_AGREEMENT = 1e-6
"""An LP whose safe bound is further than this (relative) from its point's value is solved again, cold."""

HUGE_BOUND = 1e7
"""A variable bound beyond this is too far away to charge rounding noise against."""

LOOSE_BOUND = 1e3
"""Beyond this, a bound is too far away to charge a reduced cost against that is itself pure rounding."""

DUAL_NOISE = 1e-11
"""On a variable with no usable bound, a reduced cost below this share of its terms counts as zero."""

ZERO_DENOMINATOR = 1e-9
"""An LP cannot tell a denominator below this from zero."""

SMALLEST_DENOMINATOR = 1e-12
"""No point is accepted with a denominator below this share of its terms."""

DENOMINATOR_CLEARANCE = 1e7
"""A denominator near zero must exceed the point's largest row violation by this factor."""

PROPORTIONAL = 1e-14
"""Two affine functions whose coefficients agree to this relative error, up to a factor, are the same."""

GAP_RESOLUTION = 1e-11
"""The smallest gap worked to, as a share of the objective's terms."""

CUTOFF_SHARE = 0.9
"""The share of the allowed gap that pruning spends. The rest absorbs rounding in the reported values."""

NARROWEST = 1e-10
"""A range narrower than this (relative) is not split."""

FARTHEST = 1e11
"""An open range is not split beyond this."""
