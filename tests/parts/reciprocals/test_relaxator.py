import io
import itertools

import numpy as np
import pytest

from pyomo_lfp._parts.reciprocals.cuts import violated_cuts
from pyomo_lfp._parts.reciprocals.formulation import has_binary_ratios, lift_reciprocals
from pyomo_lfp._parts.reciprocals.symmetry import spare_binaries
from pyomo_lfp._runtime.clock import Clock
from pyomo_lfp.benchmark.crosscheck import check
from pyomo_lfp.benchmark.families import Size
from pyomo_lfp.benchmark.many_ratio_models import over_binaries
from tests.support import assert_brackets, binaries, dot, maximize, presolved_of, rows, solve, status


def lifted_points(presolved, lifted):
    """Every feasible point, with its true t, z and w."""
    linear, points = presolved.linear, []
    for x in map(np.array, itertools.product(*({low, high} for low, high in zip(linear.lower, linear.upper)))):
        if np.all((linear.matrix @ x >= linear.row_lower - 1e-12) & (linear.matrix @ x <= linear.row_upper + 1e-12)):
            point, z = np.append(x, np.zeros(len(lifted.cost) - len(x))), lifted.b0 + (lifted.b * x[lifted.x]).sum(1)
            point[lifted.z], point[lifted.t] = z, 1 / z
            point[lifted.w[lifted.w > 0]] = (x[lifted.x] / z[:, None])[lifted.w > 0]
            points.append(point)
    return np.array(points)


@pytest.mark.parametrize("seed", [1, 2, 4, 5, 7, 8, 10])
def test_no_row_or_cut_removes_a_feasible_point(seed):
    presolved, rng = presolved_of(over_binaries(seed).model()), np.random.default_rng(seed)
    assert has_binary_ratios(presolved)
    lifted = lift_reciprocals(presolved, Clock())
    points, region, n = lifted_points(presolved, lifted), lifted.region, presolved.core.variable_count
    levels = points @ region.matrix.T
    assert np.all((levels >= region.row_lower - 1e-12) & (levels <= region.row_upper + 1e-12))
    assert np.all((points >= region.lower) & (points <= region.upper))
    values = [presolved.core.objective(point[:n]) for point in points]
    assert points @ lifted.cost + presolved.core.offset == pytest.approx(values)
    wild = rng.uniform(region.lower, region.upper, (5, len(region.lower)))
    found = [lifted.ties, *(cuts for point in wild for cuts in violated_cuts(lifted, point))]
    assert sum(len(cuts.sides) for cuts in found[1:]) > 10
    assert all(cuts.slacks(point).min(initial=0) >= -1e-14 for cuts in found for point in points[:200])


@pytest.mark.parametrize("kind", ["reciprocals", "counts", "openers"])
def test_a_sample_of_the_cross_check(kind):
    for seed in range(9):
        ((_, verdict, fault),) = check(kind, seed)
        assert verdict in ("optimal", "infeasible") and fault is None, seed


def groups(weights, last_row=()):
    m, x = binaries(12)
    rows(m, *(sum(x[k::4]) == 1 for k in range(4)), *last_row and [last_row(x)])
    own = [x[:4], x[4:8], x[8:]]
    return maximize(m, sum(w * dot([3, 1, 4, 2], g) / (1 + dot([1, 2, 3, 5], g)) for w, g in zip(weights, own)))


def test_symmetry_is_broken_only_where_the_groups_are_alike():
    assert len(spare_binaries(presolved_of(groups([1, 1, 1])))) == 3
    assert not len(spare_binaries(presolved_of(groups([1, 1, 1.5]))))
    assert not len(spare_binaries(presolved_of(groups([1, 1, 1], lambda x: x[0] + x[1] <= 1))))


@pytest.mark.parametrize(("size", "is_lifted"), [("narrow:24,5,40", True), ("assortment:6,5,20", False)])
def test_only_ratios_that_share_few_binaries_are_lifted(size, is_lifted):
    log = io.StringIO()
    assert status(solve(Size.parse(size).instance().model(), tee=log)) == "optimal"
    assert ("reciprocal lifting" in log.getvalue()) == is_lifted


def test_a_count_is_split_where_dense_denominators_rise_with_it():
    instance, log = Size.parse("counts:4,40,40").instance(), io.StringIO()
    counted = solve(model := instance.model(), tee=log, disable=["bound tightening"], node_limit=40)
    assert_brackets(model, counted, solve(instance.model(), disable=["count branching"]).problem.upper_bound)
    assert "count branching" in log.getvalue()
