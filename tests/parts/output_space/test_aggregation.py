import numpy as np
import pyomo.environ as pyo
import pytest

from pyomo_lfp._lp.solver import Lp
from pyomo_lfp._parts.output_space.aggregation import find_aggregate
from pyomo_lfp._parts.output_space.image import Image
from pyomo_lfp._runtime.clock import Clock
from pyomo_lfp.benchmark.families import Size
from pyomo_lfp.benchmark.planning import periodic_plan
from tests.support import presolved_of


def sketched(model):
    presolved = presolved_of(model)
    outputs = Image(presolved).outputs
    return presolved, outputs, find_aggregate(presolved, outputs)


def least(region, outputs, direction):
    point = Lp.over(region, Clock()).minimize(direction @ outputs.matrix).point
    return direction @ outputs(point)


def shortfalls(presolved, outputs, aggregate):
    """Of the aggregate, along directions in which costs count and output pays."""
    p, rng = presolved.core.ratio_count, np.random.default_rng(0)
    directions = np.hstack([rng.random((5, p)), rng.normal(size=(5, p))])
    return np.array(
        [least(presolved.linear, outputs, d) - least(aggregate.region, aggregate.outputs, d) for d in directions]
    )


def weeks(count, demand):
    """Two plants and two products, with an opening stock."""
    m, pairs = pyo.ConcreteModel(), [(p, k) for p in range(2) for k in range(2)]
    m.make, m.ship, m.stock = (pyo.Var(pairs, range(count), bounds=(0, None)) for _ in range(3))
    m.stock[:, :, count - 1].fix(0)
    m.c = pyo.ConstraintList()
    for t in range(count):
        for p, k in pairs:
            m.c.add(m.stock[p, k, t] == (m.stock[p, k, t - 1] if t else 0) + m.make[p, k, t] - m.ship[p, k, t])
        for i in range(2):
            m.c.add(m.ship[0, i, t] + m.ship[1, i, t] == demand(t) + i)
            m.c.add(m.make[i, 0, t] + 1.3 * m.make[i, 1, t] <= 30)
    costs = [
        900 + sum((3 + p + 2 * k) * m.make[p, k, t] + 0.1 * m.stock[p, k, t] for k in range(2) for t in range(count))
        for p in range(2)
    ]
    m.objective = pyo.Objective(expr=sum(costs[p] / sum(m.make[p, :, :]) for p in range(2)))
    return m


def test_the_aggregate_does_not_grow_with_the_horizon_and_is_exact_for_level_demand():
    short, long = sketched(weeks(20, lambda t: 10)), sketched(weeks(60, lambda t: 10))
    assert short[2].region.matrix.shape == long[2].region.matrix.shape
    assert np.abs(shortfalls(*long)).max() < 1e-7


def test_one_odd_week_sets_only_its_own_rows_apart():
    m = weeks(60, lambda t: 10)
    m.objective.expr += 0.001 * m.make[0, 0, 30]
    regular, odd = (sketched(model)[2].region.matrix.shape[0] for model in (weeks(60, lambda t: 10), m))
    assert regular < odd < 4 * regular


def test_seasons_make_it_fall_short():
    gaps = shortfalls(*sketched(weeks(20, lambda t: 5 + t)))
    assert gaps.min() > -1e-7 and gaps.max() > 1e-4


def test_a_aggregate_never_cuts_off_a_point():
    found = [parts for seed in range(25) if (parts := sketched(periodic_plan(np.random.default_rng(seed)).model()))[2]]
    assert len(found) > 10
    assert min(shortfalls(*parts).min() for parts in found) > -1e-7


@pytest.mark.parametrize("size", ["transport:3,6,8", "sparse:2,30,200"])
def test_a_model_without_periods_has_no_aggregate(size):
    assert sketched(Size.parse(size).instance().model())[2] is None
