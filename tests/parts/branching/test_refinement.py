import pytest

from pyomo_lfp._parts.branching.refinement import Refinement
from tests.parts.support import best_value, root, two_ratios


def test_it_solves_the_node_outright():
    space, state = root(two_ratios())
    assert Refinement(space).branch(state) == []
    assert best_value(space) == pytest.approx(2) and space.incumbent.prunes(state.node.bound)
