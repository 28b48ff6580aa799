from pyomo_lfp._parts.branching.last_resort import LastResortBranching
from pyomo_lfp._spatial.node import Step
from tests.parts.support import is_due, knapsack, root, two_ratios


def test_a_failed_lp_leads_to_a_split_of_a_free_integer():
    space, state = root(knapsack(), Step.SPLIT_BLINDLY, is_relaxed=False)
    rule = LastResortBranching(space)
    assert state.has_failed and is_due(rule, state) and len(rule.branch(state)) == 2


def test_retries_run_out():
    space, state = root(two_ratios(), Step.SPLIT_BLINDLY, is_relaxed=False)
    (state.region,) = LastResortBranching(space).branch(state)
    assert LastResortBranching(space).branch(state) == []
