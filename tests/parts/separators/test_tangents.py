from pyomo_lfp._parts.separators.tangents import Tangents
from tests.parts.support import delays, root


def test_they_raise_the_bound_and_keep_it_valid():
    space, state = root(delays())
    assert Tangents(space).separate(state.point, state.answer.duals) == 2
    assert state.node.bound < space.relaxation.solve().bound <= 4 / space.presolved.problem.objective_unit
