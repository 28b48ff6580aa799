"""A variable that only names a convex quadratic, a norm or a linear term costs nothing."""

import math

import numpy as np
import pyomo.environ as pyo
import pytest

from pyomo_lfp._plugin.typed_model import answer_with_splitting
from pyomo_lfp._reading.reader import read_model
from pyomo_lfp._reading.view import View
from pyomo_lfp._runtime.clock import Clock
from pyomo_lfp._runtime.status import Status, Stop
from pyomo_lfp._search.outcome import Bounds, Outcome
from pyomo_lfp._search.settings import Settings
from tests.support import assert_solves, dot, maximize, minimize, plane, rows

COVARIANCE = np.array([[0.04, 0.004, 0.03], [0.004, 0.01, 0.006], [0.03, 0.006, 0.09]])
GAIN, BENCHMARK = np.array([0.08, 0.05, 0.11]), np.array([0.3, 0.4, 0.3])


def portfolio(bounds=(0, 1)):
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(3), bounds=bounds)
    return rows(m, sum(m.x[:]) == 1), [m.x[j] - float(BENCHMARK[j]) for j in m.x]


def named(m, expression, bounds=(0, None)):
    if not hasattr(m, "names"):
        m.names = pyo.VarList()
    name = m.names.add()
    name.bounds = bounds
    rows(m, name == expression)
    return name


def form(x, matrix=COVARIANCE):
    return sum(float(entry) * x[i] * x[j] for (i, j), entry in np.ndenumerate(matrix) if entry)


def best_information_ratio(matrix=COVARIANCE):
    inverse = np.linalg.inv(matrix)
    return math.sqrt(GAIN @ inverse @ GAIN - (GAIN @ inverse).sum() ** 2 / inverse.sum())


def on_the_other_side(m, active):
    m.variance = pyo.Var(bounds=(0, None))
    rows(m, 3 * form(active) - 1 == 3 * m.variance - 1)
    return pyo.sqrt(m.variance)


def multiplied_out(m, active):
    x, pull = list(m.x.values()), COVARIANCE @ BENCHMARK
    return pyo.sqrt(named(m, form(x) - dot(2 * pull, x) + float(BENCHMARK @ pull)))


def in_two_parts(m, active):
    diagonal = 0.005 * np.eye(3)
    return pyo.sqrt(named(m, named(m, form(active, COVARIANCE - diagonal)) + named(m, form(active, diagonal))))


RISKS = {
    "variance": lambda m, active: pyo.sqrt(named(m, form(active))),
    "scaled": lambda m, active: (named(m, 12 * form(active)) / 12) ** 0.5,
    "with a tiny lower bound": lambda m, active: pyo.sqrt(named(m, form(active), (1e-10, None))),
    "with a cap": lambda m, active: pyo.sqrt(named(m, form(active), (0, 1e-4))),
    "constant that cancels": lambda m, active: pyo.sqrt(named(m, form(active) + 2) - 2),
    "norm": lambda m, active: named(m, pyo.sqrt(form(active))),
    "both": lambda m, active: named(m, pyo.sqrt(named(m, form(active)))),
    "linear terms": lambda m, active: pyo.sqrt(form([named(m, term, (None, None)) for term in active])),
    "squares": lambda m, active: pyo.sqrt(
        named(m, sum(dot(row, active) ** 2 for row in np.linalg.cholesky(COVARIANCE).T))
    ),
    "on the other side": on_the_other_side,
    "multiplied out": multiplied_out,
    "in two parts": in_two_parts,
}


@pytest.mark.parametrize("risk", RISKS)
def test_an_information_ratio_needs_no_tree(risk):
    m, active = portfolio()
    maximize(m, dot(GAIN, active) / RISKS[risk](m, active))
    assert assert_solves(m, best_information_ratio()).solver.nodes == 1


@pytest.mark.parametrize("name", [named, lambda m, expression: expression])
def test_an_information_ratio_under_a_limit_on_the_variance(name):
    m, active = portfolio()
    variance = name(m, form(active))
    maximize(rows(m, variance <= 1e-4), dot(GAIN, active) / pyo.sqrt(variance))
    assert assert_solves(m, best_information_ratio()).solver.nodes == 1


