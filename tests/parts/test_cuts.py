"""No cut removes a point that it should keep."""

import numpy as np
import pyomo.environ as pyo
import pytest
from hypothesis import given
from hypothesis import strategies as st

from pyomo_lfp._reductions.presolve.shaped_curve import ShapedCurve
from pyomo_lfp._shapes import Function, Shape
from pyomo_lfp._spatial.relaxation.box import Box, rows
from pyomo_lfp._spatial.relaxation.curve import Curve
from pyomo_lfp._spatial.relaxation.perspective import Switch
from pyomo_lfp._spatial.relaxation.shaped import Shaped
from tests import support
from tests.parts.support import root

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


@given(seeds)
def test_perspective_cuts_over_forty_orders(seed):
    rng = np.random.default_rng(seed)
    strength, z_off, touch = 10 ** rng.uniform(-20, 20, 3)
    curve = Curve(0.0, strength)
    on_denominator = Switch(0, z_off, curve.at(z_off)).lifted(curve.tangent(touch))
    on_limited = Switch(0, z_off, curve.at(z_off), 1, -1.0).lifted(curve.tangent(touch))
    assert holds(on_denominator, 0, z_off, curve.at(z_off))
    for z in z_off * 10 ** np.append(0, rng.uniform(0, 10, 10)):
        assert holds(on_denominator, 1, z, curve.at(z))
        assert holds(on_limited, 0, z, 0) and holds(on_limited, 1, z, curve.at(z_off) - curve.at(z))


def test_a_perspective_cut_raises_the_root_bound():
    m, load, on = support.plane(0, 4)
    on.domain = pyo.Binary
    space, state = root(support.minimize(support.rows(m, load <= 4 * on), 3 * load / (5 - load) - 3 * load + 6 * on))
    # Switching on gains at most 4.58 and costs 6. The plain relaxation has a value of -1.2.
    assert -0.3 < state.node.bound * space.presolved.problem.objective_unit <= 0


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
