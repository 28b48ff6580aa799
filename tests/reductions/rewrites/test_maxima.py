import io

import numpy as np
import pyomo.environ as pyo

from tests.reading.test_refusals import assert_refused
from tests.support import assert_solves, maximize, minimize, plane, rows


def test_pressed_down_it_needs_no_binary_and_no_bound():
    m, x, y = plane(None, None)
    assert assert_solves(minimize(m, abs(x - 3) + 2 * abs(x + y) + abs(y - 1)), 4).solver.mip_count == 0


def test_pressed_up():
    m, x, y = plane()
    assert_solves(maximize(m, abs((x - 3 * y) / (x + y + 1)) - 0.1 * y), 2)


def test_pressed_up_it_names_the_variable_to_bound():
    m, x, y = plane()
    y.setlb(None)
    assert_refused(minimize(rows(m, abs(x - y) >= 1), x), "rows[1]", "abs(x - y)", "Give a bound to Var 'y'")


def test_clipped_output_in_a_denominator_stays_an_lp():
    m, size, _ = plane(1, 400)
    wind = np.linspace(0.1, 1, 200)
    sold = sum(pyo.Expr_if(w * size <= 100, w * size, 100) for w in wind.tolist())
    best = min((9000 + 120 * s) / np.minimum(wind * s, 100).sum() for s in [400, *(100 / wind[wind >= 0.25])])
    results = assert_solves(minimize(m, (9000 + 120 * size) / sold), best)
    assert results.solver.mip_count == results.solver.nodes == 0


def test_a_denominator_that_hope_gets_wrong_is_solved_again():
    m, x, y = plane()
    log = io.StringIO()
    # The numerator can be negative, and is at the optimum, where a larger denominator would flatter it.
    assert_solves(maximize(m, (y - 3) / (1 + abs(x - 1)) - 5 * y - 3 * x), -1.5, tee=log)
    assert "starts again" in log.getvalue()


def test_a_clip_between_two_limits():
    m, x, _ = plane(-5, 5)
    assert_solves(maximize(m, pyo.Expr_if(x <= 0, 0, pyo.Expr_if(x >= 2, 2, x)) - 0.1 * x), 1.8)


def test_a_jump_is_no_maximum():
    m, x, _ = plane()
    assert_solves(minimize(m, pyo.Expr_if(x <= 1, -x, 4 - x)), -1)
