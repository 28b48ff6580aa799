import io
import itertools

import numpy as np
import pyomo.environ as pyo
import pytest

from pyomo_lfp._default import integers
from tests.support import assert_solves, dot, long, minimize, rows, solve, status

PRICES = [1.3, 4.9, 6.1, 0.3, 1.5, 9.2, 0.7, 8.1]


def groups(count, prices):
    m = pyo.ConcreteModel()
    m.x, m.high, m.low = pyo.Var(range(count), range(len(prices)), within=pyo.Binary), pyo.Var(), pyo.Var()
    rows(m, *(sum(m.x[:, i]) == 1 for i in range(len(prices))))
    for chosen in (list(m.x[j, :]) for j in range(count)):
        rows(
            m, sum(chosen) >= 1, dot(prices, chosen) / sum(chosen) <= m.high, dot(prices, chosen) / sum(chosen) >= m.low
        )
    return minimize(m, m.high - m.low)


@pytest.mark.parametrize(("way", "count"), [("enumeration", 8), ("piecewise MIP", 5), long("piecewise MIP", 6)])
def test_balanced_groups(monkeypatch, way, count):
    monkeypatch.setattr(integers, "_SPLITS_BEFORE_STUCK", 1)
    monkeypatch.setattr(integers, "_SPLITS_BEFORE_HAND_OVER", 5)
    prices = PRICES[:count]
    deals = (np.array(deal) for deal in itertools.product(range(3), repeat=len(prices)) if len(set(deal)) == 3)
    best, log = min(np.ptp(np.bincount(deal, prices) / np.bincount(deal)) for deal in deals), io.StringIO()
    assert_solves(groups(3, prices), best, tee=log, disable=["enumeration"] * (way != "enumeration"))
    assert way in log.getvalue()


def test_whole_lot_sizes_agree_with_dynamic_programming():
    rng, m = np.random.default_rng(0), pyo.ConcreteModel()
    set_ups, spaces, room = rng.uniform(10, 500, 30), rng.integers(1, 6, 30), 700
    m.q = pyo.Var(range(30), within=pyo.Integers, bounds=(1, 40))
    least = np.zeros(room + 1)
    for set_up, space in zip(set_ups, spaces):
        shifted = (np.r_[np.full(space * q, np.inf), least[: -space * q]] + set_up / q for q in range(1, 41))
        least = np.min(list(shifted), axis=0)
    minimize(rows(m, dot(spaces, m.q.values()) <= room), sum(float(a) / q for a, q in zip(set_ups, m.q.values())))
    assert_solves(m, least[-1])


def test_a_mip_that_is_stopped_leaves_a_feasible_point():
    rng, m = np.random.default_rng(0), pyo.ConcreteModel()
    m.x, m.slack = pyo.Var(range(40), within=pyo.Binary), pyo.Var(range(5), bounds=(0, None))
    rows(
        m,
        *(
            dot(row, m.x.values()) + m.slack[k] == row.sum() // 2
            for k, row in enumerate(rng.integers(99, size=(5, 40)))
        ),
    )
    minimize(m, sum(slack + 1 / (slack + 1) for slack in m.slack.values()))
    results = solve(m, callback=lambda progress: progress.incumbent is not None)
    assert status(results) == "userInterrupt" and results.problem.upper_bound == pytest.approx(pyo.value(m.goal))
