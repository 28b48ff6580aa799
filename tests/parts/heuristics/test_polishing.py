import pytest

from pyomo_lfp._parts.heuristics.polishing import Polishing
from tests.parts.support import best_value, delays, is_due, root


def test_a_new_incumbent_is_polished_once():
    space, state = root(delays())
    part = Polishing(space)
    assert is_due(part, state) and best_value(space) > 4.001
    part.seek(state)
    assert best_value(space) == pytest.approx(4) and not is_due(part, state)
