import io

import pytest

from pyomo_lfp._pipeline.search import Search
from pyomo_lfp._runtime.status import Status
from tests.parts.support import two_ratios
from tests.support import solve, status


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
