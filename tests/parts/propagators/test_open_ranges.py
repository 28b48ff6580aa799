from pyomo_lfp._parts.propagators.open_ranges import OpenRanges
from tests.parts.support import is_due, root
from tests.support import minimize, plane, rows


def test_rows_close_a_range_that_the_bounds_leave_open():
    m, x, y = plane(None, None)
    rows(m, x + y <= 4, x - y <= 1, y - x <= 1, x + y >= 1)
    space, state = root(minimize(m, x / (x + y) + y / (x + y + 1)), is_relaxed=False)
    assert is_due(OpenRanges(space), state) and OpenRanges(space).propagate(state) == 2