@pytest.mark.parametrize("is_inside", [False, True])
def test_a_floor_beside_the_variance(is_inside):
    m, active = portfolio((None, None))
    variance = named(m, form(active) + 0.01) if is_inside else named(m, form(active)) + 0.01
    maximize(m, dot(GAIN, active) - pyo.sqrt(variance))
    assert assert_solves(m, -0.1 * math.sqrt(1 - best_information_ratio() ** 2)).solver.nodes == 1


def test_a_name_for_squares_of_free_variables_needs_no_ranges():
    m, active = portfolio((None, None))
    diagonal = np.diag(np.diag(COVARIANCE))
    maximize(m, dot(GAIN, active) - named(m, form(active, diagonal)))
    assert_solves(m, best_information_ratio(diagonal) ** 2 / 4)


def test_the_equation_of_a_name_has_its_multiplier():
    m, active = portfolio((None, None))
    m.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    assert_solves(maximize(m, dot(GAIN, active) - 3 * named(m, form(active))), best_information_ratio() ** 2 / 12)
    assert abs(m.dual[m.rows[2]]) == pytest.approx(3)


def test_a_bound_on_a_name_still_holds_when_only_its_root_is_used():
    m, active = portfolio((None, None))
    maximize(m, dot(GAIN, active) - 0.1 * pyo.sqrt(named(m, form(active), (0, 0.04))))
    assert_solves(m, 0.2 * (best_information_ratio() - 0.1))


@pytest.mark.parametrize("square", [lambda x, y: x**2 + y**2, lambda x, y: x**2 - x * y + y**2])
def test_a_name_that_is_pressed_up_keeps_its_equation(square):
    m, x, y = plane(0, 3)
    name = named(m, square(x, y))
    assert_solves(maximize(m, pyo.sqrt(name + 7)), math.sqrt(square(3, 3) + 7))
    name.setlb(4)
    m.goal.expr = -pyo.sqrt(name) - x
    assert_solves(m, -2)


def test_a_name_keeps_the_range_on_which_a_denominator_rests():
    m, x, y = plane(1, 2)
    assert_solves(minimize(m, 1 / (9 - named(m, x**2 + y**2))), 1 / 7)


def test_the_root_of_a_name_for_shortfalls():
    m, x, y = plane(0, 4)
    minimize(rows(m, x + y <= 2), pyo.sqrt(named(m, abs(x - 2) ** 2 + abs(y - 2) ** 2)))
    assert_solves(m, math.sqrt(2))


def test_a_floor_on_a_named_variance_may_bind():
    m, active = portfolio((None, None))
    minimize(m, pyo.sqrt(named(m, form(active), (0.01, 0.5))) - dot(GAIN, active))
    assert_solves(m, 0.1 * (1 - best_information_ratio()))


@pytest.mark.parametrize("stage", ["reading", "search"])
def test_a_limit_in_a_later_attempt_keeps_the_point_of_an_earlier_one(stage):
    m, active = portfolio()
    minimize(m, pyo.sqrt(named(m, form(active), (0.01, 0.5))))

    def read(split):
        if split and stage == "reading":
            raise Stop(Status.TIME_LIMIT)
        return read_model(m, Clock(), view=View(split=split))

    endings = iter(
        [Outcome(Status.STALLED, Bounds(0.2, 0.0), np.zeros(4)), Outcome(Status.TIME_LIMIT, Bounds(0.3, 0.0))]
    )
    _, outcome = answer_with_splitting(read, lambda reading: next(endings), Settings(), Clock())
    assert outcome.status is Status.TIME_LIMIT and outcome.bounds.incumbent == 0.2 and outcome.point is not None


def test_a_floor_on_a_named_risk_beside_its_variance():
    m, _ = portfolio()
    variance = named(m, dot([11.6475, 3.1275, 4.2675], [x**2 for x in m.x[:]]) + 0.01)
    named(m, pyo.sqrt(variance), (1.453, None))
    maximize(m, dot([0.45, 0.4, 0.82], m.x[:]) / (variance + 0.1))
    assert_solves(m, 0.3060254, node_limit=100)
