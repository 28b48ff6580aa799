"""No cut removes a point that it should keep."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from pyomo_lfp._problem.shapes import Function, Shape
from pyomo_lfp._reductions.presolve.shaped_curve import ShapedCurve
from pyomo_lfp._spatial.relaxation.box import Box, rows
from pyomo_lfp._spatial.relaxation.curve import Curve
from pyomo_lfp._spatial.relaxation.shaped import Shaped

seeds = st.integers(0, 10**6)


def holds(cut, *values):
    terms = np.array(cut[2:]) * values
    rounding = 4e-16 * np.abs(terms).sum()
    return cut[0] - rounding <= terms.sum() <= cut[1] + rounding


@given(seeds)
def test_shifted_tangents(seed):
    rng = np.random.default_rng(seed)
    z, w, shift = np.sort(10 ** rng.uniform(-3, 3, 2)), np.sort(10 ** rng.uniform(-3, 3, 2)), rng.normal()
    box = Box(w[0] / z[1] - shift, w[1] / z[0] - shift, *z, shift, *w, tuple(10 ** rng.uniform(-3, 3, 5)))
    for at_w in np.geomspace(*w, 6):
        for at_z in np.geomspace(*z, 6):
            assert all(holds(cut, at_w - shift * at_z, at_z, at_w / at_z - shift) for cut in rows(box, False)[2:])


@pytest.mark.parametrize(
    "shape", [*(Shape(Function.POWER, a, 1.0) for a in (0.3, 1.5, 2, -2)), Shape(Function.LOG), Shape(Function.EXP)]
)
@given(seeds)
def test_tangents_and_chords_of_shapes(shape, seed):
    rng = np.random.default_rng(seed)
    curve = Shaped(ShapedCurve(shape, rng.choice([-1, 1]) * 10 ** rng.uniform(-20, 6), 1.0))
    ends = 1 + np.sort(10 ** rng.uniform(-6, 1, 2))
    box = curve.fitted(Box(-np.inf, np.inf, *ends))
    for z in np.linspace(*ends, 9):
        assert box.r_low <= curve.at(z) <= box.r_high
        assert holds(curve.chord(box), 0, z, curve.at(z)) and holds(
            curve.tangent(rng.uniform(*ends)), 0, z, curve.at(z)
        )


@given(seeds)
def test_tangents_and_chords_of_hyperbolas(seed):
    rng = np.random.default_rng(seed)
    curve = Curve(rng.normal(), rng.choice([-1, 1]) * 10 ** rng.uniform(-3, 3))
    ends = np.sort(10 ** rng.uniform(-3, 3, 2))
    box = curve.fitted(Box(-np.inf, np.inf, *ends))
    for z in np.linspace(*ends, 9):
        assert box.r_low <= curve.at(z) <= box.r_high
        assert holds(curve.chord(box), 0, z, curve.at(z))
        assert holds(curve.tangent(rng.uniform(*ends)), 0, z, curve.at(z))
