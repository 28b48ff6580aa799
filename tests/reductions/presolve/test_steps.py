"""Each step maps every feasible point to a feasible point of equal value, and back."""

import numpy as np
import pyomo.environ as pyo
import pytest

from pyomo_lfp._bounds.propagation import propagated
from pyomo_lfp._reductions.presolve.bounds import tighten_bounds
from pyomo_lfp._reductions.presolve.cones import normalise_cones
from pyomo_lfp._reductions.presolve.constant_ratios import linearise_ratios
from pyomo_lfp._reductions.presolve.defined_sums import substitute_sums
from pyomo_lfp._reductions.presolve.helpers import eliminate_helpers
from pyomo_lfp._reductions.presolve.scaling import Scaling
from pyomo_lfp._reductions.presolve.shifting import shift_to_origin
from pyomo_lfp._reductions.presolve.signs import orient
from pyomo_lfp._runtime.clock import Clock
from pyomo_lfp.benchmark.messy_models import messy_case
from tests.support import minimize, plane, problem_of, rows


def feasible_points(problem, count=300):
    rng, region = np.random.default_rng(0), problem.region
    low = np.where(np.abs(region.lower) > 1e9, -4, region.lower)
    high = np.where(np.abs(region.upper) > 1e9, low + 8, region.upper)
    shares = rng.random((count, len(low))) ** 3 * (rng.random((count, len(low))) < 0.8)
    points = (problem.rounded(low + share * (high - low)) for share in shares)
    with np.errstate(all="ignore"):
        return [x for x in points if holds(problem, x, 0.0)]


def holds(problem, x, slack=1e-7):
    inside = np.all(x >= problem.region.lower - slack) and np.all(x <= problem.region.upper + slack)
    return inside and np.isfinite(problem.objective(x)) and np.all(problem.excesses(x) <= slack)


def assert_exact(problem, reduction):
    """Returns how many points it tried."""
    reduced, tried = reduction.problem, 0
    for source, target, move in (problem, reduced, reduction.project), (reduced, problem, reduction.restore):
        for x in feasible_points(source):
            value, moved = source.objective(x) * source.objective_unit, move(x)
            assert holds(target, moved)
            assert target.objective(moved) * target.objective_unit == pytest.approx(value, rel=1e-6, abs=1e-6)
            tried += 1
    return tried


@pytest.mark.parametrize(
    "step, kinds",
    [
        (tighten_bounds, ["big_m", "loose", "penalties"]),
        (shift_to_origin, ["offsets"]),
        (Scaling, ["units", "guards", "logit", "penalties"]),
    ],
)
def test_on_messy_models(step, kinds):
    problems = [problem_of(messy_case(kind, seed).model()) for kind in kinds for seed in range(4)]
    assert sum(assert_exact(p, reduction) for p in problems if (reduction := step(p, Clock()))) > 200


def test_a_big_m_shrinks_to_the_bound_that_it_switches():
    m, x, on = plane(0, 1)
    x.setub(20)
    on.domain = pyo.Binary
    reduced = tighten_bounds(problem_of(minimize(rows(m, x <= 1e9 * on), on - x)), Clock()).problem
    assert np.abs(reduced.region.matrix.data).max() == pytest.approx(20, rel=1e-6)


def test_helpers():
    m, x, y = plane()
    m.t = pyo.Var(bounds=(0, 2))
    problem = problem_of(minimize(rows(m, m.t == x / (y + 1)), 3 * m.t - y))
    reduction = eliminate_helpers(problem, Clock())
    assert assert_exact(problem, reduction) > 100 and np.abs(reduction.problem.weights).tolist() == [3]


def test_defined_sums():
    m, a, b = plane(0, 3)
    a.domain = b.domain = pyo.Integers
    m.pull = pyo.Var(bounds=(0, 5))
    problem = problem_of(minimize(rows(m, m.pull == 2 * a + b), m.pull / (m.pull + 1) - b))
    reduction = substitute_sums(problem, Clock())
    assert assert_exact(problem, reduction) > 100 and reduction.problem.denominators.matrix.nnz == 2


def test_constant_denominators():
    m, x, y = plane()
    y.bounds = 2, 2
    problem = shift_to_origin(problem_of(minimize(rows(m, x / y + x <= 3), (x + 1) / (y + 2))), Clock()).problem
    reduction = linearise_ratios(problem, Clock())
    assert assert_exact(problem, reduction) > 100 and not reduction.problem.weights.any()


def test_cones():
    m, x, y = plane()
    problem = problem_of(minimize(rows(m, x <= 2 * y), (x + 3 * y) / (x + y)))
    assert assert_exact(problem, normalise_cones(problem, np.zeros(1))) > 100


def test_signs_and_cross_multiplying_keep_every_point():
    m, x, y = plane()
    problem = problem_of(minimize(rows(m, (x - 1) / (-y - 1) <= -0.5), x / (y - 5)))
    oriented, points = orient(problem, Clock()), feasible_points(problem)
    assert len(points) > 10 and not oriented.curved.any()
    for point in points:
        z, levels = oriented.problem.denominators(point), oriented.linear.matrix @ point
        assert np.all((oriented.z_low <= z) & (z <= oriented.z_high)) and np.all(levels <= oriented.linear.row_upper)
        assert oriented.problem.objective(point) == pytest.approx(problem.objective(point))


def test_roomy_bounds_are_no_slivers():
    m, x, y = plane()
    problem = problem_of(minimize(rows(m, 0.17 * x == 0.17), x / (y + 1)))
    lower, upper = propagated(problem.region, problem.integer, Clock(), is_padded=True)
    assert 0.9 < lower[0] < 1 - 1e-4 and 1 + 1e-4 < upper[0] < 1.1
