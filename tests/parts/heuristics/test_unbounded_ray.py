import pytest

from pyomo_lfp._parts.heuristics.unbounded_ray import UnboundedRay
from pyomo_lfp._runtime.status import Stop
from tests.parts.support import is_due, root
from tests.support import minimize, plane


def test_a_ray_ends_the_solve():
    m, x, y = plane(0, None)
    space, state = root(minimize(m, x / (y + 1) - y))
    assert is_due(UnboundedRay(space), state)
    with pytest.raises(Stop, match="UNBOUNDED"):
        UnboundedRay(space).seek(state)
