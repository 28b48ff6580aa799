import itertools

import pyomo.environ as pyo

from tests.reading.test_refusals import assert_refused
from tests.support import assert_solves, binaries, dot, maximize, minimize, plane, rows


def test_a_price_times_an_output():
    m, output, price = plane(2, 8)
    price.bounds = None, None
    assert_solves(minimize(rows(m, price * output == 10 + 3 * output), price), 4.25)


def test_a_hyperbolic_row():
    m, x, y = plane(0, None)
    assert_solves(minimize(rows(m, x * y >= 1), 4 * x + y), 4)


def test_products_that_share_a_factor():
    m, a, b = plane(1, 4)
    m.price = pyo.Var()
    assert_solves(minimize(rows(m, m.price * a + 2 * m.price * b == 12), m.price), 1)


def test_a_product_holds_where_its_factor_is_zero():
    m, a, b = plane(0, 9)
    m.grade = pyo.Var(bounds=(3, 6))
    assert_solves(minimize(rows(m, m.grade * (a + b) == 7 * a + 8 * b), a + b + m.grade), 3)


def test_pairs_of_binaries_above_and_below_the_line():
    def yield_of(x):
        pairs = sum((i - 2 * j + 4) * x[i] * x[j] for i, j in itertools.combinations_with_replacement(range(5), 2))
        return (dot([3, 1, 4, 1, 5], x) + pairs) / (2 + x[0] * x[1] * x[2] + sum(x))

    m, x = binaries(5)
    assert_solves(maximize(m, yield_of(x)), max(map(yield_of, itertools.product((0, 1), repeat=5))))


def test_a_count_times_a_ratio():
    m, count, x = plane(-2, 5)
    count.domain, x.bounds = pyo.Integers, (0, 3)
    assert_solves(maximize(rows(m, count + x <= 6), count * (x / (x + 1))), 8 / 3)


def test_an_integer_with_no_bound_is_named():
    m, count, x = plane()
    count.domain, count.bounds = pyo.Integers, (0, None)
    assert_refused(minimize(m, count * x), "Give a bound to Var 'x'")


def test_a_sign_that_only_the_product_row_itself_gives():
    m, x, y = plane(0, 5000)
    m.on = pyo.Var(within=pyo.Binary)
    rows(m, m.on * (1 - 0.028 * y - 0.006 * x) + 0.001 * x >= 2.6)
    assert_solves(minimize(m, x + y), 2600)
