from pyomo_lfp._methods.spatial.branching.largest_error import LargestErrorBranching
from pyomo_lfp._methods.spatial.node import Step
from tests.methods.spatial.support import root, two_ratios


def test_the_halves_of_the_worst_cell_meet():
    space, state = root(two_ratios(), Step.SPLIT_RATIO)
    rule, worst = LargestErrorBranching(space), int(state.errors.argmax())
    assert rule.applies(state)
    low, high = (child.cells[worst] for child in rule.branch(state))
    assert low.z_high == high.z_low or low.r_high == high.r_low
