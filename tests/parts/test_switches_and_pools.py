import io
import itertools

import numpy as np
import pyomo.environ as pyo
import pytest

from pyomo_lfp._algebra.affine import Affine
from pyomo_lfp._parts.reciprocals.symmetry import spare_binaries
from pyomo_lfp._spatial.relaxation.box import Box
from pyomo_lfp._spatial.relaxation.envelope import Envelope
from pyomo_lfp._spatial.relaxation.shared import SharedDenominators
from pyomo_lfp.benchmark.routes import PIECEWISE_MIP
from pyomo_lfp.benchmark.worth import with_rows_shuffled
from tests.reductions.rewrites.test_idle_ratios import assert_skips_to, plants, with_worst
from tests.reductions.rewrites.test_real_products import haverly
from tests.support import assert_solves, dot, minimize, presolved_of, rows, solve


def switched_by_hand():
    m, _ = plants(90)
    return minimize(m, sum(300 * (1 + g) * m.on[g] / (m.made[g] + 7 - 7 * m.on[g]) for g in m.on))


def test_perspective_tangents_keep_every_whole_point_and_cut_off_a_plant_that_is_half_on():
    presolved = presolved_of(switched_by_hand())
    plain, tight = (Envelope(presolved, uses=lambda name, on=on: on and "perspective" in name) for on in (False, True))
    slacks = []
    for envelope in plain, tight:
        envelope.seed_tangents()
        program, core = envelope.program, presolved.core
        made, on = (np.flatnonzero(core.integer == flag) for flag in (False, True))
        whole = []
        for k in 0, 1:
            x = np.zeros(4)
            x[on[k]], x[made[k]] = 1, 0.9 * presolved.problem.region.upper[made[k]]
            whole.append(envelope.lifted(x))
        tangents = program.snapshot().take_rows(np.arange(program.fixed_count + 2, len(program.row_lower)))
        assert all(np.all(tangents.matrix @ point >= tangents.row_lower) for point in whole)
        slacks.append((tangents.matrix @ envelope.lifted(np.mean(whole, axis=0)[:4]) - tangents.row_lower).min())
    assert slacks[0] >= 0 > slacks[1]


@pytest.mark.parametrize("disable", [[], ["perspective tangents"], ["presolve"]])
def test_a_switch_that_was_typed_into_the_denominator(disable):
    assert_solves(switched_by_hand(), 300 / 90, disable=disable)


@pytest.mark.parametrize("disable", [[], ["idle pieces"]])
@pytest.mark.parametrize(("demand", "worst"), [(60, 15 + 500 / 60), (190, 23.0)])
def test_the_worst_of_the_running_plants(disable, demand, worst):
    assert_skips_to(with_worst(*plants(demand)), worst, disable=disable)


def test_a_range_is_handed_to_multiples_and_shifts_of_a_denominator_and_to_no_other():
    lines = [([1, 3], 1), ([-2, -6], 50), ([1, 2], 1)]
    shared = SharedDenominators(Affine.stacked(*(Affine.of_vector(np.array(a, dtype=float), b) for a, b in lines)))
    assert shared.families == [[0, 1]]
    narrowed = dict(shared.narrowed([0, 1], [Box(0, 1, 3, 20), Box(0, 1, 30, 50), Box(0, 1, 1, 2)]))
    assert (narrowed[0][2:4], narrowed[1][2:4]) == (pytest.approx((3, 11)), pytest.approx((30, 46)))
    assert narrowed[0].z_high >= 11 and narrowed[1].z_high >= 46


def test_fixed_factors_give_a_point_at_the_first_node():
    others = ["local search", "polishing", "bound tightening"]
    values = [
        solve(haverly("ratio", 13), node_limit=1, disable=others + more).problem.lower_bound
        for more in ([], ["fixed factors"])
    ]
    assert values[0] > values[1]


PRICES = [0.6, 1.3, 4.9, 6.0, 7.1, 9.4]


def buckets(bonus=0.0):
    m = pyo.ConcreteModel()
    m.x, m.mean = pyo.Var(range(6), range(3), within=pyo.Binary), pyo.Var(range(3))
    m.high, m.low = pyo.Var(), pyo.Var()
    rows(m, *(sum(m.x[i, :]) == 1 for i in range(6)))
    for j, mean in m.mean.items():
        rows(m, mean == dot(PRICES, m.x[:, j]) / sum(m.x[:, j]), mean <= m.high, mean >= m.low + bonus * j)
    return minimize(m, m.high - m.low)


@pytest.mark.parametrize("bonus", [0.0, 1.5])
def test_means_in_constraints_get_an_exact_mip_and_only_equal_groups_are_ordered(bonus):
    deals = (np.array(deal) for deal in itertools.product(range(3), repeat=6) if len(set(deal)) == 3)
    means = np.array([[np.mean(PRICES, where=deal == j) for j in range(3)] for deal in deals])
    best = (means.max(axis=1) - (means - bonus * np.arange(3)).min(axis=1)).min()
    assert_solves(buckets(bonus), best, tee=(log := io.StringIO()))
    assert "piecewise MIP" in log.getvalue()
    assert bool(len(spare_binaries(presolved_of(with_rows_shuffled(buckets(bonus), 1))))) == (not bonus)
    assert_solves(buckets(bonus), best, **PIECEWISE_MIP | {"disable": ["binary products"]})
