import io

import pyomo.environ as pyo
import pytest

from pyomo_lfp._pipeline.search import Search
from pyomo_lfp._runtime.status import Status
from tests.parts.support import two_ratios
from tests.support import assert_solves, minimize, plane, solve, status


@pytest.mark.parametrize(("stalls", "ending"), [(1, "optimal"), (2, "minStepLength")])
def test_a_stall_with_no_curve_is_searched_once_more_at_the_scale_of_its_point(stalls, ending, monkeypatch):
    run, scales = Search.run, []

    def stalling(search, *arguments):
        outcome = run(search, *arguments)
        scales.append(search._settings.scale_at)
        if len(scales) <= stalls:
            outcome.status, outcome.bounds = Status.STALLED, type(outcome.bounds)(outcome.bounds.incumbent, 1.0)
        return outcome

    monkeypatch.setattr(Search, "run", stalling)
    results = solve(two_ratios(), tee=(log := io.StringIO()))
    assert status(results) == ending and results.problem.upper_bound == pytest.approx(2)
    assert [scale is None for scale in scales] == [True, False] and "scaled at its best point" in log.getvalue()


def test_a_denominator_that_needs_exact_terms_asks_no_range_of_the_terms_in_another():
    def kinked(m):
        return (m.y - 0.5) / (1 + abs(m.y - 2)) + (m.y - 2.2) ** 2 * 5

    def saturating(m):
        return 0.1 * m.x - 3 / (1 + pyo.exp(3 - m.x))

    def model(*terms):
        m, x, _ = plane()
        x.setub(None)
        return minimize(m, sum(term(m) for term in terms))

    total = sum(solve(model(term)).problem.upper_bound for term in (kinked, saturating))
    log = io.StringIO()
    assert_solves(model(kinked, saturating), total, tee=log)
    assert "needs its terms exactly" in log.getvalue()
