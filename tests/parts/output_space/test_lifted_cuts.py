from dataclasses import replace

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.optimize import LinearConstraint, milp

from pyomo_lfp._parts.output_space import lifted_cuts
from pyomo_lfp._parts.output_space.aggregation import find_aggregate
from pyomo_lfp._parts.output_space.image import Image
from pyomo_lfp._runtime.clock import Clock
from pyomo_lfp._search.context import Context
from pyomo_lfp._search.incumbent import Incumbent
from pyomo_lfp.benchmark.planning import factories, periodic_plan
from tests.support import presolved_of


def least(region, cost):
    rows = LinearConstraint(region.matrix, region.row_lower, region.row_upper)
    return milp(cost, constraints=rows, bounds=(region.lower, region.upper)).fun


class Plan:
    """Lifted cuts along the gradient at a vertex."""

    def __init__(self, instance):
        self.presolved, clock = presolved_of(instance.model()), Clock()
        self.context = Context(self.presolved, Incumbent(self.presolved.problem, 1e-6, 1e-6, clock), clock)
        self.image = Image(self.presolved)
        self.aggregate, self.oracle = (
            find_aggregate(self.presolved, self.image.outputs),
            self.context.oracle(self.image.outputs),
        )
        for axis in np.eye(len(self.image.outputs))[self.image.z]:
            self.oracle.least(-axis)
        self.direction = self.image.gradient(self.oracle.values.mean(axis=0))

    def cut(self):
        return lifted_cuts.LiftedCuts(self.context, self.image, self.oracle, self.aggregate, 0.0).along(self.direction)

    def least_of(self, cut):
        outputs = self.image.outputs
        cost = cut.direction @ outputs.matrix + cut.entries @ self.aggregate.totals[cut.variables]
        return least(self.presolved.linear, cost) + cut.direction @ outputs.constant


@pytest.mark.parametrize("most_variables", [200, 1])
def test_a_lifted_cut_touches_the_region_and_cuts_none_of_it_off(most_variables, monkeypatch):
    monkeypatch.setattr(lifted_cuts, "_MOST_VARIABLES", most_variables)
    plans = [Plan(periodic_plan(np.random.default_rng(seed))) for seed in range(40)]
    cuts = [(plan, cut) for plan in plans if plan.aggregate and (cut := plan.cut())]
    assert len(cuts) > 10
    for plan, cut in cuts:
        assert len(cut.variables) <= most_variables
        assert -1e-9 < plan.least_of(cut) - cut.side < 1e-4


def test_it_charges_for_variables_and_gives_up_nothing_of_the_plain_cut():
    plan = Plan(factories(np.random.default_rng(0), 3, 4, 12))
    cut, plain = plan.cut(), plan.oracle.least(plan.direction)
    charge = cut.entries @ plan.aggregate.totals[cut.variables] @ plain.point
    assert cut.entries.min() < -1e-3
    assert cut.side - charge == pytest.approx(plain.bound, abs=1e-7)


def test_there_is_none_if_the_variables_cannot_all_leave_their_bounds():
    plan = Plan(factories(np.random.default_rng(0), 3, 4, 12))
    region = plan.presolved.linear
    made = plan.image.outputs.matrix[plan.image.z].sum(axis=0)
    stock = 1.0 * (made == 0)
    least_stock = region.with_rows(sp.csr_array(stock[None]), np.array([-np.inf]), np.array([least(region, stock)]))
    plan.context = replace(plan.context, presolved=replace(plan.presolved, linear=least_stock))
    assert plan.cut() is None
