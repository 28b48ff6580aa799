from pyomo_lfp._parts.propagators.obbt import Obbt
from tests.parts.support import root, two_ratios


def test_a_round_raises_the_bound_and_keeps_it_valid():
    space, state = root(two_ratios())
    assert Obbt(space).propagate(state) > 0
    assert state.node.bound < space.relaxation.solve().bound <= 2 / space.presolved.problem.objective_unit
