import math

import pytest

from tests.support import assert_solves, minimize, plane


@pytest.mark.parametrize("half_square", [lambda x: 0.5 * x * x, lambda x: x * (x / 2), lambda x: (-x) * (-0.5 * x)])
def test_a_product_of_two_multiples_of_one_sum_is_a_square(half_square):
    m, x, _ = plane(0, 10)
    assert_solves(minimize(m, (half_square(x) + 2) / (x + 1)), math.sqrt(5) - 1)
