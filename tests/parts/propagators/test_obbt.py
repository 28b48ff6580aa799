import numpy as np
import pyomo.environ as pyo

from pyomo_lfp._parts.propagators.obbt import Obbt
from tests.parts.support import root, two_ratios
from tests.support import rows


def test_a_round_raises_the_bound_and_keeps_it_valid():
    space, state = root(two_ratios())
    assert Obbt(space).propagate(state) > 0
    assert state.node.bound < space.relaxation.solve().bound <= 2 / space.presolved.problem.objective_unit


def test_among_dozens_of_ratios_a_round_passes_over_those_in_slack_rows(monkeypatch):
    m, rounds = two_ratios(), []
    m.u, m.v = (pyo.Var(range(10), bounds=(0, 4)) for _ in "uv")
    rows(m, *((m.u[k] + 1) / (m.v[k] + 1) + (m.v[k] + 2) / (m.u[k] + 1) <= 6 for k in range(10)))
    m.goal.expr += sum(m.u[:]) + sum(m.v[:])
    space, state = root(m)
    monkeypatch.setattr(space.tightener, "run", lambda order, *_: rounds.append(order) or True)
    part, erring = Obbt(space), np.flatnonzero(state.errors).tolist()
    part.propagate(state)
    assert len(space.nonconvex) == 22 and sorted(rounds[0]) == erring and 0 < len(erring) <= 2
    other = next(i for i in space.nonconvex.tolist() if i not in erring)
    state.errors = np.eye(22)[other]
    for _ in range(20):
        part.propagate(state)
    assert sorted(rounds[1]) == sorted([other, *erring]) and rounds[-1] == [other]
