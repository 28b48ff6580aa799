import numpy as np
import pytest
import scipy.sparse as sp

from pyomo_lfp._algebra.arrays import row_reduce, scaled, stacked_rows, take_rows, widened
from pyomo_lfp.benchmark.crosscheck import best_known, judge
from pyomo_lfp.benchmark.random_models import random_case


@pytest.mark.parametrize("derive", [lambda m: scaled(m, np.array([2.0])), lambda m: widened(m, 4, 1)])
@pytest.mark.parametrize("sorted_one", [0, 1])
def test_sorting_a_matrix_in_place_leaves_its_relatives_alone(derive, sorted_one):
    first = sp.csr_array((np.array([1.0, 5.0]), np.array([2, 0]), np.array([0, 2])), shape=(1, 3))
    pair = first, derive(first)
    before = [matrix.toarray() for matrix in pair]
    pair[sorted_one].sort_indices()
    assert all(np.array_equal(matrix.toarray(), dense) for matrix, dense in zip(pair, before))


@pytest.mark.parametrize("seed", range(20))
def test_the_quick_operations_agree_with_dense_ones(seed):
    rng = np.random.default_rng(seed)
    first, second = (rng.normal(size=(k, 3)) * (rng.random((k, 3)) < 0.6) for k in rng.integers(0, 5, 2))
    both = stacked_rows(sp.csr_array(first), sp.coo_array(second))
    dense, which = np.vstack([first, second]), rng.permutation(len(first) + len(second))[::2].repeat(2) - 1
    assert np.array_equal(both.toarray(), dense) and np.array_equal(take_rows(both, which).toarray(), dense[which])
    assert row_reduce(np.add, both, both.data) == pytest.approx(dense.sum(axis=1))
    doubled = scaled(both, np.full(len(dense), 2.0))
    doubled.data += 1
    assert np.array_equal(both.toarray(), dense)


def test_a_substitution_that_leaves_ratios_unsorted_keeps_the_optimum():
    case = random_case("wide", 247)
    assert judge(case, best_known(case, with_scip=False)) == ("optimal", None)
