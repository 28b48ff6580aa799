import numpy as np
import pyomo.environ as pyo
import pytest

from pyomo_lfp._lp.solver import Lp
from pyomo_lfp._parts.projection import find_projection
from pyomo_lfp._runtime.clock import Clock
from pyomo_lfp.benchmark.families import Size
from tests.support import assert_solves, minimize, plane, presolved_of, solve


def wide(seed, variant="packing"):
    model = Size("wide", 4, 4, 9).instance(seed).model()
    if variant == "bounded":
        model.x[0].setlb(0.05)
        model.x[1].setlb(-0.01)
        model.x.setub(0.4)
    elif variant == "other rows":
        model.rows.add(model.x[0] + model.x[1] >= 0.1)
        model.rows.add(model.x[2] - model.x[3] == 0.05)
        model.rows.add((-0.2, model.x[4] - model.x[5], 0.1))
    return model


each = pytest.mark.parametrize("variant", ["packing", "bounded", "other rows"])


@each
@pytest.mark.parametrize("seed", range(3))
def test_every_point_keeps_its_ratios_and_lies_in_the_projected_ranges(seed, variant):
    source, rng = presolved_of(wide(seed, variant)), np.random.default_rng(seed)
    projected, mean = find_projection(source, Clock())
    lp = Lp.over(source.linear, Clock())
    for _ in range(60):
        x = lp.minimize(rng.normal(size=9) + rng.normal()).point
        v = np.append(x, 1.0) / mean(x)
        assert projected.core.ratios(v) == pytest.approx(source.core.ratios(x))
        assert projected.problem.is_feasible(v)
        for low, values, high in (
            (projected.z_low, projected.core.denominators(v), projected.z_high),
            (projected.implied[0], v, projected.implied[1]),
        ):
            assert np.all(low - 1e-12 <= values) and np.all(values <= high + 1e-12)


@each
@pytest.mark.parametrize("seed", range(3))
def test_the_optimum_is_the_same_without_it(seed, variant):
    model = wide(seed, variant)
    pyo.assert_optimal_termination(solve(model, abs_gap=1e-8, rel_gap=0, disable=["projection"]))
    assert_solves(model, pyo.value(model.objective))


def test_a_whole_ray_of_optima_takes_no_large_tree():
    m, x, y = plane(1, 4)
    assert_solves(minimize(m, x / y + y / x), 2, node_limit=20)


@pytest.mark.parametrize("size", ["transport:4,8,10", "assortment:4,10,50", "liu13:4,20,100"])
def test_it_is_left_out_where_it_cannot_pay(size):
    presolved = presolved_of(Size.parse(size).instance().model())
    assert find_projection(presolved, Clock()) is None
