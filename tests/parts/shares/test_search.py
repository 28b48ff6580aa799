import io
import itertools

import numpy as np
import pyomo.environ as pyo
import pytest
from hypothesis import given
from hypothesis import strategies as st

from pyomo_lfp._parts.shares.shares import Shares, is_capture
from tests.support import assert_solves, binaries, dot, maximize, presolved_of, rows

CHOICES = np.array(list(itertools.product((0.0, 1.0), repeat=7)))


def share(m, x, pulls, rival, form):
    own = dot(pulls, x)
    if form == "named":
        m.add_component(f"pull{len(list(m.component_objects()))}", own := pyo.Expression(expr=own))
    if form == "helper":
        m.add_component(f"pull{len(list(m.component_objects()))}", helper := pyo.Var(within=pyo.NonNegativeReals))
        rows(m, helper == own)
        own = helper
    if form == "by site":
        return sum(float(pull) * site / (own + rival) for pull, site in zip(pulls, x))
    return 1 - rival / (own + rival) if form == "complement" else own / (own + rival)


def market(weights, form="plain"):
    m, x = binaries(7)
    return maximize(m, sum(share(m, x, row[:-1], float(row[-1]), form) for row in weights)), x


def captured(weights):
    pulls = CHOICES @ weights[:, :-1].T
    return (pulls / (pulls + weights[:, -1])).sum(axis=1)


@given(st.integers(0, 10**6))
def test_lifted_tangents_hold_everywhere_and_are_exact_at_their_own_pattern(seed):
    rng = np.random.default_rng(seed)
    weights = 10 ** -rng.uniform(0, 40, (6, 8))
    presolved = presolved_of(market(weights)[0])
    assert is_capture(presolved)
    shares, truth, unit = Shares(presolved), captured(weights), -presolved.problem.objective_unit
    for k, pattern in [(None, rng.random(7) / 3), *((k, CHOICES[k]) for k in rng.integers(128, size=3))]:
        sides, entries = shares.tangents(pattern)
        limits = (sides + CHOICES @ entries.T) @ shares.groups.demands * unit
        assert np.all(limits >= truth * (1 - 1e-14)) and (k is None or limits[k] == pytest.approx(truth[k], abs=1e-9))


@pytest.mark.parametrize("form", ["plain", "complement", "by site", "named", "helper"])
def test_the_structure_is_found_however_it_is_typed(form):
    weights, log = 10 ** -np.random.default_rng(1).uniform(0, 12, (12, 8)), io.StringIO()
    m, x = market(weights, form)
    assert_solves(rows(m, sum(x) == 3), captured(weights)[CHOICES.sum(axis=1) == 3].max(), tee=log)
    assert "saturating shares" in log.getvalue()


def test_beside_opening_costs_rows_and_a_continuous_variable():
    weights, costs = 10 ** -np.random.default_rng(2).uniform(0, 3, (12, 8)), np.array([3, 1, 4, 1, 5, 2, 2])
    m, x = market(weights)
    m.loan = pyo.Var(bounds=(0, 4))
    m.goal.expr -= 0.05 * dot(costs, x) + 0.1 * m.loan
    spent = CHOICES @ costs
    values = captured(weights) - 0.05 * spent - 0.1 * np.maximum(spent - 3.5, 0)
    best = values[(spent <= 7.5) & (CHOICES[:, 1] <= CHOICES[:, 2])].max()
    assert_solves(rows(m, dot(costs, x) <= 3.5 + m.loan, x[1] <= x[2]), best)
