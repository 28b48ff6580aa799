import io

import numpy as np
import pytest

from pyomo_lfp._parts.shares.openers import find_openers
from pyomo_lfp._parts.shares.shares import Shares
from pyomo_lfp.benchmark.many_ratio_models import weighed_sites
from tests.support import presolved_of, solve


@pytest.mark.parametrize("seed", [1, 2, 3, 5, 6])
def test_a_cut_holds_for_every_choice_of_sites_and_is_tight_at_its_own(seed):
    presolved = presolved_of(weighed_sites(seed).model())
    openers = find_openers(presolved, Shares(presolved))
    patterns = (np.arange(8)[:, None] >> np.arange(3) & 1).astype(float)
    captured = np.array([openers.gains(pattern)[0] for pattern in patterns])
    for k, at in enumerate([*patterns, *np.random.default_rng(seed).random((20, 3))]):
        sides, entries = openers.tangents(at)
        ceilings = (sides + patterns @ entries.T) @ openers.groups.demands
        assert np.all(ceilings >= captured) and (k >= 8 or ceilings[k] == pytest.approx(captured[k], abs=1e-9))


def test_another_row_on_the_customers_binaries_rules_openers_out():
    presolved = presolved_of(weighed_sites(4).model())
    assert find_openers(presolved, Shares(presolved)) is None


def test_the_greedy_search_opens_a_site_with_its_customers():
    log = io.StringIO()
    results = solve(weighed_sites(1).model(), node_limit=0, tee=log)
    assert results.problem.lower_bound > 1 and "greedy choice" in log.getvalue()
