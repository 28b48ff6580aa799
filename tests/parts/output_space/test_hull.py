import io

import numpy as np

from pyomo_lfp._parts.output_space import hull
from pyomo_lfp.benchmark.families import Size
from pyomo_lfp.benchmark.routes import as_large_lp
from tests.support import solve, status


def test_a_large_lp_keeps_its_route_if_least_squares_has_an_absolute_tolerance(monkeypatch):
    real, log = hull.nnls, io.StringIO()

    def as_in_scipy_1_13(matrix, target, **options):
        if (target @ matrix).max() <= 10 * max(matrix.shape) * np.spacing(1.0):
            return np.zeros(matrix.shape[1]), np.linalg.norm(target)
        return real(matrix, target, **options)

    monkeypatch.setattr(hull, "nnls", as_in_scipy_1_13)
    results = solve(Size.parse("factories:3,4,6").instance().model(), tee=log, **as_large_lp())
    assert status(results) == "optimal"
    assert "search in output space" in log.getvalue() and "building the relaxation" not in log.getvalue()
