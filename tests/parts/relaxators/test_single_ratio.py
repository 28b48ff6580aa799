import numpy as np
import pytest
import scipy.sparse as sp

from pyomo_lfp._algebra.affine import Polyhedron
from pyomo_lfp._parts.relaxators.single_ratio import _budget_row


@pytest.mark.parametrize(("side", "constants"), [(7.0, [-7.0]), (np.inf, [])])
def test_a_long_row_with_no_side_is_no_budget(side, constants):
    """The other objective of a front stands in such a row."""
    matrix, box = sp.csr_array(np.vstack([np.ones(1000), np.eye(1, 1000)])), (np.zeros(1000), np.ones(1000))
    region = Polyhedron(matrix, np.full(2, -np.inf), np.array([side, 1.0]), *box)
    assert _budget_row(region).constant.tolist() == constants
