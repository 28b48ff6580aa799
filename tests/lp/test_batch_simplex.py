import numpy as np
import pytest
from scipy.optimize import linprog

from pyomo_lfp._lp.batch_simplex import Bases, Groups, box_rows, pivot, safe_bounds
from pyomo_lfp._runtime.clock import Clock

COUNT, SIZE, WIDTH = 6, 4, 5


def random_lps(seed):
    """Whole numbers make many ties, and some of the groups are empty."""
    rng = np.random.default_rng(seed)
    lower, upper = -rng.integers(0, 3, (COUNT, WIDTH)) * 1.0, rng.integers(0, 3, (COUNT, WIDTH)) * 1.0
    common, own = (rng.integers(-3, 4, (*shape, WIDTH + 1)) + 0.0 for shape in [(4,), (COUNT, 4)])
    common[:, -1] += 3
    groups = Groups(common, np.hstack([own, box_rows(lower, upper)]), lower, upper, np.full(COUNT, 1e-10))
    costs = rng.normal(size=(COUNT, SIZE, WIDTH))
    return groups, costs, Bases.stacked([Bases.at_corners(*parts) for parts in zip(costs, lower, upper)])


def true_values(groups, costs):
    def least(k, cost):
        rows = np.vstack([groups.common_rows, groups.own_rows[k]])
        result = linprog(cost, -rows[:, :-1], rows[:, -1], bounds=(None, None))
        return result.fun if result.success else np.inf

    return np.array([[least(k, cost) for cost in costs[k]] for k in range(COUNT)])


@pytest.mark.parametrize("seed", range(8))
def test_every_iterate_is_a_bound_and_the_last_is_the_optimum(seed):
    groups, costs, bases = random_lps(seed)
    truth = true_values(groups, costs)
    for _ in range(3):
        assert np.all(np.isinf(truth[pivot(bases, groups, Clock(), 1)]))
        assert np.all(safe_bounds(bases, groups, costs) <= truth + 1e-12)
    is_empty = pivot(bases, groups, Clock(), 100)
    assert is_empty.tolist() == np.isinf(truth[:, 0]).tolist()
    assert safe_bounds(bases, groups, costs)[~is_empty] == pytest.approx(truth[~is_empty], abs=1e-9)


def test_spoilt_bases_and_other_costs_give_weak_bounds_and_no_wrong_ones():
    groups, costs, bases = random_lps(0)
    pivot(bases, groups, Clock(), 100)
    bases.edges[:] += np.random.default_rng(0).normal(size=bases.edges.shape)
    bases.edges[0, 0] = np.nan
    assert np.all(safe_bounds(bases, groups, -costs) <= true_values(groups, -costs))
