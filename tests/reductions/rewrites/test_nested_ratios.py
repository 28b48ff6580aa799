import io
import itertools
import math

import numpy as np
import pyomo.environ as pyo
import pytest

from pyomo_lfp.benchmark.crosscheck import check
from pyomo_lfp.benchmark.curve_models import CURVE_KINDS
from tests.reading.test_refusals import assert_refused
from tests.support import assert_solves, binaries, dot, long, maximize, minimize, plane, rows, solve, status


def logged(m, optimum, **options):
    assert_solves(m, optimum, tee=(log := io.StringIO()), **options)
    return log.getvalue()


@pytest.mark.parametrize("kind", CURVE_KINDS)
@pytest.mark.parametrize("seeds", [range(4), long(range(4, 6))], ids=str)
def test_a_sample_of_the_cross_check(kind, seeds):
    for seed in seeds:
        assert check(kind, seed) == [("as made", "optimal", None)], seed


@pytest.mark.parametrize(
    ("goal", "optimum"),
    [
        (lambda x, y: (x + 1) / (y + 1) * ((2 * y + 2) / (x + 3)), 10 / 7),
        (lambda x, y: ((x + 1) / (y + 2)) / ((y + 1) / (y + 2)), 5),
        (lambda x, y: 2 * (x / (x + y + 1)) * (x / 4) / (x / (x + y + 1) + x / 4), 8 / 9),
        (lambda x, y: 2 / ((x + y + 1) / x + 4 / x), 8 / 9),
    ],
)
def test_what_cancels_is_one_linear_ratio(goal, optimum):
    m, x, y = plane()
    log = logged(maximize(m, goal(x, y)), optimum)
    assert "one ratio" in log and "Rewritten" not in log


def test_a_denominator_that_cancels_is_still_excluded():
    m, (x, y) = binaries(2)
    assert_solves(minimize(m, (y + 1) / x * (x / (2 - x))), 1)
    assert status(solve(rows(m, x == 0))) == "infeasible"
    m, x, y = plane()
    assert_refused(minimize(m, (y + 1) / (x - 1) * ((x - 1) / (x + 1))), "both signs")


@pytest.mark.parametrize(
    ("goal", "optimum", "words"),
    [
        (lambda x, y: x / (y + 1) / (x + 1), 0.8, "products of ratios"),
        (lambda x, y: x / (x + y + 1) * (y / (x + y + 2)), 16 / 90, "products of ratios"),
        (lambda x, y: (x - 2) / (y + 1) * ((y - 3) / (x + 1)), 6, "products of ratios"),
        (lambda x, y: 2 / (1 / (x + 1) + 1 / (6 - x)), 3.5, "ratios inside ratios"),
        (lambda x, y: (x / (x + 1) + y / (y + 1)) / (2 + x + y), 0.25, "ratios inside ratios"),
    ],
)
def test_otherwise_the_inner_ratio_is_named(goal, optimum, words):
    m, x, y = plane()
    assert words in logged(maximize(m, goal(x, y)), optimum)


def test_a_real_variable_that_is_tied_to_binaries_is_an_integer_factor():
    m, on = binaries(3)
    m.size, m.use = pyo.Var(), pyo.Var(bounds=(0, 1))
    rows(m, 2 * m.size == 1 + dot([3, 5, 9], on), sum(on) <= 2)
    assert_solves(maximize(m, m.size * m.use / (m.use + 1) - on[2] * 2), 2.25)


def test_nested_logit_is_closed_in_few_nodes():
    rng, (m, x) = np.random.default_rng(0), binaries(12)
    prices, pulls = rng.uniform(1, 9, (2, 6)), rng.uniform(0.3, 2, (2, 6))

    def revenue(x, total):
        nests = [(1 + total(pulls[k], x[6 * k :]), total(prices[k] * pulls[k], x[6 * k :])) for k in range(2)]
        return sum(v**0.6 / (2 + sum(w**0.6 for w, _ in nests)) * (t / v) for v, t in nests)

    best = revenue(np.array(list(itertools.product((0, 1), repeat=12))).T, lambda a, x: a @ x[:6]).max()
    assert assert_solves(maximize(m, revenue(x, dot)), best).solver.nodes < 40


def test_the_logarithm_of_a_ratio_is_a_difference():
    m, x, y = plane()
    log = logged(maximize(m, pyo.log(1 + 9 * x / (1 + y)) + pyo.log((-1 - 5 * y) / (-1 - x))), math.log(8.2 * 4.2))
    assert "Recognised  0 ratios" in log


def test_an_absolute_miss_keeps_the_min_max_method():
    m, x, y = plane()
    m.worst = pyo.Var()
    rows(m, *(abs((x + k) / (y + 1) - seen) <= m.worst for k, seen in enumerate([1, 2, 2])))
    assert "min-max" in logged(minimize(m, m.worst), 0.25)
