import io

import pyomo.environ as pyo
import pytest

from tests.support import maximize, minimize, plane, solve


@pytest.mark.parametrize(
    ("goal", "words"),
    [
        (lambda x, y: x - y, "with 'x', which no bound"),
        (lambda x, y: (3 * x + 1) / (y + 2), "with 'x', which no bound"),
        (lambda x, y: x / (y + 2) + y / (x + 1), "with 'x', which no bound"),
        (lambda x, y: 1 / y - x / (x + 1), "the denominator of 1/y in Objective 'goal' tends to zero"),
    ],
)
def test_unbounded_names_its_cause(goal, words):
    m, x, y = plane()
    x.setub(None)
    assert words in solve(maximize(m, goal(x, y))).solver.termination_message


def tiny():
    m, x, y = plane()
    return minimize(m, 1e-8 * ((y + 9) / (x + 1) + x + 0.1 * y))


def test_the_default_gap_shrinks_with_a_tiny_objective_and_the_log_shows_the_share():
    ends = solve(tiny(), tee=(log := io.StringIO())).problem
    assert [ends.lower_bound, ends.upper_bound] == pytest.approx([5e-8, 5e-8], rel=1e-4, abs=0)
    assert "relative" in log.getvalue()


@pytest.mark.parametrize("way", ["keyword", "alias", "constructor", "config"])
def test_a_gap_that_was_set_stands(way):
    solver = pyo.SolverFactory("lfp_bb", **{"abs_gap": 1e-6} if way == "constructor" else {})
    if way == "config":
        solver.config.abs_gap = 1e-6
    ends = solver.solve(tiny(), **{"keyword": {"abs_gap": 1e-6}, "alias": {"MIPGapAbs": 1e-6}}.get(way, {})).problem
    assert ends.upper_bound - ends.lower_bound > 1e-10
