"""A limit can hold only if the clock is looked at often. These tests count work between looks, and not seconds."""

import random
import sys

import pyomo.environ as pyo
import pytest
from pyomo.gdp import Disjunction

from pyomo_lfp._runtime.clock import Clock
from tests.support import minimize, rows, solve, status


def build(kind, count):
    m, draw = pyo.ConcreteModel(), random.Random(0)
    m.x = pyo.Var(range(count), within=pyo.Binary if kind == "binaries" else pyo.Reals, bounds=(0, 4))
    m.k, x = pyo.Var(range(count), within=pyo.Integers, bounds=(0, 5)), list(m.x.values())
    rows(m, *(x[j] + x[j + 1] + x[j + 3] <= 2 for j in range(0, count - 3, 2)))

    def linear():
        return sum(draw.randint(1, 9) * variable for variable in draw.sample(x, 3))

    def ratio():
        return (linear() - 5) / (1 + linear())

    if kind == "disjuncts":
        m.either = Disjunction(range(count), rule=lambda m, j: [[x[j] >= 1, linear() / x[j] <= 5], [x[j] == 0]])
    if kind == "product rows":
        m.r = pyo.Var(range(count), bounds=(0, 9))
        rows(m, *(r * linear() == linear() for r in m.r[:]))
    terms = {
        "abs": lambda j: -abs(linear() - 9),
        "products": lambda j: m.k[j] * (linear() - 9),
        "nested": lambda j: ratio() * ratio(),
        "binaries": lambda j: ratio(),
    }
    return minimize(m, sum(terms.get(kind, lambda j: -x[j])(j) for j in range(count)))


def most_array_calls_between_looks(monkeypatch, model):
    """Counts the calls that build sparse matrices, which are what makes a turn of a loop dear."""
    counts, check = [0], Clock.check

    def look(clock):
        counts.append(0)
        clock.interrupted |= clock.nodes > 0 and clock.lp_count > 0
        check(clock)

    def note(frame, event, argument):
        counts[-1] += event == "call" and frame.f_code.co_name == "check_format"

    with monkeypatch.context() as patch:
        patch.setattr(Clock, "check", look)
        sys.setprofile(note)
        try:
            assert status(solve(model)) in ("userInterrupt", "optimal")
        finally:
            sys.setprofile(None)
    return max(counts)


@pytest.mark.parametrize("kind", ["binaries", "abs", "products", "nested", "disjuncts", "product rows"])
def test_the_work_between_looks_at_the_clock_does_not_grow_with_the_model(monkeypatch, kind):
    small, large = (most_array_calls_between_looks(monkeypatch, build(kind, count)) for count in (30, 90))
    assert 0 < large <= small + 10
