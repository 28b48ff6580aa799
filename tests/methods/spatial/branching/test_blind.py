from pyomo_lfp._methods.spatial.branching.blind import BlindBranching
from pyomo_lfp._methods.spatial.node import Step
from tests.methods.spatial.support import root, two_ratios


def test_it_splits_with_no_point_to_go_by():
    space, state = root(two_ratios(), Step.SPLIT_BLINDLY, is_relaxed=False)
    low, high = BlindBranching(space).branch(state)
    assert low.cells[0].r_high == high.cells[0].r_low < state.region.cells[0].r_high
