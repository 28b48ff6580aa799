import io

import pyomo.environ as pyo
import pytest
from pyomo.gdp import Disjunction

import pyomo_lfp
from pyomo_lfp._reading.reader import read_model
from pyomo_lfp._reductions.rewrites.draft import Draft
from pyomo_lfp._reductions.rewrites.rewriting import Rewriting
from pyomo_lfp._runtime.clock import Clock
from pyomo_lfp._runtime.status import Stop
from pyomo_lfp.benchmark.conditional_models import CONDITIONAL_KINDS
from pyomo_lfp.benchmark.crosscheck import check
from pyomo_lfp.benchmark.wider_models import WIDER_KINDS
from tests.support import assert_solves, long, minimize, plane, printed, solve, status


def kinked():
    m, x, y = plane()
    m.cap = pyo.Constraint(expr=x + y <= 3)
    return minimize(m, (1 + abs(x - 5)) / (y + 1) + y)


@pytest.mark.parametrize("kind", WIDER_KINDS)
@pytest.mark.parametrize("seeds", [range(5), long(range(5, 10))], ids=str)
def test_a_sample_of_the_cross_check(kind, seeds):
    for seed in seeds:
        assert all(fault is None and ended in ("optimal", "infeasible") for _, ended, fault in check(kind, seed)), seed


def test_the_log_names_each_rewrite_and_the_model_is_unchanged():
    m, log = kinked(), io.StringIO()
    before = printed(m)
    assert status(solve(m, tee=log)) == "optimal"
    assert "Rewritten   abs, min and max: 1" in log.getvalue() and printed(m) == before


def test_ratios_and_duals():
    m = kinked()
    m.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    assert_solves(m, 2 * 2**0.5)
    (ratio,) = pyomo_lfp.ratios(m)
    assert "abs(x - 5)" in str(ratio.numerator) and ratio.value == pytest.approx(1 + 2**0.5, abs=1e-2)
    assert m.dual[m.cap] == pytest.approx(-(0.5**0.5), abs=1e-2)


def test_a_transformation_says_why_not():
    with pytest.raises(pyomo_lfp.UnsupportedModelError, match=r"abs\(x - 5\).*only linear terms and linear ratios"):
        pyo.TransformationFactory("lfp.ep").apply_to(kinked())


@pytest.mark.parametrize("kind", CONDITIONAL_KINDS)
def test_a_sample_of_the_conditional_models(kind):
    for seed in range(6):
        assert all(fault is None and ended in ("optimal", "infeasible") for _, ended, fault in check(kind, seed)), seed


def many_terms(count):
    m = pyo.ConcreteModel()
    m.x, m.n = pyo.Var(range(count), bounds=(0, 10)), pyo.Var(range(count), within=pyo.Integers, bounds=(0, 5))
    m.either = Disjunction(range(count), rule=lambda m, i: [[m.n[i] / m.x[i] + m.x[i] >= -1], [m.x[i] <= 3]])
    return read_model(minimize(m, sum(m.n[i] * m.x[i] for i in range(count))), Clock())


def test_terms_are_rewritten_in_bulk(monkeypatch):
    calls, parts = [], Draft.parts
    monkeypatch.setattr(Draft, "parts", lambda self, sums: calls.append(0) or parts(self, sums))
    counts = []
    for reading in many_terms(5), many_terms(50):
        Rewriting(reading.problem, reading.extras, reading.row_allowances, Clock(), False, False)
        counts.append(len(calls))
    assert counts[1] == 2 * counts[0]


def test_rewriting_obeys_the_clock():
    reading = many_terms(5)
    with pytest.raises(Stop):
        Rewriting(reading.problem, reading.extras, reading.row_allowances, Clock(0), False, False)
