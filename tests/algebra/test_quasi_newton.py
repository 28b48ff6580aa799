import numpy as np
import pytest
from scipy.optimize import nnls

from pyomo_lfp._algebra.quasi_newton import ascend


class LeastSquares:
    def __init__(self, enough=np.inf):
        rng = np.random.default_rng(0)
        self.matrix, self.target = rng.normal(size=(40, 20)) * np.geomspace(1e-3, 1e3, 20), rng.normal(size=40)
        self.lower, self.enough, self.calls = np.zeros(20), enough, 0

    def __call__(self, point):
        residual = self.target - self.matrix @ point
        self.calls, self.is_enough = self.calls + 1, -residual @ residual > self.enough
        return -residual @ residual, 2 * residual @ self.matrix

    def scales(self):
        return 1 / (self.matrix**2).sum(axis=0)


def test_badly_scaled_least_squares_with_bounds_are_solved():
    function = LeastSquares()
    point = ascend(function, np.zeros(20), 100, 6)
    assert point.min() == 0
    assert -function(point)[0] == pytest.approx(nnls(function.matrix, function.target)[1] ** 2, rel=1e-9)


def test_the_ascent_ends_once_a_point_will_do():
    function = LeastSquares(enough=-np.inf)
    ascend(function, np.zeros(20), 100, 6)
    assert function.calls == 2
