from pyomo_lfp._parts.branching.largest_error import LargestErrorBranching
from pyomo_lfp._spatial.node import Step
from tests.parts.support import is_due, root, two_ratios


def test_the_halves_of_the_worst_box_meet():
    space, state = root(two_ratios(), Step.SPLIT_RATIO)
    rule, worst = LargestErrorBranching(space), int(state.errors.argmax())
    assert is_due(rule, state)
    low, high = (child.boxes[worst] for child in rule.branch(state))
    assert low.z_high == high.z_low or low.r_high == high.r_low
