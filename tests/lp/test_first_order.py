import numpy as np
import pytest
import scipy.sparse as sp

from pyomo_lfp._algebra.affine import Polyhedron
from pyomo_lfp._lp.first_order import FirstOrderLp
from pyomo_lfp._lp.solver import Lp
from pyomo_lfp._runtime.clock import Clock


def random_lp(seed):
    """Rows of every kind around a point, and bounds of both signs, some of them equal."""
    rng = np.random.default_rng(seed)
    matrix = sp.csr_array(rng.normal(size=(12, 80)) * (rng.random((12, 80)) < 0.3))
    lower = rng.uniform(-3, 1, 80)
    upper = lower + rng.choice([0.0, 1.0, 5.0], 80)
    levels = matrix @ (inside := rng.uniform(lower, upper))
    below, above = np.tile([0.0, 1.0, np.inf, 1.0], 3), np.tile([0.0, 1.0, 1.0, np.inf], 3)
    return Polyhedron(matrix, levels - below, levels + above, lower, upper), rng.normal(size=80), inside


@pytest.mark.parametrize("seed", range(10))
def test_the_bound_is_safe_and_as_near_as_was_asked(seed):
    region, cost, inside = random_lp(seed)
    least = cost @ Lp.over(region, Clock()).minimize(cost).point
    bound, _, is_settled = FirstOrderLp(region, (region.lower, region.upper), Clock()).minimize(
        cost, least - 10, 0.05, inside
    )
    assert is_settled and least - 0.5 <= bound <= least


def test_an_accuracy_out_of_reach_is_not_claimed():
    region, cost, inside = random_lp(0)
    least = cost @ Lp.over(region, Clock()).minimize(cost).point
    bound, _, is_settled = FirstOrderLp(region, (region.lower, region.upper), Clock()).minimize(
        cost, least - 1, 1e-15, inside
    )
    assert not is_settled and bound <= least
