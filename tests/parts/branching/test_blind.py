from pyomo_lfp._parts.branching.blind import BlindBranching
from pyomo_lfp._spatial.node import Step
from tests.parts.support import root, two_ratios


def test_it_splits_with_no_point_to_go_by():
    space, state = root(two_ratios(), Step.SPLIT_BLINDLY, is_relaxed=False)
    low, high = BlindBranching(space).branch(state)
    assert low.boxes[0].r_high == high.boxes[0].r_low < state.region.boxes[0].r_high
