import numpy as np

from pyomo_lfp._parts.branching.integer import IntegerBranching
from pyomo_lfp._spatial.node import Step
from tests.parts.support import knapsack, root


def test_the_children_share_out_the_values_of_one_integer():
    space, state = root(knapsack(), Step.SPLIT_INTEGER)
    first, second = IntegerBranching(space).branch(state)
    (k,) = np.flatnonzero(first.lower != second.lower)
    assert sorted((child.lower[k], child.upper[k]) for child in (first, second)) == [(0, 0), (1, 1)]
